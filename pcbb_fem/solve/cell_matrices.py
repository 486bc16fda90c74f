"""A symmetric bilinear form as a sum of fixed cell matrices, each times a function of its density."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.physics import symbolic
from pcbb_fem.physics.values import constant
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.runtime.memory import batches
from pcbb_fem.runtime.parallel import anywhere, collective, total
from pcbb_fem.solve.forms import Snapshot
from pcbb_fem.solve.kernels import aligned_zeros
from pcbb_fem.solve.packing import Packing
from pcbb_fem.solve.terms import CellSum, Term, digest, distinct, spring_term

type Springs = list[tuple[np.ndarray, np.ndarray]]

_VOID, _FLAT = 1e-8, 1e-4  # a factor and its slope, beside the largest factor
_TYPES = {"cell": dolfinx.fem.IntegralType.cell, "exterior_facet": dolfinx.fem.IntegralType.exterior_facet}
_POSITIONS = (
    ufl.SpatialCoordinate,
    ufl.classes.CellOrigin,
    ufl.classes.CellVertices,
    ufl.classes.FacetOrigin,
)


@dataclass
class _Integral:
    """A term, the cell of each of its entries, and their factor as a function of the density (None for 1)."""

    term: Term
    cells: np.ndarray | slice
    factor: Any


class CellMatrices(CellSum):
    """A bilinear form as fixed cell matrices times functions of the density. Use ``of`` to make one.

    Attributes:
        data: The constants and coefficients that went into the matrices.
    """

    def __init__(
        self, mesh: Domain, form: ufl.Form, rho: Any, parts: list[_Integral], data: Snapshot
    ) -> None:
        dofmap = form.arguments()[0].ufl_function_space().dofmap
        super().__init__(mesh.comm, dofmap.index_map, dofmap.bs, [part.term for part in parts])
        self.form = form
        self.data = data
        self.rho = rho
        self._num_cells = mesh.num_own
        self._varying = [
            (part, symbolic.slope(part.factor, rho)) for part in parts if part.factor is not None
        ]

    @classmethod
    def of(cls, mesh: Domain, form: ufl.Form, rho: Any, springs: Springs) -> "CellMatrices | None":
        """A form's cell matrices; None unless it is symmetric and the density factors out. Collective."""
        space = form.arguments()[0].ufl_function_space()
        if not spaces.is_nodal(space) or any(i.integral_type() not in _TYPES for i in form.integrals()):
            return None
        whole = form
        form, factors = symbolic.pull_out_density(form, rho, lambda: constant(mesh, 0))
        if rho in form.coefficients() or not symbolic.is_affine(form, list(factors)):
            return None
        with collective(mesh.comm):
            packing = Packing(mesh.cell_type, space)
        integrals = [
            integral
            for symbol, part in symbolic.split_by(form, list(factors)).items()
            for i in part.integrals()
            for integral in _integrals(mesh, packing, ufl.Form([i]), factors.get(symbol))
        ]
        integrals += [_Integral(spring_term(space, cells, rows), cells, None) for cells, rows in springs]
        fields = spaces.fields(space)[spaces.cell_dofs(space, np.zeros(1, dtype=int))[0]]
        if not integrals or anywhere(
            mesh.comm, not all(i.term.stack.is_symmetric(fields) for i in integrals)
        ):
            return None
        if spaces.is_on_vertices(space):
            points = spaces.node_points(mesh, space)
            with collective(mesh.comm):
                for integral in integrals:
                    integral.term.locate(points)
        return cls(mesh, whole, rho, integrals, Snapshot(mesh.comm, form))

    def refresh(self) -> None:
        """Compute the cell matrices' factors for the present density and penalty."""
        for part, _ in self._varying:
            part.term.set_factors(symbolic.by_cell(part.factor, part.cells))

    @contextmanager
    def without_void(self) -> Iterator[bool]:
        """Leave the void out of products, if it is large and no factor has a slope there. Collective.

        Yields:
            Whether the void is left out.
        """
        largest = [
            self.comm.allreduce(np.abs(p.term.factors).max(initial=0), MPI.MAX) for p, _ in self._varying
        ]
        void = np.zeros(self._num_cells, dtype=bool)
        for (part, _), top in zip(self._varying, largest):
            void[part.cells] |= np.abs(part.term.factors) < _VOID * top
        densest = self.comm.allreduce(self.rho.x.array[: len(void)].max(where=void, initial=0), MPI.MAX)
        skipped, cells = total(self.comm, np.array([np.count_nonzero(void), len(void)]))
        worthwhile = skipped > cells / 4 and all(
            np.all(np.abs(symbolic.evaluate(slope, np.linspace(0, densest, 5))) < _FLAT * top)
            for (_, slope), top in zip(self._varying, largest)
        )
        for (part, _), top in zip(self._varying, largest):
            part.term.least = float(worthwhile * _VOID * top)
        try:
            yield bool(worthwhile)
        finally:
            for term in self.terms:
                term.least = 0.0

    def sensitivity(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The derivative of ``left' A right`` by the density of each own cell."""
        result = np.zeros(self._num_cells)
        for part, slope in self._varying:
            energies = part.term.energies(left, right, symbolic.by_cell(slope, part.cells))
            whole = isinstance(part.cells, slice)
            result += energies if whole else np.bincount(np.asarray(part.cells), energies, self._num_cells)
        return result


def _integrals(mesh: Domain, packing: Packing, integral: ufl.Form, factor: Any) -> Iterator[_Integral]:
    """The matrices of an integral without the density, which ``factor`` is to multiply."""
    compiled = compile_form(mesh.comm, integral)
    kind = _TYPES[integral.integrals()[0].integral_type()]
    uniform = not any(ufl.algorithms.extract_type(integral, t) for t in _POSITIONS)
    nodes = integral.arguments()[0].ufl_function_space().dofmap.list
    for (integral_type, index), coefficients in dolfinx.fem.pack_coefficients(compiled).items():
        assert integral_type == kind
        domain = np.asarray(compiled._cpp_object.domains(kind, index), dtype=np.int32)
        cells, facets = (domain, np.zeros_like(domain)) if domain.ndim == 1 else domain.T
        coefficients = coefficients if coefficients.size else np.zeros((len(cells), 0))
        chosen = kinds = np.arange(len(cells))
        if uniform and len(cells):
            chosen, kinds = distinct(digest([facets, _shapes(mesh, cells), *map(_numbered, coefficients.T)]))
        ufcx = compiled.ufcx_form
        function = ufcx.form_integrals[ufcx.form_integral_offsets[kind.value] + index].tabulate_tensor_float64
        address = int(compiled.module.ffi.cast("uintptr_t", function))
        constants = dolfinx.fem.pack_constants(compiled)
        tabulate = partial(
            _tabulate, mesh, packing, address, cells[chosen], facets[chosen], coefficients[chosen], constants
        )
        own = slice(mesh.num_own) if np.array_equal(cells, np.arange(mesh.num_own)) else cells.copy()
        yield _Integral(Term(nodes[own], kinds, packing.stack(len(chosen), tabulate)), own, factor)


def _tabulate(
    mesh: Domain,
    packing: Packing,
    address: int,
    cells: np.ndarray,
    facets: np.ndarray,
    coefficients: np.ndarray,
    constants: np.ndarray,
    some: slice,
) -> np.ndarray:
    geometry = mesh.dolfinx.geometry
    corners = geometry.dofmaps[0][cells[some]]
    matrices = aligned_zeros(len(corners), packing.size, packing.size)
    packing.kernels(
        *("tabulate", address, len(corners), geometry.x, corners, corners.shape[1], facets[some]),
        *(coefficients[some], coefficients.shape[1], constants, matrices),
    )
    return matrices


def _numbered(values: np.ndarray) -> np.ndarray:
    return np.unique(values, return_inverse=True)[1]


def _shapes(mesh: Domain, cells: np.ndarray) -> np.ndarray:
    """A hash of each cell's shape: its corners relative to the first, rounded far below the cell size."""
    geometry = mesh.dolfinx.geometry
    quantum = max(1e-11 * mesh.cell_volumes.min() ** (1 / mesh.dim), 1e-17 * np.ptp(geometry.x))
    digests = []
    for some in batches(len(cells)):
        corners = geometry.x[geometry.dofmaps[0][cells[some]]]
        digests.append(digest([np.rint((corners - corners[:, :1]) / quantum)]))
    return np.concatenate(digests)

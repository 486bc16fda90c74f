"""A symmetric bilinear form as a sum of fixed cell matrices, each times a function of its density."""

from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.physics import symbolic
from pcbb_fem.physics.values import constant
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.runtime.parallel import anywhere, collective
from pcbb_fem.solve.forms import Snapshot
from pcbb_fem.solve.kernels import Kernels, aligned

type Springs = list[tuple[np.ndarray, np.ndarray]]

_AT_ONCE = 256  # matrices, which stay in the cache
_TYPES = {"cell": dolfinx.fem.IntegralType.cell, "exterior_facet": dolfinx.fem.IntegralType.exterior_facet}
_POSITIONS = (
    ufl.SpatialCoordinate,
    ufl.classes.CellOrigin,
    ufl.classes.CellVertices,
    ufl.classes.FacetOrigin,
)


@dataclass
class _Term:
    """Cells that share a factor (None for 1), and which of some matrices each has."""

    factor: Any
    cells: np.ndarray
    kinds: np.ndarray
    matrices: np.ndarray


class CellMatrices:
    """The entries of such a sum. Use ``of`` to make one.

    Attributes:
        nodes: Each entry's nodes.
        kinds: Each entry's matrix, as an index into ``matrices``. Congruent cells share one.
        factors: Each entry's factor, as of the last ``refresh``.
        data: The constants and coefficients that went into the matrices.
    """

    def __init__(self, mesh: Domain, form: ufl.Form, rho: Any, terms: list[_Term], data: Snapshot) -> None:
        self.form, space = form, form.arguments()[0].ufl_function_space()
        self.data, self.space, self.rho, self._num_cells = data, space, rho, mesh.num_own
        self.kernels = Kernels(space.dofmap.list.shape[1], space.dofmap.bs)
        self.cells = np.concatenate([term.cells for term in terms])
        self.nodes = np.ascontiguousarray(space.dofmap.list[self.cells])
        offsets = np.cumsum([0, *(len(term.matrices) for term in terms)])
        self.kinds = np.concatenate([t.kinds + offset for t, offset in zip(terms, offsets)]).astype(np.int32)
        self.matrices = terms[0].matrices if len(terms) == 1 else np.concatenate([t.matrices for t in terms])
        if self.matrices.nbytes < 1e6:
            self.matrices = aligned(self.matrices)
        self.factors = np.ones(len(self.cells))
        starts = np.cumsum([0, *(len(term.cells) for term in terms)])
        self._varying = [
            (slice(start, stop), term.factor, symbolic.slope(term.factor, rho))
            for term, start, stop in zip(terms, starts, starts[1:])
            if term.factor is not None
        ]
        self._result = dolfinx.la.vector(space.dofmap.index_map, space.dofmap.bs)

    @classmethod
    def of(cls, mesh: Domain, form: ufl.Form, rho: Any, springs: Springs) -> "CellMatrices | None":
        """The cell matrices of a form, or None if it is not such a sum. Collective."""
        space = form.arguments()[0].ufl_function_space()
        if not spaces.is_nodal(space) or any(i.integral_type() not in _TYPES for i in form.integrals()):
            return None
        whole = form
        form, factors = symbolic.pull_out_density(form, rho, lambda: constant(mesh, 0))
        if rho in form.coefficients() or not symbolic.is_affine(form, list(factors)):
            return None
        with collective(mesh.comm):
            kernels = Kernels(space.dofmap.list.shape[1], space.dofmap.bs)
        terms = [
            term
            for symbol, part in symbolic.split_by(form, list(factors)).items()
            for i in part.integrals()
            for term in _terms(mesh, kernels, ufl.Form([i]), factors.get(symbol))
        ]
        for cells, diagonals in springs:
            terms.append(
                _Term(None, cells, np.arange(len(cells)), diagonals[:, None] * np.eye(diagonals.shape[1]))
            )
        fields = spaces.fields(space)[spaces.cell_dofs(space, np.zeros(1, dtype=int))[0]]
        if not terms or anywhere(mesh.comm, not all(_is_symmetric(term.matrices, fields) for term in terms)):
            return None
        return cls(mesh, whole, rho, terms, Snapshot(mesh.comm, form))

    def refresh(self) -> None:
        """Take up the present density and penalty."""
        for entries, factor, _ in self._varying:
            self.factors[entries] = symbolic.evaluate(factor, self.rho.x.array[self.cells[entries]])

    def times(self, x: np.ndarray) -> np.ndarray:
        """The product with a vector that has its ghost values. Valid until the next call."""
        return self._summed("multiply", self.matrices, self.factors, x)

    def sum_of(self, vectors: np.ndarray) -> np.ndarray:
        """The sum of one vector for each kind, times the size of the factors. Valid as for ``times``."""
        return self._summed("add_vectors", vectors, np.abs(self.factors))

    def sensitivity(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The derivative of ``left' A right`` by the density of each own cell."""
        result = np.zeros(self._num_cells)
        for entries, _, slope in self._varying:
            cells, kinds = self.cells[entries], self.kinds[entries]
            energies = np.empty(len(cells))
            self.kernels("pair", len(cells), self.nodes[entries], kinds, self.matrices, left, right, energies)
            energies *= symbolic.evaluate(slope, self.rho.x.array[cells])
            result += np.bincount(cells, energies, self._num_cells)
        return result

    def _summed(self, kernel: str, *arguments: np.ndarray) -> np.ndarray:
        result = self._result.array
        result[:] = 0
        self.kernels(kernel, len(self.cells), self.nodes, self.kinds, *arguments, result)
        self._result.scatter_reverse(dolfinx.la.InsertMode.add)
        return result[: spaces.num_owned(self.space)]


def distinct(columns: Any) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each kind and each row's kind, for integer columns given one or a few at a time."""
    digest: Any = 0
    random = np.random.default_rng(0)
    for block in columns:
        block = block.astype(np.int64, copy=False).reshape(len(block), int(np.prod(block.shape[1:])))
        digest = digest + block @ (random.integers(2**62, size=block.shape[1]) * 2 + 1)
    _, first, kinds = np.unique(digest, return_index=True, return_inverse=True)
    # In the order of first use, so that a pass over the rows reads the kinds' data from front to back.
    order = np.argsort(first)
    return first[order], np.argsort(order)[kinds]


def _terms(mesh: Domain, kernels: Kernels, integral: ufl.Form, factor: Any) -> list[_Term]:
    """The matrices of an integral without the density, which ``factor`` is to multiply."""
    compiled = compile_form(mesh.comm, integral)
    kind = _TYPES[integral.integrals()[0].integral_type()]
    geometry = mesh.dolfinx.geometry
    size = compiled.function_spaces[0].element.space_dimension
    uniform = not any(ufl.algorithms.extract_type(integral, t) for t in _POSITIONS)
    terms = []
    for (integral_type, index), coefficients in dolfinx.fem.pack_coefficients(compiled).items():
        assert integral_type == kind
        domain = np.asarray(compiled._cpp_object.domains(kind, index), dtype=np.int32)
        cells, facets = (domain, np.zeros_like(domain)) if domain.ndim == 1 else domain.T
        chosen = kinds = np.arange(len(cells))
        if uniform and len(cells):
            data = [_numbered(column) for column in coefficients.T] if coefficients.size else []
            chosen, kinds = distinct([facets, *data, *_shapes(mesh, cells)])
        ufcx = compiled.ufcx_form
        function = ufcx.form_integrals[ufcx.form_integral_offsets[kind.value] + index].tabulate_tensor_float64
        address = int(compiled.module.ffi.cast("uintptr_t", function))
        corners = np.ascontiguousarray(geometry.dofmaps[0][cells[chosen]])
        coefficients = np.ascontiguousarray(coefficients[chosen] if coefficients.size else np.zeros((0, 0)))
        matrices = np.zeros((len(chosen), size, size))
        kernels(
            *("tabulate", address, len(chosen), geometry.x, corners, corners.shape[1], facets[chosen]),
            *(coefficients, coefficients.shape[1], dolfinx.fem.pack_constants(compiled), matrices),
        )
        terms.append(_Term(factor, cells.copy(), kinds, matrices))
    return terms


def _numbered(values: np.ndarray) -> np.ndarray:
    return np.unique(values, return_inverse=True)[1]


def _shapes(mesh: Domain, cells: np.ndarray) -> Any:
    """The corners as seen from the first, in whole multiples of a length far below any cell's size."""
    geometry = mesh.dolfinx.geometry
    corners = geometry.dofmaps[0][cells]
    quantum = max(1e-11 * mesh.cell_volumes.min() ** (1 / mesh.dim), 1e-17 * np.ptp(geometry.x))
    for axis in range(mesh.dim):
        along = geometry.x[:, axis][corners]
        yield np.rint((along - along[:, :1]) / quantum).astype(np.int64)


def _is_symmetric(matrices: np.ndarray, fields: np.ndarray) -> bool:
    """Judged for each pair of fields by itself, since their units may be far apart."""
    members = 1.0 * (fields[:, None] == np.unique(fields))
    for start in range(0, len(matrices), _AT_ONCE):
        part = matrices[start : start + _AT_ONCE]
        skew, size = (members.T @ np.abs(entries) @ members for entries in (part - part.swapaxes(1, 2), part))
        if not np.all(skew <= 1e-12 * size):
            return False
    return True

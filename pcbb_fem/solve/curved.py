"""The stiffness of a part in 3D, matrix-free: its cells are curved, and their nodes keep moving.

A cell is its Jacobian and its Lamé constants at four points, which are 44 numbers for a matrix of 900.
"""

from typing import Any

import numpy as np
import ufl

from pcbb_fem.physics import symbolic
from pcbb_fem.physics.model import Model
from pcbb_fem.runtime.parallel import collective
from pcbb_fem.solve.kernels import Kernels, aligned_zeros
from pcbb_fem.solve.packing import Packed, Stack
from pcbb_fem.solve.terms import CellSum, Term, spring_term


class CurvedTetrahedra(Packed):
    """Packed matrices of isotropic elasticity on curved quadratic tetrahedra."""

    def __init__(self, count: int) -> None:
        Stack.__init__(self, 10, 3, aligned_zeros(count, 11, 4))
        self.products = Kernels("curved", 10, 3)
        self.absolute_sums = np.zeros((count, 30))

    def measure(self, nodes: np.ndarray, points: np.ndarray, lame: Any, shear: Any) -> None:
        """Take up the cells' ``nodes`` among some ``points``, and their Lamé constants."""
        count = len(self.data)
        self.products("measure", count, nodes, points, np.full(count, lame), np.full(count, shear), self.data)
        self.products("sum_rows", count, self.data, self.absolute_sums)
        vars(self).pop("dense", None)

    def multiply_interleaved(self, *arguments: Any) -> None:
        self.products("multiply_cases", *arguments)

    def on_corners(self, matrices: np.ndarray) -> None:
        """Fill ``matrices`` with those between the linear functions on each cell's corners."""
        self.products("on_corners", len(self.data), self.data, matrices)


class CurvedCells(CellSum):
    """A part's stiffness, which is the bilinear ``form``. Use ``of`` to make one."""

    def __init__(self, model: Model, form: ufl.Form, moduli: tuple[Any, Any]) -> None:
        mesh, dofmap = model.mesh, model.space.dofmap
        with collective(mesh.comm):
            self._stack = CurvedTetrahedra(mesh.num_own)
        terms = [Term(dofmap.list[: mesh.num_own], np.arange(mesh.num_own), self._stack)]
        terms += [spring_term(model.space, *spring) for spring in model.springs]
        super().__init__(mesh.comm, dofmap.index_map, dofmap.bs, terms)
        self.form = form
        self._mesh = mesh
        self._moduli = moduli

    @classmethod
    def of(cls, model: Model, form: ufl.Form, rho: Any, penalty: Any) -> "CurvedCells | None":
        """The Jacobian ``form`` of an elastic part in 3D; None of others, or with foundations. Collective."""
        regions = {integral.subdomain_id() for integral in form.integrals()}
        if not (model.mesh.origin and model.solid and model.mesh.dim == 3 and regions == {"everywhere"}):
            return None
        moduli = model.solid.lame_constants(rho, penalty)
        return cls(model, form, moduli) if all(map(symbolic.is_by_cell, moduli)) else None

    def refresh(self) -> None:
        """Take up the present nodes and material."""
        geometry, own = self._mesh.dolfinx.geometry, slice(self._mesh.num_own)
        moduli = (symbolic.by_cell(modulus, own) for modulus in self._moduli)
        self._stack.measure(geometry.dofmaps[0][own], geometry.x, *moduli)

    def sensitivity(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The derivative of ``left' A right`` by the coordinates of each own node. Collective."""
        nodes = self.terms[0].nodes
        self._stack.products("by_shape", len(nodes), nodes, self._stack.data, left, right, self.cleared())
        return self.collected().copy()

    def is_finite(self) -> bool:
        return bool(np.isfinite(self._stack.absolute_sums).all())

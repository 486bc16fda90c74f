"""A solid's mass matrix, with the masses that are attached to it."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.mesh import spaces
from pcbb_fem.physics.model import DirichletCondition, Model
from pcbb_fem.solve.cell_matrices import CellMatrices
from pcbb_fem.solve.forms import Control, VectorForm
from pcbb_fem.solve.operators import AssembledOperator, Operator, StoredOperator


class MassMatrix:
    """The mass matrix on the unknowns that a ``condition`` does not fix. Every method is collective.

    With ``plain``, DOLFINx assembles it.
    """

    def __init__(
        self, model: Model, condition: DirichletCondition, rho: Any, control: Control, *, plain: bool
    ) -> None:
        self._model = model
        self._condition = condition
        self._rho = rho
        self._control = control
        self._plain = plain
        self._solid, space = model.require_solid("frequency()"), model.space
        self._form = self._solid.inertia(ufl.TrialFunction(space), ufl.TestFunction(space), rho)
        self._operator = self._made()

    def refresh(self) -> bool:
        """Take up the present density and material. Returns whether every entry is finite."""
        if self._cells and self._cells.data.changed():
            self._operator = self._made()
        return self._operator.refresh()

    def times(self, x: np.ndarray) -> np.ndarray:
        """The product with this rank's own part of a vector, which is zero where fixed."""
        product = self._operator.times(x)
        if joints := self._condition.multipoint:
            joints.masses.add_product(joints.nodes, x, product)
            product[self._operator.own_fixed] = 0
        return product

    def sensitivity(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The derivative of ``left' M right`` by the control. Both have their ghosts."""
        if self._cells:
            return self._cells.sensitivity(left, right)
        *functions, form = self._by_control
        functions[0].x.array[:], functions[1].x.array[:] = left, right
        return form.assemble()

    def attached(self) -> float:
        """The sum of the attached masses, once for each axis."""
        joints, comm = self._condition.multipoint, self._model.mesh.comm
        own = sum(rows.sum() for _, rows in self._solid.masses)
        return comm.allreduce(own) + (joints.masses.weights.sum() if joints else 0)

    @cached_property
    def _by_control(self) -> tuple[Any, Any, VectorForm]:
        left, right = (dolfinx.fem.Function(self._model.space) for _ in range(2))
        energy = ufl.replace(self._form, dict(zip(self._form.arguments(), (left, right))))
        return left, right, self._control.derivative(energy)

    def _made(self) -> Operator:
        mesh, space, fixed, masses = (
            self._model.mesh,
            self._model.space,
            self._condition.fixed,
            self._solid.masses,
        )
        self._cells = None if self._plain else CellMatrices.of(mesh, self._form, self._rho, masses)
        if self._cells:
            return StoredOperator(mesh, space, fixed, self._cells)
        lumps = sum((spaces.add_up(space, *rows) for rows in masses), np.zeros(spaces.num_owned(space)))
        return AssembledOperator(mesh, space, fixed, self._form, lumps, symmetric=True)

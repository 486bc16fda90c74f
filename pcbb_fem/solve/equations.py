"""The state equation R(u, ρ) = nodal loads: its solution, and its derivative by the control."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import spaces
from pcbb_fem.physics import symbolic
from pcbb_fem.physics.model import Model
from pcbb_fem.physics.values import constant
from pcbb_fem.runtime.memory import thin_zeros
from pcbb_fem.runtime.parallel import anywhere, collective
from pcbb_fem.solve import multi_rhs
from pcbb_fem.solve.cell_matrices import CellMatrices
from pcbb_fem.solve.curved import CurvedCells
from pcbb_fem.solve.forms import Control, DesignForm, VectorForm
from pcbb_fem.solve.inertia import MassMatrix
from pcbb_fem.solve.krylov import Options
from pcbb_fem.solve.linear import LinearSolver
from pcbb_fem.solve.operators import AssembledOperator, Operator, StoredOperator
from pcbb_fem.solve.relief import InertiaRelief
from pcbb_fem.solve.segregated import Jacobian, SegregatedSolver
from pcbb_fem.solve.subspace import Subspace


class StateEquation:
    """The discrete state equation. Its unknown is the state less ``model.lift``, so zero where fixed.

    Attributes:
        control: What sensitivities are taken by.
        plain: Whether no form is kept as fixed cell matrices: on a part, or as a check of those.
        linear: Whether the residual is affine in the state.
        level: The uniform value about which the state varies, as a UFL constant; None for zero.
        stored: The residual's derivative as cell matrices, if it can be kept so.
        solvers: For each load case, the linear solver for the Jacobian. Cases that are held alike share one.
    """

    def __init__(
        self,
        model: Model,
        residual: ufl.Form,
        u: Any,
        rho: Any,
        penalty: Any,
        options: Options,
        *,
        plain: bool = False,
    ) -> None:
        mesh, space = model.mesh, model.space
        self.model = model
        self.u = u
        self.rho = rho
        self.control = Control(mesh, rho)
        self.plain = plain or self.control.is_shape
        self._comm = mesh.comm
        self._residual = residual
        self._options = options
        self._own = spaces.num_owned(space)
        self._jacobian = symbolic.derivative(residual, u, ufl.TrialFunction(space))
        if self._jacobian.empty():
            raise InputError("The residual does not depend on the state u. Write the equation in u.")
        self.linear = symbolic.is_affine(residual, [u])
        self.level = constant(mesh, model.level) if model.level else None
        self._springs = sum(
            (spaces.add_up(space, *spring) for spring in model.springs), thin_zeros(self._own)
        )
        self._lifted = anywhere(
            mesh.comm, any(np.any(condition.lift != model.level) for condition in model.dirichlet_conditions)
        )
        self._compile(None if plain else CurvedCells.of(model, self._jacobian, rho, penalty))

    def _compile(self, curved: CurvedCells | None = None) -> None:
        model, mesh, space = self.model, self.model.mesh, self.model.space
        self.stored: CellMatrices | CurvedCells | None = curved
        if self.linear and not self.plain:
            self.stored = CellMatrices.of(mesh, self._jacobian, self.rho, model.springs)
        self.solvers: list[LinearSolver] = []
        for case in range(len(model.loads)):
            twin = next((other for other in range(case) if model.are_held_alike(other, case)), None)
            self.solvers.append(self._solver(case) if twin is None else self.solvers[twin])
        if len(model.loads) >= multi_rhs.FEWEST and spaces.is_lagrange(space):
            with collective(self._comm):  # so that a small run fills the cache for a large one
                multi_rhs.compile_kernels(space)
        # What DOLFINx assembles: all of the residual, or all that is not stored.
        form = symbolic.at_rest(self._residual, self.u, self.level) if self.stored else self._residual
        self._form = DesignForm(self._comm, form, space, self.control)

    def mass_matrix(self, case: int) -> MassMatrix:
        """A new mass matrix for the solid, as it is held in a load case."""
        return MassMatrix(self.model, self.model.dirichlet_of(case), self.rho, self.control, plain=self.plain)

    def _solver(self, case: int) -> LinearSolver:
        condition = self.model.dirichlet_of(case)
        if self.model.inertia:
            jacobian = Jacobian(self.model.mesh, self.model.space, condition.fixed, self._jacobian)
            return SegregatedSolver(jacobian, self._options)
        operator = self._operator(condition.fixed)
        relief = (
            None if condition.free is None else InertiaRelief(self.model, condition, self.mass_matrix(case))
        )
        return LinearSolver(operator, self._options, Subspace(operator, condition.multipoint, relief))

    def _operator(self, fixed: np.ndarray) -> Operator:
        mesh, space = self.model.mesh, self.model.space
        if self.stored:
            return StoredOperator(mesh, space, fixed, self.stored)
        # Only our own physics are stated on a part, and without inertia they are symmetric.
        symmetric = self.control.is_shape or None
        return AssembledOperator(mesh, space, fixed, self._jacobian, self._springs, symmetric=symmetric)

    @property
    def distinct_solvers(self) -> list[LinearSolver]:
        """The load cases' linear solvers, each listed once."""
        return list(dict.fromkeys(self.solvers))

    @property
    def has_design_loads(self) -> bool:
        """Whether the density enters other than through the stored matrices."""
        return self.rho in self._form.form.coefficients()

    def refresh(self) -> None:
        """Take up the present density and penalty, and any data that the user has changed."""
        if isinstance(self.stored, CellMatrices) and self.stored.data.changed():
            self._compile()
        for solver in self.distinct_solvers if self.linear else ():
            solver.refresh()

    def set_state(self, case: int, departure: np.ndarray | float) -> np.ndarray:
        """Enter a load case, and put a state of it into ``u``. Returns its array, ghosts included."""
        self.model.enter(case)
        np.add(self.model.dirichlet_of(case).lift[: self._own], departure, out=self.u.x.array[: self._own])
        self.u.x.scatter_forward()
        return self.u.x.array

    def rise(self) -> np.ndarray:
        """The state in ``u`` less the uniform ``level``, ghosts included, not to be changed."""
        return self.u.x.array - self.model.level if self.level is not None else self.u.x.array

    def reactions(self, case: int) -> np.ndarray:
        """The residual less the loads at the state in ``u``: the forces of the supports and joints."""
        self.model.enter(case)
        internal = (
            self.stored.product(self.rise()) if self.stored else self._springs * self.u.x.array[: self._own]
        )
        return self._with_springs(
            case, self.u.x.array, internal - self.model.loads[case] + self._form.assemble()
        )

    def _with_springs(self, case: int, x: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """Add the forces of the joints' springs at the displacement ``x`` to others, and return those."""
        if joints := self.model.dirichlet_of(case).multipoint:
            joints.springs.add_product(joints.nodes, x, forces)
        return forces

    def imbalance(self, case: int, departure: np.ndarray | None = None) -> np.ndarray:
        """The loads less the residual, without what the constraints bear."""
        if departure is None and self.stored and not self._lifted:
            self.model.enter(case)
            result = self.model.loads[case] - self._form.assemble()
        else:
            self.set_state(case, 0.0 if departure is None else departure)
            result = -self.reactions(case)
        return self.solvers[case].subspace.project_load(result)

    def sensitivity(self, weights: np.ndarray) -> np.ndarray | float:
        """The derivative of ``weights · R`` by the control, at the state in ``u``."""
        result = self._form.sensitivity(weights)
        return result + self.stored.sensitivity(weights, self.rise()) if self.stored else result

    def matrix_sensitivity(self, mode: np.ndarray) -> np.ndarray:
        """The derivative of ``mode' K mode`` by the control, for a linear residual."""
        if self.stored:
            return self.stored.sensitivity(mode, mode)
        function, form = self._energy
        function.x.array[:] = mode
        return form.assemble()

    @cached_property
    def _energy(self) -> tuple[Any, VectorForm]:
        function = dolfinx.fem.Function(self.model.space)
        energy = ufl.replace(self._jacobian, dict.fromkeys(self._jacobian.arguments(), function))
        return function, self.control.derivative(energy)

    def by_state(self, weights: np.ndarray, case: int = 0) -> np.ndarray:
        """The derivative of ``weights · R`` by each own unknown, fixed or not, at the state in ``u``."""
        if self.stored:
            return self._with_springs(case, weights, self.stored.product(weights).copy())
        function, form = self._transposed
        function.x.array[:] = weights
        return self._with_springs(case, weights, form.assemble() + self._springs * weights[: self._own])

    @cached_property
    def _transposed(self) -> tuple[Any, VectorForm]:
        space = self.model.space
        function, (test, trial) = dolfinx.fem.Function(space), self._jacobian.arguments()
        return function, VectorForm(
            self._comm, ufl.replace(self._jacobian, {test: function, trial: test}), space
        )

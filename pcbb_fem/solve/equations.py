"""The state equation R(u, ρ) = nodal loads: its solution, and its derivative by the density."""

import math
from typing import Any

import numpy as np
import ufl

from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.mesh import spaces
from pcbb_fem.physics import symbolic
from pcbb_fem.physics.model import Model
from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.solve.cell_matrices import CellMatrices
from pcbb_fem.solve.forms import DesignForm
from pcbb_fem.solve.krylov import Options
from pcbb_fem.solve.linear import LinearSolver
from pcbb_fem.solve.operators import AssembledOperator, Operator, StoredOperator

_NEWTON_STEPS = 50


class NewtonError(SolverError):
    """Newton's method found no state. A design nearer to the last one may do better."""


class StateEquation:
    """Works on the state's departure from ``model.lift``, which is zero where the state is fixed.

    Attributes:
        linear: Whether the residual is affine in the state.
        solver: Solves with the residual's derivative by the state.
    """

    def __init__(self, model: Model, residual: ufl.Form, u: Any, rho: Any, options: Options) -> None:
        mesh, space = model.mesh, model.space
        self._model, self._comm, self._u, self._rho, self._options = model, mesh.comm, u, rho, options
        self._own = spaces.num_owned(space)
        self._jacobian = symbolic.derivative(residual, u, ufl.TrialFunction(space))
        if self._jacobian.empty():
            raise InputError("The residual does not depend on the state u. Write the equation in u.")
        self.linear = symbolic.is_affine(residual, [u])
        self._stored = CellMatrices.of(mesh, self._jacobian, rho, model.springs) if self.linear else None
        self._springs = sum((spaces.add_up(space, *spring) for spring in model.springs), np.zeros(self._own))
        self._lifted = anywhere(mesh.comm, model.lift.any())
        # What DOLFINx assembles: all of the residual, or all that is not stored.
        self._form = DesignForm(
            mesh.comm, symbolic.at_rest(residual, u) if self._stored else residual, space, rho
        )
        self.solver = self._new_solver()

    def _new_solver(self) -> LinearSolver:
        model = self._model
        operator: Operator
        if self._stored:
            operator = StoredOperator(model.mesh, model.space, model.fixed, self._stored)
        else:
            operator = AssembledOperator(model.mesh, model.space, model.fixed, self._jacobian, self._springs)
        return LinearSolver(operator, self._options)

    def refresh(self) -> None:
        """Take up the present density and penalty, and any data that the user has changed."""
        if self._stored and self._stored.data.changed():
            self._stored = CellMatrices.of(self._model.mesh, self._jacobian, self._rho, self._model.springs)
            if self._stored is None:
                raise InputError("A change of the residual's data made it unsymmetric. Make a new Problem.")
            self.solver = self._new_solver()
        if self.linear:
            self.solver.refresh()

    def set_state(self, departure: np.ndarray | float) -> np.ndarray:
        """Put a state into ``u``. Returns its array, ghosts included."""
        self._u.x.array[: self._own] = self._model.lift[: self._own] + departure
        self._u.x.scatter_forward()
        return self._u.x.array

    def imbalance(self, case: int, departure: np.ndarray | None = None) -> np.ndarray:
        """The loads less the residual, on the free degrees of freedom."""
        result = self._model.loads[case].copy()
        if departure is not None or self._lifted or not self._stored:
            state = self.set_state(0.0 if departure is None else departure)
            level = self._model.level
            result -= (
                self._stored.times(state - level, level)
                if self._stored
                else self._springs * state[: self._own]
            )
        result -= self._form.assemble()
        result[self.solver.operator.own_fixed] = 0
        return result

    def sensitivity(self, adjoint: np.ndarray) -> np.ndarray | float:
        """The derivative of ``adjoint · R`` by each own cell's density, at the state in ``u``."""
        result = self._form.sensitivity(adjoint)
        if self._stored:
            level = self._stored.level_to_drop(self._model.level)
            result = result + self._stored.sensitivity(adjoint, self._u.x.array - level)
        return result

    def newton(self, case: int, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The solution of a nonlinear equation and its imbalance. The solver is left linearised there."""
        if anywhere(self._comm, guess.any()):
            try:
                return self._newton(case, guess)
            except SolverError:
                pass
        try:
            return self._newton(case, np.zeros_like(guess))
        except SolverError as error:
            raise NewtonError(f"Newton's method found no state. {error}") from None

    def _newton(self, case: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        imbalance = self.imbalance(case, x)
        for _ in range(_NEWTON_STEPS):
            self.solver.refresh()
            step, _ = self.solver.solve(imbalance, np.zeros_like(x), 1e-7)
            length, misfit = self._norm(step), self._norm(imbalance)
            # The error after a step is about its square, or the linear solver's share of it.
            if length <= 1e-7 * self._norm(x) + 1e-14 * self._norm(self._model.lift[: self._own]):
                imbalance = self.imbalance(case, x + step)
                self.solver.refresh()
                return x + step, imbalance
            for fraction in 0.5 ** np.arange(30):
                imbalance = self.imbalance(case, x + fraction * step)
                if self._norm(imbalance) <= (1 - 1e-4 * fraction) * misfit or length <= 1e-4 * self._norm(x):
                    break
            else:
                raise SolverError(
                    "No step lowers the residual: the equation may have no solution at this load."
                )
            x = x + fraction * step
        raise SolverError(f"It took over {_NEWTON_STEPS} steps: try a smaller load or a milder nonlinearity.")

    def _norm(self, vector: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return math.sqrt(self._comm.allreduce(vector @ vector))

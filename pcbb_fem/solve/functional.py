"""A functional's value and its partial derivatives."""

from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.physics import symbolic
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.solve.cell_matrices import CellMatrices
from pcbb_fem.solve.forms import VectorForm, by_density


class Functional:
    """A form without arguments, compiled. A purely quadratic one is kept as cell matrices, like the state's.

    A ``stationary`` one is minimised by the state, and gets no derivative by it.
    """

    def __init__(
        self, mesh: Domain, form: ufl.Form, u: Any, rho: Any, level: float, *, stationary: bool
    ) -> None:
        self._mesh, self._u, self._rho, self._level = mesh, u, rho, level
        self._own = spaces.num_owned(u.function_space)
        self._quadratic: CellMatrices | None = None
        by_state = symbolic.derivative(form, u, ufl.TestFunction(u.function_space))
        if symbolic.degree_in(form, [u]) == 2 and all(
            symbolic.at_rest(f, u).empty() for f in (form, by_state)
        ):
            self._hessian = symbolic.derivative(by_state, u, ufl.TrialFunction(u.function_space))
            self._quadratic = CellMatrices.of(mesh, self._hessian, rho, [])
        if self._quadratic is None:
            self._value = compile_form(mesh.comm, form)
            self._by_state = None if stationary else VectorForm(mesh.comm, by_state, u.function_space)
            self._by_density = by_density(mesh.comm, form, rho)

    def evaluate(self) -> tuple[float, np.ndarray | None, np.ndarray]:
        """At the state in ``u``: this rank's share of the value, and its derivatives by state and density."""
        if self._quadratic is None:
            by_state = self._by_state.assemble() if self._by_state else None
            return dolfinx.fem.assemble_scalar(self._value), by_state, self._by_density.assemble()
        if self._quadratic.data.changed():
            self._quadratic = CellMatrices.of(self._mesh, self._hessian, self._rho, [])
            assert self._quadratic is not None
        self._quadratic.refresh()
        # A level such as 300 K would drown a small rise in rounding, so it is kept apart.
        state = self._u.x.array
        rise = state - self._level
        product = self._quadratic.times(rise, self._level).copy()
        value = product @ rise[: self._own] / 2
        if self._level:
            value += self._quadratic.times(np.zeros_like(rise), self._level) @ state[: self._own] / 2
        state = state - self._quadratic.level_to_drop(self._level)
        return value, product, self._quadratic.sensitivity(state, state) / 2

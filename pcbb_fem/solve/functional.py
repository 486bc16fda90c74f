"""A functional's value and its partial derivatives."""

import dolfinx
import numpy as np
import ufl

from pcbb_fem.physics import symbolic
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.solve.cell_matrices import CellMatrices
from pcbb_fem.solve.equations import StateEquation
from pcbb_fem.solve.forms import VectorForm


class Functional:
    """A form without arguments, compiled. A purely quadratic one is kept as cell matrices, like the state's.

    A ``stationary`` functional is minimised by the state, and gets no derivative by the state.
    """

    def __init__(self, equation: StateEquation, form: ufl.Form, *, stationary: bool = False) -> None:
        self._equation = equation
        self._form = form
        self._stationary = stationary
        u = equation.u
        self._by_state = symbolic.derivative(form, u, ufl.TestFunction(u.function_space))
        # A level such as 300 K would drown a small rise in rounding, so a stored form must not see one.
        quadratic = symbolic.degree_in(form, [u]) == 2 and all(
            symbolic.at_rest(f, u, level).empty()
            for f in (form, self._by_state)
            for level in (None, equation.level)
        )
        self._compile(quadratic and not equation.plain)

    def _compile(self, quadratic: bool) -> None:
        mesh, u, rho = self._equation.model.mesh, self._equation.u, self._equation.rho
        self._quadratic = None
        if quadratic:
            hessian = symbolic.derivative(self._by_state, u, ufl.TrialFunction(u.function_space))
            self._quadratic = CellMatrices.of(mesh, hessian, rho, [])
        if self._quadratic is None:
            self._value = compile_form(mesh.comm, self._form)
            self._slope = (
                None if self._stationary else VectorForm(mesh.comm, self._by_state, u.function_space)
            )
            self._by_control = self._equation.control.derivative(self._form)

    def evaluate(self) -> tuple[float, np.ndarray | None, np.ndarray]:
        """At the state in ``u``: this rank's share of the value, and its derivatives by state and density."""
        if self._quadratic and self._quadratic.data.changed():
            self._compile(quadratic=True)
        if self._quadratic is None:
            by_state = self._slope.assemble() if self._slope else None
            return dolfinx.fem.assemble_scalar(self._value), by_state, self._by_control.assemble()
        self._quadratic.refresh()
        rise = self._equation.rise()
        product = self._quadratic.product(rise).copy()
        by_state = None if self._stationary else product
        return product @ rise[: len(product)] / 2, by_state, self._quadratic.sensitivity(rise, rise) / 2

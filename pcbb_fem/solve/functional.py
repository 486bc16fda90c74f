"""A functional's value and its partial derivatives."""

import dolfinx
import numpy as np
import ufl

from pcbb_fem.physics import symbolic
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.solve.cell_matrices import CellMatrices
from pcbb_fem.solve.equations import StateEquation
from pcbb_fem.solve.forms import VectorForm


def stored_hessian(equation: StateEquation, form: ufl.Form) -> CellMatrices | None:
    """The second derivative by the state of a purely quadratic functional; None of any other. Collective."""
    u, space = equation.u, equation.model.space
    if equation.plain or symbolic.degree_in(form, [u]) != 2:
        return None
    slope = symbolic.derivative(form, u, ufl.TestFunction(space))
    # A level such as 300 K would drown a small rise in rounding, so a stored form must not see one.
    if not all(
        symbolic.at_rest(f, u, level).empty() for f in (form, slope) for level in (None, equation.level)
    ):
        return None
    hessian = symbolic.derivative(slope, u, ufl.TrialFunction(space))
    return CellMatrices.of(equation.model.mesh, hessian, equation.rho, [])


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
        self._compile()

    def _compile(self) -> None:
        mesh, u = self._equation.model.mesh, self._equation.u
        self._quadratic = stored_hessian(self._equation, self._form)
        if self._quadratic is None:
            self._value = compile_form(mesh.comm, self._form)
            self._slope = (
                None if self._stationary else VectorForm(mesh.comm, self._by_state, u.function_space)
            )
            self._by_control = self._equation.control.derivative(self._form)

    def evaluate(self) -> tuple[float, np.ndarray | None, np.ndarray]:
        """At the state in ``u``: this rank's share of the value, and its derivatives by state and density."""
        if self._quadratic and self._quadratic.data.changed():
            self._compile()
        if self._quadratic is None:
            by_state = self._slope.assemble() if self._slope else None
            return dolfinx.fem.assemble_scalar(self._value), by_state, self._by_control.assemble()
        self._quadratic.refresh()
        rise = self._equation.rise()
        product = self._quadratic.product(rise).copy()
        by_state = None if self._stationary else product
        return product @ rise[: len(product)] / 2, by_state, self._quadratic.sensitivity(rise, rise) / 2

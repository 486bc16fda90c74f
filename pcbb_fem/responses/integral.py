"""Functionals in UFL: the user's own, and those that a physics offers by name."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.physics.material import Penalties
from pcbb_fem.physics.model import Model, own_penalties, takes_penalty
from pcbb_fem.responses.evaluator import CaseEvaluator, Evaluator
from pcbb_fem.responses.response import Response
from pcbb_fem.runtime import checks
from pcbb_fem.solve.analysis import Analysis
from pcbb_fem.solve.functional import Functional


def integral(function: Callable[..., ufl.Form]) -> Response:
    """The UFL form that ``function(u, rho)`` gives. The function may declare ``penalty``."""
    return _Integral(function)


class OwnFunction(Response):
    """A response that a user's function states."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise InputError(f"Expected a function of (u, rho), not {function!r}.")
        self.function, self.name = function, getattr(function, "__name__", "function")
        self.takes_penalty = takes_penalty(function)

    def penalties(self, model: Model) -> Penalties:
        return model.penalties if takes_penalty(model.residual) else own_penalties(self.function)

    @property
    def kind(self) -> str:
        return "function"  # renaming it changes nothing


class _Integral(OwnFunction):
    def evaluator(self, analysis: Analysis) -> Evaluator:
        return _Form(analysis, self.function, stationary=False)


class Energy(Response):
    """One of the model's ``energies``."""

    def __init__(self, name: str) -> None:
        self.name = name

    def evaluator(self, analysis: Analysis) -> Evaluator:
        energies = analysis.model.energies
        checks.choice("objective", self.name, ["compliance", *energies])
        # A flow without inertia minimises the dissipation, which therefore needs no adjoint.
        stationary = self.name == "dissipation" and not analysis.model.inertia
        return _Form(analysis, energies[self.name], stationary=stationary)


class _Form(CaseEvaluator):
    def __init__(self, analysis: Analysis, function: Callable[..., ufl.Form], *, stationary: bool) -> None:
        super().__init__(analysis)
        model, u, rho = analysis.model, analysis.u, analysis.rho
        form = model.form("objective", function, {"u": u, "rho": rho}, analysis.penalty)
        self.depends_on_density = rho in form.coefficients()
        self._functional = Functional(analysis.equation, form, stationary=stationary)

    def of_case(self, case: int, state: np.ndarray) -> tuple[float, np.ndarray | None, np.ndarray | float]:
        return self._functional.evaluate()

"""What a run minimises: responses that share one state solve, and one adjoint for each load case."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.responses.compliance import compliance
from pcbb_fem.responses.evaluator import Evaluator
from pcbb_fem.responses.integral import Energy, integral
from pcbb_fem.responses.limits import Constraint
from pcbb_fem.responses.response import Limit, Response
from pcbb_fem.runtime.parallel import total
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.solve.analysis import Analysis

type Objective = str | Response | Callable[..., ufl.Form]


def as_response(given: Any) -> Response:
    """The response that a name or a function stands for."""
    if isinstance(given, Response):
        return given
    if isinstance(given, Limit):
        raise InputError(f"{given!r} is a limit, but a response is needed here. List it under constraints.")
    if callable(given):
        return integral(given)
    return compliance() if isinstance(given, str) and given == "compliance" else Energy(given)


def value_of(analysis: Analysis, response: Response, density: np.ndarray, penalty: float) -> float:
    """The true value of a response at a physical density, from accurate solves."""
    evaluator = response.overall(analysis)
    analysis.solve(density, penalty, Accuracy(), states=evaluator.depends_on_state)
    return float(evaluator.read().exact[0])


class Formulation:
    """An objective and limits on an analysis.

    Attributes:
        objective: The objective's evaluator.
        constraints: A constraint for each limit.
        evaluators: The evaluators of the objective and of all limits.
    """

    def __init__(self, analysis: Analysis, objective: Response, limits: Sequence[Limit] = ()) -> None:
        self._analysis = analysis
        self.objective = objective.overall(analysis)
        self.constraints = [Constraint(analysis, limit) for limit in limits]
        self.evaluators = [self.objective, *(constraint.evaluator for constraint in self.constraints)]
        if analysis.rho not in analysis.residual.coefficients() and not any(
            m.depends_on_density for m in self.evaluators
        ):
            raise InputError(
                "Neither the residual nor the objective depends on rho, so there is nothing to design."
            )

    def fingerprint(
        self, evaluator: Evaluator, density: np.ndarray, penalty: float, probe: np.ndarray, exponent: float
    ) -> list[float | None]:
        """Numbers that tell problems apart without a solve, from a made-up density and positive state."""
        analysis, model = self._analysis, self._analysis.model
        probe = probe[: len(analysis.states[0])]
        fixed, lift = model.fixed[: len(probe)], model.lift[: len(probe)]
        state = 1e-3 * probe * ~fixed
        analysis.set_design(density, penalty)
        states, analysis.states = analysis.states, [state] * len(analysis.states)
        response, partials = evaluator.probe(exponent), analysis.no_partials()
        response.backward(np.ones(len(response.values)), partials)
        analysis.states, vectors = states, [1.0 * fixed, lift]
        for case in analysis.cases:
            imbalances = (analysis.equation.imbalance(case, departure) for departure in (None, state))
            vectors += [model.loads[case], *imbalances, partials.by_state.get(case, 0 * probe)]
        by_density = density @ (np.abs(partials.by_control) + partials.by_control / 2)
        sums = np.nan_to_num([probe @ (np.abs(vector) + vector / 2) for vector in vectors] + [by_density])
        numbers = total(analysis.mesh.comm, sums).tolist()
        if evaluator.revised:  # the equations determine it, and a stored run's numbers would not match
            numbers[5:-1:4], numbers[-1] = [None] * len(analysis.cases), None
        return numbers

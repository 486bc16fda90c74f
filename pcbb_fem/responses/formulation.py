"""What a run minimises: responses that share one state solve, and one adjoint for each load case."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.optim.lagrangian import Lagrangian
from pcbb_fem.responses.compliance import compliance
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, Evaluator
from pcbb_fem.responses.integral import Energy, integral
from pcbb_fem.responses.limits import Constraint, ConstraintValue
from pcbb_fem.responses.response import Limit, Response
from pcbb_fem.runtime.parallel import total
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
    analysis.solve(density, penalty, states=evaluator.depends_on_state)
    return float(evaluator.read().exact[0])


@dataclass
class Terms:
    """How limits enter the merit.

    Attributes:
        lagrangian: Their multipliers.
        biases: For each, what makes up for the smoothing of a peak.
        margins: For each, how far inside it to aim, relatively.
        closing: How far the run has closed in on them, from 0 to 1.
    """

    lagrangian: Lagrangian
    biases: Sequence[Any]
    margins: Sequence[float]
    closing: float = 1.0


@dataclass
class Score:
    """The goal at one design.

    Attributes:
        merit: What the optimiser sees: the objective with peaks smoothed, and what the limits add.
        objective: The objective itself.
        limits: How each limit stands.
    """

    merit: float
    objective: float
    limits: list[ConstraintValue]


class Formulation:
    """An objective and limits on an analysis.

    Attributes:
        objective: Its evaluator.
        constraints: Those of the limits.
        shares: For each, what ``Lagrangian`` wants to know.
    """

    def __init__(self, analysis: Analysis, objective: Response, limits: Sequence[Limit] = ()) -> None:
        self._analysis = analysis
        self.objective = objective.overall(analysis)
        self.constraints = [Constraint(analysis, limit) for limit in limits]
        volumes = analysis.mesh.cell_volumes / analysis.mesh.volume
        self.shares = [volumes if constraint.is_local else None for constraint in self.constraints]
        self.evaluators = [self.objective, *(constraint.evaluator for constraint in self.constraints)]
        if analysis.rho not in analysis.residual.coefficients() and not any(
            m.depends_on_density for m in self.evaluators
        ):
            raise InputError(
                "Neither the residual nor the objective depends on rho, so there is nothing to design."
            )

    def evaluate(
        self, exponent: float = P_NORM_EXPONENT, terms: Terms | None = None
    ) -> tuple[Score, np.ndarray]:
        """The score at the states that the analysis holds, and its merit's derivative by the density.

        The limits count only with ``terms``.
        """
        reading, partials = self.objective.read(exponent), self._analysis.no_partials()
        reading.backward(np.ones(1), partials)
        merit, exact, constraint_values = float(reading.values[0]), float(reading.exact[0]), []
        if terms:
            constraint_values = [
                constraint.read(exponent, bias, margin, terms.closing)
                for constraint, bias, margin in zip(self.constraints, terms.biases, terms.margins)
            ]
            added, slopes = terms.lagrangian.merit(
                abs(merit - self.objective.offset), [s.excess for s in constraint_values]
            )
            for constraint_value, slope in zip(constraint_values, slopes):
                constraint_value.backward(slope, partials)
            merit += added
        correction, gradient = self._analysis.derivative(partials)
        smooth = reading.values[0] == exact and not terms  # only then is the correction the objective's
        return Score(merit + correction, exact + correction * smooth, constraint_values), gradient

    def fingerprint(
        self, evaluator: Evaluator, density: np.ndarray, penalty: float, probe: np.ndarray
    ) -> list[float | None]:
        """Numbers that tell problems apart without a solve, from a made-up density and positive state."""
        analysis, model = self._analysis, self._analysis.model
        probe = probe[: len(analysis.states[0])]
        fixed, lift = model.fixed[: len(probe)], model.lift[: len(probe)]
        state = 1e-3 * probe * ~fixed
        analysis.set_design(density, penalty)
        states, analysis.states = analysis.states, [state] * len(analysis.states)
        reading, partials = evaluator.probe(), analysis.no_partials()
        reading.backward(np.ones(len(reading.values)), partials)
        analysis.states, vectors = states, [1.0 * fixed, lift]
        for case in analysis.cases:
            imbalances = (analysis.equation.imbalance(case, departure) for departure in (None, state))
            vectors += [model.loads[case], *imbalances, partials.by_state.get(case, 0 * probe)]
        by_density = density @ (np.abs(partials.by_density) + partials.by_density / 2)
        sums = np.nan_to_num([probe @ (np.abs(vector) + vector / 2) for vector in vectors] + [by_density])
        numbers = total(analysis.mesh.comm, sums).tolist()
        if evaluator.revised:  # the equations determine it, and a stored run's numbers would not match
            numbers[5:-1:4], numbers[-1] = [None] * len(analysis.cases), None
        return numbers

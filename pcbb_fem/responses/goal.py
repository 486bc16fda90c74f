"""What a run minimises: responses that share one state solve, and one adjoint for each load case."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.responses.compliance import Compliance
from pcbb_fem.responses.integral import Energy, Integral
from pcbb_fem.responses.response import Response
from pcbb_fem.runtime.parallel import total
from pcbb_fem.solve.analysis import Analysis

type Objective = str | Response | Callable[..., ufl.Form]


def as_response(given: Any) -> Response:
    """The response that a name or a function stands for."""
    if isinstance(given, Response):
        return given
    if callable(given):
        return Integral(given)
    return Compliance() if isinstance(given, str) and given == "compliance" else Energy(given)


class Goal:
    """An objective on an analysis.

    Attributes:
        objective: Its meter.
    """

    def __init__(self, analysis: Analysis, objective: Response) -> None:
        self._analysis = analysis
        self.objective = objective.meter(analysis)
        if analysis.rho not in analysis.residual.coefficients() and not self.objective.sees_density:
            raise InputError(
                "Neither the residual nor the objective depends on rho, so there is nothing to design."
            )

    def evaluate(self) -> tuple[float, np.ndarray]:
        """The value at the states that the analysis has solved for, and its derivative by the density."""
        reading, partials = self.objective.read(), self._analysis.no_partials()
        reading.backward(np.ones(len(reading.values)), partials)
        correction, gradient = self._analysis.derivative(partials)
        return math.fsum(reading.values) + correction, gradient

    def value(self) -> float:
        """The value alone, which needs no adjoint."""
        return math.fsum(self.objective.read().values)

    def fingerprint(self, density: np.ndarray, penalty: float, probe: np.ndarray) -> list[float | None]:
        """Numbers that tell problems apart without a solve, from a made-up density and positive state."""
        analysis, model = self._analysis, self._analysis.model
        probe = probe[: len(analysis.states[0])]
        fixed, lift = model.fixed[: len(probe)], model.lift[: len(probe)]
        state = 1e-3 * probe * ~fixed
        analysis.set_design(density, penalty)
        states, analysis.states = analysis.states, [state] * len(analysis.states)
        reading, analysis.states = self.objective.read(), states
        vectors, by_density = [1.0 * fixed, lift], 0.0
        for case in analysis.cases:
            partials = analysis.no_partials()
            reading.backward(1.0 * (np.arange(len(reading.values)) == case), partials)
            imbalances = (analysis.equation.imbalance(case, departure) for departure in (None, state))
            vectors += [model.loads[case], *imbalances, partials.by_state.get(case, 0 * probe)]
            by_density += density @ (np.abs(partials.by_density) + partials.by_density / 2)
        sums = np.nan_to_num([probe @ (np.abs(vector) + vector / 2) for vector in vectors] + [by_density])
        numbers = total(analysis.mesh.comm, sums).tolist()
        if self.objective.revised:  # the equations determine it, and a stored run's numbers would not match
            numbers[5:-1:4], numbers[-1] = [None] * len(analysis.cases), None
        return numbers

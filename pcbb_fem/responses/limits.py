"""Limits on responses, as dimensionless constraints g ≤ 0."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT
from pcbb_fem.responses.response import Limit
from pcbb_fem.solve.analysis import Analysis, Partials

MET = 5e-3  # the violation up to which a limit counts as met
_AIM = 1e-3  # inside the limit, so that iterates which near it from outside come to meet it
# A sharp design can shed cells but hardly grow them. So limits on cells are approached from this far inside,
# by a margin that closes as the design sharpens. Without it, 7 of 12 seeded L-brackets fail.
_MARGIN = 0.08
_HOT_SPOT_WEIGHT = 2.0  # of the violation's cube. Without it, those L-brackets are 35% heavier.
# The weight of the strain energy of cells that far beyond the limit. Without it, one of them fails.
_ENERGY_WEIGHT, _FAR = 0.35, 30.0


@dataclass(frozen=True)
class LimitResult:
    """How a limit stands.

    Attributes:
        name: The name of its response.
        value: The response's true value, in the load case that comes nearest to missing it.
        limit: The bound.
        met: Whether it holds, to 0.5%.
    """

    name: str
    value: float
    limit: float
    met: bool


@dataclass(frozen=True)
class ConstraintValue:
    """A limit at one design.

    Attributes:
        result: What the user is told.
        violation: How far the true value lies beyond the limit, relatively.
        scaled: What the optimiser has to keep at or below 0: by load case, or by case and own cell.
        exact: The same by load case, without the smoothing of a peak.
        backward: Adds the partial derivatives of ``weights * scaled``, summed, to those given.
    """

    result: LimitResult
    violation: float
    scaled: np.ndarray
    exact: np.ndarray
    backward: Callable[[np.ndarray, Partials], None]

    @property
    def value(self) -> float:
        """The response's true value, in the load case that comes nearest to missing the limit."""
        return self.result.value

    @property
    def is_local(self) -> bool:
        """Whether the optimiser sees a value for each cell."""
        return self.scaled.ndim > 1


def as_limits(given: Any) -> list[Limit]:
    """The limits that a user lists."""
    limits = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    for limit in limits:
        if not isinstance(limit, Limit):
            raise InputError(f"constraints must list limits, as in [stress() <= 100], not {limit!r}.")
    return limits


class Constraint:
    """Reads one limit. An upper limit on a peak over the cells has a multiplier in each cell."""

    def __init__(self, analysis: Analysis, limit: Limit) -> None:
        self.limit, self.evaluator = limit, limit.response.evaluator(analysis)
        self._sign = 1.0 if limit.upper else -1.0
        self.is_local = limit.upper and self.evaluator.has_cells

    def read(
        self, exponent: float = P_NORM_EXPONENT, progress: float = 1.0, margin: float = 0.0
    ) -> ConstraintValue:
        """The limit at the analysis' present design and states. Collective.

        Args:
            exponent: The exponent of the p-norms that stand in for peaks.
            progress: How far the continuation has come, from 0 to 1.
            margin: How much further inside the limit the optimiser is to aim, relatively.
        """
        response, sign, bound = self.evaluator.read(exponent), self._sign, self.limit.bound
        size = abs(bound - self.evaluator.offset / len(response.values)) or abs(bound) or 1.0
        seen = response.cells if response.cells and self.is_local else response
        margin += _AIM + _MARGIN * (1 - progress**6) * self.is_local
        violations = sign * (seen.values - bound) / size + margin
        if seen.vanishes:
            scaled, slope, by_density = _vanishing(violations, self.evaluator.analysis.density, 3 - progress)
        else:
            scaled, slope = _softened(violations)

        def backward(weights: np.ndarray, partials: Partials) -> None:
            seen.backward(sign / size * weights * slope, partials)
            if seen.vanishes:
                partials.add(1.0, (weights * by_density).sum(axis=0))

        value = float(sign * (sign * response.exact).max())
        violation = sign * (value - bound) / min(size, abs(bound) or size)
        result = LimitResult(self.limit.response.name, value, bound, violation <= MET)
        exact, _ = _softened(sign * (response.exact - bound) / size + margin)
        return ConstraintValue(result, violation, scaled, exact, backward)

    def result(self) -> LimitResult:
        """The result at the present design. One that is in pieces may have no modes, and meets nothing."""
        try:
            return self.read().result
        except SolverError:
            return LimitResult(self.limit.response.name, np.nan, self.limit.bound, met=False)


def _softened(violation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The asinh of a relative violation, and its slope. One wide miss must not drown the rest."""
    violation = np.maximum(violation, -1e30)
    return np.arcsinh(violation), 1 / np.hypot(1, violation)


def _vanishing(
    violation: np.ndarray, density: np.ndarray, power: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A power of ρ times a steeper violation, so that a cell escapes by vanishing; and both derivatives.

    The cube singles out hot spots. The last term's square is the strain energy of cells that are far beyond
    the limit. Without it a lightly loaded part would fade into a haze.
    """
    gentle, slope = _softened(violation)
    hot, raw = np.maximum(gentle, 0), np.maximum(violation, 0)
    steep, far, root = gentle + _HOT_SPOT_WEIGHT * hot**3, raw / (raw + _FAR), np.sqrt(np.maximum(density, 0))
    return (
        density**power * steep + _ENERGY_WEIGHT * root**3 * raw * far,
        density**power * (1 + 3 * _HOT_SPOT_WEIGHT * hot**2) * slope
        + _ENERGY_WEIGHT * root**3 * far * (2 - far),
        power * np.maximum(density, 1e-30) ** (power - 1) * steep + 1.5 * _ENERGY_WEIGHT * root * raw * far,
    )

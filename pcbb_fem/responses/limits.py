"""Limits on an analysis: how far each is from holding, in its own size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.optim.lagrangian import softened
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT
from pcbb_fem.responses.response import Limit
from pcbb_fem.solve.analysis import Analysis, Partials

MET = 5e-3  # the violation up to which a limit counts as met
_GUARD, _FAR = 0.35, 30.0
_AIM = 1e-3  # inside the limit, so that iterates which near it from outside come to meet it


@dataclass(frozen=True)
class LimitResult:
    """How a limit stands.

    Attributes:
        name: That of its response.
        value: The response's true value, in the load case that comes nearest to missing it.
        limit: The bound.
        met: Whether it holds, to 0.5%.
    """

    name: str
    value: float
    limit: float
    met: bool


@dataclass
class ConstraintValue:
    """A limit at one design.

    Attributes:
        value: As in ``LimitResult``.
        violation: How far that is beyond the limit, relatively.
        excess: What the Lagrangian sees, by load case, or by case and own cell.
        backward: Adds the partial derivatives of ``weights * excess``, summed, to those given.
        bias: What would make its smoothed values the true ones.
    """

    value: float
    violation: float
    excess: np.ndarray
    backward: Callable[[np.ndarray, Partials], None]
    bias: list[float]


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
        self, exponent: float = P_NORM_EXPONENT, bias: Any = 0.0, margin: float = 0.0, closing: float = 1.0
    ) -> ConstraintValue:
        """The limit at the analysis' present design and states, with its ``Terms``. Collective."""
        reading, sign, bound = self.evaluator.read(exponent), self._sign, self.limit.bound
        size = abs(bound - self.evaluator.offset / len(reading.values)) or abs(bound) or 1.0
        seen = reading.cells if reading.cells and self.is_local else reading
        violation = sign * (seen.values + (bias if seen is reading else 0) - bound) / size + _AIM + margin
        if seen.vanishes:
            excess, slope, by_density = _vanishing(violation, self.evaluator.analysis.density, 3 - closing)
        else:
            excess, slope = softened(violation)

        def backward(weights: np.ndarray, partials: Partials) -> None:
            seen.backward(sign / size * weights * slope, partials)
            if seen.vanishes:
                partials.add(1.0, (weights * by_density).sum(axis=0))

        value = float(sign * (sign * reading.exact).max())
        with np.errstate(invalid="ignore"):
            new_bias = np.nan_to_num(reading.exact - reading.values).tolist()
        return ConstraintValue(
            value, sign * (value - bound) / min(size, abs(bound) or size), excess, backward, new_bias
        )

    def verdict(self) -> LimitResult:
        """The result at the present design. One that is in pieces may have no modes, and meets nothing."""
        try:
            return self.result(self.read())
        except SolverError:
            return LimitResult(self.limit.response.name, np.nan, self.limit.bound, met=False)

    def result(self, constraint_value: ConstraintValue) -> LimitResult:
        """What the user is told."""
        return LimitResult(
            self.limit.response.name,
            constraint_value.value,
            self.limit.bound,
            constraint_value.violation <= MET,
        )


def _vanishing(
    violation: np.ndarray, density: np.ndarray, power: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A power of ρ times a steeper violation, so that a cell escapes by vanishing; and both derivatives.

    The cube singles out hot spots. The last term's square is the strain energy of cells that are far beyond
    the limit. Without it a lightly loaded part would fade into a haze.
    """
    gentle, slope = softened(violation)
    hot, raw = np.maximum(gentle, 0), np.maximum(violation, 0)
    steep, far, root = gentle + 2 * hot**3, raw / (raw + _FAR), np.sqrt(np.maximum(density, 0))
    return (
        density**power * steep + _GUARD * root**3 * raw * far,
        density**power * (1 + 6 * hot**2) * slope + _GUARD * root**3 * far * (2 - far),
        power * density ** (power - 1) * steep + 1.5 * _GUARD * root * raw * far,
    )

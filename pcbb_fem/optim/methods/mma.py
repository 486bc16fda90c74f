"""Svanberg's method of moving asymptotes: plain (1987) and conservative (2002).

With asymptotes at ``x ± width``, a cell that moves by d is modelled as

    rise * width² / (width - d) + fall * width² / (width + d),

where ``rise`` and ``fall`` are the positive and negative parts of its sensitivity, plus those of the volume's
term in the Lagrangian, plus some convexity. The multiplier is set by the true volume, not by its model,
so every iterate is feasible and no material goes unused.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pcbb_fem.optim.blocks import Cellwise, blockwise, clamp
from pcbb_fem.optim.checks import AT_LEAST_ONE, FLAG, POSITIVE, UP_TO_ONE, Options, option
from pcbb_fem.optim.method import Method, Point, Trial

_CROSS_SHARE = 1e-3  # of a sensitivity goes to the other asymptote too
_LEAST_CONVEXITY = 1e-5  # of the typical sensitivity


@dataclass(frozen=True)
class MmaOptions(Options):
    """Lengths are fractions of the distance between a cell's bounds."""

    conservative: bool = option(False, FLAG)
    move: float = option(0.2, UP_TO_ONE)
    asymptote_start: float = option(0.5, POSITIVE)
    asymptote_grow: float = option(1.2, AT_LEAST_ONE)
    asymptote_shrink: float = option(0.7, UP_TO_ONE)
    asymptote_min: float = option(1e-6, POSITIVE)
    asymptote_max: float = option(10.0, POSITIVE)


@dataclass(frozen=True)
class _ModelTrial(Trial):
    convexity: float = 0.0


def _volume_terms(multiplier: float) -> tuple[float, float]:
    cross = _CROSS_SHARE * abs(multiplier)
    return max(-multiplier, 0.0) + cross, max(multiplier, 0.0) + cross


def _minimiser(
    multiplier: float,
    rise: np.ndarray,
    fall: np.ndarray,
    left: np.ndarray,
    between: np.ndarray,
    lower: Cellwise,
    upper: Cellwise,
) -> np.ndarray:
    volume_rise, volume_fall = _volume_terms(multiplier)
    x = rise + volume_rise
    x /= fall + volume_fall
    np.sqrt(x, out=x)
    x += 1
    np.divide(between, x, out=x)
    x += left
    return clamp(x, lower, upper)


class MovingAsymptotes(Method):
    """Minimises a separable convex model; if conservative, until the model lies above the objective."""

    settings = MmaOptions
    options: MmaOptions

    def begin(self, start: Point) -> None:
        width = np.full_like(start.x, self.options.asymptote_start)
        self.arrays = {"width": width, "move": np.zeros_like(width)}
        self.scalars = {"multiplier": 0.0, "convexity": 0.1 * self.typical_sensitivity(start)}

    def propose(self, point: Point) -> Trial:
        least = _LEAST_CONVEXITY * self.typical_sensitivity(point)
        convexity = max(self.scalars["convexity"], least) if self.options.conservative else least
        return self._solve(point, convexity)

    def accepts(self, point: Point, trial: Trial, f: float) -> bool:
        return not self.options.conservative or self._shortfall(point, trial, f)[0] <= 1e-14 * abs(f)

    def backtrack(self, point: Point, trial: Trial, f: float) -> Trial:
        if not self.options.conservative or math.isinf(f):
            return self.shorten(point, trial, 0.5)
        assert isinstance(trial, _ModelTrial)
        shortfall, per_convexity = self._shortfall(point, trial, f)
        needed = trial.convexity + shortfall / per_convexity if per_convexity > 0 else math.inf
        retry = self._solve(point, min(1.1 * needed, 10 * trial.convexity))
        return replace(retry, fraction=0.5 * trial.fraction)  # so that the inner cycle ends

    def advance(self, old: Point, trial: Trial, new: Point) -> None:
        assert isinstance(trial, _ModelTrial)
        options = self.options

        def adapt(width: np.ndarray, move: np.ndarray, last_move: np.ndarray) -> np.ndarray:
            turn = move * last_move
            factor = (
                1 + (options.asymptote_grow - 1) * (turn > 0) + (options.asymptote_shrink - 1) * (turn < 0)
            )
            return clamp(width * factor, options.asymptote_min, options.asymptote_max)

        width = blockwise(adapt, self.arrays["width"], trial.move, self.arrays["move"])
        self.arrays = {"width": width, "move": trial.move}
        self.scalars = {"multiplier": trial.multiplier, "convexity": 0.1 * trial.convexity}

    def _terms(self, point: Point, convexity: float) -> tuple[np.ndarray, np.ndarray]:
        def part(sensitivity: np.ndarray, sign: float) -> np.ndarray:
            size = np.abs(sensitivity)
            return 0.5 * (size + sign * sensitivity) + (_CROSS_SHARE * size + convexity)

        return blockwise(part, point.sensitivity, 1.0), blockwise(part, point.sensitivity, -1.0)

    def _solve(self, point: Point, convexity: float) -> Trial:
        feasible = self.feasible
        width = self.arrays["width"] * feasible.span
        box = feasible.box(point.x, np.minimum(0.9 * self.arrays["width"], self.options.move))
        columns = (*self._terms(point, convexity), point.x - width, 2 * width, *box)
        bracket = feasible.ranks.extent(point.sensitivity)
        found = feasible.balance(_minimiser, columns, bracket, self.scalars["multiplier"])
        return _ModelTrial(**vars(self.trial_at(point, found, math.nan)), convexity=convexity)

    def _shortfall(self, point: Point, trial: Trial, f: float) -> tuple[float, float]:
        """How far the model lies below ``f``, and how much a unit of convexity would raise it."""
        assert isinstance(trial, _ModelTrial)
        feasible, d = self.feasible, trial.move
        width = self.arrays["width"] * feasible.nonzero_span
        up, down = d * d / (width - d), d * d / (width + d)
        rise, fall = self._terms(point, trial.convexity)
        volume_rise, volume_fall = _volume_terms(trial.multiplier)
        curvature, per_convexity = feasible.ranks.sum(
            feasible.weights @ ((rise + volume_rise) * up + (fall + volume_fall) * down),
            feasible.weights @ (up + down),
        )
        return f - (point.f + trial.slope + curvature), per_convexity

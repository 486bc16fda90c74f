"""The default method: PCBB in a metric after MMA's, with momentum (Polyak 1964).

With q the sensitivity, T its mean size, and t a cell's place between its bounds, from 0 to 1, the trial is

    clip(x - rate * (q + correction - multiplier))

    rate       = alpha * span * (t (1 - t) + 0.15) * 2 / (T + |q|)
    correction = damping * (q - q_last) + pull * (t - 1/2) - momentum * (x - x_last) / rate

The rate has no units of the objective, and keeps the few cells of a huge sensitivity from setting the
step for all. The pull holds cells back from their bounds while the objective falls fast, so that the
topology is not settled on early, poor information. The correction fades as the run converges, and is
dropped for any iteration where it would spoil descent.
"""

import math
from dataclasses import dataclass

import numpy as np

from pcbb_fem.optim.blocks import Cellwise, blockwise, blockwise_sum
from pcbb_fem.optim.checks import BELOW_ONE, NON_NEGATIVE, UP_TO_ONE, option
from pcbb_fem.optim.method import Method, Point, Trial
from pcbb_fem.optim.projection import projected_step
from pcbb_fem.optim.reference import SearchOptions, reference_value, start_reference, update_reference

_EDGE_RATE = 0.15  # lets a cell leave its bound
_LEAST_DESCENT = 0.05  # of what Lemma 3.1 promises for a step without the correction
_PULL_PER_GAIN = 100.0
_LARGEST_GROWTH = 10.0
_CONCAVE_GROWTH = 4.0
_SHORTEST_BACKTRACK = 0.1
_LIMIT = 1e12  # on alpha, its inverse and the fall of T: convergence needs a bounded metric


@dataclass(frozen=True)
class AutoOptions(SearchOptions):
    """The settings of ``"auto"``, none of which depends on the problem."""

    move: float = option(0.2, UP_TO_ONE)
    momentum: float = option(0.8, BELOW_ONE)
    damping: float = option(0.3, NON_NEGATIVE)
    pull: float = option(1.0, NON_NEGATIVE)


def _unit_rate(
    x: np.ndarray, sensitivity: np.ndarray, lower: Cellwise, upper: Cellwise, span: Cellwise, typical: float
) -> np.ndarray:
    """The rate for alpha = 1."""
    shape = (x - lower) * (upper - x)
    shape += _EDGE_RATE * span**2
    return shape / ((np.abs(sensitivity) + typical) * (span / 2))


def _squared_length(weights: np.ndarray, move: np.ndarray, rate: np.ndarray) -> float:
    return (weights * move) @ (move / rate)


def _curvature(
    weights: np.ndarray, move: np.ndarray, sensitivity: np.ndarray, last_sensitivity: np.ndarray
) -> float:
    return (weights * move) @ (sensitivity - last_sensitivity)


class ScaledSpectral(Method):
    """A nonmonotone search on the segment to a projected spectral step in a diagonal metric."""

    settings = AutoOptions
    options: AutoOptions

    def begin(self, start: Point) -> None:
        typical = self.typical_sensitivity(start)
        self.arrays = {"rate": self._unit_rate(start, typical), "corrected": start.sensitivity}
        self.scalars = {
            "alpha": 1.0,
            "first": True,
            "multiplier": 0.0,
            "least_typical": typical / _LIMIT,
            "reference": start_reference(start.f),
        }

    def inherit(self, step: float) -> None:
        self.arrays["rate"], self.scalars["alpha"] = step * self.arrays["rate"], step

    def rebase(self, point: Point) -> None:
        super().rebase(point)
        self.arrays["corrected"] = point.sensitivity

    def propose(self, point: Point) -> Trial:
        trial = self._project(point, self.arrays["corrected"])
        (length,) = self.feasible.ranks.sum(
            blockwise_sum(_squared_length, self.feasible.weights, trial.move, self.arrays["rate"])
        )
        if trial.slope < -max(_LEAST_DESCENT * length, 1e-12 * abs(point.f)):
            return trial
        return self._project(point, point.sensitivity)

    def accepts(self, point: Point, trial: Trial, f: float) -> bool:
        reference = reference_value(self.scalars["reference"], self.options, reused_step=True)
        return f <= reference + self.options.armijo * trial.slope

    def backtrack(self, point: Point, trial: Trial, f: float) -> Trial:
        # The first step is a guess, and from a good start far too long for halving: fit a parabola.
        rise = f - point.f - trial.slope
        fitted = -0.5 * trial.slope / rise if self.scalars["first"] and 0 < rise < math.inf else 1.0
        return self.shorten(point, trial, min(max(fitted, _SHORTEST_BACKTRACK), self.options.backtrack))

    def advance(self, old: Point, trial: Trial, new: Point) -> None:
        feasible, options = self.feasible, self.options
        update_reference(self.scalars["reference"], options, new.f, full_step=trial.fraction == 1)
        typical = max(self.typical_sensitivity(new), self.scalars["least_typical"])
        rate = self._unit_rate(new, typical)
        alpha = self._spectral_step(old, trial, new, rate)
        rate *= alpha
        gain = max(old.f - new.f, 0.0) / (feasible.room or 1.0)
        pull = options.pull * min(typical, _PULL_PER_GAIN * gain)

        def corrected(*columns: np.ndarray) -> np.ndarray:
            sensitivity, last_sensitivity, move, rate, x, lower, span = columns
            correction = options.damping * (sensitivity - last_sensitivity) - options.momentum * move / rate
            return sensitivity + correction + (pull / span) * (x - (lower + span / 2))

        columns = (
            new.sensitivity,
            old.sensitivity,
            trial.move,
            rate,
            new.x,
            feasible.lower,
            feasible.nonzero_span,
        )
        self.arrays = {"rate": rate, "corrected": blockwise(corrected, *columns)}
        self.scalars.update(alpha=alpha, first=False, multiplier=trial.multiplier)

    def _unit_rate(self, point: Point, typical: float) -> np.ndarray:
        box = self.feasible.lower, self.feasible.upper, self.feasible.nonzero_span
        return blockwise(_unit_rate, point.x, point.sensitivity, *box, typical)

    def _spectral_step(self, old: Point, trial: Trial, new: Point, unit_rate: np.ndarray) -> float:
        """The geometric mean of the last step and Barzilai and Borwein's first, in the new metric."""
        weights = self.feasible.weights
        length, curvature = self.feasible.ranks.sum(
            blockwise_sum(_squared_length, weights, trial.move, unit_rate),
            blockwise_sum(_curvature, weights, trial.move, new.sensitivity, old.sensitivity),
        )
        taken = trial.step * trial.fraction
        growth = min(length / curvature / taken, _LARGEST_GROWTH) if curvature > 0 else _CONCAVE_GROWTH
        return min(max(taken * math.sqrt(growth), 1 / _LIMIT), _LIMIT)

    def _project(self, point: Point, sensitivity: np.ndarray) -> Trial:
        rate, guess = self.arrays["rate"], self.scalars["multiplier"]
        found = projected_step(self.feasible, point.x, sensitivity, rate, move=self.options.move, guess=guess)
        return self.trial_at(point, found, self.scalars["alpha"])

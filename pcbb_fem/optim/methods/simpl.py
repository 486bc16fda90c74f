"""SiMPL (Kim, Lazarov, Surowiec and Keith): gradient steps on the logit of the design."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pcbb_fem.optim.blocks import Cellwise
from pcbb_fem.optim.checks import FRACTION, POSITIVE, Options, option
from pcbb_fem.optim.method import Method, Point, Trial

_START_MARGIN = 1e-6  # a cell on a bound has no logit
_SATURATED = 40.0  # beyond this logit a cell is on its bound to working precision
_LARGEST_STEP = 1e12  # over the typical sensitivity


@dataclass(frozen=True)
class SimplOptions(Options):
    """The first step is ``first_step`` over the largest entry of the L² gradient."""

    armijo: float = option(1e-4, FRACTION)
    backtrack: float = option(0.5, FRACTION)
    first_step: float = option(1.0, POSITIVE)


def _design(
    multiplier: float, logit: np.ndarray, alpha: float, lower: Cellwise, upper: Cellwise
) -> np.ndarray:
    x = -alpha * multiplier - logit
    with np.errstate(over="ignore"):
        np.exp(x, out=x)
    x += 1
    np.divide(upper - lower, x, out=x)
    x += lower
    return np.minimum(x, upper, out=x)


class Simpl(Method):
    """Mirror descent in the Fermi-Dirac entropy, with a spectral step and Armijo's test."""

    settings = SimplOptions
    options: SimplOptions

    def begin(self, start: Point) -> None:
        feasible = self.feasible
        share = (start.x - feasible.lower) / feasible.nonzero_span
        share = np.clip(share, _START_MARGIN, 1 - _START_MARGIN)
        self.arrays = {"logit": np.log(share / (1 - share))}
        steepest = feasible.ranks.extent(np.abs(start.sensitivity))[1] or 1.0
        self.scalars = {"alpha": self.options.first_step / steepest, "multiplier": 0.0}

    def propose(self, point: Point) -> Trial:
        return self._solve(point, 1.0)

    def accepts(self, point: Point, trial: Trial, f: float) -> bool:
        return f <= point.f + self.options.armijo * trial.slope

    def backtrack(self, point: Point, trial: Trial, f: float) -> Trial:
        return self._solve(point, self.options.backtrack * trial.fraction)

    def advance(self, old: Point, trial: Trial, new: Point) -> None:
        change = trial.step * (trial.multiplier - old.sensitivity)
        weighted = self.feasible.weights * trial.move
        distance, curvature = self.feasible.ranks.sum(
            weighted @ change, weighted @ (new.sensitivity - old.sensitivity)
        )
        spectral = abs(distance / curvature) if distance and curvature else 4 * trial.step
        alpha = min(
            math.sqrt(spectral) * math.sqrt(trial.step), _LARGEST_STEP / self.typical_sensitivity(new)
        )
        self.arrays = {"logit": self.arrays["logit"] + change}
        self.scalars = {"alpha": alpha, "multiplier": trial.multiplier}

    def _solve(self, point: Point, fraction: float) -> Trial:
        feasible, alpha = self.feasible, fraction * self.scalars["alpha"]
        logit = self.arrays["logit"] - alpha * point.sensitivity
        least, most = feasible.ranks.extent(logit)
        bracket = (-most - _SATURATED) / alpha, (-least + _SATURATED) / alpha
        columns = (logit, alpha, feasible.lower, feasible.upper)
        found = feasible.balance(_design, columns, bracket, self.scalars["multiplier"])
        return replace(self.trial_at(point, found, alpha), fraction=fraction)

"""The optimality criteria method: each cell is scaled by a power of its sensitivity over the multiplier."""

import math
from dataclasses import dataclass

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.optim.blocks import Cellwise, clamp
from pcbb_fem.optim.checks import FLAG, UP_TO_ONE, Options, option
from pcbb_fem.optim.feasible import FeasibleSet
from pcbb_fem.optim.method import Method, Point, Trial
from pcbb_fem.optim.multiplier import VolumeSolution
from pcbb_fem.optim.result import Status

_TOLERATED_SHARE = 0.02  # of the derivative may be positive, as it is in an inexact one
_FLOOR = 1e-10  # a factor could never revive a zero


@dataclass(frozen=True)
class OcOptions(Options):
    """``clamp`` treats positive derivatives as zero where the method would otherwise give up."""

    move: float = option(0.2, UP_TO_ONE)
    damping: float = option(0.5, UP_TO_ONE)
    clamp: bool = option(False, FLAG)


def _scaled(factor: float, merit: np.ndarray, lower: Cellwise, upper: Cellwise) -> np.ndarray:
    return clamp(factor * merit, lower, upper)


class OptimalityCriteria(Method):
    """A fixed-point iteration with no line search, for objectives that fall as material is added."""

    settings = OcOptions
    options: OcOptions

    def __init__(self, feasible: FeasibleSet, options: OcOptions) -> None:
        super().__init__(feasible, options)
        if feasible.ranks.extent(np.atleast_1d(feasible.lower))[0] < 0:
            raise InputError("method 'oc' does not suit this problem: it needs lower bounds of 0 or more")

    def begin(self, start: Point) -> None:
        """The method remembers nothing."""

    def propose(self, point: Point) -> Trial | Status:
        feasible, options = self.feasible, self.options
        harmful, total = feasible.ranks.sum(
            feasible.weights @ np.maximum(point.sensitivity, 0), feasible.weights @ np.abs(point.sensitivity)
        )
        if harmful > _TOLERATED_SHARE * total and not options.clamp:
            return Status.UNSUITED
        if total == 0:
            return self.trial_at(point, VolumeSolution(point.x, 0.0), math.nan)
        typical = self.typical_sensitivity(point)
        merit = np.maximum(point.sensitivity / -typical, _FLOOR) ** options.damping
        merit *= np.maximum(point.x, _FLOOR * feasible.upper)
        lower, upper = feasible.box(point.x, options.move)
        saturating = np.divide(upper, merit, out=np.zeros_like(merit), where=merit > 0)
        bracket = 0.0, feasible.ranks.extent(saturating)[1]
        x, factor, _ = feasible.reach(feasible.most, _scaled, (merit, lower, upper), bracket, 1.0)
        multiplier = -typical * max(factor, _FLOOR) ** (-1 / options.damping)
        return self.trial_at(point, VolumeSolution(x, multiplier), math.nan)

    def advance(self, old: Point, trial: Trial, new: Point) -> None:
        """The method remembers nothing."""

"""When a run has converged or stalled. No test here depends on the units of the objective."""

import numpy as np

from pcbb_fem.optim.feasible import FeasibleSet
from pcbb_fem.optim.method import Point
from pcbb_fem.optim.result import Status

DEFAULT_TOL = 1e-3
DEFAULT_MAX_ITER = 1000

_SHORT_SPELL, _LONG_SPELL = 10, 20
_PATIENCE = 50  # iterations that gain under a hundredth of tol make a stall
_ROUNDING = 1e-7  # values cannot locate a minimum better than the root of the machine precision


def gap(feasible: FeasibleSet, point: Point, multiplier: float) -> float:
    """A bound on what the linearised objective can gain anywhere in the feasible set.

    It holds for any multiplier, and with the right one it vanishes exactly at stationary points. For a
    convex objective it bounds the distance to the least value.
    """
    reduced_gradient = point.sensitivity - multiplier
    gain = np.maximum(
        reduced_gradient * (point.x - feasible.lower), reduced_gradient * (point.x - feasible.upper)
    )
    in_cells, volume = feasible.ranks.sum(feasible.weights @ gain, feasible.weights @ point.x)
    return in_cells + max(multiplier * (volume - feasible.least), multiplier * (volume - feasible.most))


class Progress:
    """Watches the best value. ``record`` is plain data, the same on all ranks."""

    def __init__(self, feasible: FeasibleSet, tol: float, record: dict) -> None:
        self._feasible, self._tol, self.record = feasible, tol, record
        self._widest_gap = max(
            20 * tol, 0.5 * tol**0.5
        )  # near a minimum, the gain left goes as the gap squared

    @classmethod
    def starting_at(cls, feasible: FeasibleSet, tol: float, start: Point) -> "Progress":
        """The progress of a run that has not moved yet."""
        variation = feasible.variation(start.sensitivity)
        return cls(feasible, tol, {"best": [start.f], "variation": variation})

    def after_step(self, point: Point, multiplier: float) -> Status | None:
        """Note a new iterate, and say whether the run ends with it."""
        best = self.record["best"] = [
            *self.record["best"][-_PATIENCE:],
            min(self.record["best"][-1], point.f),
        ]
        if self._tol == 0:
            return None
        # The floor serves objectives whose least value is zero.
        scale = max(abs(best[-1]), 1e-12 * self.record["variation"])
        enough = self._tol * scale

        def quiet(iterations: int, share: float) -> bool:
            return len(best) > iterations and best[-1 - iterations] - best[-1] <= share * enough

        if quiet(_SHORT_SPELL, 1) and point.f - best[-1] <= enough:
            # The gap stays wide where a few cells are stiff or the gradient is inexact. Then the values
            # must give longer evidence.
            allowed = self._widest_gap * scale if quiet(_LONG_SPELL, 0.2) else enough
            if gap(self._feasible, point, multiplier) <= allowed:
                return Status.CONVERGED
        if quiet(_PATIENCE, 0.01):
            return self.at_dead_end(point, multiplier, Status.STALLED)
        return None

    def at_dead_end(self, point: Point, multiplier: float, failure: Status) -> Status:
        """The verdict on a run that cannot leave ``point``."""
        remaining = gap(self._feasible, point, multiplier) + (point.f - self.record["best"][-1])
        variation = self._feasible.variation(point.sensitivity)
        vanished = abs(point.f) <= 1e-14 * self.record["variation"]
        if remaining <= _ROUNDING * (self.record["variation"] if vanished else max(variation, abs(point.f))):
            return Status.STATIONARY
        return Status.CONVERGED if remaining <= self._widest_gap * abs(point.f) else failure

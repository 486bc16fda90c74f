"""When the rounds of an augmented Lagrangian end, and which of their iterates is the best."""

import math
from typing import Any

import numpy as np

from pcbb_fem.optim.loop import Optimiser
from pcbb_fem.optim.result import Status

ROUND = 6  # iterations
_SPELL = 2  # rounds
_PATIENCE = 6  # rounds without a better iterate


class Rounds:
    """Watches the iterates of one problem.

    Args:
        tolerance: The overshoot up to which the limits count as met.

    Attributes:
        best_x: The best iterate that meets the limits or, while none does, that which comes nearest.
        record: The rest of its state, as plain data that is the same on all ranks.
    """

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self.best_x = tolerance, np.zeros(0)
        self.record: dict[str, Any] = {"best": [math.inf, math.inf], "steps": -1, "trail": []}

    @property
    def miss(self) -> float:
        """The best iterate's overshoot; 0 if it meets the limits."""
        return self.record["best"][0]

    def note(self, x: np.ndarray, objective: float, overshoot: float) -> bool:
        """Take an iterate, and its worst overshoot. Returns whether it is the best."""
        rank = [0.0 if overshoot <= self._tolerance else overshoot, objective]
        best = self.record["steps"] < 0 or rank <= self.record["best"]
        if best:
            self.best_x, self.record["best"] = x, rank
        self.record["steps"] += 1
        self.record["latest"] = [objective, overshoot]
        return best

    def is_due(self, optimiser: Optimiser, length: int = ROUND) -> bool:
        """Whether the present round is over."""
        return optimiser.status is not None or self.record["steps"] >= length

    def close(self) -> None:
        """End a round."""
        self.record["trail"].append([*self.record["latest"], *self.record["best"]])
        self.record["steps"] = 0

    def status(self, gain: float, slack: float = 0.0) -> Status | None:
        """Why there is no use in further rounds, if there is none.

        Args:
            gain: What a few rounds must gain in the objective to be worth more; 0 to go on.
            slack: The overshoot that will do for iterates that have settled, if more than the tolerance.
        """
        trail = np.array(self.record["trail"]).reshape(-1, 4)
        objectives, overshoots, misses, bests = trail.T
        if len(trail) > _PATIENCE and misses[-1] > 0:
            # A near miss is worth more patience.
            spell = _PATIENCE * (1 if misses[-1] > 4 * self._tolerance else 2)
            if len(trail) > spell and misses[-1] > 0.95 * misses[-1 - spell]:
                return Status.INFEASIBLE
        if len(trail) <= _SPELL or not gain:
            return None
        if slack and np.ptp(objectives[-_SPELL:]) <= gain and overshoots[-1] <= slack:
            return Status.CONVERGED
        if misses[-1 - _SPELL] > 0 or bests[-1 - _SPELL] - bests[-1] > gain:
            return None
        # Iterates that are better, but miss a limit, may yet meet it.
        stale = (
            len(trail) > 2 * _PATIENCE
            and misses[-1 - 2 * _PATIENCE] == 0
            and bests[-1 - 2 * _PATIENCE] == bests[-1]
            and not 0 < overshoots[-1] < overshoots[-1 - 2 * _PATIENCE : -1].min()
        )
        return Status.CONVERGED if stale or abs(objectives[-1] - bests[-1]) <= 5 * gain else None

"""What ``"auto"`` becomes on a stiff function, such as the merit of a Lagrangian or a smoothed peak.

There a few directions, and a few cells, are far more curved than the rest, and would set the spectral step
for all. So the metric also follows how much each cell's sensitivity has lately changed, and the step
follows the limited-memory BFGS update (Nocedal 1980) of that metric on the cells that are free to move.
The search is monotone, since one bad step can break a member for good.
"""

import math
from dataclasses import dataclass

import numpy as np

from pcbb_fem.optim.checks import one_of, option
from pcbb_fem.optim.method import Point, Trial
from pcbb_fem.optim.methods.auto import AutoOptions, ScaledSpectral
from pcbb_fem.optim.reference import update_reference

_PAIRS = 10
_FADING = 0.8  # of the running mean squares
_CURVATURE_WEIGHT = 0.3
_NEAR_BOUND = 1e-3
_LEAST_COSINE = 1e-3
_LIMIT = 1e12
_LEAST_FRESH_STEP = 1e-4  # a step that died at a kink of one function must not cripple the next


@dataclass(frozen=True)
class SecantOptions(AutoOptions):
    """The settings on a stiff function, where momentum, damping and pull have no effect."""

    search: str = option("monotone", one_of("adaptive", "gll", "monotone"))


class SecantSpectral(ScaledSpectral):
    """The projected spectral step with an L-BFGS correction, from moves s and sensitivity changes y."""

    settings = SecantOptions

    def begin(self, start: Point) -> None:
        super().begin(start)
        self.arrays |= dict.fromkeys(("square_s", "square_y"), np.zeros(len(start.x)))
        self.scalars["pairs"] = 0

    def rebase(self, point: Point) -> None:
        super().rebase(point)
        if (alpha := self.scalars["alpha"]) < _LEAST_FRESH_STEP:
            self.arrays["rate"] = self.arrays["rate"] * (_LEAST_FRESH_STEP / alpha)
            self.scalars.update(alpha=_LEAST_FRESH_STEP, pairs=0)
        self._correct(point)

    def backtrack(self, point: Point, trial: Trial, f: float) -> Trial:
        rise = f - point.f - trial.slope
        fitted = -0.5 * trial.slope / rise if 0 < rise < math.inf else 0.0
        return self.shorten(point, trial, min(max(fitted, 0.15), self.options.backtrack))

    def advance(self, old: Point, trial: Trial, new: Point) -> None:
        memory, arrays, weights = self.scalars, self.arrays, self.feasible.weights
        update_reference(memory["reference"], self.options, new.f, full_step=trial.fraction == 1)
        memory.update(first=False, multiplier=trial.multiplier)
        s, y = trial.move, new.sensitivity - old.sensitivity
        rate, free = self._rate(new, s, y), weights * self._is_free(new)
        sy, ss, yy = self.feasible.ranks.sum((free * s) @ y, (free * s) @ (s / rate), (free * y) @ (y * rate))
        alpha = 2 * trial.fraction * memory["alpha"]
        if sy > 0:
            slot = memory["pairs"] % _PAIRS
            arrays[f"s_{slot}"], arrays[f"y_{slot}"] = s, y
            memory["pairs"] += 1
            # Barzilai and Borwein's two steps have the geometric mean √(ss / yy).
            alpha = math.sqrt(memory["alpha"] * min(math.sqrt(ss / yy), 10 * memory["alpha"]))
        memory["alpha"] = min(max(alpha, 1 / _LIMIT), _LIMIT)
        arrays["rate"] = memory["alpha"] * rate
        self._correct(new)

    def _rate(self, point: Point, s: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The rate for alpha = 1, with each cell's curvature added to its sensitivity."""
        arrays, weights = self.arrays, self.feasible.weights
        for name, change in (("square_s", s / self.feasible.nonzero_span), ("square_y", y)):
            arrays[name] = _FADING * arrays[name] + (1 - _FADING) * change**2
        squares = arrays["square_s"]
        fourth, second = self.feasible.ranks.sum(weights @ squares**2, weights @ squares)
        # A cell that has hardly moved owes its change of sensitivity to its neighbours' moves.
        least = 0.1 * math.sqrt(fourth / second) if fourth else 1.0
        sensitivity = np.abs(point.sensitivity) + _CURVATURE_WEIGHT * np.sqrt(
            arrays["square_y"] / (squares + least)
        )
        typical = max(self.typical_sensitivity(point), self.scalars["least_typical"])
        return self._unit_rate(Point(point.x, point.f, sensitivity), typical)

    def _is_free(self, point: Point) -> np.ndarray:
        reduced_gradient, box = point.sensitivity - self.scalars["multiplier"], self.feasible
        return (
            np.where(reduced_gradient > 0, point.x - box.lower, box.upper - point.x) > _NEAR_BOUND * box.span
        )

    def _correct(self, point: Point) -> None:
        """The two-loop recursion, on inner products that one reduction gathers."""
        count, multiplier, rate = self.scalars["pairs"], self.scalars["multiplier"], self.arrays["rate"]
        slots = [pair % _PAIRS for pair in range(max(count - _PAIRS, 0), count)]
        self.arrays["corrected"] = point.sensitivity
        if not slots:
            return
        free, q = self._is_free(point), point.sensitivity - multiplier
        s, y = (np.array([self.arrays[f"{name}_{slot}"] for slot in slots]) for name in "sy")
        ws, wy = s * (self.feasible.weights * free), y * (self.feasible.weights * free * rate)
        own = (ws @ y.T, wy @ y.T, np.einsum("ij,ij->i", ws, s / rate), ws @ q, wy @ q)
        sy, yy, ss, sq, yq = (np.sum(parts, axis=0) for parts in zip(*self.feasible.ranks.gather(own)))
        used = np.flatnonzero(np.diag(sy) > _LEAST_COSINE * np.sqrt(ss * np.diag(yy)))
        a, c = np.zeros((2, len(slots)))
        for i in used[::-1]:
            a[i] = (sq[i] - sy[i] @ a) / sy[i, i]
        for i in used:
            c[i] = a[i] - (yq[i] - yy[i] @ a + c @ sy[:, i]) / sy[i, i]
        self.arrays["corrected"] = point.sensitivity + free * (c @ s / rate - a @ y)

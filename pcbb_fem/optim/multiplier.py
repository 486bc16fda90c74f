"""The search for the multiplier of the volume constraint, which every method shares.

A method says how each cell responds to a multiplier; the response must not fall as the multiplier
rises. Secant steps, guarded by bisection, find the multiplier that gives the volume. Cells that are the
same at both ends of the bracket drop out. That is most of a late design, and it keeps the work linear
when the response is a staircase.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pcbb_fem.optim.blocks import Cellwise, blockwise, weighted_sum
from pcbb_fem.optim.ranks import Ranks

type Response = Callable[..., np.ndarray]  # (multiplier, *columns) -> a new array


class VolumeSolution(NamedTuple):
    """A point of the right volume, and its multiplier.

    ``jump`` is None unless the volume leaps past the target between two neighbouring floats. Then it
    is each cell's leap, of which all have taken the same share.
    """

    x: np.ndarray
    multiplier: float
    jump: np.ndarray | None = None


class _Undecided:
    """The cells whose value still depends on where in the bracket the multiplier lies."""

    def __init__(self, weights: np.ndarray, columns: Sequence[Cellwise]) -> None:
        self.weights, self.columns = weights, columns
        self.settled_volume = 0.0
        self.ends: dict[bool, np.ndarray] = {}  # the responses, by whether their volume is too large
        self._whole: np.ndarray | None = None
        self._index = np.empty(0, dtype=np.intp)
        self._size = weights.size

    def drop_settled(self) -> None:
        if len(self.ends) < 2:
            return
        low, high = self.ends[False], self.ends[True]
        differs = low != high
        if 4 * np.count_nonzero(differs) >= differs.size:
            return
        keep = np.flatnonzero(differs)
        self.settled_volume += weighted_sum(self.weights, low) - weighted_sum(self.weights[keep], low[keep])
        self._index, self._whole = keep if self._whole is None else self._index[keep], self.expand(low)
        self.weights = self.weights[keep]
        self.columns = [np.take(c, keep) if np.ndim(c) else c for c in self.columns]
        self.ends = {False: low[keep], True: high[keep]}

    def expand(self, values: np.ndarray) -> np.ndarray:
        if self._whole is None:
            return values
        self._whole[self._index] = values
        return self._whole

    def jump(self) -> np.ndarray:
        leaps = np.zeros(self._size)
        leaps[slice(None) if self._whole is None else self._index] = self.ends[True] - self.ends[False]
        return leaps


def find_multiplier(
    respond: Response,
    columns: Sequence[Cellwise],
    *,
    weights: np.ndarray,
    volume: float,
    tolerance: float,
    bracket: tuple[float, float],
    guess: float,
    ranks: Ranks,
) -> VolumeSolution:
    """Solve ``weights @ respond(multiplier, *columns) == volume`` within ``bracket``.

    If the volume is out of reach, the nearer end of the bracket is returned.
    """
    cells = _Undecided(weights, columns)
    low, high = bracket
    at = min(max(guess, low), high)
    excess_at_end: dict[bool, float] = {}
    tried: list[tuple[float, float]] = []
    while True:
        with np.errstate(over="ignore"):
            x = blockwise(respond, at, *cells.columns)
        excess = ranks.sum(cells.settled_volume + weighted_sum(cells.weights, x))[0] - volume
        over = excess > 0
        if not abs(excess) > tolerance or at == bracket[not over]:
            return VolumeSolution(cells.expand(x), at)
        low, high = (low, at) if over else (at, high)
        cells.ends[over], excess_at_end[over] = x, excess
        tried.append((at, excess))
        cells.drop_settled()
        at = _next_trial(tried, low, high, enclosed=len(cells.ends) == 2)
        if not low < at < high:
            if len(cells.ends) == 2:
                break
            at = low if over else high
    below, above = cells.ends[False], cells.ends[True]
    share = excess_at_end[False] / (excess_at_end[False] - excess_at_end[True])
    return VolumeSolution(cells.expand(np.minimum(below + share * (above - below), above)), low, cells.jump())


def _next_trial(tried: list[tuple[float, float]], low: float, high: float, *, enclosed: bool) -> float:
    at, excess = tried[-1]
    if len(tried) == 1:
        proposal = at - math.copysign(0.05 * (abs(at) or high - low), excess)
    else:
        before, excess_before = tried[-2]
        slow = len(tried) > 2 and abs(excess) > 0.5 * abs(tried[-3][1])
        if slow or excess == excess_before:
            proposal = math.nan if enclosed else at + 4 * (at - before)
        else:
            proposal = at - excess * ((at - before) / (excess - excess_before))
            if proposal == at:
                proposal = math.nextafter(at, low if excess > 0 else high)
    return proposal if low < proposal < high else 0.5 * low + 0.5 * high

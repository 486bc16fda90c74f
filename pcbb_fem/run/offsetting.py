"""Makes a part meet its limits by moving its whole surface evenly, where no shape stage moves it."""

from collections.abc import Callable

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.verify.trial import Trial

_FIRST, _FARTHEST = 0.15, 1.0  # offsets, in spacings of the shape's grid
_AIM, _CLOSE = 0.005, 0.02  # inside the nearest limit, relatively: what is aimed at, and what will do
_ATTEMPTS = 4


def with_limits_met(first: Trial, show: Callable[[str], None], go_on: Callable[[], bool]) -> Trial:
    """The part if it meets its limits, or else the nearest of a few offsets of it, by the secant method.

    The steps and the grey cells of a design leave its pressure drop some per cent off the part's. Collective.
    """
    if first.failure or first.violation <= 0:
        return first
    source, best = first.source, first
    tried, offset = [(0.0, first.violation)], _FIRST
    while len(tried) <= _ATTEMPTS and not -_CLOSE <= best.violation <= 0 and go_on():
        show(f"offset {len(tried):3}  the nearest part misses a limit by {best.violation:+.1%}")
        try:
            meshed = source.meshed(first.shape + offset, coarse=True)
            trial = Trial(source, *meshed, first.limits, first.options, near=best.analysis)
        except SolverError:
            break
        best = min(best, trial, key=lambda each: (each.violation > 0, abs(each.violation)))
        tried.append((offset, trial.violation))
        (near, miss), (far, other) = sorted(tried, key=lambda pair: abs(pair[1] + _AIM))[:2]
        if trial.failure or miss == other:
            break
        offset = float(np.clip(near - (miss + _AIM) * (far - near) / (other - miss), -_FARTHEST, _FARTHEST))
    return best

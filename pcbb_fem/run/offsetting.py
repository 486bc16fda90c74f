"""Brings a part to its limits by moving its whole surface evenly, where no shape stage moves it."""

from collections.abc import Callable

import numpy as np

from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.responses.response import Response
from pcbb_fem.verify.trial import Trial

_FIRST, _FARTHEST = 0.2, 1.5  # offsets, in spacings of the shape's grid
_AIM, _CLOSE = 0.01, 0.02  # inside the nearest limit, relatively: what is aimed at, and what will do
_ATTEMPTS = 4


def at_its_limits(
    first: Trial, objective: Response, show: Callable[[str], None], go_on: Callable[[], bool]
) -> Trial:
    """The best of a flow's part and a few offsets of it, which the secant method leads to the nearest limit.

    Channels of a few cells have another pressure drop than the part's smooth ones. Collective.
    """
    if first.failure or not first.limits:
        return first

    def rank(trial: Trial) -> tuple[float, float]:
        if trial.violation > 0:
            return trial.violation, 0.0
        try:
            return 0.0, float(objective.evaluator(trial.analysis).read().exact.max())
        except InputError:  # an objective that belongs to the design's mesh
            return 0.0, 0.0

    source, best = first.source, first
    tried, offset = [(0.0, first.violation)], float(np.copysign(_FIRST, first.violation))
    while len(tried) <= _ATTEMPTS and not -_CLOSE <= best.violation <= 0 and go_on():
        show(f"offset {len(tried):3}  the best part is {best.violation:+.1%} from its nearest limit")
        try:
            meshed = source.meshed(first.shape + offset, coarse=True)
        except SolverError:
            break
        trial = Trial(source, *meshed, first.limits, first.options, near=best.analysis)
        best = min(best, trial, key=rank)
        tried.append((offset, trial.violation))
        (near, miss), (far, other) = sorted(tried, key=lambda pair: abs(pair[1] + _AIM))[:2]
        if trial.failure or miss == other or (trial.violation <= 0 and trial is not best):
            break
        offset = float(np.clip(near - (miss + _AIM) * (far - near) / (other - miss), -_FARTHEST, _FARTHEST))
    return best

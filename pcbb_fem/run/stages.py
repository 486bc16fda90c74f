"""Continuation: the sequence of problems that a run goes through, ending with the stated one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.runtime import checks

_WARM_UP_ITERATIONS = 6  # more let the design settle in the gentle problem's minimum, and measured no better
_STAGE_ITERATIONS = 40
_GENTLE_SHARPNESS = 2.0


@dataclass(frozen=True)
class Stage:
    """One function to be minimised.

    Attributes:
        penalty: The interpolation's penalty.
        sharpness: The Heaviside step's β; 0 for none.
        coarse: Whether the state is solved on the next coarser mesh.
        iterations: How many it gets at most, unless it is the last.
    """

    penalty: float
    sharpness: float
    coarse: bool = False
    iterations: int = _STAGE_ITERATIONS


def stated_stages(penalty: Any, sharpness: Any, least_penalty: float) -> list[Stage]:
    """Two lists advance together, and the shorter one stays at its last value."""
    columns = [_sequence("penalty", penalty, least_penalty), _sequence("sharpness", sharpness, 0)]
    length = max(map(len, columns))
    penalties, steps = (column + column[-1:] * (length - len(column)) for column in columns)
    return [Stage(p, beta) for p, beta in zip(penalties, steps)]


def with_warm_up(stated: list[Stage], gentle_penalties: tuple[float, ...], coarse: bool) -> list[Stage]:
    """The stated stages, led up to by gentler ones. Those with a gentle step move to the coarser mesh."""
    first = stated[0]
    soft = first.sharpness if first.sharpness <= _GENTLE_SHARPNESS else 0.0
    lead = [Stage(p, soft, iterations=_WARM_UP_ITERATIONS) for p in gentle_penalties if p < first.penalty]
    if soft != first.sharpness:
        steps = first.sharpness / 2.0 ** np.arange(
            np.floor(np.log2(first.sharpness / _GENTLE_SHARPNESS)), 0, -1
        )
        lead += [Stage(first.penalty, float(beta), iterations=_WARM_UP_ITERATIONS) for beta in (0, *steps)]
    stages = lead + stated
    if not coarse:
        return stages
    blunt = next((i for i, stage in enumerate(stages) if stage.sharpness > _GENTLE_SHARPNESS), len(stages))
    early = [replace(stage, coarse=True) for stage in stages[:blunt]]
    return early + stages[blunt - 1 :]


def _sequence(name: str, given: Any, least: float) -> list[float]:
    values = list(given) if isinstance(given, list | tuple | range) or np.ndim(given) else [given]
    if not values:
        raise InputError(f"The list for {name} is empty. Give a number, or one for each stage.")
    return [checks.number(name, value, at_least=least) for value in values]

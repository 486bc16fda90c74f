"""Continuation: the sequence of problems that a run goes through, ending with the stated one."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.optim.rounds import ROUND
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT
from pcbb_fem.runtime import checks

_WARM_UP_ITERATIONS = 6  # more let the design settle in the gentle problem's minimum, and measured no better
_STAGE_ITERATIONS = 40
_GENTLE_SHARPNESS = 2.0
# Sharpness and iterations. Longer strides break thin members, which the flat step then cannot mend.
_SHARPENING = [(3.0, 10), (8.0, 10), (20.0, 8), (50.0, 6), (128.0, 6), (360.0, 4), (1024.0, 3), (4096.0, 3)]
# Under a rule for making it, the shape still changes much while the step is gentle. A process tightens with
# the step, and so needs more rungs.
_UNDER_PROCESS = [
    (0, 15),
    (2, 8),
    (4, 10),
    (8, 12),
    (14, 10),
    (25, 8),
    (60, 6),
    (200, 4),
    (1024, 3),
    (4096, 3),
]
_UNDER_MEMBERS = [(0, 4), (2, 8), (4, 10), (8, 12), (14, 10), (25, 6), (80, 3), (4096, 3)]
_ENOUGH = 5.0
# Under limits it rises a little with every round. Its end, the rounds, the iterations before them, and the
# last price of grey. A high price would keep a design from shedding what the sharpening makes needless.
_CLOSING = {"peaks": (40.0, 20, 72, 0.7), "modes": (40.0, 14, 72, 0.4), "sums": (128.0, 10, 36, 0.0)}
_PRICED_FROM = 2.0  # the sharpness from which grey has a price


@dataclass(frozen=True)
class Stage:
    """One function to be minimised.

    Attributes:
        penalty: The interpolation's penalty.
        sharpness: The Heaviside step's β; 0 for none.
        coarse: Whether the state is solved on the next coarser mesh.
        iterations: How many it gets at most, unless it is the last.
        enough: If not 0, it is done once three iterations gain less than this many times ``tol``.
        shake: Whether it is only for a design that has stayed uniform, and begins by upsetting that.
        closing: How far the run has closed in on its limits, from 0 to 1.
        greyness_weight: What a wholly grey design costs in its merit, in multiples of the objective.
        hides_thin: Whether the physics does not see members below the least size.
    """

    penalty: float
    sharpness: float
    coarse: bool = False
    iterations: int = _STAGE_ITERATIONS
    enough: float = 0.0
    shake: bool = False
    closing: float = 1.0
    greyness_weight: float = 0.0
    hides_thin: bool = False

    @property
    def sharpens(self) -> bool:
        """Whether it is a rung of ``sharpness="auto"``, which only touches up the design before it."""
        return bool(self.enough and self.sharpness)

    @property
    def shapes(self) -> bool:
        """Whether it makes the design that those rungs start from."""
        return bool(self.enough) and not (self.sharpness or self.shake or self.coarse)

    @property
    def exponent(self) -> float:
        """The power of the norms that stand in for peaks. It rises as the design settles."""
        return P_NORM_EXPONENT * min(max(self.sharpness, 1) ** 0.5, 4)

    @property
    def claim(self) -> float:
        """Its share of a tight limit, beside that of a plain stage."""
        return 1 / 3 if self.sharpens or self.shake else 4.0 if self.enough else 1.0


def stated_stages(penalty: Any, sharpness: Any, least_penalty: float) -> list[Stage]:
    """Two lists advance together, and the shorter one stays at its last value."""
    columns = [_sequence("penalty", penalty, least_penalty), _sequence("sharpness", sharpness, 0)]
    length = max(map(len, columns))
    penalties, steps = (column + column[-1:] * (length - len(column)) for column in columns)
    return [Stage(p, beta) for p, beta in zip(penalties, steps)]


def sharpening(stated: list[Stage]) -> list[Stage]:
    """Stages without a step, followed by those that make the design black and white."""
    *early, smooth = stated
    sharp = [Stage(smooth.penalty, beta, iterations=n, enough=_ENOUGH) for beta, n in _SHARPENING]
    return [*early, *(replace(smooth, enough=_ENOUGH, shake=shake) for shake in (False, True)), *sharp]


def under_rules(stated: list[Stage], *, process: bool, greyness_weight: float) -> list[Stage]:
    """The same under a process, or else a member size."""
    *early, last = stated
    smooth, *sharp = (
        Stage(
            last.penalty,
            float(beta),
            iterations=n,
            enough=_ENOUGH,
            greyness_weight=greyness_weight * min(beta / 8, 1),
        )
        for beta, n in (_UNDER_PROCESS if process else _UNDER_MEMBERS)
    )
    return [*early, smooth, replace(smooth, shake=True), *sharp]


def hiding_thin(stages: list[Stage], stiff: bool) -> list[Stage]:
    """The stages under a member size. Limits and peaks have to hold on the design itself in the end."""
    return [replace(stage, hides_thin=True) for stage in stages] + stages[-1:] * stiff


def closing_in(stated: list[Stage], rests_on: str) -> list[Stage]:
    """The same for a stiff problem. One that ``rests_on`` peaks or modes takes more care than on sums."""
    top, rounds, iterations, dearest = _CLOSING[rests_on]
    stages = [replace(stage, closing=0.0) for stage in stated]
    stages[-1] = smooth = replace(stages[-1], iterations=iterations, enough=_ENOUGH)
    for beta in np.geomspace(_GENTLE_SHARPNESS, top, rounds).tolist():
        closing, price = math.log(beta, top), max(math.log(beta / _PRICED_FROM, top / _PRICED_FROM), 0)
        stages.append(
            replace(
                smooth, sharpness=beta, iterations=ROUND, closing=closing, greyness_weight=dearest * price
            )
        )
    return stages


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
    blunt = next(
        (i for i, stage in enumerate(stages) if stage.sharpness > _GENTLE_SHARPNESS or stage.shake),
        len(stages),
    )
    early = [replace(stage, coarse=True) for stage in stages[:blunt]]
    return early + stages[blunt - 1 :]


def _sequence(name: str, given: Any, least: float) -> list[float]:
    values = list(given) if isinstance(given, list | tuple | range) or np.ndim(given) else [given]
    if not values:
        raise InputError(f"The list for {name} is empty. Give a number, or one for each stage.")
    return [checks.number(name, value, at_least=least) for value in values]

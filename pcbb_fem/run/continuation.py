"""Continuation: the sequence of problems that a run goes through, ending with the stated one.

Under ``sharpness="auto"`` one rule makes the sequence, with the step control of a path-following method. A
stage lasts until its *error* is small, or for one subproblem's iterations. The error is the largest of the
objective's recent relative change and the residuals of feasibility and complementarity. The smaller it is,
the longer the next step in log(1 + β).
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.optim.constrained import SUBPROBLEM_ITERATIONS
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT
from pcbb_fem.runtime import checks

SETTLED = 5e-3  # the error at which an automatic stage ends, and earns the longest step
_SHORTEST_STEP, _LONGEST_STEP = 1 / 21, 1 / 6  # of the whole way
# The weight of the penalty on greyness: at the end, and by the log of the greyness in excess of a clean
# boundary's. Without the first a seeded design is 39% worse; without the second, twice as much is grey.
_GREYNESS_WEIGHT, _EXCESS_WEIGHT = 0.3, 0.75
_LIMITED_SHARPNESS, _FULL_SHARPNESS = 128.0, 4096.0  # the last β with limits, and without
_STAGE_ITERATIONS = 40
_MOST_MARGIN = 0.05
_GENTLE_SHARPNESS = 2.0
# After the design of a similar problem: the first β, its stage's iterations, and the shortest step.
_RESTART_SHARPNESS, _RESTART_ITERATIONS, _RESTART_STEP = 4.0, 14, 1 / 10
_SHORTEST_STAGE = 3  # iterations, below which a stage is not worth starting


@dataclass(frozen=True)
class Stage:
    """One function to be minimised.

    Attributes:
        penalty: The interpolation's penalty.
        sharpness: The Heaviside projection's β; 0 for none.
        coarse: Whether the state is solved on the next coarser mesh.
        iterations: How many it gets at most, unless it is the last.
        automatic: Whether it belongs to ``sharpness="auto"``.
        perturbed: Whether it is only for a design that has stayed uniform, and begins by perturbing that.
        progress: How far the continuation has come, from 0 to 1.
        greyness_weight: The weight of the penalty on greyness, in multiples of the objective.
        hides_thin: Whether the physics does not see members below the least size.
        margin: How far inside its limits on cells the design is to be, relatively.
    """

    penalty: float
    sharpness: float
    coarse: bool = False
    iterations: int = _STAGE_ITERATIONS
    automatic: bool = False
    perturbed: bool = False
    progress: float = 1.0
    greyness_weight: float = 0.0
    hides_thin: bool = False
    margin: float = 0.0

    @property
    def sharpens(self) -> bool:
        """Whether it is a step of the automatic rule, and so differs little from the stage before."""
        return self.automatic and self.sharpness > 0

    @property
    def exponent(self) -> float:
        """The exponent of the p-norms that stand in for peaks. It rises with the sharpness."""
        return P_NORM_EXPONENT * min(max(self.sharpness, 1) ** 0.5, 4)

    def softened(self) -> Self:
        """The stage on the way to this one at which a design keeps its layout, but its members can move."""
        progress = math.log1p(_RESTART_SHARPNESS) / math.log1p(self.sharpness)
        return replace(self, sharpness=_RESTART_SHARPNESS, progress=progress)


@dataclass
class Continuation:
    """Where a run stands among its stages.

    Attributes:
        stages: The present stage and the planned ones. Automatic steps are put in between as the run goes.
        number: How many stages came before.
        ends: The iteration and the evaluation at which the present stage gives way.
        limits: The run's limits on iterations and evaluations, which its stages share.
        hurried: The stages from the first one that those limits cut short.
        shortest_step: The least share of the whole way that an automatic step goes.
        setbacks: How often the run has gone back from its last stage.
    """

    stages: list[Stage]
    number: int = 0
    ends: list[float] = field(default_factory=list)
    limits: list[float] = field(default_factory=lambda: [math.inf, math.inf])
    hurried: list[Stage] = field(default_factory=list)
    shortest_step: float = _SHORTEST_STEP
    setbacks: int = 0

    @classmethod
    def restarted(cls, stages: list[Stage]) -> Self:
        """The end of some stages, for a design that has its layout already. Its members can still move."""
        sharp = [stage for stage in stages if stage.sharpens]
        if not sharp:
            return cls(stages[-1:])
        first = replace(sharp[0].softened(), iterations=_RESTART_ITERATIONS)
        return cls([first, *sharp], shortest_step=_RESTART_STEP)

    @property
    def stage(self) -> Stage:
        """The present stage."""
        return self.stages[0]

    @property
    def is_last(self) -> bool:
        """Whether the present stage is the stated problem."""
        return len(self.stages) == 1

    def advance(self, error: float, greyness: float, uniform: bool) -> None:
        """Go on to the next stage.

        Args:
            error: How far the present stage is from being solved.
            greyness: How grey the design is, from 0 to 4, as far as that is to be penalised.
            uniform: Whether the design has yet to leave its uniform start.
        """
        present, *rest = self.stages
        if rest[0].perturbed and not uniform:
            rest = rest[1:]
        if rest[0].automatic and rest[0].sharpness > present.sharpness:
            if greyness and error < 10 * SETTLED:  # the penalty would freeze a design that has far to go
                excess = math.log(max(greyness * present.sharpness / 2, 1))  # 0 for a clean boundary
                weight = max(
                    present.greyness_weight, _GREYNESS_WEIGHT * present.progress, _EXCESS_WEIGHT * excess
                )
                rest = [replace(stage, greyness_weight=weight) for stage in rest]
            step = max(_LONGEST_STEP / max(error / SETTLED, 1), self.shortest_step)
            if (progress := present.progress + step) < 1 - 1e-9:
                sharpness = (1 + rest[0].sharpness) ** progress - 1
                rest = [replace(rest[0], sharpness=sharpness, progress=progress), *rest]
        self.stages = rest
        self.number += 1

    def step_back(self) -> None:
        """Go back from the last stage to a sharpness at which the design can still grow, and come again."""
        last = replace(self.stage, margin=0.0, greyness_weight=0.0)
        self.stages, self.shortest_step = [last.softened(), last], _SHORTEST_STEP
        self.setbacks += 1
        self.number += 1

    def tighten(self, violation: float) -> None:
        """Aim further inside the limits on cells, which the present stage has missed by that much."""
        margin = min(self.stage.margin + max(violation, 0) / 2, _MOST_MARGIN)
        self.stages = [replace(self.stage, margin=margin), *self.stages[1:]]

    def allot(self, spent: tuple[int, int], *, converges: bool) -> None:
        """Give the present stage its share of what the limits leave. Skip any that would get too little.

        The last stage gets two shares if it ``converges``, rather than runs to a limit.
        """
        while True:
            shares = np.floor(np.subtract(self.limits, spent) / (len(self.stages) + converges))
            if not self.is_last and shares.min() < self.stage.iterations:
                self.hurried = self.hurried or self.stages
            if self.is_last or shares.min() >= _SHORTEST_STAGE:
                break
            self.stages = self.stages[1:]
            self.number += 1
        self.ends = [spent[0] + min(shares[0], self.stage.iterations), spent[1] + shares[1]]

    def rewind(self, limits: list[float], spent: tuple[int, int]) -> bool:
        """Take new limits. If they make room for the hurried stages, go back to those, and return True."""
        wider, self.limits = np.greater(limits, self.limits).any(), limits
        room = np.subtract(limits, spent).min() / (len(self.hurried) + 1)
        back = bool(self.hurried and wider and room >= _SHORTEST_STAGE)
        if back:
            self.stages, self.hurried = self.hurried, []
            self.number += 1
        return back


def stated_stages(penalty: Any, sharpness: Any, least_penalty: float) -> list[Stage]:
    """The stages that two lists state. They advance together, and the shorter one stays at its last value."""
    columns = [_sequence("penalty", penalty, least_penalty), _sequence("sharpness", sharpness, 0)]
    length = max(map(len, columns))
    penalties, steps = (column + column[-1:] * (length - len(column)) for column in columns)
    return [Stage(p, beta) for p, beta in zip(penalties, steps)]


def with_sharpening(stated: list[Stage], *, constrained: bool, has_rules: bool) -> list[Stage]:
    """Stages without a projection, followed by the sharp one that the automatic rule leads up to.

    Limits need a boundary that can still move, and so end less sharp. Rules for making the part tighten with
    the projection, so under them the stage without one is only a first step.
    """
    *early, last = (replace(stage, progress=0.0) for stage in stated)
    short = SUBPROBLEM_ITERATIONS + 1  # a stage's start counts too
    smooth = replace(last, automatic=True, iterations=short if has_rules else last.iterations)
    sharp = replace(
        smooth,
        sharpness=_LIMITED_SHARPNESS if constrained else _FULL_SHARPNESS,
        iterations=short,
        progress=1.0,
    )
    if constrained:
        return [*early, smooth, sharp]
    # Cells that a symmetry ties stay near the threshold at any β that they can follow. A leap decides them.
    leap = replace(sharp, sharpness=_FULL_SHARPNESS**1.5)
    return [*early, smooth, replace(smooth, perturbed=True), sharp, leap]


def hiding_thin(stages: list[Stage], constrained: bool) -> list[Stage]:
    """The stages under a member size. Limits and peaks have to hold on the design itself in the end."""
    return [replace(stage, hides_thin=True) for stage in stages] + stages[-1:] * constrained


def with_warm_up(stated: list[Stage], gentle_penalties: tuple[float, ...], coarse: bool) -> list[Stage]:
    """The stated stages, led up to by gentler ones. With ``coarse``, the gentle ones use a coarser mesh."""
    first = stated[0]
    soft = first.sharpness if first.sharpness <= _GENTLE_SHARPNESS else 0.0
    gentle = [(p, soft) for p in gentle_penalties if p < first.penalty]
    if soft != first.sharpness:
        halvings = np.arange(np.floor(np.log2(first.sharpness / _GENTLE_SHARPNESS)), 0, -1)
        gentle += [(first.penalty, float(beta)) for beta in (0, *(first.sharpness / 2.0**halvings))]
    # More iterations let the design settle in the gentle problem's minimum, and measured no better.
    stages = [Stage(p, beta, iterations=SUBPROBLEM_ITERATIONS) for p, beta in gentle] + stated
    if not coarse:
        return stages
    fine = (i for i, stage in enumerate(stages) if stage.sharpness > _GENTLE_SHARPNESS or stage.perturbed)
    count = next(fine, len(stages))
    return [replace(stage, coarse=True) for stage in stages[:count]] + stages[count - 1 :]


def _sequence(name: str, given: Any, least: float) -> list[float]:
    values = list(given) if isinstance(given, list | tuple | range) or np.ndim(given) else [given]
    if not values:
        raise InputError(f"The list for {name} is empty. Give a number, or one for each stage.")
    return [checks.number(name, value, at_least=least) for value in values]

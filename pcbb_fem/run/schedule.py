"""Which stage a run is in, and when it has to move on."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, field
from typing import Any, Self

import numpy as np

from pcbb_fem.run.settings import Settings
from pcbb_fem.run.stages import Stage, with_warm_up
from pcbb_fem.run.study import Study

_REOPENED = 0.45  # the closing from which a second approach starts
_SPELL = 3  # iterations
_SHORTEST_STAGE = 3  # iterations, below which a stage is not worth starting
# In cell sizes. Under a narrower filter the design exploits gaps that the coarse state cannot see.
_COARSE_RADIUS = 1.5


@dataclass
class Schedule:
    """The stages of one run.

    Attributes:
        index: That of the present stage; -1 before the first.
        ends: The iterations and the evaluations at which it gives way, unless it is the last.
    """

    stages: list[Stage]
    index: int = -1
    ends: list[int] = field(default_factory=lambda: [0, 0])

    @classmethod
    def planned(cls, study: Study, warm_up: bool) -> Self:
        """That of a new run."""
        if not warm_up:
            return cls(study.stages)
        equation = study.analysis.equation
        smooth = study.design.radius >= _COARSE_RADIUS * study.mesh.cell_size
        coarse = smooth and not study.is_stiff and equation.linear and equation.solvers[0].has_coarse_mesh
        return cls(with_warm_up(study.stages, study.gentle_penalties, coarse))

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        """The one that gave this to ``save``."""
        return cls([Stage(*stage) for stage in saved["stages"]], saved["stage"], saved["stage_ends"])

    def save(self) -> dict[str, Any]:
        """Plain data for a checkpoint."""
        return {"stages": list(map(astuple, self.stages)), "stage": self.index, "stage_ends": self.ends}

    @property
    def stage(self) -> Stage:
        """The present stage."""
        return self.stages[self.index]

    @property
    def is_last(self) -> bool:
        """Whether that is the stated problem."""
        return self.index == len(self.stages) - 1

    def evaluation_limit(self, settings: Settings) -> float:
        """The run's evaluations at which the present stage has to stop."""
        return min(settings.max_eval or math.inf, math.inf if self.is_last else self.ends[1])

    def is_over(self, settings: Settings, iterations: int, evaluations: int) -> bool:
        """Whether an early stage has had its share."""
        return iterations >= self.ends[0] or evaluations >= self.evaluation_limit(settings)

    def has_had_enough(self, settings: Settings, values: np.ndarray, has_shape: Callable[[], bool]) -> bool:
        """Whether a stage with ``enough`` is done.

        Args:
            settings: The run's.
            values: The objective in the row before the stage, and in its own rows.
            has_shape: Whether the design has left its uniform start. Before, it may only rest on a saddle.
        """
        enough = self.stage.enough * settings.tol * abs(values[-1])
        if len(values) == 2:  # a sharper step that changed nothing leaves nothing to mend
            return self.stage.sharpens and abs(values[1] - values[0]) <= enough / 2
        best = np.minimum.accumulate(values[1:])
        quiet = len(best) > _SPELL and best[-1 - _SPELL] - best[-1] <= enough
        return quiet and (self.stage.sharpens or has_shape())

    def repeat_closing(self) -> None:
        """Add the later stages of closing in on the limits once more."""
        self.stages = self.stages + [s for s in self.stages if s.sharpens and s.closing >= _REOPENED]

    def skip_to_last(self) -> None:
        """Drop the stages between the present one and the stated problem."""
        self.stages = [*self.stages[: self.index + 1], self.stages[-1]]

    def advance(
        self, settings: Settings, iterations: int, evaluations: int, has_shape: Callable[[], bool]
    ) -> None:
        """The stages share what a limit leaves, the last twice over. Those with too little are skipped."""
        room = (settings.max_iter - iterations, (settings.max_eval or 2**40) - evaluations)
        while True:
            self.index += 1
            if self.stage.shake and has_shape():
                continue
            claims = [stage.claim for stage in self.stages[self.index :]]
            shares = [int(amount * claims[0] / (sum(claims) + (settings.tol > 0))) for amount in room]
            if self.stage.shapes:  # a sharp step on a uniform design would make a heap of loose cells
                shares = [max(share, _SHORTEST_STAGE) for share in shares]
            if self.is_last or min(shares) >= _SHORTEST_STAGE * min(claims[0], 1):
                break
        self.ends = [iterations + min(shares[0], self.stage.iterations), evaluations + shares[1]]

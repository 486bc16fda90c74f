"""The state of a run, which a checkpoint holds whole, and its migration from formats 1 and 2."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from pcbb_fem.optim.constrained import ConstrainedState
from pcbb_fem.optim.lagrangian import Constraints, Lagrangian
from pcbb_fem.run.continuation import Continuation, Stage, with_warm_up
from pcbb_fem.run.result import DesignResult
from pcbb_fem.run.start import starting_design
from pcbb_fem.run.study import Study
from pcbb_fem.store.packing import unpack
from pcbb_fem.store.records import Checkpoint

# In cell sizes. Under a narrower filter the design exploits gaps that the coarse state cannot see.
_COARSE_RADIUS = 1.5
_FADING = 0.3  # of a similar problem's design towards the uniform one, so that members can come and go


@dataclass
class RunState:
    """What a run needs to carry on, beside its history and the solvers' warm starts.

    Attributes:
        continuation: The stages.
        optimiser: The design, the multipliers and the inner method's memory.
        timings: Seconds spent so far, by purpose.
        abandoned: The nearest design before each setback, in case no later one comes as near.
    """

    continuation: Continuation
    optimiser: ConstrainedState
    timings: dict[str, float]
    abandoned: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def first(cls, study: Study, x0: Any, warm_up: bool) -> Self:
        """The state of a new run."""
        stages, equation = study.stages, study.analysis.equation
        timings = {"set_up": study.set_up_seconds, "evaluations": 0.0, "optimiser": 0.0}
        x = starting_design(study, x0)
        if isinstance(x0, DesignResult):
            x += _FADING * (starting_design(study, None) - x)
            return cls(Continuation.restarted(stages), ConstrainedState(x, is_warm=True), timings)
        if warm_up:
            smooth = study.design.radius >= _COARSE_RADIUS * study.mesh.cell_size and not study.is_constrained
            coarse = smooth and equation.linear and equation.solvers[0].has_coarse_mesh
            stages = with_warm_up(stages, study.gentle_penalties, coarse)
        return cls(Continuation(stages), ConstrainedState(x), timings)

    @classmethod
    def stored(cls, study: Study, checkpoint: Checkpoint) -> Self:
        """The state in a checkpoint. From formats 1 and 2, all but the inner method's memory carries over."""
        scalars, cells = checkpoint.scalars, checkpoint.cell_arrays
        if "state" in scalars:
            return unpack(cls, scalars["state"], cells)
        stages = [Stage(*row[:4], *map(bool, row[4:6]), *row[6:]) for row in scalars["stages"]]
        stages = stages[scalars["stage"] :]
        if study.stages[-1].automatic:  # the rule takes over from the stored steps
            targets = [stage for stage in study.stages if stage.sharpens]
            stages = [stages[0], *(stage for stage in stages[1:] if not stage.sharpens)]
            whole_way = math.log1p(targets[0].sharpness)
            stages = [replace(s, progress=min(math.log1p(s.sharpness) / whole_way, 1)) for s in stages]
            stages += [replace(target, greyness_weight=stages[0].greyness_weight) for target in targets]
        optimiser = ConstrainedState(cells.get("limits_best_x", cells["optimiser_best_x"]))
        optimiser.evaluations = scalars["evaluations"]
        if "limits" in scalars:
            optimiser.lagrangian = _older_lagrangian(scalars["limits"], cells)
        return cls(Continuation(stages, scalars["stage"]), optimiser, scalars["timings"])


def _older_lagrangian(record: dict[str, Any], cells: dict[str, np.ndarray]) -> Lagrangian:
    """Format 2 held multipliers and values for each limit; those of a local limit were cell arrays."""
    shared, local, local_penalty = [], [], 0.0
    for number, penalty in enumerate(record["lagrangian"]["stiffness"]):
        if (name := f"limit_{number}") in cells:
            local += list(np.ascontiguousarray(cells[name].T[0]))
            local_penalty = penalty
        else:
            shared += record[name][0]
    first = Lagrangian.first(record["lagrangian"]["scale"], Constraints(shared, shared, local))
    return replace(first, multipliers=shared, local_multipliers=local, local_penalty=local_penalty)

"""A problem as the library sees it: the way from design variables to the objective, and back."""

import copy
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from pcbb_fem.design.chain import DesignMap, DesignRules
from pcbb_fem.design.maps import Tuning
from pcbb_fem.errors import InputError
from pcbb_fem.physics.model import Model, takes_penalty
from pcbb_fem.responses.goal import Goal, Objective, as_response
from pcbb_fem.run.stages import Stage, stated_stages
from pcbb_fem.runtime.parallel import anywhere, warn
from pcbb_fem.solve.analysis import ACCURATE, Analysis
from pcbb_fem.soundness.before import model_doubts, void_doubts
from pcbb_fem.soundness.load_paths import LoadPaths


class Study:
    """What stands behind a user's ``Problem``.

    Attributes:
        stages: The continuation that the user stated. The last is the problem itself.
        gentle_penalties: Those that a warm-up may pass through.
        doubts: Why no run of it should be trusted.
        feasible: Whether any design can carry the loads.
        settings: What the summary and the checkpoint record of the problem.
    """

    def __init__(
        self,
        model: Model,
        objective: Objective,
        rules: DesignRules,
        penalty: Any,
        sharpness: Any,
        petsc_options: Mapping[str, Any] | None,
    ) -> None:
        started = time.perf_counter()
        if not isinstance(petsc_options, Mapping | None):
            raise InputError('petsc_options must be a dictionary, as in {"pc_type": "gamg"}.')
        self.objective = as_response(objective)
        penalised = takes_penalty(model.residual) or self.objective.takes_penalty
        if penalty is not None and not penalised:
            raise InputError(
                "penalty was given, but neither the residual nor the objective takes it. Declare it, "
                "as in residual(u, v, rho, penalty), or leave it out."
            )
        penalties = self.objective.penalties(model)
        self.stages = stated_stages(
            penalties.default if penalty is None else penalty, sharpness, penalties.least
        )
        self.gentle_penalties = penalties.gentle if penalised else ()
        self.model, self.mesh, self.comm = model, model.mesh, model.mesh.comm
        self._options = petsc_options or {}
        self.analysis = Analysis(model, self.stages[-1].penalty, self._options)
        self.paths = LoadPaths(self.analysis)
        # A load needs only a little material under it, which no sharpness turns black or white.
        crisp = isinstance(sharpness, str)
        self.design = DesignMap(self.mesh, rules, self.paths.loaded_cells() if crisp else None)
        self.goal = Goal(self.analysis, self.objective)
        cut_off, self.feasible = void_doubts(model, self.paths, self.design.passive.void)
        self.doubts = model_doubts(model) + cut_off
        for doubt in self.doubts:
            warn(self.comm, doubt)
        self.settings = {
            **model.settings,
            **self.design.settings,
            "penalty": [stage.penalty for stage in self.stages] if penalised else None,
            "sharpness": [stage.sharpness for stage in self.stages],
        }
        self.set_up_seconds = time.perf_counter() - started

    def plain(self) -> "Study":
        """The same, with every form assembled by DOLFINx."""
        twin = copy.copy(self)
        twin.analysis = Analysis(self.model, self.stages[-1].penalty, self._options, plain=True)
        twin.goal = Goal(twin.analysis, self.objective)
        return twin

    def physical(self, x: np.ndarray) -> np.ndarray:
        """The density at the last stage."""
        return self.design.apply(x, Tuning(self.stages[-1].sharpness))[0]

    def evaluate(
        self, x: np.ndarray, stage: Stage | None = None, tolerance: float = ACCURATE
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The objective, its derivative and the physical density, by default at the last stage."""
        stage = stage or self.stages[-1]
        density, backward = self.design.apply(x, Tuning(stage.sharpness, tolerance))
        self.analysis.solve(density, stage.penalty, tolerance, stage.coarse)
        value, gradient = self.goal.evaluate()
        gradient[~self.design.passive.active] = 0  # passive cells have no derivative, finite or not
        if anywhere(self.comm, not np.isfinite(gradient).all()):
            return value, np.full(len(x), np.nan), density
        return value, backward(gradient), density

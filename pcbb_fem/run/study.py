"""A problem as the library sees it: the way from design variables to the objective, and back."""

import copy
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pcbb_fem.design.chain import DesignMap, DesignRules
from pcbb_fem.design.maps import MapParameters
from pcbb_fem.errors import InputError
from pcbb_fem.physics.model import Model, takes_penalty
from pcbb_fem.responses.formulation import Formulation, Objective, as_response
from pcbb_fem.responses.limits import as_limits
from pcbb_fem.responses.response import penalties_of
from pcbb_fem.run.continuation import hiding_thin, stated_stages, with_sharpening
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.parallel import warn
from pcbb_fem.solve.analysis import Analysis
from pcbb_fem.soundness.before import model_warnings, void_warnings
from pcbb_fem.soundness.load_paths import LoadPaths
from pcbb_fem.store.identity import without_last_repeats

_RADIUS_FOR_PEAKS = 3.0  # cell sizes; a thinner member's stress depends on its steps


class Study:
    """What stands behind a user's ``Problem``.

    Attributes:
        stages: The continuation that the user stated. The last is the problem itself.
        gentle_penalties: The penalties that a warm-up may pass through.
        is_constrained: Whether it has limits, or a peak for its objective, and so is solved as a sequence of
            subproblems.
        is_ill_conditioned: Whether that, or a rule for making it, calls for the quasi-Newton inner method.
        shares: Each own cell's share of the mesh's volume.
        means_grey: Whether nothing in it drives the design to black and white, as for a sheet of variable
            thickness.
        columns: The history's column for each limit.
        options: The user's PETSc options.
        most_material: The largest volume fraction that it allows.
        warnings: Why no run of it should be trusted.
        feasible: Whether any design can carry the loads.
        settings: What the summary and the checkpoint record of the problem.
    """

    def __init__(
        self,
        model: Model,
        objective: Objective,
        constraints: Any,
        rules: DesignRules,
        penalty: Any,
        sharpness: Any,
        petsc_options: Mapping[str, Any] | None,
    ) -> None:
        started = time.perf_counter()
        if not isinstance(petsc_options, Mapping | None):
            raise InputError('petsc_options must be a dictionary, as in {"pc_type": "gamg"}.')
        self.objective = as_response(objective)
        self.limits = as_limits(constraints)
        if rules.volume_fraction is None and not self.limits:
            raise InputError("Give volume_fraction, or limits as in constraints=[stress() <= 100], or both.")
        if sharpness is None:
            sharpness = "auto" if self.limits or rules.min_member is not None or rules.process else 0
        automatic = isinstance(sharpness, str) and bool(checks.choice("sharpness", sharpness, ["auto"]))
        responses = [self.objective, *(limit.response for limit in self.limits)]
        penalised = takes_penalty(model.residual) or any(response.takes_penalty for response in responses)
        if penalty is not None and not penalised:
            raise InputError(
                "penalty was given, but neither the residual nor the objective takes it. Declare it, "
                "as in residual(u, v, rho, penalty), or leave it out."
            )
        penalties = penalties_of(responses, model)
        stated = stated_stages(
            penalties.default if penalty is None else penalty, 0 if automatic else sharpness, penalties.least
        )
        self.gentle_penalties = penalties.gentle if penalised else ()
        self.model, self.mesh, self.comm = model, model.mesh, model.mesh.comm
        self.shares = self.mesh.cell_volumes / self.mesh.volume
        self.options = petsc_options or {}
        self.analysis = Analysis(model, stated[-1].penalty, self.options)
        self.paths = LoadPaths(self.analysis)
        self.formulation = Formulation(self.analysis, self.objective, self.limits)
        self.analysis.depends_on_void = any(
            each.depends_on_void and each.depends_on_state for each in self.formulation.evaluators
        )
        self.is_constrained = bool(self.limits) or not self.formulation.objective.is_smooth_sum
        on_cells = any(constraint.is_local for constraint in self.formulation.constraints)
        if on_cells and rules.filter_radius is None and rules.min_member is None:
            rules = replace(rules, filter_radius=_RADIUS_FOR_PEAKS * self.mesh.cell_size)
        # A load needs only a little material under it, which no sharpness turns black or white.
        self.design = DesignMap(self.mesh, rules, self.paths.loaded_cells() if automatic else None)
        making, self.stages = self.design.making, stated
        self.is_ill_conditioned = self.is_constrained or making.is_ill_conditioned
        if automatic:
            self.stages = with_sharpening(
                stated, constrained=self.is_constrained, has_rules=making.is_ill_conditioned
            )
        if making.members:
            self.stages = hiding_thin(self.stages, self.is_constrained)
        self.means_grey = penalised and stated[-1].penalty <= 1 and not self.stages[-1].sharpness
        self.most_material = 1.0 if rules.volume_fraction is None else float(np.max(rules.volume_fraction))
        cut_off, self.feasible = void_warnings(model, self.paths, self.design.passive.void)
        self.warnings = model_warnings(model) + cut_off
        for warning in self.warnings:
            warn(self.comm, warning)
        self.columns = [f"limit {number}: {limit!r}" for number, limit in enumerate(self.limits, 1)]
        by_stage = [stage.penalty for stage in self.stages]
        self.settings = {
            **model.settings,
            **self.design.settings,
            "penalty": (without_last_repeats(by_stage) if automatic else by_stage) if penalised else None,
            "sharpness": "auto" if automatic else [stage.sharpness for stage in self.stages],
        }
        self.set_up_seconds = time.perf_counter() - started

    def plain(self) -> "Study":
        """A copy of the study with every form assembled by DOLFINx."""
        twin = copy.copy(self)
        twin.analysis = Analysis(self.model, self.stages[-1].penalty, self.options, plain=True)
        twin.formulation = Formulation(twin.analysis, self.objective, self.limits)
        return twin

    def with_limit(self, number: int) -> "Study":
        """A copy that shares the analysis, and evaluates only one of the limits."""
        twin = copy.copy(self)
        twin.formulation = copy.copy(self.formulation)
        twin.formulation.constraints = [self.formulation.constraints[number]]
        return twin

    def physical(self, x: np.ndarray) -> np.ndarray:
        """The density of some design variables, at the last stage."""
        return self.design.apply(x, MapParameters(self.stages[-1].sharpness))[0]

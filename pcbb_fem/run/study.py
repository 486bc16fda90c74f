"""A problem as the library sees it: the way from design variables to the objective, and back."""

import copy
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pcbb_fem.design.chain import DesignMap, DesignRules
from pcbb_fem.design.maps import MapParameters
from pcbb_fem.design.regularised import RegularisedDesign
from pcbb_fem.errors import InputError
from pcbb_fem.physics.model import Model, takes_penalty
from pcbb_fem.responses.formulation import Formulation, Objective, Score, Terms, as_response
from pcbb_fem.responses.limits import as_limits
from pcbb_fem.responses.response import penalties_of
from pcbb_fem.run.stages import Stage, closing_in, hiding_thin, sharpening, stated_stages, under_rules
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.parallel import anywhere, warn
from pcbb_fem.solve.analysis import ACCURATE, Analysis
from pcbb_fem.soundness.before import model_warnings, void_warnings
from pcbb_fem.soundness.load_paths import LoadPaths

_RADIUS_FOR_PEAKS = 3.0  # cell sizes; a thinner member's stress depends on its steps
_PRICE_OF_GREY_IN_PRINT = 0.3  # or a faint support would dim all that it carries


class Study:
    """What stands behind a user's ``Problem``.

    Attributes:
        stages: The continuation that the user stated. The last is the problem itself.
        gentle_penalties: Those that a warm-up may pass through.
        is_stiff: Whether it has limits, or a peak for its objective, and so needs more care than a
            compliance.
        is_ill_conditioned: Whether it is stiff, or a rule for making it calls for the same optimiser.
        columns: The history's column for each limit.
        options: The user's, for the solver.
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
        crisp = isinstance(sharpness, str) and bool(checks.choice("sharpness", sharpness, ["auto"]))
        responses = [self.objective, *(limit.response for limit in self.limits)]
        penalised = takes_penalty(model.residual) or any(response.takes_penalty for response in responses)
        if penalty is not None and not penalised:
            raise InputError(
                "penalty was given, but neither the residual nor the objective takes it. Declare it, "
                "as in residual(u, v, rho, penalty), or leave it out."
            )
        penalties = penalties_of(responses, model)
        stated = stated_stages(
            penalties.default if penalty is None else penalty, 0 if crisp else sharpness, penalties.least
        )
        self.gentle_penalties = penalties.gentle if penalised else ()
        self.model, self.mesh, self.comm = model, model.mesh, model.mesh.comm
        self.options = petsc_options or {}
        self.analysis = Analysis(model, stated[-1].penalty, self.options)
        self.paths = LoadPaths(self.analysis)
        self.formulation = Formulation(self.analysis, self.objective, self.limits)
        self.analysis.depends_on_void = any(
            m.depends_on_void and m.depends_on_state for m in self.formulation.evaluators
        )
        self.is_stiff = bool(self.limits) or not self.formulation.objective.is_smooth_sum
        on_cells = any(share is not None for share in self.formulation.shares)
        if on_cells and rules.filter_radius is None and rules.min_member is None:
            rules = replace(rules, filter_radius=_RADIUS_FOR_PEAKS * self.mesh.cell_size)
        # A load needs only a little material under it, which no sharpness turns black or white.
        self.design = DesignMap(self.mesh, rules, self.paths.loaded_cells() if crisp else None)
        making, self.stages = self.design.making, stated
        self.is_ill_conditioned = self.is_stiff or making.is_ill_conditioned
        if crisp and self.is_stiff:
            on_modes = not all(evaluator.is_smooth_sum for evaluator in self.formulation.evaluators)
            on_peaks = on_cells or not self.formulation.objective.is_smooth_sum
            self.stages = closing_in(stated, "peaks" if on_peaks else "modes" if on_modes else "sums")
        elif crisp and making.is_ill_conditioned:
            price = _PRICE_OF_GREY_IN_PRINT * bool(making.overhangs)
            self.stages = under_rules(stated, process=bool(making.restrictions), greyness_weight=price)
        elif crisp:
            self.stages = sharpening(stated)
        if making.members:
            self.stages = hiding_thin(self.stages, self.is_stiff)
        self.most_material = 1.0 if rules.volume_fraction is None else float(np.max(rules.volume_fraction))
        cut_off, self.feasible = void_warnings(model, self.paths, self.design.passive.void)
        self.warnings = model_warnings(model) + cut_off
        for warning in self.warnings:
            warn(self.comm, warning)
        self.columns = [f"limit {number}: {limit!r}" for number, limit in enumerate(self.limits, 1)]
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
        twin.analysis = Analysis(self.model, self.stages[-1].penalty, self.options, plain=True)
        twin.formulation = Formulation(twin.analysis, self.objective, self.limits)
        return twin

    def physical(self, x: np.ndarray, stage: Stage | None = None) -> np.ndarray:
        """The density, by default at the last stage."""
        return self.design.apply(x, MapParameters((stage or self.stages[-1]).sharpness))[0]

    def evaluate(
        self,
        x: np.ndarray,
        stage: Stage | None = None,
        tolerance: float = ACCURATE,
        terms: Terms | None = None,
        *,
        solved: bool = False,
    ) -> tuple[Score, np.ndarray, np.ndarray]:
        """The score, its merit's derivative and the physical density, by default at the last stage.

        Limits count as in ``Formulation.evaluate``. ``solved`` says that the analysis has solved for ``x``.
        With a ``stage`` or ``terms`` the merit is that of a search, which charges for faults.
        """
        searching, stage = bool(stage or terms), stage or self.stages[-1]
        design = RegularisedDesign(self.design, x, MapParameters(stage.sharpness, tolerance))
        if searching:
            design.penalise_rules(hide_thin=stage.hides_thin)
        if searching and stage.greyness_weight:
            design.penalise_greyness(stage.greyness_weight)
        if not solved:
            self.analysis.solve(design.seen, stage.penalty, tolerance, stage.coarse)
        score, gradient = self.formulation.evaluate(stage.exponent, terms)
        gradient[~self.design.passive.active] = 0  # passive cells have no derivative, finite or not
        if anywhere(self.comm, not np.isfinite(gradient).all()):
            return score, np.full(len(x), np.nan), design.density
        if not design.regularisation:
            return score, design.backward(gradient, 0.0), design.density
        size = score.merit - self.formulation.objective.offset
        scale = terms.lagrangian.record["scale"] if terms else abs(size)
        if not terms:  # the scale then moves with the objective
            gradient *= 1 + np.sign(size) * design.regularisation
        score.merit += scale * design.regularisation
        return score, design.backward(gradient, scale), design.density

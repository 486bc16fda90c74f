"""What a run's design amounts to as a part: its limits, its load paths and its rules, once it is cut."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from pcbb_fem.design.greyness import non_discreteness
from pcbb_fem.errors import SolverError
from pcbb_fem.responses.limits import ConstraintValue
from pcbb_fem.run.result import DesignResult
from pcbb_fem.run.study import Study
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.soundness.after import FAR, Cut, relative_change
from pcbb_fem.soundness.making import judge_making

_LEAST_PATIENCE = 100  # iterations of the linear solver
_DOUBTFUL, _UNSOUND = 0.1, 0.4  # the violations, once cut, that earn a warning and a failure
_TRACE = 0.1  # a density whose stiffness carries no load
_STAIRCASE = 0.2  # by which the steps of a cut design alone may raise a peak


@dataclass
class Assessment:
    """What was found of a design. Each entry is a sentence or two, with the cure.

    Attributes:
        unmet: The limits that it misses.
        faults: Why it is not the part that it stands for: a load has no path, or it is far worse once cut.
        broken_rules: The rules for making it that it breaks.
        doubts: Lesser reasons not to trust it.
        slack: If a mass is minimised, the least share by which a limit is slack; otherwise 0.
        making: How far it breaks each rule.
        figures: For the summary.
    """

    unmet: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    broken_rules: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    slack: float = 0.0
    making: dict[str, float] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)


def assess(study: Study, result: DesignResult, solver_iterations: int, *, has_shape: bool) -> Assessment:
    """Examine a result whose states the analysis holds. Only one that ``has_shape`` is cut. Collective."""
    mesh, density, formulation = study.mesh, result.density, study.formulation
    offset, found = formulation.objective.offset, Assessment(doubts=formulation.objective.warnings())
    for term in (term for constraint in formulation.constraints for term in constraint.evaluator.terms()):
        if not term.is_notch_sensitive:  # whose singular peak matters only if its limit is not met
            found.doubts += term.warnings()
    found.unmet = [
        f"The limit {constraint.limit!r} is not met: the nearest design has {limit.value:.6g}."
        f"{constraint.evaluator.hint()}"
        for constraint, limit in zip(formulation.constraints, result.constraints)
        if not limit.met
    ]
    if study.limits and study.settings["volume_fraction"] is None and study.objective.name == "mass":
        found.slack = min(
            abs(limit.value - limit.limit) / (abs(limit.limit) or 1) for limit in result.constraints
        )
    cut = Cut(mesh, study.paths, density, sharpened=study.stages[-1].automatic)
    objective: float | None = None
    values: list[ConstraintValue] = []
    if has_shape:
        if cut.carries:
            # A cell that hangs on by a corner would flap. So for modes, grey cells leave a massless trace.
            solid = np.maximum(
                cut.without_specks(), np.minimum(density, _TRACE * bool(study.analysis.pencils))
            )
            objective, values = _analysed(study, solid, solver_iterations)
            if objective is None and formulation.constraints and not cut.misses:
                found.doubts.append(
                    "Cut to black and white, the design could not be analysed, so its limits are not "
                    "confirmed. Its members may be too thin: use a finer mesh, or a wider filter."
                )
        if study.feasible:
            faults, doubts = cut.findings(result.fun, objective, offset, grey_is_meant=study.means_grey)
            found.faults += faults + _lost_in_sharpening(study, result, offset)
            found.doubts += doubts
        designed = study.design.passive.active
        found.making, found.broken_rules = judge_making(mesh, cut.density > 0, designed, study.settings)
    for constraint, value, limit in zip(formulation.constraints, values, result.constraints):
        violation = value.violation - _STAIRCASE * constraint.is_local
        if limit.met and not cut.misses and violation > _DOUBTFUL:
            (found.faults if violation > _UNSOUND else found.doubts).append(
                f"Cut to black and white, the design misses {constraint.limit!r}: it has "
                f"{value.value:.4g}. It relies on grey cells. Use a finer mesh, or a wider filter."
            )
    found.figures = {
        "volume_fraction": mesh.mean(density),
        "greyness": non_discreteness(mesh, density),
        "material_in_grey_cells": cut.grey,
        "black_and_white_objective": objective,
        "black_and_white_volume_fraction": mesh.mean(cut.density),
        "constraints": list(map(asdict, result.constraints)),
        "black_and_white_constraints": [value.value for value in values],
        **({"making": found.making} if found.making else {}),
    }
    return found


def _lost_in_sharpening(study: Study, result: DesignResult, offset: float) -> list[str]:
    """A sentence if the sharpest stages broke a member, and so made the objective far worse than it was."""
    history, last = result.history, study.stages[-1]
    # From this sharpness on the design is nearly black and white, and a process has nearly its whole effect.
    earlier = history["objective"][history["sharpness"] >= 8]
    if not last.automatic or study.limits or not len(earlier):
        return []
    if relative_change(earlier.min(), result.fun, offset) <= 2 * FAR:
        return []
    return [
        f"Sharpening raised the objective from {earlier.min():.4g} to {result.fun:.4g}: a member thinner "
        "than a cell has parted. Use a finer mesh, or more material."
    ]


def _analysed(
    study: Study, density: np.ndarray, solver_iterations: int
) -> tuple[float | None, list[ConstraintValue]]:
    """The objective and the limits of a cut design, or None and nothing if it cannot be solved.

    Loose pieces can take a solver longer than the whole run did, so it gets a share of the run's iterations.
    """
    analysis, formulation = study.analysis, study.formulation
    patience = max(_LEAST_PATIENCE, solver_iterations // (4 * len(analysis.cases)))
    try:
        states = any(evaluator.depends_on_state for evaluator in formulation.evaluators)
        analysis.solve(density, study.stages[-1].penalty, Accuracy(1e-3, patience=patience), states=states)
        objective = float(formulation.objective.read().exact[0])
        return objective, [constraint.read() for constraint in formulation.constraints]
    except SolverError:
        return None, []

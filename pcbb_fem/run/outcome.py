"""The verdict on a run's result: its limits, and what it amounts to as a part."""

from dataclasses import asdict
from typing import Any

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.optim import Status
from pcbb_fem.responses.limits import ConstraintValue
from pcbb_fem.run.result import DesignResult
from pcbb_fem.run.study import Study
from pcbb_fem.runtime.parallel import warn
from pcbb_fem.soundness.after import Cut, grey_share
from pcbb_fem.soundness.making import judge_making

_SHAPELESS = 10  # iterations, before which a design that has not converged is not judged
_LEAST_PATIENCE = 100  # iterations of the linear solver
_CUT_OVERSHOOT, _CUT_OVERSHOOT_IN_CELLS = 0.1, 0.3  # steps alone raise a peak by up to about a fifth


def assess(study: Study, result: DesignResult, ending: Status, solver_iterations: int) -> dict[str, Any]:
    """Add the warnings to a result whose states the analysis holds, and take back an unfounded success.

    Returns:
        Figures for the summary.
    """
    mesh, density, formulation = study.mesh, result.density, study.formulation
    offset, warnings = formulation.objective.offset, formulation.objective.warnings()
    unmet = [
        f"The limit {constraint.limit!r} is not met: the nearest design has {limit.value:.6g}."
        f"{constraint.evaluator.hint()}"
        for constraint, limit in zip(formulation.constraints, result.constraints)
        if not limit.met
    ]
    cut, objective = Cut(mesh, study.paths, density, sharpened=study.stages[-1].sharpens), None
    constraint_values: list[ConstraintValue] = []
    if result.success or result.nit >= _SHAPELESS:
        if cut.carries:
            objective, constraint_values = _analysed(study, cut.without_specks(), solver_iterations)
            if objective is None and formulation.constraints and not cut.misses:
                warnings.append(
                    "Cut to black and white, the design could not be analysed, so its limits are not "
                    "confirmed. Its members may be too thin: use a finer mesh, or a wider filter."
                )
        warnings += cut.warnings(result.fun, objective, offset) if study.feasible else []
        result.making, broken = judge_making(
            mesh, cut.density > 0, study.design.passive.active, study.settings
        )
        warnings += broken
    warnings += [
        f"Cut to black and white, the design misses {constraint.limit!r}: it has "
        f"{constraint_value.value:.4g}. It relies on grey cells. Use a finer mesh, or a wider filter."
        for constraint, constraint_value, limit in zip(
            formulation.constraints, constraint_values, result.constraints
        )
        if limit.met and not cut.misses
        if constraint_value.violation > (_CUT_OVERSHOOT_IN_CELLS if constraint.is_local else _CUT_OVERSHOOT)
    ]
    for warning in unmet + warnings:
        warn(mesh.comm, warning)
    result.warnings = study.warnings + unmet + warnings
    if ending is Status.INFEASIBLE and not unmet:  # the search keeps a narrower tolerance
        result.success, result.message = True, Status.CONVERGED.message
    if unmet and (result.success or ending is Status.INFEASIBLE):
        result.success, result.message = False, f"Failed. {' '.join(unmet)}"
    elif result.success and not (cut.carries and study.feasible):
        result.success, result.message = (
            False,
            "Failed: the design does not carry its load. See the warnings.",
        )
    cut_values: list[Any] = [constraint_value.value for constraint_value in constraint_values]
    return {
        "volume_fraction": mesh.mean(density),
        "greyness": mesh.mean(4 * density * (1 - density)),
        "material_in_grey_cells": grey_share(mesh, density),
        "black_and_white_objective": objective,
        "black_and_white_volume_fraction": mesh.mean(cut.density),
        "constraints": list(map(asdict, result.constraints)),
        "black_and_white_constraints": cut_values,
        **({"making": result.making} if result.making else {}),
    }


def _analysed(
    study: Study, density: np.ndarray, solver_iterations: int
) -> tuple[float | None, list[ConstraintValue]]:
    """Loose pieces can take a solver longer than the whole run did, so it gets a share of that."""
    analysis, formulation = study.analysis, study.formulation
    for solver in analysis.equation.solvers:
        solver.patience = max(_LEAST_PATIENCE, solver_iterations // (4 * len(analysis.cases)))
    try:
        analysis.solve(
            density,
            study.stages[-1].penalty,
            1e-3,
            states=any(m.depends_on_state for m in formulation.evaluators),
        )
        return float(formulation.objective.read().exact[0]), [
            constraint.read() for constraint in formulation.constraints
        ]
    except SolverError:
        return None, []
    finally:
        for solver in analysis.equation.solvers:
            solver.patience = None

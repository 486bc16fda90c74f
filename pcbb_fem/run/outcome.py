"""The end of a run: an accurate solve of its best design, and the verdict on that."""

from typing import Any

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.run.result import DesignResult
from pcbb_fem.run.study import Study
from pcbb_fem.runtime.parallel import warn
from pcbb_fem.soundness.after import black_and_white, grey_share, judge

_SHAPELESS = 10  # iterations, before which a design that has not converged is not judged
_LEAST_PATIENCE = 100  # iterations of the linear solver


def assess(study: Study, result: DesignResult, solver_iterations: int) -> dict[str, Any]:
    """Add the warnings to a result whose states the analysis holds, and take back an unfounded success.

    Returns:
        Figures for the summary.
    """
    mesh, density, meter = study.mesh, result.density, study.goal.objective
    offset, doubts = meter.offset, meter.doubts()

    def objective_of(made: np.ndarray) -> float | None:
        """Loose pieces can take a solver longer than the whole run did, so it gets a share of that."""
        solver = study.analysis.equation.solver
        solver.patience = max(_LEAST_PATIENCE, solver_iterations // 4) // len(study.analysis.cases)
        try:
            study.analysis.solve(made, study.stages[-1].penalty, 1e-3)
            return study.goal.value()
        except SolverError:
            return None
        finally:
            solver.patience = None

    if result.success or result.nit >= _SHAPELESS:
        verdict = judge(mesh, study.paths, density, result.fun, offset, objective_of)
        made, objective, carries = verdict.density, verdict.objective, verdict.carries
        doubts += verdict.doubts if study.feasible else []
    else:
        made, objective, carries = black_and_white(mesh, density), None, True
    for doubt in doubts:
        warn(mesh.comm, doubt)
    result.warnings = study.doubts + doubts
    if result.success and not (carries and study.feasible):
        result.success, result.message = (
            False,
            "Failed: the design does not carry its load. See the warnings.",
        )
    return {
        "volume_fraction": mesh.mean(density),
        "greyness": mesh.mean(4 * density * (1 - density)),
        "material_in_grey_cells": grey_share(mesh, density),
        "black_and_white_objective": objective,
        "black_and_white_volume_fraction": mesh.mean(made),
    }

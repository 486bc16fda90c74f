"""The end of a run with ``verify=True``: the part, its files, and what they mean for the result."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.optim import Status
from pcbb_fem.report.page import page
from pcbb_fem.run.result import DesignResult
from pcbb_fem.run.study import Study
from pcbb_fem.runtime.files import publish, writing
from pcbb_fem.runtime.parallel import warn
from pcbb_fem.store.manifest import PART_DECK, PART_SURFACE, REPORT
from pcbb_fem.verify.part import Part, best_trial
from pcbb_fem.verify.presenting import rows_of, view_of
from pcbb_fem.verify.reconstruction import Reconstruction
from pcbb_fem.verify.trial import MET, Trial

_NEAR = 0.15  # the design's miss, up to which its part may yet grow to meet the limit


def reconstruction_of(study: Study, density: np.ndarray) -> Reconstruction:
    """That of one of its designs."""
    return Reconstruction(study.model, density, study.design.passive.solid, study.design.passive.void)


def confirm(
    study: Study, result: DesignResult, ending: Status, folder: Path | None, say: Callable[[str], bool]
) -> dict[str, Any]:
    """Give the result its part, whose analysis has the last word on success.

    ``say`` shows a line, and answers whether to go on. Returns figures for the summary.
    """

    def go_on(trial: Trial) -> bool:
        limits = "".join(f"  {limit.name} {limit.value:.6g}" for limit in trial.results())
        line = f"part of {len(trial.body.cells)} cells  volume {trial.volume / study.mesh.volume:.4f}{limits}"
        return say(line) and all(
            c.met or abs(c.value - c.limit) < _NEAR * abs(c.limit) for c in result.constraints
        )

    try:
        most = study.most_material * study.mesh.volume
        trial = best_trial(reconstruction_of(study, result.density), study.limits, study.options, most, go_on)
    except SolverError as error:
        _fail(study, result, [f"No part could be made. {error}"])
        return {"part": None}
    result.part = part = Part(trial)
    if part.warnings:
        _fail(study, result, part.warnings)
    elif result.success:
        result.message += " The part is verified."
    elif study.limits and study.feasible and (ending.success or ending is Status.INFEASIBLE):
        result.success, result.message = (
            True,
            "The part is verified, though the design that it grew from fell short.",
        )
    rows = rows_of(trial, study.analysis, study.objective, result.density, study.stages[-1].penalty)
    if folder:
        for name in (PART_SURFACE, PART_DECK)[: 1 if trial.failure else 2]:
            part.write(folder / name)
        view = view_of(trial)
        with writing(study.comm, folder):
            if study.comm.rank == 0:
                publish(
                    {
                        folder / REPORT: page(
                            folder.name, result.message, result.warnings, rows, MET, view, result.history
                        )
                    }
                )
    return {
        "part": {
            "mass": part.mass,
            "pieces": part.pieces,
            "cells": part.mesh.num_cells,
            "constraints": list(map(asdict, part.constraints)),
            "figures": {row.name: row.verified for row in rows},
        }
    }


def _fail(study: Study, result: DesignResult, warnings: list[str]) -> None:
    for warning in warnings:
        warn(study.comm, warning)
    result.warnings = warnings + result.warnings
    if result.success:
        result.success, result.message = False, f"Failed. {' '.join(warnings)}"

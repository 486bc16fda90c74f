"""The end of a run with ``verify=True``: the part and its files."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.report.page import page
from pcbb_fem.run.result import DesignResult
from pcbb_fem.run.study import Study
from pcbb_fem.runtime.files import publish, writing
from pcbb_fem.store.manifest import PART_DECK, PART_SURFACE, REPORT
from pcbb_fem.verify.part import Part, best_trial
from pcbb_fem.verify.presenting import rows_of, view_of
from pcbb_fem.verify.reconstruction import Reconstruction
from pcbb_fem.verify.trial import MET, Trial

_NEAR = 0.15  # the design's miss, up to which its part may yet grow to meet the limit


def reconstruction_of(study: Study, density: np.ndarray) -> Reconstruction:
    """What turns one of the study's designs into a body-fitted mesh."""
    return Reconstruction(study.model, density, study.design.passive.solid, study.design.passive.void)


def verified_part(
    study: Study, result: DesignResult, say: Callable[[str], bool]
) -> tuple[Trial | None, list[str]]:
    """Give the result its part. Returns that part's analysis, if one could be made, and its faults.

    ``say`` shows a line, and answers whether to go on.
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
        return None, [f"No part could be made. {error}"]
    result.part = Part(trial)
    return trial, result.part.warnings


def publish_part(study: Study, result: DesignResult, trial: Trial, folder: Path | None) -> dict[str, Any]:
    """Write the files of a result's part, if there is a folder. Returns its figures for the summary."""
    part = result.part
    assert part
    rows = rows_of(trial, study.analysis, study.objective, result.density, study.stages[-1].penalty)
    if folder:
        view = view_of(trial)
        with writing(study.comm, folder):  # the report comes first, since it marks the others as ours
            if study.comm.rank == 0:
                report = page(folder.name, result.message, result.warnings, rows, MET, view, result.history)
                publish({folder / REPORT: report})
        for name in (PART_SURFACE, PART_DECK)[: 1 if trial.failure else 2]:
            part.write(folder / name)
    return {
        "mass": part.mass,
        "pieces": part.pieces,
        "cells": part.mesh.num_cells,
        "constraints": list(map(asdict, part.constraints)),
        "figures": {row.name: row.verified for row in rows},
    }

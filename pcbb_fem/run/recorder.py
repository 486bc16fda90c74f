"""Decides what goes into the output folder, and when."""

import os
import platform
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc

from pcbb_fem.report.pictures import draw_folder
from pcbb_fem.run.fields import Fields, grid_of
from pcbb_fem.run.identity import identity_of
from pcbb_fem.run.result import DesignResult
from pcbb_fem.run.settings import Settings
from pcbb_fem.run.study import Study
from pcbb_fem.runtime.version import VERSION
from pcbb_fem.store.folder import OutputFolder
from pcbb_fem.store.records import Checkpoint

_FREE_SECONDS = 0.2  # of saving, before its share of the time is watched
_SHARE = 0.03
_LONGEST_GAP = 120.0  # seconds between saves, if the share allows
_PICTURE_GAP = 30.0


class Recorder:
    """Saves every iteration at first and ever more seldom later, so that neither time nor disk runs away.

    Attributes:
        folder: The output folder, to be closed by the caller.
        identity: The description of the problem.
    """

    def __init__(
        self, study: Study, settings: Settings, path: str | os.PathLike[str], *, resume: bool, verify: bool
    ) -> None:
        self._study, self._settings = study, settings
        self._started = self._saved = self._drawn = time.perf_counter()
        self._fields = Fields(study.analysis)
        self.identity = identity_of(study)
        identity = self.identity | {"method": settings.method, "options": dict(settings.options or {})}
        self.folder = OutputFolder(
            path,
            grid_of(study.mesh),
            identity=identity,
            resume=resume,
            source=study.mesh.source,
            writes_part=verify,
        )
        self._seconds = time.perf_counter() - self._started
        self._saving = self._drawing = 0.0
        self._first = True

    def record(self, row: dict[str, Any], checkpoint: Callable[[], Checkpoint]) -> None:
        """Note an iteration, whose fields are those of the last evaluation."""
        now = time.perf_counter()
        self.folder.append_history(row)
        elapsed, every = now - self._started, self._settings.save_every
        cheap = self._saving <= _FREE_SECONDS + _SHARE * elapsed
        due = cheap and now - self._saved >= min(elapsed / 30, _LONGEST_GAP)
        draw = now - self._drawn >= max(_PICTURE_GAP, 2 * self._drawing / _SHARE)
        due, draw = self._study.comm.bcast((row["iteration"] % every == 0 if every else due, draw))
        if due or self._first:
            state = checkpoint()
            self.folder.save(row["iteration"], *self._fields.collect(), state)
            self._saved = time.perf_counter()
            self._saving += 0 if self._first else self._saved - now  # the first also writes the mesh
            if draw:
                draw_folder(self.folder, state.history if row["iteration"] else None)
                self._drawn = time.perf_counter()
                self._drawing = self._drawn - self._saved
            self._first = False
        self._seconds += time.perf_counter() - now

    def save_result(self, result: DesignResult, checkpoint: Checkpoint) -> None:
        """Save the result, whose fields are those of the last evaluation."""
        now = time.perf_counter()
        self.folder.save(result.nit, *self._fields.collect(), checkpoint)
        draw_folder(self.folder, result.history)
        self._seconds += time.perf_counter() - now

    def finish(
        self, result: DesignResult, figures: dict[str, Any], timings: dict[str, float], started: float
    ) -> None:
        """Write the summary, with the figures of the result's assessment."""
        study = self._study
        summary = {
            "objective": result.fun,
            **figures,
            **({"residuals": asdict(result.residuals)} if result.residuals else {}),
            "warnings": result.warnings,
            "iterations": result.nit,
            "evaluations": result.nfev,
            "success": result.success,
            "message": result.message,
            "settings": {
                **study.settings,
                **asdict(self._settings),
                "objective": study.objective.name,
                "cells": study.mesh.num_cells,
                "ranks": study.comm.size,
                "solver": study.analysis.equation.solvers[0].description,
            },
            "versions": {
                "pcbb_fem": VERSION,
                "dolfinx": dolfinx.__version__,
                "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
                "numpy": np.__version__,
                "python": platform.python_version(),
            },
            "timings": timings
            | {"output": self._seconds, "total": timings["set_up"] + time.perf_counter() - started},
        }
        self.folder.finish(summary)

"""The folder that a run writes to."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np

from pcbb_fem.errors import InputError, PcbbError
from pcbb_fem.runtime.files import discard, explained, publish, writing
from pcbb_fem.runtime.parallel import collective
from pcbb_fem.store import manifest as names
from pcbb_fem.store.arrays import write_arrays
from pcbb_fem.store.blocked_grid import Arrays, BlockedGrid
from pcbb_fem.store.checkpoint import checkpoint_blocks, read_checkpoint
from pcbb_fem.store.claim import claim
from pcbb_fem.store.history import HistoryTable
from pcbb_fem.store.housekeeping import drop_previous, part_files, set_aside, sweep
from pcbb_fem.store.identity import differences
from pcbb_fem.store.jsontext import encode, plain
from pcbb_fem.store.manifest import Manifest, NewerFormatError, Step, read_summary
from pcbb_fem.store.records import Checkpoint, Grid
from pcbb_fem.store.result import read_design
from pcbb_fem.store.shapes import shape_of
from pcbb_fem.store.xdmf import index


class OutputFolder:
    """Writes a run so that the folder opens and resumes wherever the run is killed.

    Every method is collective, and every failure is a ``PcbbError`` on every rank. A result
    already in the folder is untouched until the first `save`, and then stays in ``previous``
    until `finish`.

    Args:
        path: The folder. It is made if need be.
        grid: This rank's share of the mesh.
        identity: A description of the problem, which a checkpoint must share to be resumed.
        resume: Whether to carry on from the folder's checkpoint, if it has one.
        source: The real path of the run's input file, which must not be lost.
        writes_part: Whether a verified part's files are to follow.

    Attributes:
        path: The folder.
        checkpoint: What the run resumes from, or None if it starts afresh.
        summary: The summary that the resumed run had written, or None.

    Raises:
        InputError: The folder cannot be used, or its checkpoint cannot be resumed.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        grid: Grid,
        *,
        identity: Mapping[str, Any],
        resume: bool,
        source: str | None = None,
        writes_part: bool = False,
    ) -> None:
        self.checkpoint: Checkpoint | None = None
        self.summary: dict[str, Any] | None = None
        self._comm = grid.comm
        self._lock: BinaryIO | None = None
        with collective(self._comm):
            if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
                raise InputError(f"Cannot use {path!r} for output. Give the path of a folder.")
            location = Path(os.path.expanduser(path)).absolute()
            dim = shape_of(grid.cell_type).dim
            run = Manifest(grid.cell_type, dim, int(grid.num_cells), int(grid.num_points))
            identity = plain(identity)
        self.path, self._manifest, self._identity = self._comm.bcast((location, run, identity))
        self._blocked = BlockedGrid(grid)
        self._history = HistoryTable({})
        self._next_number = 0
        self._mesh_number: int | None = None
        try:
            self._open(resume, source, writes_part)
        except BaseException:
            self.close()
            raise

    def append_history(self, row: Mapping[str, float | int]) -> None:
        """Add a row to ``history.csv``. While that is an earlier run's, rows wait for the first save."""
        with writing(self._comm, self.path):
            if self._comm.rank == 0:
                if not self._holds_earlier_run:
                    (self.path / names.SUMMARY).unlink(missing_ok=True)
                self._history.append(row, None if self._holds_earlier_run else self.path / names.HISTORY)

    def save(
        self,
        iteration: int,
        cell_fields: Mapping[str, np.ndarray],
        point_fields: Mapping[str, np.ndarray],
        checkpoint: Checkpoint,
    ) -> None:
        """Add a step to the index, and replace the checkpoint.

        Args:
            iteration: The step's time in the index; a repeated one is placed half a unit later.
            cell_fields: Arrays with a row for each own cell, among them ``"density"``.
            point_fields: Arrays with a row for each own point.
            checkpoint: What the run needs to carry on from here.
        """
        on_cells, cell_components = self._blocked.field_blocks("cells", cell_fields)
        on_points, point_components = self._blocked.field_blocks("points", point_fields)
        if cell_components.get("density") != 0:
            raise InputError("A step needs a cell field named 'density', with one number for each cell.")
        if shared := sorted(cell_components.keys() & point_components.keys()):
            raise InputError(f"A cell field and a point field are both named {shared[0]!r}. Rename one.")
        files = {
            "step": on_cells | on_points,
            "checkpoint": checkpoint_blocks(self._blocked, checkpoint, self._identity),
        }
        number, steps = self._next_number, self._manifest.steps
        self._next_number += 1
        if self._mesh_number is None:
            files["mesh"] = self._blocked.mesh_blocks()
        self._write_data(number, files)
        if self._mesh_number is None:
            self._mesh_number = number
        time = max(float(iteration), steps[-1].time + 0.5) if steps else float(iteration)
        step = Step(number, self._mesh_number, int(iteration), time, cell_components, point_components)
        manifest = replace(self._manifest, steps=[*steps, step])
        with writing(self._comm, self.path):
            if self._comm.rank == 0:
                self._commit(manifest)
        self._manifest, self._holds_earlier_run = manifest, False

    def show(self, draw: Callable[[np.ndarray, np.ndarray, str, np.ndarray], Mapping[str, bytes]]) -> None:
        """Publish, by name, what ``draw`` makes of the last step's points, cells, cell type and density."""
        with writing(self._comm, self.path):
            if self._comm.rank == 0 and self._manifest.steps:
                files = draw(*read_design(self.path, self._manifest))
                publish({self.path / name: content for name, content in files.items()})

    def finish(self, summary: Mapping[str, Any]) -> None:
        """Declare the last saved step the result: write ``summary.json`` and let go of ``previous``."""
        if not self._manifest.steps:
            raise PcbbError("A run cannot finish before it has saved a step. Save its result first.")
        with writing(self._comm, self.path):
            if self._comm.rank == 0:
                content = encode({**summary, "format": names.FORMAT}, strict=True, indent=2)
                publish({self.path / names.SUMMARY: content})
                drop_previous(self.path)

    def close(self) -> None:
        """Release the folder to other runs. This does not communicate, so it is safe after an error."""
        if self._lock is not None:
            self._lock.close()
            self._lock = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open(self, resume: bool, source: str | None, writes_part: bool) -> None:
        found = None
        with collective(self._comm), explained(self.path, InputError):
            if self._comm.rank == 0:
                self._lock = claim(self.path, source, writes_part=writes_part)
                found = self._inspect(resume)
        self._holds_earlier_run, stored, self.summary = self._comm.bcast(found)
        with collective(self._comm):
            if not (self.path / names.MANIFEST).exists():
                raise InputError(f"Rank {self._comm.rank} cannot see {self.path}. Choose a shared disk.")
        if stored is not None:
            self._resume(stored)

    def _inspect(self, resume: bool) -> tuple[bool, Manifest | None, dict[str, Any] | None]:
        """Whether an earlier run has to make way; else the run to resume, if any, and its summary."""
        try:
            stored = Manifest.read(self.path)
        except InputError as error:
            if resume or isinstance(error, NewerFormatError):
                raise
            return True, None, None
        if stored is None or not stored.steps:
            publish(
                {self.path / names.MANIFEST: self._manifest.encode()}, withdraw=(self.path / names.HISTORY,)
            )
            return False, None, None
        return (False, stored, read_summary(self.path)) if resume else (True, None, None)

    def _resume(self, stored: Manifest) -> None:
        last = stored.steps[-1]
        sizes = differences(_sizes(stored), _sizes(self._manifest))
        path = self.path / stored.file("checkpoint", last.number)
        self.checkpoint = read_checkpoint(path, self._blocked, self._identity, sizes)
        # Another number of ranks may number the points differently; the next save then adds a mesh.
        if self._blocked.matches(self.path / stored.file("mesh", last.mesh_number)):
            self._mesh_number = last.mesh_number
        self._next_number = last.number + 1
        with writing(self._comm, self.path):
            if self._comm.rank == 0:
                # Users may have deleted early steps to make room.
                kept = [s for s in stored.steps[:-1] if (self.path / stored.file("step", s.number)).exists()]
                stored = replace(stored, steps=[*kept, last], set_aside=False)
                self._history = HistoryTable(self.checkpoint.history)
                publish(self._listings(stored, with_history=True))
                sweep(self.path, stored.files())
        self._manifest = self._comm.bcast(stored)

    def _write_data(self, number: int, files: dict[str, Arrays]) -> None:
        paths = [self.path / self._manifest.file(kind, number) for kind in files]
        try:
            for path, blocks in zip(paths, files.values()):
                write_arrays(self._comm, path, blocks)
        except PcbbError:
            if self._comm.rank == 0:
                for path in paths:
                    discard(path)
                with suppress(OSError):
                    paths[0].parent.rmdir()
            raise

    def _commit(self, manifest: Manifest) -> None:
        stale = [names.SUMMARY, *part_files(self.path)]
        if self._holds_earlier_run:
            set_aside(self.path, manifest)
            stale += [names.DESIGN_PICTURE, names.HISTORY_PICTURE]
        listings = self._listings(manifest, with_history=self._holds_earlier_run)
        publish(listings, withdraw=tuple(self.path / name for name in stale))
        sweep(self.path, manifest.files())

    def _listings(self, manifest: Manifest, *, with_history: bool) -> dict[Path, bytes]:
        """The small files that describe a run, in the order in which they must appear."""
        history = {self.path / names.HISTORY: self._history.encode()} if with_history else {}
        return {
            self.path / names.MANIFEST: manifest.encode(),
            **history,
            self.path / names.INDEX: index(manifest),
        }


def _sizes(manifest: Manifest) -> dict[str, Any]:
    return {"cell type": manifest.cell_type, "cells": manifest.num_cells, "points": manifest.num_points}

"""Reading a run back, without MPI or DOLFINx."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.store.arrays import dataset_name, read_whole, reading
from pcbb_fem.store.checkpoint import read_header, read_history
from pcbb_fem.store.manifest import MANIFEST, Manifest, read_summary
from pcbb_fem.store.shapes import corner_mean, shape_of

_CURE = "Restore the file from a copy, or run the problem again."


@dataclass(repr=False, eq=False)
class StoredResult:
    """The last saved step of a run. Arrays over cells are in the mesh file's order.

    Attributes:
        density: The physical density of each cell.
        x: The design variables.
        history: The history up to that step, by column.
        summary: The content of ``summary.json``, or None if the run is unfinished.
        fields: Every field of that step by name, each over cells or over points.
        points: The coordinates, shape (points, dim).
        cells: The corners of each cell, positively oriented, in DOLFINx's tensor-product order.
        cell_type: ``"triangle"``, ``"quadrilateral"``, ``"tetrahedron"`` or ``"hexahedron"``.
        file_cells: The mesh file's cell that each cell was split from, or None if none was split.
    """

    density: np.ndarray
    x: np.ndarray
    history: dict[str, np.ndarray]
    summary: dict[str, Any] | None
    fields: dict[str, np.ndarray]
    points: np.ndarray
    cells: np.ndarray
    cell_type: str
    file_cells: np.ndarray | None

    @cached_property
    def centres(self) -> np.ndarray:
        """The midpoints of the cells, shape (cells, dim)."""
        return corner_mean(self.points, self.cells)

    def __repr__(self) -> str:
        state = "unfinished" if self.summary is None else "finished"
        return (
            f"<StoredResult: {state}, {len(self.cells)} {self.cell_type} cells, fields {list(self.fields)}>"
        )


def load_result(folder: str | os.PathLike[str]) -> StoredResult:
    """Read the last saved step of a run, be it finished, killed or still going.

    Args:
        folder: The run's output folder.

    Raises:
        InputError: The folder holds no result, or a damaged one, or one in a newer format.
    """
    path = Path(os.path.expanduser(folder))
    manifest = _manifest(path)
    while True:
        try:
            return _load(path, manifest)
        except InputError:
            # A live run may have moved on and deleted the checkpoint that we were about to read.
            manifest, tried = _manifest(path), manifest
            if manifest == tried:
                raise


def read_design(folder: Path, manifest: Manifest) -> tuple[np.ndarray, np.ndarray, str, np.ndarray]:
    """The points, cells, cell type and density of a run's last step."""
    points, cells, _ = _read_mesh(folder, manifest)
    with reading(folder / manifest.file("step", manifest.steps[-1].number), _CURE) as file:
        return points, cells, manifest.cell_type, read_whole(file, dataset_name("cells", "density"))


def _manifest(folder: Path) -> Manifest:
    manifest = Manifest.read(folder)
    if manifest is None:
        found = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a result: {found}. Give the output folder of a run.")
    if not manifest.steps:
        raise InputError(
            f"{folder} holds no result yet: its run has saved no step. Let it run, or run it again."
        )
    return manifest


def _load(folder: Path, manifest: Manifest) -> StoredResult:
    last = manifest.steps[-1]
    summary = read_summary(folder)
    with reading(folder / manifest.file("checkpoint", last.number), _CURE) as file:
        history = read_history(file, read_header(file))
        x = read_whole(file, dataset_name("cells", "x"))
    fields = {}
    with reading(folder / manifest.file("step", last.number), _CURE) as file:
        for group, listed in (("cells", last.cell_fields), ("points", last.point_fields)):
            for name, components in listed.items():
                values = read_whole(file, dataset_name(group, name))
                fields[name] = values[:, :components] if components else values
        density = fields["density"]
    points, cells, file_cells = _read_mesh(folder, manifest)
    return StoredResult(
        density, x, history, summary, fields, points, cells.astype(np.int64), manifest.cell_type, file_cells
    )


def _read_mesh(folder: Path, manifest: Manifest) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    order = shape_of(manifest.cell_type).vtk_order
    with reading(folder / manifest.file("mesh", manifest.steps[-1].mesh_number), _CURE) as file:
        points = np.ascontiguousarray(read_whole(file, "points")[:, : manifest.dim])
        cells = read_whole(file, "cells").take(order, axis=1)
        return points, cells, read_whole(file, "file_cells") if "file_cells" in file else None

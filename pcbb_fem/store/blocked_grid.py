"""A distributed grid and its fields, rearranged into the blocks that each rank writes."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.runtime.memory import batches
from pcbb_fem.runtime.parallel import Blocks, collective
from pcbb_fem.store.arrays import dataset_name, reading
from pcbb_fem.store.records import Grid
from pcbb_fem.store.shapes import oriented, shape_of
from pcbb_fem.store.xdmf import id_bytes, stored_width

type Arrays = dict[str, np.ndarray]


class BlockedGrid:
    """Puts arrays over own cells or points into file order. Every method is collective."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.cells = Blocks(grid.comm, grid.cell_ids, grid.num_cells)
        self.points = Blocks(grid.comm, grid.point_ids, grid.num_points)

    def mesh_blocks(self) -> Arrays:
        """This rank's blocks of the mesh file, with cells turned so that viewers find positive volumes."""
        grid, shape = self.grid, shape_of(self.grid.cell_type)
        points = self.points.to_block(_widened(np.asarray(grid.points, dtype=np.float64), 3))
        cells = np.array(grid.cells, dtype=f"i{id_bytes(grid.num_points)}").reshape(-1, shape.corners)
        ids = np.unique(np.concatenate([np.unique(cells[some]) for some in batches(len(cells))]))
        places = Blocks(grid.comm, ids, grid.num_points).from_block(points)
        for some in batches(len(cells)):
            frame = [places[np.searchsorted(ids, cells[some, corner])] for corner in (0, *shape.axes)]
            cells[some] = oriented(cells[some], shape, frame)[:, shape.vtk_order]
        blocks = {"points": points, "cells": self.cells.to_block(cells)}
        if grid.comm.allreduce(int(grid.file_cells is not None)):
            origins = grid.cell_ids if grid.file_cells is None else grid.file_cells
            blocks["file_cells"] = self.cells.to_block(np.asarray(origins, dtype=np.int64))
        return blocks

    def matches(self, mesh_file: Path) -> bool:
        """Whether a stored mesh is this one, down to the numbers of its points."""
        blocks = self.mesh_blocks()
        try:
            with reading(mesh_file, "") as file:
                same = all(
                    np.array_equal(file[name][rows.start : rows.stop], blocks[name])
                    for name, rows in (("points", self.points), ("cells", self.cells))
                )
        except InputError:
            same = False
        return not self.grid.comm.allreduce(int(not same))

    def field_blocks(self, group: str, fields: Mapping[str, np.ndarray]) -> tuple[Arrays, dict[str, int]]:
        """This rank's blocks of fields on ``"cells"`` or ``"points"``, and their numbers of components."""
        blocks, components = {}, {}
        for name, block in self.to_blocks(group, fields).items():
            count = int(np.prod(block.shape[1:]))
            components[name] = 0 if count == 1 else count
            table = _widened(block.reshape(-1, count).astype(np.float64, copy=False), stored_width(count))
            blocks[dataset_name(group, name)] = table[:, 0] if count == 1 else table
        return blocks, components

    def to_blocks(self, group: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
        """This rank's blocks of arrays on ``"cells"`` or ``"points"``."""
        comm = self.grid.comm
        blocks, ids = (
            (self.cells, self.grid.cell_ids) if group == "cells" else (self.points, self.grid.point_ids)
        )
        with collective(comm):
            own = {name: _checked(name, rows, len(ids), group) for name, rows in arrays.items()}
        # A rank that owns nothing cannot be relied on for types and widths.
        kinds = {name: (rows.shape[1:], rows.dtype.str) for name, rows in own.items()} if len(ids) else None
        agreed, *others = (kind for kind in comm.allgather(kinds) if kind is not None)
        if any(other != agreed for other in others):
            raise InputError(
                f"The ranks give different arrays on {group}. Give the same names and types on all."
            )
        return {
            name: blocks.to_block(own[name] if len(ids) else np.empty((0, *row), dtype))
            for name, (row, dtype) in agreed.items()
        }


def _checked(name: str, values: np.ndarray, count: int, group: str) -> np.ndarray:
    if not isinstance(name, str) or not name or not name.isprintable():
        raise InputError(f"Cannot store a field named {name!r}. Name it with printable text.")
    rows = np.asarray(values)
    if rows.shape[:1] != (count,) or rows.dtype.kind not in "biuf":
        raise InputError(
            f"{name!r} has shape {rows.shape} and type {rows.dtype}. "
            f"Give a row of real numbers for each of this rank's {count} {group}."
        )
    return rows


def _widened(table: np.ndarray, width: int) -> np.ndarray:
    if not len(table):
        return np.empty((0, width))
    return np.pad(table, ((0, 0), (0, width - table.shape[1]))) if table.shape[1] < width else table

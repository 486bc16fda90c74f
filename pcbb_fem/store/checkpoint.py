"""The checkpoint's file."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.runtime.parallel import collective, warn
from pcbb_fem.store.arrays import checksum, dataset_name, read_whole, reading
from pcbb_fem.store.blocked_grid import Arrays, BlockedGrid
from pcbb_fem.store.identity import EXACT_DECK, differences, upgraded
from pcbb_fem.store.jsontext import encode
from pcbb_fem.store.manifest import FORMAT
from pcbb_fem.store.records import Checkpoint, Grid

_CURE = "Run again without resuming, or restore the file from a copy."


def checkpoint_blocks(blocked: BlockedGrid, checkpoint: Checkpoint, identity: dict[str, Any]) -> Arrays:
    """This rank's blocks of a checkpoint's file. Collective."""
    comm = blocked.grid.comm
    on_cells = blocked.to_blocks("cells", checkpoint.cell_arrays)
    blocks = {dataset_name("cells", name): block for name, block in on_cells.items()}
    with collective(comm):
        vectors = {name: np.ravel(vector) for name, vector in checkpoint.rank_arrays.items()}
        blocks |= {dataset_name("ranks", name): vector for name, vector in vectors.items()}
    lengths = {name: len(vector) for name, vector in vectors.items()}
    ranks = comm.gather({"cells": _fingerprint(blocked.grid), "lengths": lengths})
    with collective(comm):
        if comm.rank == 0:
            header = {
                "format": FORMAT,
                "identity": identity,
                "scalars": checkpoint.scalars,
                "cell_arrays": list(on_cells),
                "history": list(checkpoint.history),
                "ranks": ranks,
            }
            blocks["header"] = np.frombuffer(encode(header), dtype=np.uint8)
            for name, column in checkpoint.history.items():
                blocks[dataset_name("history", name)] = _numbers(name, column)
    return blocks


def read_checkpoint(
    path: Path, blocked: BlockedGrid, identity: dict[str, Any], sizes: list[str]
) -> Checkpoint:
    """Load a checkpoint, unless it is damaged or another problem's. Collective.

    Args:
        path: Its file.
        blocked: The grid to load it on.
        identity: The description of the problem at hand.
        sizes: The differences already found between the stored mesh and this one.
    """
    comm, rows = blocked.grid.comm, slice(blocked.cells.start, blocked.cells.stop)
    layout = comm.allgather(_fingerprint(blocked.grid))
    with collective(comm), reading(path, _CURE) as file:
        header = read_header(file)
        if changes := differences(upgraded(header, identity), identity) or sizes:
            raise InputError(
                f"The checkpoint in {path.parent.parent} belongs to a different problem: "
                f"{'; '.join(changes)}. "
                "Restore those settings, or run without resuming, or choose another folder."
            )
        history = read_history(file, header)
        on_cells = {name: file[dataset_name("cells", name)][rows] for name in header["cell_arrays"]}
        same_layout = layout == [rank["cells"] for rank in header["ranks"]]
        vectors = _own_vectors(file, header["ranks"], comm.rank) if same_layout else {}
        sums = {dataset_name("cells", name): checksum(block) for name, block in on_cells.items()}
        sums |= {dataset_name("ranks", name): checksum(vector) for name, vector in vectors.items()}
        expected = {name: int(file[name].attrs["checksum"]) for name in sums}
    if header["format"] < 3 and EXACT_DECK in identity:
        warn(
            comm,
            f"The run in {path.parent.parent} is from a release that approximated a deck's joints and "
            "quadratic cells, so its loads cannot be compared with this deck's, and its stored figures may "
            "be off. If it had finished, start a new run from it with x0.",
        )
    all_sums = comm.allgather(sums)
    with collective(comm):
        for name, total in expected.items():
            if sum(rank_sums.get(name, 0) for rank_sums in all_sums) % 2**64 != total:
                raise InputError(f"{path} is damaged (wrong checksum of {name}). {_CURE}")
    cell_arrays = {name: blocked.cells.from_block(block) for name, block in on_cells.items()}
    return Checkpoint(cell_arrays, vectors, header["scalars"], history)


def read_header(file: Any) -> dict[str, Any]:
    """The part of an open checkpoint that is not arrays."""
    header = json.loads(read_whole(file, "header").tobytes())
    if header["format"] > FORMAT:
        raise InputError("The checkpoint has a newer format than this release reads. Upgrade pcbb_fem.")
    return header


def read_history(file: Any, header: dict[str, Any]) -> Arrays:
    """The history in an open checkpoint."""
    return {name: read_whole(file, dataset_name("history", name)) for name in header["history"]}


def _own_vectors(file: Any, ranks: list[dict[str, Any]], rank: int) -> Arrays:
    vectors = {}
    for name, length in ranks[rank]["lengths"].items():
        start = sum(earlier["lengths"].get(name, 0) for earlier in ranks[:rank])
        vectors[name] = file[dataset_name("ranks", name)][start : start + length]
    return vectors


def _numbers(name: str, column: np.ndarray) -> np.ndarray:
    values = np.asarray(column)
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise InputError(f"Cannot store the history's column {name!r}. Give it one real number for each row.")
    return values


def _fingerprint(grid: Grid) -> str:
    return hashlib.sha256(np.asarray(grid.cell_ids, dtype="<i8").tobytes()).hexdigest()[:16]

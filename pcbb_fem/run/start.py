"""The design that a run starts from."""

import os
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.run.result import DesignResult, mesh_of
from pcbb_fem.run.study import Study
from pcbb_fem.runtime.parallel import Blocks, collective
from pcbb_fem.store.result import load_result


def starting_design(study: Study, x0: Any) -> np.ndarray:
    """Design variables on this rank's cells. The optimiser makes them feasible."""
    if isinstance(x0, DesignResult):
        source = mesh_of(x0)
        _require_same_part(study.mesh, np.array(source.bounding_box), "of x0")
        return _nearest(study.mesh, source.gather(source.centres), source.gather(x0.x))
    if isinstance(x0, str | os.PathLike):
        return _from_folder(study.mesh, x0)
    return study.mesh.cell_values(
        "x0", np.max(study.settings["volume_fraction"] or 0.5) if x0 is None else x0
    )


def is_of_same_part(mesh: Domain, box: np.ndarray) -> bool:
    """Whether a mesh spans about the box with these two corners."""
    lower, upper = mesh.bounding_box
    return box.shape[1] == mesh.dim and bool(np.all(np.abs(box - (lower, upper)) <= 0.1 * (upper - lower)))


def _require_same_part(mesh: Domain, box: np.ndarray, whose: str) -> None:
    if not is_of_same_part(mesh, box):
        raise InputError(
            f"The design {whose} is of another part: it spans {box[0].tolist()} to {box[1].tolist()}. "
            f"{mesh.extent()} Check the folder and the units."
        )


def _from_folder(mesh: Domain, folder: str | os.PathLike[str]) -> np.ndarray:
    centres = x = box = None
    with collective(mesh.comm):
        if mesh.comm.rank == 0:
            stored = load_result(folder)
            centres, x = stored.centres, stored.x
            box = np.array([stored.points.min(axis=0), stored.points.max(axis=0)])
    _require_same_part(mesh, mesh.comm.bcast(box), f"in {os.fspath(folder)}")
    return _nearest(mesh, centres, x)


def _nearest(mesh: Domain, centres: Any, x: Any) -> np.ndarray:
    """For each own cell, the value ``x`` at the nearest of some ``centres``, both of which rank 0 has."""
    from scipy.spatial import KDTree

    blocks = Blocks(mesh.comm, mesh.cell_ids, mesh.num_cells)
    wanted, values = mesh.comm.gather(blocks.to_block(mesh.centres)), None
    if wanted is not None:
        tree = KDTree(centres)
        values = [x[tree.query(block)[1]] for block in wanted]
    return blocks.from_block(mesh.comm.scatter(values))

"""The design that a run starts from."""

import os
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.run.study import Study
from pcbb_fem.runtime.parallel import Blocks, collective
from pcbb_fem.store.result import load_result


def starting_design(study: Study, x0: Any) -> np.ndarray:
    """Design variables on this rank's cells. The optimiser makes them feasible."""
    if isinstance(x0, str | os.PathLike):
        return _from_result(study.mesh, x0)
    return study.mesh.cell_values(
        "x0", np.max(study.settings["volume_fraction"] or 0.5) if x0 is None else x0
    )


def _from_result(mesh: Domain, folder: str | os.PathLike[str]) -> np.ndarray:
    """Each cell takes the value of the stored cell nearest to it."""
    from scipy.spatial import KDTree

    comm, (lower, upper) = mesh.comm, mesh.bounding_box
    blocks = Blocks(comm, mesh.cell_ids, mesh.num_cells)
    centres = comm.gather(blocks.to_block(mesh.centres))
    values = None
    with collective(comm):
        if comm.rank == 0:
            stored = load_result(folder)
            box = np.array([stored.points.min(axis=0), stored.points.max(axis=0)])
            if box.shape[1] != mesh.dim or np.any(np.abs(box - (lower, upper)) > 0.1 * (upper - lower)):
                raise InputError(
                    f"The design in {os.fspath(folder)} is of another part: it spans {box[0].tolist()} to "
                    f"{box[1].tolist()}. {mesh.extent()} Check the folder and the units."
                )
            tree = KDTree(stored.centres)
            values = [stored.x[tree.query(block)[1]] for block in centres]
    return blocks.from_block(comm.scatter(values))

"""Run under mpiexec: resume the folder given, then meet failures that only one rank sees."""

import errno
import os
import sys
from pathlib import Path
from unittest import mock

import numpy as np
from mpi4py import MPI
from store.sample_runs import IDENTITY, advance, density_at, history_to, small_grid

from pcbb_fem import PcbbError
from pcbb_fem.report.pictures import draw_folder
from pcbb_fem.store.folder import OutputFolder

comm, path = MPI.COMM_WORLD, Path(sys.argv[1])
grid = small_grid("hexahedron", comm, idle=(0,) if comm.size == 3 else ())


def opened(where=path):
    return OutputFolder(where, grid, identity=IDENTITY, resume=True)


def fails_everywhere(action, message):
    try:
        action()
    except PcbbError as error:
        assert message in str(error), error
    else:
        raise AssertionError(f"no error on rank {comm.rank}")


def main():
    with opened() as folder:
        at = folder.checkpoint.scalars["at"]
        assert folder.checkpoint.rank_arrays == {}
        assert np.array_equal(folder.checkpoint.cell_arrays["x"], density_at(grid.cell_ids, at, 0) / 2)
        advance(folder, grid, at + 1)
    with opened() as folder:
        warm_start = np.arange(len(grid.cell_ids) + comm.rank) + (at + 1) / 3
        assert np.array_equal(folder.checkpoint.rank_arrays["state"], warm_start)
        full = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) if comm.rank == 1 else os.pwrite
        with mock.patch("os.pwrite", side_effect=full):
            fails_everywhere(lambda: advance(folder, grid, at + 2), "No space left")
        with mock.patch("pcbb_fem.store.claim.PATIENCE_SECONDS", 0.0):
            fails_everywhere(opened, "Another run")
        draw_folder(folder, history_to(at + 1, 0))
    fails_everywhere(lambda: opened(path / "history.csv"), "is a file")
    with opened(path / f"on-{comm.size}") as folder:
        advance(folder, grid, 0)
        folder.finish({})


main()

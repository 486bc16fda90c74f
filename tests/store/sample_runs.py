"""Small meshes and a make-believe run, for the tests and the processes that they start."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from pcbb_fem.report.pictures import draw_folder
from pcbb_fem.store.folder import OutputFolder
from pcbb_fem.store.records import Checkpoint, Grid

CELL_TYPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
IDENTITY = {"volume_fraction": 0.4, "penalty": [1.0, 3.0], "physics": "heat"}
ODD_NAME = 'Wärme <"a/b": c> & 100%'


class OneRank:
    """A communicator of one process, so that pytest itself need not start MPI."""

    rank, size = 0, 1

    def bcast(self, value):
        return value

    allreduce = alltoall = bcast

    def allgather(self, value):
        return [value]

    gather = allgather

    def Alltoallv(self, sent, received):
        received[0][...] = sent[0]


def block_mesh(cell_type, counts, *, shuffle=True):
    """Unit squares or cubes, or their simplices; with points renumbered and half the cells mirrored."""
    dim = 2 if cell_type in CELL_TYPES[:2] else 3
    counts = np.broadcast_to(counts, dim)
    points = np.indices(counts + 1).reshape(dim, -1).T.astype(float)
    ids = np.arange(len(points)).reshape(counts + 1)
    corners = [[(corner >> axis) & 1 for axis in range(dim)] for corner in range(2**dim)]
    cells = np.column_stack([ids[tuple(map(slice, low, low + counts))].ravel() for low in corners])
    if cell_type in ("triangle", "tetrahedron"):
        paths = [np.cumsum([0, *steps]) for steps in itertools.permutations([1, 2, 4][:dim])]
        cells = cells[:, paths].reshape(-1, dim + 1)
    else:
        cells[::2] = cells[::2][:, np.arange(2**dim) ^ 1]
    if not shuffle:
        return points, cells
    order = np.random.default_rng(0).permutation(len(points))
    return points[order], np.argsort(order)[cells]


def share(cell_type, points, cells, comm=None, *, idle=()):
    """A scattered share of a mesh. The ``idle`` ranks own nothing."""
    comm = comm or OneRank()
    busy = [rank for rank in range(comm.size) if rank not in idle]
    orders = [np.random.default_rng(1).permutation(len(rows)) for rows in (cells, points)]
    own_cells, own_points = (
        o[busy.index(comm.rank) :: len(busy)] if comm.rank in busy else o[:0] for o in orders
    )
    own = (own_cells, cells[own_cells], own_points, points[own_points])
    return Grid(comm, cell_type, *own, len(cells), len(points), own_cells // 2)


def small_grid(cell_type="quadrilateral", comm=None, *, idle=()):
    return share(cell_type, *block_mesh(cell_type, 3), comm, idle=idle)


def density_at(cell_ids, iteration, seed):
    return (np.asarray(cell_ids) * 7 + iteration + seed) % 10 / 9


def history_to(iteration, seed):
    rows = np.arange(iteration + 1)
    steps = np.where(rows == 0, np.nan, 0.1)
    return {"iteration": rows, "objective": seed + 1 / (rows + 3), "volume": 0.4 + 0 * rows, "step": steps}


def advance(folder, grid, iteration, seed=0, *, save=True):
    history = history_to(iteration, seed)
    folder.append_history({name: column[-1] for name, column in history.items()})
    if save:
        density = density_at(grid.cell_ids, iteration, seed)
        warm_start = np.arange(len(grid.cell_ids) + grid.comm.rank) + iteration / 3
        state = Checkpoint(
            {"x": density / 2}, {"state": warm_start}, {"at": iteration, "seed": seed}, history
        )
        on_points = {"temperature": grid.points[:, 0] + iteration, "displacement": grid.points}
        folder.save(iteration, {"density": density, ODD_NAME: 1 - density}, on_points, state)


def run(path, grid, last=2, *, seed=0, resume=False, finish=True, draw=False):
    """Iterate up to ``last``. The seed tells the run's results from another's."""
    with OutputFolder(path, grid, identity=IDENTITY, resume=resume) as folder:
        first = 0
        if folder.checkpoint:
            first, seed = folder.checkpoint.scalars["at"] + 1, folder.checkpoint.scalars["seed"]
        for iteration in range(first, last + 1):
            advance(folder, grid, iteration, seed)
        if draw:
            draw_folder(folder, history_to(last, seed))
        if finish:
            folder.finish({"seed": seed, "iterations": last})


def store_design(path, cell_type, points, cells, density, summary=None):
    grid = share(cell_type, points, cells)
    own = np.asarray(density, dtype=float)[grid.cell_ids]
    with OutputFolder(path, grid, identity={}, resume=False) as folder:
        folder.save(0, {"density": own}, {}, Checkpoint({"x": own}))
        folder.finish(summary or {})
    return path


def child_environment():
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("PMI_", "HYDRA"))}
    return kept | {"PYTHONPATH": str(Path(__file__).parents[1]), "OPENBLAS_NUM_THREADS": "1"}


def run_python(*arguments, ranks=None):
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, *arguments]
    done = subprocess.run(command, env=child_environment(), capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout

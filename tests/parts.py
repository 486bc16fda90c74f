"""Small meshes and problems, and measurements that hold on any number of ranks."""

from pathlib import Path

from mpi4py import MPI  # before DOLFINx

# isort: split
import dolfinx
import numpy as np
import ufl

import pcbb_fem as pf
from pcbb_fem.formats.data import Group, MeshData
from pcbb_fem.mesh.read import distribute
from pcbb_fem.runtime.jit import compile_form

WORLD = MPI.COMM_WORLD
ROOT = Path(__file__).parents[1]
CELLS = {"quadrilateral": 2, "triangle": 2, "hexahedron": 3, "tetrahedron": 3}


def block(cell="quadrilateral", divisions=(5, 3, 2), move=None):
    """The block 2 × 1 (× 0.5), whose nodes `move` may take elsewhere."""
    dim = CELLS[cell]
    mesh = (pf.rectangle if dim == 2 else pf.box)((2, 1, 0.5)[:dim], divisions[:dim], cell=cell)
    if move:
        points = mesh.dolfinx.geometry.x[:, :dim]
        points[:] = move(points)
    return mesh


def graded(points):
    """The same block, with cells that grow along every axis."""
    size = np.array([2, 1, 0.5])[: points.shape[1]]
    return size * (points / size) ** 1.7


def distorted(points):
    """The same block, with no two cells alike."""
    size = np.array([2, 1, 0.5])[: points.shape[1]]
    unit = points / size
    return size * (unit + 0.3 * unit * (1 - unit) * np.sin(3 * np.roll(unit, 1, axis=1) + 1))


def grouped():
    """Four by two unit squares, numbered along x, with groups of every dimension that overlap."""
    points = np.array([(x, y) for y in range(3) for x in range(5)], dtype=float)
    cells = np.array([[0, 1, 5, 6]]) + np.array([0, 1, 2, 3, 5, 6, 7, 8])[:, None]
    groups = [
        Group("left half", 1, 2, np.array([0, 1, 4, 5])),
        Group("lower row", 2, 2, np.arange(4)),
        Group("floor", 1, 1, np.array([[0, 1], [1, 2], [2, 3], [3, 4]])),
        Group(None, 7, 1, np.array([[3, 4], [4, 9]])),
        Group("rib", 8, 1, np.array([[2, 7], [7, 12]])),
        Group("xmax", 9, 1, np.array([[9, 14]])),
        Group("wall nodes", None, 0, np.array([[0], [5], [10]])),
        Group("corners", None, 0, np.array([[4], [14]])),
    ]
    return from_arrays(points, "quadrilateral", cells, groups)


def islands():
    """Two strips of two unit squares that do not touch: from x = 0 to 2 and from 3 to 5."""
    points = np.array([(x, y) for y in range(2) for x in range(6)], dtype=float)
    return from_arrays(points, "quadrilateral", np.array([[0, 1, 6, 7]]) + np.array([0, 1, 3, 4])[:, None])


def from_arrays(points, cell, cells, groups=()):
    return distribute(WORLD, MeshData(points, cell, cells, list(groups)) if WORLD.rank == 0 else None)


def near(axis, level):
    return lambda x: np.abs(x[axis] - level) < 1e-9


def plain(physics, **settings):
    """A problem whose design variables are the physical density."""
    return pf.Problem(physics, **{"volume_fraction": 0.5, "filter_radius": 0} | settings)


def conductor(mesh=None, **settings):
    heat = pf.Heat(mesh or block(divisions=(16, 8)), source=1, temperature={"xmin": 0})
    return pf.Problem(heat, **{"volume_fraction": 0.4} | settings)


def cantilever(mesh=None, **settings):
    mesh = mesh or block(divisions=(16, 8))
    loads = {"xmax": (0, -1, 0)[: mesh.dim]}
    solid = pf.Elasticity(mesh, supports={"xmin": "xyz"[: mesh.dim]}, loads=loads)
    return pf.Problem(solid, **{"volume_fraction": 0.4} | settings)


def poisson(u, v, rho):
    return rho * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx - v * ufl.dx


def insulated():
    """A problem that has no solution."""
    mesh = block(move=distorted)
    return plain(pf.Physics(mesh, dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 1)), poisson))


def integral(form):
    return WORLD.allreduce(dolfinx.fem.assemble_scalar(compile_form(WORLD, form)))


def measure(region_measure):
    return integral(ufl.as_ufl(1.0) * region_measure)


def everywhere(problem, values):
    """The values of all cells, in the file's order, on every rank."""
    return WORLD.bcast(problem.gather(values))


def own_cells(problem):
    """The positions in the file's order of this rank's cells."""
    return problem._study.mesh.cell_ids


def grey(problem, seed=0):
    """A random design that is the same on any number of ranks."""
    values = np.random.default_rng(seed).uniform(0.1, 0.9, problem._study.mesh.num_cells)
    return np.clip(values[own_cells(problem)], *problem.bounds)


def nodal_error(function, exact):
    """The largest difference at the nodes between a DOLFINx function and a function of the coordinates."""
    expected = dolfinx.fem.Function(function.function_space)
    expected.interpolate(lambda x: np.array(np.broadcast_arrays(x[0], *_rows(exact(x)))[1:], dtype=float))
    return max(WORLD.allgather(np.abs(function.x.array - expected.x.array).max()))


def _rows(value):
    return value if isinstance(value, tuple) else (value,)

"""Remeshing for cells of good quality, by Mmg (Dapogny, Dobrzynski and Frey 2014)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.part.simplices import find_rows, oriented

# By dimension, in the design's cell sizes: the longest and the shortest edges, and how far facets may stray.
_LONGEST, _SHORTEST, _STRAY = {2: 0.8, 3: 1.3}, {2: 0.3, 3: 0.5}, {2: 0.02, 3: 0.08}


@dataclass
class Labelled:
    """Simplices with a label each, and the facets that bound each label's cells, with their patches."""

    points: np.ndarray
    cells: np.ndarray
    labels: np.ndarray
    walls: np.ndarray
    patches: np.ndarray


@dataclass
class Features:
    """The ridges and corners that remeshing keeps sharp, and the entities that it leaves unchanged.

    Edges are rows of vertices, and ``fixed_walls`` are positions in ``Labelled.walls``.
    """

    ridges: np.ndarray
    corners: np.ndarray
    fixed_vertices: np.ndarray
    fixed_edges: np.ndarray
    fixed_walls: np.ndarray


def remeshed(given: Labelled, features: Features, sizes: np.ndarray, *, swap: bool) -> Labelled:
    """A new mesh of the same shape and labels, by Mmg. ``sizes`` are the design's cell sizes by vertex."""
    import mmgpy

    dim, counts = given.points.shape[1], (len(given.points), len(given.cells))
    mesh: Any = mmgpy.MmgMesh3D() if dim == 3 else mmgpy.MmgMesh2D()
    cells, walls = ("tetrahedra", "triangles") if dim == 3 else ("triangles", "edges")
    if dim == 3:
        edges = np.vstack(
            [features.ridges, features.fixed_edges[find_rows(features.fixed_edges, features.ridges) < 0]]
        )
        mesh.set_mesh_size(*counts, triangles=len(given.walls), edges=len(edges))
    else:
        mesh.set_mesh_size(*counts, edges=len(given.walls))
    mesh.set_vertices(given.points)
    for name, rows, labels in (cells, given.cells, given.labels), (walls, given.walls, given.patches):
        getattr(mesh, f"set_{name}")(rows.astype(np.int32), labels.astype(np.int64))
    if dim == 3:
        mesh.set_edges(edges.astype(np.int32))
        mesh.set_ridge_edges(np.arange(len(features.ridges), dtype=np.int32))
        mesh.set_required_edges(find_rows(features.fixed_edges, edges).astype(np.int32))
    getattr(mesh, f"set_required_{walls}")(features.fixed_walls.astype(np.int32))
    mesh.set_corners(features.corners.astype(np.int32))
    mesh.set_required_vertices(features.fixed_vertices.astype(np.int32))
    mesh["metric"] = _LONGEST[dim] * sizes[:, None]
    typical = float(np.median(sizes))
    shortest = min(_SHORTEST[dim] * typical, _LONGEST[dim] * sizes.min())
    try:
        mesh.remesh(
            hmin=shortest, hausd=_STRAY[dim] * typical, hgrad=1.5, angle=0, noswap=int(not swap), verbose=-1
        )
    except RuntimeError as error:
        raise SolverError(f"Mmg could not mesh the part ({error}). Use a finer mesh.") from None
    (rows, labels), (facets, patches) = (getattr(mesh, f"get_{name}_with_refs")() for name in (cells, walls))
    points = mesh.get_vertices()
    return Labelled(points, oriented(points, rows.astype(np.int64)), labels, facets.astype(np.int64), patches)

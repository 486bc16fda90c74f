"""The connected pieces of some of a mesh's cells, and where bodies touch without being joined."""

from typing import Any

import numpy as np

from pcbb_fem.mesh.domain import Domain
from pcbb_fem.mesh.neighbours import components
from pcbb_fem.mesh.topology import midpoints
from pcbb_fem.runtime.parallel import Blocks, total

_CONTACT = 0.01  # of a facet's size
_CANDIDATES = 12


class Pieces:
    """The connected pieces of the marked cells, joined if only by a corner. Making one is collective.

    Attributes:
        count: How many pieces there are.
        labels: The piece of each own cell, or -1.
        volumes: Each piece's volume.
        centres: Each piece's centroid.
    """

    def __init__(self, mesh: Domain, marks: np.ndarray) -> None:
        comm, corners = mesh.comm, mesh.cell_vertices[: mesh.num_own][marks]
        others = corners.shape[1] - 1
        local = components(len(mesh.points), np.repeat(corners[:, 0], others), corners[:, 1:].ravel())[1]
        used, first = np.unique(corners, return_index=True)
        found, labels = np.unique(local[corners[:, 0]], return_inverse=True)
        counts = comm.allgather(len(found))
        labels += sum(counts[: comm.rank])
        at_vertices = labels[first // corners.shape[1]]
        lowest = Blocks(comm, mesh.point_ids[used], mesh.index_map(0).size_global).minimum(at_vertices)
        joints = np.column_stack([at_vertices, lowest])[at_vertices != lowest]
        self.count, merged = components(sum(counts), *np.vstack(comm.allgather(np.unique(joints, axis=0))).T)
        self._mesh, self.labels = mesh, np.full(mesh.num_own, -1)
        self.labels[marks] = merged[labels]
        self.volumes = self.sums(self.labels, mesh.cell_volumes)
        moments = [self.sums(self.labels, mesh.cell_volumes * along) for along in mesh.centres.T]
        self.centres = np.column_stack(moments) / self.volumes[:, None]

    def sums(self, labels: np.ndarray, values: Any) -> np.ndarray:
        """The sum over all ranks of some values, by the piece that each belongs to. Collective."""
        weights = np.broadcast_to(values, labels.shape)
        return total(self._mesh.comm, np.bincount(labels + 1, weights, self.count + 1).astype(float))[1:]


def loose_contact(mesh: Domain, joined: np.ndarray) -> np.ndarray | None:
    """A point at which two parts of the mesh lie face to face but share no facet, if there is one.

    The own cells that are flagged as ``joined`` do not count.
    """
    neighbours = mesh.neighbours
    count, parts = neighbours.parts
    if count == 1:
        return None
    from scipy.spatial import KDTree  # slow to import

    cells, places = np.nonzero((neighbours.cells < 0) & ~joined[:, None])
    facets = neighbours.facets[cells, places]
    middles = midpoints(mesh.points[:, : mesh.dim], mesh.connectivity(mesh.dim - 1, 0)[facets])
    gathered = mesh.comm.gather((middles, mesh.area_vectors()[facets], parts[cells]))
    place = None
    if gathered and sum(len(each[0]) for each in gathered) > 1:
        middles, normals, parts = map(np.concatenate, zip(*gathered))
        areas = np.linalg.norm(normals, axis=1)
        sizes, normals = areas ** (1 / (mesh.dim - 1)), normals / areas[:, None]
        near = KDTree(middles).query(middles, min(_CANDIDATES, len(middles)))[1]
        own, column = np.nonzero(parts[near] != parts[:, None])
        other = near[own, column]
        steps = middles[other] - middles[own]
        touching = (
            (np.abs(np.einsum("ij,ij->i", steps, normals[own])) <= _CONTACT * sizes[own])
            & (np.linalg.norm(steps, axis=1) <= 0.45 * sizes[own])
            & (np.abs(np.einsum("ij,ij->i", normals[other], normals[own])) > 0.9)
        )
        if touching.any():
            points = middles[other[touching]]
            place = points[np.lexsort(points.T)[len(points) // 2]]
    return mesh.comm.bcast(place)

"""A point, and the cell that holds it."""

from dataclasses import dataclass

import dolfinx
import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain

# Of a cell's size: enough for rounded coordinates, and for a point on a circle that cells cut off.
_REACH = 0.05


@dataclass(frozen=True)
class Point:
    """A region that is one point."""

    coordinates: tuple[float, ...]

    def __repr__(self) -> str:
        return f"point({', '.join(f'{x:g}' for x in self.coordinates)})"


def locate(mesh: Domain, region: Point) -> tuple[np.ndarray, np.ndarray]:
    """The cell that holds a point and the reference coordinates there. Empty on all ranks but one."""
    if len(region.coordinates) != mesh.dim:
        raise InputError(f"{region} has {len(region.coordinates)} coordinates, but the mesh is {mesh.dim}D.")
    geometry = mesh.dolfinx.geometry
    nodes = geometry.dofmaps[0][: mesh.num_own]
    offsets = geometry.x[:, : mesh.dim] - region.coordinates
    near = np.arange(len(nodes))
    for axis in range(mesh.dim):
        along = offsets[:, axis][nodes[near]]
        lowest, highest = along.min(axis=1), along.max(axis=1)
        margin = _REACH * (highest - lowest)
        near = near[(lowest <= margin) & (highest >= -margin)]
    best = (np.inf, 0, 0)
    for cell in near.tolist():  # the few cells around the point
        corners = np.zeros((nodes.shape[1], 3))
        corners[:, : mesh.dim] = offsets[nodes[cell]] / np.ptp(offsets[nodes[cell]], axis=0).max()
        gap = float(np.linalg.norm(dolfinx.geometry.compute_distance_gjk(corners, np.zeros((1, 3)))))
        best = min(best, (round(gap, 9), int(mesh.cell_ids[cell]), cell))
    winner = min(mesh.comm.allgather(best[:2]))
    if winner[0] > _REACH:
        raise InputError(
            f"{region} lies outside the mesh, or in a hole. {mesh.extent()} Move it onto the part."
        )
    if winner != best[:2]:
        return np.zeros(0, dtype=np.int32), np.zeros((0, mesh.dim))
    reference = geometry.cmaps[0].pull_back(np.zeros((1, mesh.dim)), offsets[nodes[best[2]]], 1e-12, 50)
    return np.array([best[2]], dtype=np.int32), reference

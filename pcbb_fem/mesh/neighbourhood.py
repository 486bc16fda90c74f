"""What lies within a distance of some mesh entities."""

import math
from dataclasses import dataclass

import basix
import numpy as np

from pcbb_fem.mesh.domain import Domain, Selection

# Points to the distance, which is then right to 0.3%; and the most to an entity's edge.
_FINENESS, _MOST_DIVISIONS = 8, 16


@dataclass(frozen=True)
class Neighbourhood:
    """The places within ``distance`` of some ``points``, which lie close together all over a surface."""

    points: np.ndarray
    distance: float

    def holds(self, points: np.ndarray, share: float = 1.0) -> np.ndarray:
        """Flags on the points that lie within a ``share`` of the distance."""
        from scipy.spatial import KDTree

        reach = share * self.distance * (1 + 1e-9)
        return np.isfinite(KDTree(self.points).query(points, distance_upper_bound=reach)[0])


def neighbourhood_of(mesh: Domain, selections: list[Selection], distance: float) -> Neighbourhood:
    """That of some entities, on every rank. Cells count by the surface that encloses them. Collective."""
    own = np.vstack([_points_on(mesh, chosen, distance / _FINENESS) for chosen in selections])
    return Neighbourhood(np.unique(np.vstack(mesh.comm.allgather(own)), axis=0), distance)


def _points_on(mesh: Domain, chosen: Selection, spacing: float) -> np.ndarray:
    dim, entities = chosen.dim, chosen.owned
    if dim == mesh.dim:
        inside = mesh.touching(chosen)
        dim, entities = (
            dim - 1,
            mesh.neighbours.facets[inside[:, None] & (mesh.neighbours.across(inside) == 0)],
        )
    if dim == 0:
        return mesh.points[entities, : mesh.dim]
    corners = mesh.points[mesh.connectivity(dim, 0)[entities], : mesh.dim]
    longest = max(mesh.comm.allgather(np.linalg.norm(np.ptp(corners, axis=1), axis=1).max(initial=0)))
    shape = basix.CellType[{2: "interval", 3: "triangle", 4: "quadrilateral"}[corners.shape[1]]]
    divisions = min(math.ceil(longest / spacing), _MOST_DIVISIONS)
    lattice = basix.create_lattice(shape, divisions, basix.LatticeType.equispaced, True)
    weights = basix.create_element(basix.ElementFamily.P, shape, 1).tabulate(0, lattice)[0, :, :, 0]
    return (weights @ corners).reshape(-1, mesh.dim)

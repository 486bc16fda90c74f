"""Where a part's cells, facets and vertices lie in the mesh that it was cut out of."""

from dataclasses import dataclass

import numpy as np

from pcbb_fem.formats.common.arrays import row_keys
from pcbb_fem.mesh.domain import Domain, Selection

_LEAST_RELIEF = 0.6


@dataclass(frozen=True)
class Singularity:
    """A place at which the stress has no finite peak, however the part is shaped.

    Attributes:
        name: What it is, for messages.
        points: Points along it, close together.
        radius: The distance round it within which the stress is exempt from limits.
        is_rim: Whether it is the rim of a support, where the stress rises far more slowly than at a load.
    """

    name: str
    points: np.ndarray
    radius: float
    is_rim: bool

    def distances(self, points: np.ndarray) -> np.ndarray:
        """The distance of each point, over the radius; at most 1."""
        from scipy.spatial import KDTree

        gaps = KDTree(self.points).query(points, distance_upper_bound=self.radius)[0]
        return np.minimum(gaps / self.radius, 1)

    def relief(self, distances: np.ndarray) -> np.ndarray:
        """At some ``distances``, about the share of the stress that the singularity does not account for."""
        if self.is_rim:  # a thin foot lies wholly within the radius, and still has to carry its load
            return np.clip(np.sqrt(3 * distances), _LEAST_RELIEF, 1)
        return distances ** (self.points.shape[1] - 1)


@dataclass
class Origin:
    """The links from a part's mesh to the mesh that it was cut out of, the same on every rank.

    The part is numbered as in its input, and the origin by its ``point_ids``.

    Attributes:
        mesh: The origin: the mesh that the part was cut out of.
        parents: For each of the part's cells, the origin's cell.
        facets: The part's facets that lie on the origin's boundary, as rows of vertices.
        sources: For each of those facets the origin's facet, as a sorted row of vertices.
        twins: For each of the origin's vertices, the part's vertex at the same place, or -1.
        singularities: The rims of the part's clamps, and its point loads.
    """

    mesh: Domain
    parents: np.ndarray
    facets: np.ndarray
    sources: np.ndarray
    twins: np.ndarray
    singularities: list[Singularity]

    def on_cells(self, values: np.ndarray) -> np.ndarray:
        """For each of the part's cells, the value of its parent among the origin's own. Collective."""
        return self.mesh.comm.bcast(self.mesh.gather(values))[self.parents]

    def heirs(self, chosen: Selection) -> tuple[int, np.ndarray]:
        """What the part keeps of a selection, as arguments for ``Domain.listed``. Collective."""
        mesh, dim = self.mesh, chosen.dim
        if dim == mesh.dim:
            return dim, np.flatnonzero(self.on_cells(mesh.touching(chosen)))
        rows = corners_of(mesh, chosen)
        if dim == mesh.dim - 1:
            keys = row_keys(np.vstack([self.sources, rows]))
            inherited = np.isin(keys[: len(self.sources)], keys[len(self.sources) :])
            if inherited.any() or mesh.comm.allreduce(np.isin(chosen.owned, mesh.boundary_facets).sum()):
                return dim, self.facets[inherited]
        if dim > 1:  # facets inside the part are not kept, but their corners are
            dim, rows = 0, np.unique(rows)[:, None]
        return dim, self.twins[rows][(self.twins[rows] >= 0).all(axis=1)]


def corners_of(mesh: Domain, chosen: Selection) -> np.ndarray:
    """The ``point_ids`` of some entities, a sorted row each, in an order that all ranks share. Collective."""
    own = np.sort(mesh.point_ids[mesh.connectivity(chosen.dim, 0)[chosen.owned]], axis=1)
    return np.unique(np.concatenate(mesh.comm.allgather(own)), axis=0)

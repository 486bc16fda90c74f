"""The design's mesh as simplices, with the features that a part which is cut out of it has to keep."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcbb_fem.formats.cells.splitting import tetrahedra_of, triangles_of
from pcbb_fem.formats.cells.topology import boundary_facets
from pcbb_fem.formats.common.shapes import TENSOR_ORDER, Shape
from pcbb_fem.part.simplices import components, facets_of, find_rows, oriented, unique_edges
from pcbb_fem.part.walls import Walls


@dataclass
class Marks:
    """The features of a mesh that a part cut out of it has to keep for its analysis.

    Attributes:
        solid: Flags on the cells that must be solid.
        void: Flags on the cells that must be void.
        zones: A label for each cell; the borders between them must stay.
        loaded: Flags on the vertices of loaded regions, and on supports that are points or lines.
        pinned: Flags on the vertices that must stay vertices, if they are solid.
        lines: The edges that must stay edges, as rows of vertices.
        faces: Sets of facets whose outlines must stay, as rows of vertices.
        supports: For each of the first ``faces``, which are held, flags on the components that are fixed.
        concentrated: The places of point loads, and of supports that are points.
    """

    solid: np.ndarray
    void: np.ndarray
    zones: np.ndarray
    loaded: np.ndarray
    pinned: np.ndarray
    lines: np.ndarray
    faces: list[np.ndarray]
    supports: list[np.ndarray]
    concentrated: np.ndarray


class BackgroundMesh:
    """A design's mesh split into simplices. ``cells`` have DOLFINx's corner order, and each has a size.

    Attributes:
        cells: The simplices.
        parents: For each simplex, the mesh's cell that it lies in.
        sizes: For each simplex, the size of that cell.
        void: Flags on the simplices that must be void. The others make up the design space.
        zones: For each simplex a label, which is greatest where it is void.
        boundary: The mesh's own boundary facets.
        walls: The simplices' facets on that boundary and between zones.
        sources: For each wall its row in ``boundary``, or -1.
        outer: The rows of the walls that bound the design space.
        surfaces: The walls as smooth patches.
    """

    def __init__(
        self, points: np.ndarray, cells: np.ndarray, cell_type: str, sizes: np.ndarray, marks: Marks
    ) -> None:
        shape = Shape[cell_type.upper()]
        cells = cells[:, TENSOR_ORDER.get(shape, slice(None))]
        self.points = points
        self.marks = marks
        self.dim = points.shape[1]
        self.boundary = boundary_facets(cells, shape).astype(np.int64)
        pieces, outer = cells[:, None], self.boundary[:, None]
        if shape == Shape.HEXAHEDRON:
            pieces, outer = tetrahedra_of(cells, shape), triangles_of(self.boundary)
        elif shape == Shape.QUADRILATERAL:
            pieces = triangles_of(cells)
        self.cells = oriented(points, pieces.reshape(-1, self.dim + 1))
        self.parents = np.arange(len(self.cells)) // pieces.shape[1]
        self.sizes = sizes[self.parents]
        self.void = marks.void[self.parents]
        self.zones = np.where(marks.void, marks.zones.max() + 1, marks.zones)[self.parents]
        facets, owners, beyond = facets_of(self.cells)
        is_wall = (beyond < 0) | (self.zones[owners] < self.zones[beyond])
        self.walls, owners, beyond = facets[is_wall], owners[is_wall], beyond[is_wall]
        self.sources = find_rows(self.walls, outer.reshape(-1, self.dim)) // outer.shape[1]
        is_outer = ~self.void[owners] & ((beyond < 0) | self.void[beyond])
        self.outer = np.flatnonzero(is_outer)
        marked = labelled(len(self.boundary), (find_rows(self.boundary, face) >= 0 for face in marks.faces))
        labels = 2 * np.append(marked, -1)[self.sources] + is_outer
        self.surfaces = Walls(points, self.walls, labels, curved=beyond < 0, outer=is_outer)

    @cached_property
    def centres(self) -> np.ndarray:
        """The simplices' centroids."""
        return self.points[self.cells].mean(axis=1)

    @cached_property
    def edges(self) -> np.ndarray:
        """The edges of the design space."""
        return unique_edges(self.cells[~self.void])

    @cached_property
    def bodies(self) -> np.ndarray:
        """For each vertex, the label of its connected piece of the design space."""
        return components(len(self.points), self.edges)

    @cached_property
    def kept(self) -> np.ndarray:
        """Flags on the vertices that must be solid."""
        flags = self.marks.loaded.copy()
        flags[self.cells[self.marks.solid[self.parents]]] = True
        return flags

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """For each point, the simplex with the nearest centroid."""
        from scipy.spatial import KDTree

        return KDTree(self.centres).query(points)[1]

    def outside(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """About how far each point lies outside the design space, and the outward normal there."""
        return self.surfaces.heights(points, among=self.outer)


def labelled(count: int, sets: Iterable[np.ndarray]) -> np.ndarray:
    """A label for each of ``count`` items, shared by the items that are in exactly the same ``sets``."""
    labels = np.zeros(count, dtype=np.int64)
    for members in sets:
        labels = np.unique(2 * labels + members, return_inverse=True)[1]
    return labels

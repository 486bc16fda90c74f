"""The design's mesh as simplices, with the features that a part which is cut out of it has to keep."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pcbb_fem.formats.cells.splitting import tetrahedra_of, triangles_of
from pcbb_fem.formats.cells.topology import boundary_facets
from pcbb_fem.formats.common.shapes import TENSOR_ORDER, Shape
from pcbb_fem.part.simplices import bends, components, facets_of, find_rows, oriented

FREE = 1  # the patch of the surface that is cut
_COPLANAR = 0.01  # degrees
_LEAST_FLAT = 6  # facets that make a flat face


@dataclass
class Marks:
    """The features of a mesh that a part cut out of it has to keep for its analysis.

    Attributes:
        kept: Flags on the vertices that must be solid.
        barred: Flags on the vertices that must be void.
        held: Flags on the vertices that have a Dirichlet condition.
        pinned: Flags on the vertices that must stay vertices, if they are solid.
        lines: The edges that must stay edges, as rows of vertices.
        faces: Sets of facets whose outlines must stay, as rows of vertices.
        zones: A label for each cell; the borders between them must stay.
    """

    kept: np.ndarray
    barred: np.ndarray
    held: np.ndarray
    pinned: np.ndarray
    lines: np.ndarray
    faces: list[np.ndarray]
    zones: np.ndarray


class BackgroundMesh:
    """A design's mesh split into simplices. ``cells`` have DOLFINx's corner order, and each has a size.

    Attributes:
        cells: The simplices.
        parents: For each simplex, the mesh's cell that it lies in.
        sizes: For each simplex, the size of that cell.
        boundary: The mesh's own boundary facets.
        walls: The simplices' facets on that boundary and between zones.
        sources: For each wall its row in ``boundary``, or -1.
        patches: For each wall a label above ``FREE``, shared by those of one flat or marked face.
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
        self.sizes, self.zones = sizes[self.parents], marks.zones[self.parents]
        facets, owners, beyond = facets_of(self.cells)
        self.walls = facets[(beyond < 0) | (self.zones[owners] < self.zones[beyond])]
        self.sources = find_rows(self.walls, outer.reshape(-1, self.dim)) // outer.shape[1]
        marked = labelled(len(self.boundary), (find_rows(self.boundary, face) >= 0 for face in marks.faces))
        labels = np.column_stack([np.append(marked, -1)[self.sources], self._flats()])
        self.patches = FREE + 1 + np.unique(labels, axis=0, return_inverse=True)[1].ravel()

    def _flats(self) -> np.ndarray:
        _, owners, beyond, angles = bends(self.points, self.walls)
        labels = components(len(self.walls), np.column_stack([owners, beyond])[angles < _COPLANAR])
        return np.where(np.bincount(labels)[labels] >= (_LEAST_FLAT if self.dim == 3 else 2), labels, -1)


def labelled(count: int, sets: Iterable[np.ndarray]) -> np.ndarray:
    """A label for each of ``count`` items, shared by the items that are in exactly the same ``sets``."""
    labels = np.zeros(count, dtype=np.int64)
    for members in sets:
        labels = np.unique(2 * labels + members, return_inverse=True)[1]
    return labels

"""The boundary of a body as quadratic facets, from which the faces of a CAD solid are made."""

from functools import cached_property

import numpy as np

from pcbb_fem.mesh.primitives import Primitive
from pcbb_fem.part.body import FREE, Body
from pcbb_fem.part.field import matching_rows
from pcbb_fem.part.quadratic import barycentric_nodes, shape_functions
from pcbb_fem.part.simplices import components, facets_of, find_rows
from pcbb_fem.store.shapes import area_vectors

_CREASE = np.cos(np.radians(60))  # a lesser kink within a patch is a blemish of the mesh, and is smoothed
_SAMPLES = 4  # along a facet's edge


class Boundary:
    """The outward-facing facets of a body that has no void cells: triangles, or in 2D segments.

    Attributes:
        nodes: The coordinates of the body's nodes.
        facets: For each facet its corners, then the middles of its edges.
        patches: For each facet its patch of the walls, or ``FREE``.
        pieces: For each facet, the connected solid that it bounds.
        sizes: The mean length of each facet's edges.
        size: The median of those lengths.
    """

    def __init__(self, body: Body) -> None:
        facets, owners, beyond = facets_of(body.cells)
        pieces = components(len(body.cells), np.column_stack([owners, beyond])[beyond >= 0])
        corners = facets[beyond < 0]
        self.nodes = body.nodes
        self.facets = body.quadratic.nodes_of(corners)
        self.patches = np.append(body.patches, FREE)[find_rows(corners, body.facets)]
        self.pieces = pieces[owners[beyond < 0]]
        chords = self.nodes[corners] - self.nodes[np.roll(corners, 1, axis=1)]
        self.sizes = np.linalg.norm(chords, axis=2).mean(axis=1)
        self.size = float(np.median(self.sizes))

    def facing_out(self, patch: int, surface: Primitive) -> Primitive:
        """A patch's surface, turned as its facets are. A flow's metal lies beyond the walls of its fluid."""
        corners = self.facets[self.patches == patch, : self.nodes.shape[1]]
        normals = surface.heights(self.nodes[corners].mean(axis=1))[1]
        return surface.reversed() if np.sum(normals * area_vectors(self.nodes, corners)) < 0 else surface


class Shells(Boundary):
    """The boundary of a 3D body. Side ``3 * f + i`` of facet f runs from its corner i to the next."""

    @cached_property
    def sides(self) -> np.ndarray:
        """The start, the end and the middle node of each side."""
        return self.facets[:, [0, 1, 3, 1, 2, 4, 2, 0, 5]].reshape(-1, 3)

    @cached_property
    def twins(self) -> np.ndarray:
        """For each side, the same edge as a side of the facet beyond."""
        return matching_rows(self.sides[:, 2])

    @cached_property
    def pairs(self) -> np.ndarray:
        """For each side its own facet, and the facet beyond."""
        return np.column_stack([np.arange(len(self.twins)), self.twins]) // 3

    @cached_property
    def normals(self) -> np.ndarray:
        """Each facet's unit normals at its corners: the mean of the facets that join smoothly there."""
        sides = np.flatnonzero(self.smooth)
        after = self.twins[sides] - self.twins[sides] % 3 + (self.twins[sides] + 1) % 3
        fans = components(len(self.sides), np.column_stack([sides, after]))
        areas = self._at(np.eye(3))[1].reshape(-1, 3)
        sums = np.column_stack([np.bincount(fans, along) for along in areas.T])
        return (sums / np.linalg.norm(sums, axis=1, keepdims=True))[fans].reshape(-1, 3, 3)

    @cached_property
    def smooth(self) -> np.ndarray:
        """Flags on the sides that lie within a patch, and on no crease."""
        normals = self._at(barycentric_nodes(3)[3:])[1].reshape(-1, 3)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        level = np.sum(normals * normals[self.twins], axis=1) > _CREASE
        return level & np.equal(*self.patches[self.pairs.T])

    @cached_property
    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """For each facet evenly spread points, and the area vector that each stands for."""
        lattice = np.indices((_SAMPLES,) * 3).reshape(3, -1).T
        upright = lattice[lattice.sum(axis=1) == _SAMPLES - 1] + 1 / 3
        inverted = lattice[lattice.sum(axis=1) == _SAMPLES - 2] + 2 / 3
        points, areas = self._at(np.vstack([upright, inverted]) / _SAMPLES)
        return points, areas / _SAMPLES**2

    @property
    def euler_characteristic(self) -> int:
        """The number of vertices, less that of the edges, plus that of the facets."""
        return len(np.unique(self.sides[:, 0])) - len(self.facets) // 2

    def grown(self, facets: np.ndarray) -> np.ndarray:
        """Some facets, and those that join them smoothly."""
        sides = (3 * facets[:, None] + np.arange(3)).ravel()
        return np.union1d(facets, self.pairs[sides[self.smooth[sides]], 1])

    def _at(self, barycentric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each facet's points and area vectors at some places. Central differences are exact."""
        nodes = self.nodes[self.facets]
        tangents = [
            (shape_functions(barycentric + step) - shape_functions(barycentric - step)) / 2 @ nodes
            for step in np.eye(3)[1:] - np.eye(3)[0]
        ]
        return shape_functions(barycentric) @ nodes, np.cross(*tangents) / 2

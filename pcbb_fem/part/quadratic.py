"""Simplices with a node on each edge, as plain arrays."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from pcbb_fem.formats.common.shapes import EDGES, Shape
from pcbb_fem.runtime.memory import batches

_EDGES = {2: [[0, 1]], 3: EDGES[Shape.TRIANGLE], 4: EDGES[Shape.TETRAHEDRON]}
# The four pieces of a triangle, or the two of an edge, between its nodes.
_PIECES = {2: [[0, 2], [2, 1]], 3: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]}


class QuadraticCells:
    """The numbers of the nodes: first the vertices, then the middles of the edges.

    Attributes:
        pairs: Each node's two vertices in rising order: the vertices twice, then the edges' ends.
        elements: Each cell's nodes, in CalculiX's order.
    """

    def __init__(self, cells: np.ndarray) -> None:
        self.num_vertices = count = int(cells.max()) + 1
        self._keys = np.unique(self._edge_keys(cells))
        self.pairs = np.column_stack(np.divmod(np.append(np.arange(count) * (count + 1), self._keys), count))
        self.elements = self.nodes_of(cells)

    def nodes_of(self, simplices: np.ndarray) -> np.ndarray:
        """The nodes of cells, facets or edges: their corners, then the middles of their edges."""
        middles = self.num_vertices + np.searchsorted(self._keys, self._edge_keys(simplices))
        return np.hstack([simplices, middles])

    def pieces_of(self, simplices: np.ndarray) -> np.ndarray:
        """Triangles or edges split at their middle nodes."""
        size = simplices.shape[1]
        return self.nodes_of(simplices)[:, _PIECES[size]].reshape(-1, size)

    def straight(self, at_vertices: np.ndarray) -> np.ndarray:
        """Rows for the vertices, interpolated linearly to all nodes."""
        return (at_vertices[self.pairs[:, 0]] + at_vertices[self.pairs[:, 1]]) / 2

    @cached_property
    def incidence(self) -> Any:
        """The sparse matrix with a row for each node, and in it a 1 for each of its cells."""
        from scipy.sparse import coo_array

        cells = np.repeat(np.arange(len(self.elements)), self.elements.shape[1])
        return coo_array((np.ones(len(cells)), (self.elements.ravel(), cells))).tocsr()

    def means_round(self, vertices: np.ndarray) -> Any:
        """The sparse matrix from values at the nodes to their means over the cells at some vertices."""
        sums = self.incidence[vertices] @ self.incidence.T
        return sums.multiply(1 / sums.sum(axis=1)[:, None]).tocsr()

    def _edge_keys(self, simplices: np.ndarray) -> np.ndarray:
        ends = simplices.T[np.transpose(_EDGES[simplices.shape[1]])].astype(np.int64)
        return (np.minimum(*ends) * self.num_vertices + np.maximum(*ends)).T


def barycentric_nodes(corners: int) -> np.ndarray:
    """The barycentric coordinates of a quadratic simplex's nodes."""
    return np.vstack([np.eye(corners), np.eye(corners)[_EDGES[corners]].mean(axis=1)])


def shape_functions(barycentric: np.ndarray) -> np.ndarray:
    """The weight of each node at points that are given by barycentric coordinates along the last axis."""
    ends = barycentric[..., _EDGES[barycentric.shape[-1]]]
    return np.concatenate([barycentric * (2 * barycentric - 1), 4 * ends.prod(axis=-1)], axis=-1)


def jacobians(nodes: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """The determinant of each cell's map from the reference cell, at each of its nodes."""
    dim, determinants = nodes.shape[1], np.empty(elements.shape[::-1])
    for some in batches(len(elements), 1024):
        a = _slopes(dim) @ nodes.T[:, None, elements[some].T]  # by coordinate, axis, place and cell
        if dim == 2:
            determinants[:, some] = a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
        else:
            minors = (a[1, i - 2] * a[2, i - 1] - a[1, i - 1] * a[2, i - 2] for i in range(3))
            determinants[:, some] = sum(entry * minor for entry, minor in zip(a[0], minors))
    return determinants.T


def bulges(nodes: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """For each cell, how far a middle node lies from the middle of its chord at most, over that chord."""
    corners, squares = nodes.shape[1] + 1, np.empty(len(elements))
    first, second = np.transpose(_EDGES[corners])
    for some in batches(len(elements), 1024):
        x = nodes.T[:, elements[some].T]
        offsets, chords = x[:, corners:] - (x[:, first] + x[:, second]) / 2, x[:, first] - x[:, second]
        squares[some] = ((offsets**2).sum(axis=0) / (chords**2).sum(axis=0)).max(axis=0)
    return np.sqrt(squares)


@cache
def _slopes(dim: int) -> np.ndarray:
    """The shape functions' derivatives, by axis, place and function. Central differences are exact."""
    places, axes = barycentric_nodes(dim + 1), np.eye(dim + 1)[1:, None] - np.eye(dim + 1)[0]
    return (shape_functions(places + axes) - shape_functions(places - axes)) / 2

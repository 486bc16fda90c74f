"""The body-fitted mesh of a part, with curved quadratic cells."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pcbb_fem.part.quadratic import QuadraticCells, barycentric_nodes, bulges, jacobians, shape_functions
from pcbb_fem.part.simplices import bisected, components, facets_of, find_rows, skin, unique_edges

FREE = -1  # the patch of the surface that is no wall


@dataclass
class Body:
    """Positively oriented quadratic simplices, and where they lie in the background mesh.

    Attributes:
        nodes: The coordinates of the vertices, then of the middles of the edges, as in ``quadratic``.
        cells: Rows of vertices.
        solid: Whether each cell is solid; void cells are there only if they were asked for.
        parents: For each cell, the design mesh's nearest cell in the same zone.
        facets: The facets on the free surface and on the background mesh's walls, as rows of vertices.
        patches: For each of those facets its patch of the walls, or ``FREE``.
        sources: For each of those facets, the row of the design mesh's boundary facet that it is on, or -1.
        twins: For each of the design mesh's vertices, the body's vertex at the same place, or -1.
    """

    nodes: np.ndarray
    cells: np.ndarray
    solid: np.ndarray
    parents: np.ndarray
    facets: np.ndarray
    patches: np.ndarray
    sources: np.ndarray
    twins: np.ndarray

    @cached_property
    def quadratic(self) -> QuadraticCells:
        """The numbers of the nodes."""
        return QuadraticCells(self.cells)

    @property
    def points(self) -> np.ndarray:
        """The coordinates of the vertices."""
        return self.nodes[: self.quadratic.num_vertices]

    @cached_property
    def jacobians(self) -> np.ndarray:
        """The determinant of each cell's map from the reference cell, at each of its nodes."""
        return jacobians(self.nodes, self.quadratic.elements)

    @cached_property
    def bulges(self) -> np.ndarray:
        """For each cell, how far an edge strays from its chord at most, over that chord."""
        return bulges(self.nodes, self.quadratic.elements)

    def with_nodes(self, nodes: np.ndarray) -> "Body":
        """The same cells with their nodes elsewhere."""
        moved = replace(self, nodes=nodes)
        moved.quadratic = self.quadratic
        return moved

    def free_nodes(self) -> np.ndarray:
        """The numbers of the nodes on the free surface."""
        return np.unique(self.quadratic.nodes_of(self.facets[self.patches == FREE]))

    def pieces(self) -> int:
        """How many solids there are that share no facet."""
        _, owners, beyond = facets_of(self.cells[self.solid])
        return 1 + int(components(self.solid.sum(), np.column_stack([owners, beyond])[beyond >= 0]).max())

    def surface(self) -> np.ndarray:
        """The outward-facing surface of the solid as flat facets between its nodes."""
        return self.quadratic.pieces_of(skin(self.cells[self.solid])[0])

    def without_void(self) -> "Body":
        """A copy of the body with only its solid cells."""
        cells, numbers = self.cells[self.solid], np.full(len(self.points) + 1, -1)
        used, on_solid = np.unique(cells), find_rows(self.facets, facets_of(cells)[0]) >= 0
        numbers[used] = np.arange(len(used))
        return Body(
            nodes=self.nodes[np.unique(self.quadratic.elements[self.solid])],
            cells=numbers[cells],
            solid=self.solid[self.solid],
            parents=self.parents[self.solid],
            facets=numbers[self.facets[on_solid]],
            patches=self.patches[on_solid],
            sources=self.sources[on_solid],
            twins=numbers[self.twins],
        )

    def refined(self, chosen: np.ndarray) -> tuple["Body", Any]:
        """The same shape with every edge of the chosen cells halved; and the interpolation to its nodes."""
        from scipy.sparse import csr_array

        old, count = self.quadratic, len(self.points)
        edges = unique_edges(self.cells[chosen])
        edges = edges[np.argsort(-np.linalg.norm(np.subtract(*self.points[edges.T]), axis=1), kind="stable")]
        cells, rows = bisected(self.cells, edges, count)
        facets, sides = bisected(self.facets, edges, count)
        vertices = np.append(np.arange(count), old.nodes_of(edges)[:, 2])
        places = (vertices[cells][:, :, None] == old.elements[rows][:, None]).argmax(axis=2)
        barycentric = barycentric_nodes(cells.shape[1])
        quadratic = QuadraticCells(cells)
        first = np.unique(quadratic.elements, return_index=True)[1]
        size = len(barycentric)
        weights = shape_functions(
            (barycentric[first % size, None] @ barycentric[places[first // size]])[:, 0]
        )
        columns, starts = old.elements[rows[first // size]].ravel(), size * np.arange(len(first) + 1)
        interpolation = csr_array((weights.ravel(), columns, starts), shape=(len(first), len(self.nodes)))
        nodes = interpolation @ self.nodes
        of_cells = {name: getattr(self, name)[rows] for name in ("solid", "parents")}
        of_facets = {name: getattr(self, name)[sides] for name in ("patches", "sources")}
        fine = replace(self, nodes=nodes, cells=cells, facets=facets, **of_cells, **of_facets)
        fine.quadratic = quadratic
        return fine, interpolation

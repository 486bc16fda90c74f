"""Where a deck's nodes, faces and elements are in the finished mesh."""

from functools import cached_property

import numpy as np

from pcbb_fem.formats.cells.nodes import Nodes
from pcbb_fem.formats.cells.splitting import triangles_of
from pcbb_fem.formats.cells.topology import boundary_facets
from pcbb_fem.formats.common.arrays import Numbering, ranges, row_keys
from pcbb_fem.formats.common.raw import RawMesh
from pcbb_fem.formats.common.shapes import CORNERS, EDGES, Shape


class Places:
    """Finds a deck's nodes, faces and elements in the finished mesh.

    ``cell_of`` says which of the file's cells each element is, or -1, and ``pieces`` how many rows of
    ``cells`` each of those became.

    Attributes:
        points: The vertices' coordinates.
        dim: The number of coordinates of a vertex.
        shape: The shape of the cells.
        quadratic: Whether the deck's cells have mid-side nodes.
        exact: Whether the deck's elements have the nodes that ours of that order have on their edges.
    """

    def __init__(
        self,
        raw: RawMesh,
        nodes: Nodes,
        points: np.ndarray,
        cells: np.ndarray,
        shape: Shape,
        cell_of: np.ndarray,
        pieces: np.ndarray,
    ) -> None:
        self._raw = raw
        self._nodes = nodes
        self._cells = cells
        self._cell_of = cell_of
        self._pieces = pieces
        self.points = points
        self.dim = points.shape[1]
        self.shape = shape
        self.num_cells = len(cells)
        self._labels = np.arange(len(raw.points)) if raw.labels is None else raw.labels
        self._numbering = Numbering(self._labels, "node", raw.stand_ins)
        top = cell_of >= 0
        extra = raw.elements.sizes[top] - CORNERS[raw.elements.shapes[top]]
        self.quadratic, self.is_split = bool(extra.any()), bool((pieces > 1).any())
        self.exact = not self.is_split and bool(np.all(extra >= len(EDGES[shape])) or not self.quadratic)

    def cells(self, elements: np.ndarray | None) -> np.ndarray | None:
        """The mesh's cells for some of the deck's elements, or for all; None if an element is no cell."""
        origins = np.arange(len(self._pieces)) if elements is None else np.unique(self._cell_of[elements])
        if (origins < 0).any():
            return None
        return ranges((np.cumsum(self._pieces) - self._pieces)[origins], self._pieces[origins])

    def nodes(self, labels: np.ndarray) -> np.ndarray:
        """The pair of vertices of each label; -1 for one that is neither a corner nor on an edge."""
        return self._pairs[self._numbering.rows(labels)]

    def position(self, label: int) -> np.ndarray | None:
        """The coordinates of the deck's node ``label``; None if it is not defined."""
        row = self._numbering.rows(np.array([label]))[0]
        return None if row < 0 else self._raw.points[row, : self.dim]

    def rows(self, labels: np.ndarray) -> np.ndarray:
        """The deck's row of each label, or -1."""
        return self._numbering.rows(labels)

    def positions(self, labels: np.ndarray) -> np.ndarray:
        """The coordinates of some of the deck's nodes, which are defined."""
        return self._raw.points[self.rows(labels), : self.dim]

    def solid_labels(self) -> np.ndarray:
        """The labels of the nodes that are corners of cells, or on their edges."""
        return self._labels[self.nodes(self._labels)[:, 0] >= 0]

    def middles(self) -> tuple[np.ndarray, np.ndarray]:
        """The edges that have a node, as pairs of vertices; and those nodes' coordinates."""
        rows = np.flatnonzero(self._pairs[:, 0] != self._pairs[:, 1])
        return self._pairs[rows], self._raw.points[rows, : self.dim]

    def facets(self, faces: np.ndarray) -> np.ndarray:
        """The mesh's facets that some faces consist of."""
        return triangles_of(faces).reshape(-1, 3) if self.shape == Shape.TETRAHEDRON else faces

    @cached_property
    def boundary(self) -> np.ndarray:
        """The facets on the mesh's boundary, with their corners in order round each."""
        return boundary_facets(self._cells, self.shape).astype(np.int64)

    def on_boundary(self, facets: np.ndarray) -> np.ndarray:
        """Which rows of vertices are facets of the boundary."""
        keys = row_keys(np.sort(np.vstack([facets, self.boundary]), axis=1) + 1)
        return np.isin(keys[: len(facets)], keys[len(facets) :])

    @cached_property
    def _pairs(self) -> np.ndarray:
        """Each node's pair of vertices, found by position, since formats order mid-side nodes differently."""
        raw, elements = self._raw, self._raw.elements
        numbers = np.append(self._nodes.numbers(self._labels), -1)
        pairs, curved = np.column_stack([numbers, numbers]), self._cell_of >= 0
        curved &= elements.sizes > CORNERS[elements.shapes]
        for shape in map(Shape, np.unique(elements.shapes[curved]).tolist()):
            which = np.flatnonzero(curved & (elements.shapes == shape))
            counts = elements.sizes[which] - CORNERS[shape]
            labels = elements.nodes[ranges(elements.starts[which] + CORNERS[shape], counts)]
            rows, first = np.unique(self._numbering.rows(labels), return_index=True)
            corners = self._nodes.corners(np.repeat(which, counts)[first], shape)
            nearest = np.full(len(rows), 0.45)  # of the edge's length, which leaves out the middle of a face
            for edge in EDGES[shape]:
                ends = np.sort(corners[:, edge], axis=1)
                start, end = self.points[ends.T]
                gaps = np.linalg.norm(raw.points[rows, : self.dim] - (start + end) / 2, axis=1)
                gaps /= np.linalg.norm(end - start, axis=1)
                better = (gaps < nearest) & (numbers[rows] < 0)
                pairs[rows[better]], nearest[better] = ends[better], gaps[better]
        return pairs

"""Vertices, edges, facets and cells as arrays of local numbers, ghosts included."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np

from pcbb_fem.runtime.parallel import Comm


class Topology:
    """How the entities of a DOLFINx mesh are connected, and shared among the ranks.

    Attributes:
        num_cells: The number of cells on all ranks together.
        num_own: The number of cells that this rank owns. They come before its ghosts.
    """

    def __init__(self, dolfinx_mesh: Any, comm: Comm) -> None:
        self.dolfinx, self.comm = dolfinx_mesh, comm
        self.dim: int = dolfinx_mesh.topology.dim
        self.cell_type: str = dolfinx_mesh.topology.cell_name()
        self.num_cells: int = self.index_map(self.dim).size_global
        self.num_own: int = self.index_map(self.dim).size_local

    @cached_property
    def cell_vertices(self) -> np.ndarray:
        return self.connectivity(self.dim, 0)

    @cached_property
    def vertex_nodes(self) -> np.ndarray:
        """The geometry node of each vertex."""
        nodes = np.zeros(self.count(0), dtype=np.int32)
        nodes[self.cell_vertices] = self.dolfinx.geometry.dofmaps[0][:, : self.cell_vertices.shape[1]]
        return nodes

    @cached_property
    def input_ids(self) -> np.ndarray:
        """The number that each vertex had in the input."""
        return self.dolfinx.geometry.input_global_indices[self.vertex_nodes]

    @cached_property
    def boundary_facets(self) -> np.ndarray:
        self.connectivity(self.dim, self.dim - 1)
        self.dolfinx.topology.create_connectivity(self.dim - 1, self.dim)
        return self.share(self.dim - 1, dolfinx.mesh.exterior_facet_indices(self.dolfinx.topology))

    def index_map(self, dim: int) -> Any:
        """The parallel layout of the entities of one dimension. Collective on first use."""
        self.dolfinx.topology.create_entities(dim)
        return self.dolfinx.topology.index_map(dim)

    def count(self, dim: int) -> int:
        """How many entities this rank sees."""
        layout = self.index_map(dim)
        return layout.size_local + layout.num_ghosts

    def connectivity(self, dim: int, lower: int) -> np.ndarray:
        """For each entity of ``dim``, a row of its entities of the ``lower`` dimension."""
        rows = self.count(dim)
        self.index_map(lower)
        self.dolfinx.topology.create_connectivity(dim, lower)
        return self.dolfinx.topology.connectivity(dim, lower).array.reshape(rows, -1)

    def nodes_of(self, space: Any, dim: int, members: np.ndarray) -> np.ndarray:
        """The nodes of a function space on the closure of some entities. Collective."""
        self.connectivity(self.dim, dim)
        self.dolfinx.topology.create_connectivity(dim, self.dim)
        return dolfinx.fem.locate_dofs_topological(space, dim, members)

    def share(self, dim: int, members: np.ndarray) -> np.ndarray:
        """The local entities, ghosts included, that any rank lists among its ``members``. Collective."""
        marks = np.zeros(self.count(dim))
        marks[members] = 1
        return np.flatnonzero(accumulate(self.index_map(dim), marks)).astype(np.int32)

    def spanned(self, dim: int, vertices: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """The entities, optionally out of ``among``, whose corners are all in ``vertices``."""
        marks = np.zeros(self.count(0), dtype=bool)
        marks[vertices] = True
        corners = self.connectivity(dim, 0)
        if among is None:
            return np.flatnonzero(marks[corners].all(axis=1)).astype(np.int32)
        return among[marks[corners[among]].all(axis=1)]

    def in_cells(self, dim: int, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each entity a cell that has it, this rank's own if possible, and its place in that cell."""
        if dim == self.dim:
            return members, np.zeros_like(members)
        of_cells = self.connectivity(self.dim, dim)
        wanted = np.zeros(self.count(dim), dtype=bool)
        wanted[members] = True
        slots = np.flatnonzero(wanted[of_cells])
        found, first = np.unique(of_cells.ravel()[slots], return_index=True)
        cells, places = np.divmod(slots[first[np.searchsorted(found, members)]], of_cells.shape[1])
        return cells.astype(np.int32), places.astype(np.int32)

    def with_corners(self, dim: int, nodes: np.ndarray) -> np.ndarray:
        """The entities whose corners, in the numbering of the input, are the rows of ``nodes``."""
        input_ids = self.input_ids
        vertices = np.flatnonzero(np.isin(input_ids, nodes))
        if dim == 0:
            return vertices
        candidates = self.spanned(dim, vertices)
        rows = np.sort(np.vstack([input_ids[self.connectivity(dim, 0)[candidates]], nodes]), axis=1)
        labels = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        return candidates[np.isin(labels[: len(candidates)], labels[len(candidates) :])]


def midpoints(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The mean of each row's points."""
    return sum(points[column] for column in corners.T) / corners.shape[1]


def accumulate(layout: Any, values: np.ndarray) -> np.ndarray:
    """Sum the rows that several ranks hold for one entity, and give each the sum."""
    vector = dolfinx.la.vector(layout, int(np.prod(values.shape[1:])))
    vector.array[:] = values.ravel()
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    vector.scatter_forward()
    return vector.array.reshape(values.shape).copy()

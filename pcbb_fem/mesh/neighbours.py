"""Which cells share a facet, across ranks too, with or without ghost cells."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pcbb_fem.mesh.topology import Topology, accumulate


class Neighbours:
    """The cell across each facet of this rank's own cells.

    Attributes:
        facets: The cells' facets, shape (cells, facets of one).
        cells: The global number of the cell across each, or -1 on the boundary.
        first: The global number of this rank's first cell.
    """

    def __init__(self, mesh: Topology) -> None:
        self._comm = mesh.comm
        self._layout = mesh.index_map(mesh.dim - 1)
        self.facets = mesh.connectivity(mesh.dim, mesh.dim - 1)[: mesh.num_own]
        self.first: int = mesh.index_map(mesh.dim).local_range[0]
        whole: type = np.int32 if mesh.num_cells < 2**31 - 1 else np.int64
        self.cells: np.ndarray = self.across(self.first + 1.0 + np.arange(mesh.num_own)).astype(whole) - 1

    def across(self, values: np.ndarray) -> np.ndarray:
        """A cell value as seen from the other side of each facet; 0 on the boundary."""
        size = self._layout.size_local + self._layout.num_ghosts
        both_sides = np.bincount(self.facets.ravel(), np.repeat(values, self.facets.shape[1]), size)
        return accumulate(self._layout, both_sides)[self.facets] - values[:, None]

    @cached_property
    def parts(self) -> tuple[int, np.ndarray]:
        """The number of parts that share no facet, and the part of each own cell. Collective."""
        local = self.cells - self.first
        here = (local >= 0) & (local < len(local))
        count, labels = components(len(local), np.nonzero(here)[0], local[here])
        counts = self._comm.allgather(count)
        labels = labels + sum(counts[: self._comm.rank])
        remote = ~here & (self.cells >= 0)
        pairs = np.column_stack([labels[np.nonzero(remote)[0]], self.across(labels)[remote].astype(np.int64)])
        joints = np.vstack(self._comm.allgather(np.unique(pairs, axis=0)))
        count, merged = components(sum(counts), joints[:, 0], joints[:, 1])
        return count, merged[labels]


def components(size: int, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
    """How many connected groups ``size`` things make when linked in these pairs, and each one's group."""
    links = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    return connected_components(links, directed=False)

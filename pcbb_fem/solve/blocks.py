"""Sparse matrices of small dense blocks, kept as a sum of each rank's contribution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array

from pcbb_fem.mesh.topology import accumulate
from pcbb_fem.runtime.parallel import Comm, Exchange
from pcbb_fem.solve.kernels import Kernels, aligned_zeros
from pcbb_fem.solve.matrices import Pattern, global_nodes
from pcbb_fem.solve.product import Product


class BlockMatrix(Product):
    """A block sparse matrix on the rows and columns of a rank's own and ghost nodes.

    Attributes:
        starts: Where each node's row starts in ``columns``.
        columns: Local nodes, in order within a row.
        values: The blocks. Call ``settle`` after writing them.
    """

    def __init__(
        self, comm: Comm, layout: Any, block: int, graph: csr_array, fixed: np.ndarray | None = None
    ) -> None:
        super().__init__(comm, layout, block, fixed)
        graph.sort_indices()
        self.starts, self.columns = graph.indptr.astype(np.int32), graph.indices.astype(np.int32)
        self.values = aligned_zeros(len(self.columns), block, block)
        self.kernels = Kernels("sparse", 1, block)
        rows = self.rows()
        free = ~self.fixed.reshape(-1, block)
        constrained = ~free.all(axis=1)
        self._masked = np.flatnonzero(constrained[rows] | constrained[self.columns])
        self._masks = free[rows[self._masked], :, None] & free[self.columns[self._masked], None, :]
        shared = accumulate(layout, np.ones(len(free))) > 1
        self._shared = np.flatnonzero(shared[rows] & shared[self.columns])
        ids = global_nodes(layout)
        keys = ids[rows[self._shared]] * layout.size_global + ids[self.columns[self._shared]]
        self._homes = Exchange(comm, keys // layout.size_global % comm.size)
        _, first, which = np.unique(self._homes.send(keys), return_index=True, return_inverse=True)
        self._keepers = first[which]

    def rows(self) -> np.ndarray:
        """The row of each block."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def graph(self) -> csr_array:
        """The sparsity pattern, as a boolean matrix of which nodes are coupled."""
        size = len(self.starts) - 1
        return csr_array(
            (np.ones(len(self.columns), dtype=bool), self.columns, self.starts), shape=(size, size)
        )

    def settle(self) -> "BlockMatrix":
        """Clear the fixed rows and columns, and leave each block that ranks share with one of them."""
        self.values[self._masked] *= self._masks
        if self.comm.size > 1:
            parts = self._homes.send(self.values[self._shared])
            sums = np.zeros_like(parts)
            np.add.at(sums, self._keepers, parts)
            self.values[self._shared] = self._homes.reply(sums)
        return self

    def assembled(self, shift: float = 0.0) -> Any:
        """The PETSc matrix, the same object each time, with ``shift`` × row sums added to its diagonal."""
        diagonal = 1.0 * self.fixed[: self.own]
        if shift:
            bounds = self.row_bounds()
            diagonal += np.where(bounds == 0, 1.0, shift * bounds)
        return self._pattern.fill(self.values, diagonal)

    def transposed_times(self, x: np.ndarray) -> np.ndarray:
        """The transpose's product with this rank's own part of a vector, which is zero where fixed."""
        return self._applied(x, self.values, transpose=True)

    def absolute_times(self, x: np.ndarray) -> np.ndarray:
        """The product |A| x, for this rank's own part of a vector that is zero where fixed."""
        return self._applied(x, np.abs(self.values), transpose=False)

    def _applied(self, x: np.ndarray, values: np.ndarray, *, transpose: bool) -> np.ndarray:
        source = self.source.array
        source[: self.own] = x
        self.source.scatter_forward()
        matrix = bsr_array((values, self.columns, self.starts), (len(source), len(source)))
        self.target.array[:] = source @ matrix if transpose else matrix @ source
        return self.collected().copy()

    @cached_property
    def _pattern(self) -> Pattern:
        ids = global_nodes(self.layout)
        return Pattern(self.comm, self.block, self.layout.size_local, ids, self.starts, ids[self.columns])

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        self.kernels("multiply", len(self.starts) - 1, self.starts, self.columns, self.values, x, y)

    def add_bounds(self, y: np.ndarray) -> None:
        self.kernels("sum_rows", len(self.starts) - 1, self.starts, self.values, y)


@dataclass
class Groups:
    """Dense cell matrices to be summed. The entries of a group share their nodes.

    Attributes:
        nodes: The local nodes of each group.
        starts: Where each group starts in ``kinds``.
        kinds: Each entry's index among the distinct matrices.
    """

    nodes: np.ndarray
    starts: np.ndarray
    kinds: np.ndarray


class CellAssembler:
    """Sums scaled cell matrices into a block matrix with the layout and the fixed unknowns of ``like``."""

    def __init__(self, like: Product, parts: list[Groups]) -> None:
        nodes = np.concatenate([part.nodes for part in parts], dtype=np.int32)
        groups, width = nodes.shape
        self._kernels = Kernels("cells", width, like.block)
        incidence = csr_array(
            (np.ones(nodes.size, dtype=bool), nodes.ravel(), np.arange(groups + 1, dtype=np.int32) * width),
            shape=(groups, len(like.fixed) // like.block),
        )
        self.result = BlockMatrix(
            like.comm, like.layout, like.block, incidence.T.tocsr() @ incidence, like.fixed
        )
        places = np.empty((groups, width, width), dtype=np.int32)
        self._kernels("find_places", groups, nodes, self.result.starts, self.result.columns, places)
        self._arguments = [
            (len(own), part.starts.astype(np.int32), own, part.kinds.astype(np.int32))
            for part, own in zip(parts, np.split(places, np.cumsum([len(part.nodes) for part in parts])))
        ]

    def assemble(self, matrices: list[np.ndarray], factors: list[np.ndarray]) -> BlockMatrix:
        """Fill and return ``result``, given each part's matrices and its entries' factors."""
        self.result.values[:] = 0
        for arguments, *values in zip(self._arguments, matrices, factors):
            self._kernels("assemble", *arguments, *values, self.result.values)
        return self.result.settle()

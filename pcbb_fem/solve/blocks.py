"""Sparse matrices of small dense blocks, kept as a sum of each rank's contribution."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc
from scipy.sparse import bsr_array, csr_array

from pcbb_fem.mesh.topology import accumulate
from pcbb_fem.runtime.parallel import Comm, Exchange
from pcbb_fem.solve.kernels import Kernels
from pcbb_fem.solve.matrices import Pattern, global_nodes


class Product:
    """Something that multiplies vectors, and acts as the identity where they are fixed.

    Args:
        comm: The communicator.
        layout: The DOLFINx index map of the nodes.
        block: Unknowns for each node.
        fixed: For each local unknown, whether it is fixed.
    """

    def __init__(self, comm: Comm, layout: Any, block: int, fixed: np.ndarray | None = None) -> None:
        self.comm, self.layout, self.block = comm, layout, block
        self.own: int = layout.size_local * block
        self.fixed = np.zeros(self.own + layout.num_ghosts * block, dtype=bool) if fixed is None else fixed
        self.own_fixed = np.flatnonzero(self.fixed[: self.own])

    @cached_property
    def _source(self) -> Any:
        return dolfinx.la.vector(self.layout, self.block)

    def product(self, x: np.ndarray) -> np.ndarray:
        """This rank's own part of the product with a vector that has its ghost values."""
        raise NotImplementedError

    def row_bounds(self) -> np.ndarray:
        """No less than the absolute sum of each own row, and the same for any partition."""
        raise NotImplementedError

    def multiply(self, x: np.ndarray, result: np.ndarray) -> np.ndarray:
        """Fill and return ``result``. Both vectors are this rank's own parts."""
        ghosted = self._source.array
        ghosted[: self.own] = x
        ghosted[self.own_fixed] = 0
        self._source.scatter_forward()
        result[:] = self.product(ghosted)
        result[self.own_fixed] = x[self.own_fixed]
        return result

    # PETSc calls these two on a ``shell``.

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self.multiply(x.array_r, y.array)

    def getDiagonal(self, matrix: Any, diagonal: Any) -> None:
        """Not the diagonal but the rows' absolute sums, which is what the smoother wants."""
        values = diagonal.array
        values[:] = self.row_bounds()
        values[self.own_fixed] = 1


def shell(product: Product) -> Any:
    """A PETSc matrix without entries."""
    size = (product.own, None)
    return PETSc.Mat().createPython((size, size), product, comm=product.comm).setUp()


class BlockMatrix(Product):
    """Blocks on the rows and columns of a rank's own and ghost nodes.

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
        self.values = np.zeros((len(self.columns), block, block))
        self.kernels = Kernels(1, block)
        self._target = dolfinx.la.vector(layout, block)
        rows = self.rows()
        free = ~self.fixed.reshape(-1, block)
        held = ~free.all(axis=1)
        self._masked = np.flatnonzero(held[rows] | held[self.columns])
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
        """Which nodes are coupled."""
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
        """The PETSc matrix, the same object each time, with that share of each row's sum on its diagonal."""
        diagonal = 1.0 * self.fixed[: self.own]
        if shift:
            bounds = self.row_bounds()
            diagonal += np.where(bounds == 0, 1.0, shift * bounds)
        return self._pattern.fill(self.values, diagonal)

    def transposed_times(self, x: np.ndarray) -> np.ndarray:
        """The transpose's product with this rank's own part of a vector, which is zero where fixed."""
        return self._applied(x, self.values, transpose=True)

    def absolute_times(self, x: np.ndarray) -> np.ndarray:
        """The product of the entries' sizes with such a vector."""
        return self._applied(x, np.abs(self.values), transpose=False)

    def _applied(self, x: np.ndarray, values: np.ndarray, *, transpose: bool) -> np.ndarray:
        source = self._source.array
        source[: self.own] = x
        self._source.scatter_forward()
        matrix = bsr_array((values, self.columns, self.starts), (len(source), len(source)))
        self._target.array[:] = source @ matrix if transpose else matrix @ source
        return self._collected().copy()

    @cached_property
    def _pattern(self) -> Pattern:
        ids = global_nodes(self.layout)
        return Pattern(self.comm, self.block, self.layout.size_local, ids, self.starts, ids[self.columns])

    def product(self, x: np.ndarray) -> np.ndarray:
        self.kernels(
            "multiply_blocks",
            len(self.starts) - 1,
            self.starts,
            self.columns,
            self.values,
            x,
            self._target.array,
        )
        return self._collected()

    def row_bounds(self) -> np.ndarray:
        self.kernels("sum_rows", len(self.starts) - 1, self.starts, self.values, self._target.array)
        return self._collected()

    def _collected(self) -> np.ndarray:
        self._target.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._target.array[: self.own]


class CellAssembler:
    """Sums scaled cell matrices into a block matrix.

    Args:
        like: Gives the result's layout, block size and fixed unknowns.
        nodes: The local nodes of each group of entries.
        group_starts: Where each group starts in ``kinds``.
        kinds: Each entry's index into ``matrices``.
        matrices: The distinct cell matrices.
    """

    def __init__(
        self,
        like: Product,
        nodes: np.ndarray,
        group_starts: np.ndarray,
        kinds: np.ndarray,
        matrices: np.ndarray,
    ) -> None:
        groups, width = nodes.shape
        self._kernels = Kernels(width, like.block)
        incidence = csr_array(
            (np.ones(nodes.size, dtype=bool), nodes.ravel(), np.arange(groups + 1, dtype=np.int32) * width),
            shape=(groups, len(like.fixed) // like.block),
        )
        self.result = BlockMatrix(
            like.comm, like.layout, like.block, incidence.T.tocsr() @ incidence, like.fixed
        )
        places = np.empty((groups, width, width), dtype=np.int32)
        self._kernels("find_places", groups, nodes, self.result.starts, self.result.columns, places)
        self._arguments = (groups, group_starts.astype(np.int32), places, kinds.astype(np.int32), matrices)

    def assemble(self, factors: np.ndarray) -> BlockMatrix:
        """``result``, filled for these factors."""
        self.result.values[:] = 0
        self._kernels("assemble", *self._arguments, factors, self.result.values)
        return self.result.settle()

"""The interpolation P from a coarse level, and the coarse matrix Pᵀ A P. Each rank sums its own share."""

import copy

import numpy as np

from pcbb_fem.solve.blocks import BlockMatrix
from pcbb_fem.solve.hierarchy import Coarsening
from pcbb_fem.solve.kernels import Kernels
from pcbb_fem.solve.product import Product


class Transfer:
    """The prolongation P from a coarse multigrid level, and its transpose. Making one is collective.

    P acts on whole nodes, own and ghost, so its indices are read once a block.

    Attributes:
        matrix: P's scalar entries, a row for each local fine node.
        layout: The index map of the coarse nodes, which includes those numbered in ``also``.
    """

    def __init__(self, fine: Product, coarsening: Coarsening, also: np.ndarray | None = None) -> None:
        self.fine, self.kernels = fine, Kernels("sparse", 1, fine.block)
        self.matrix, self.layout = coarsening.seen_from(fine.layout, also)
        self._arguments = (self.matrix.shape[0], self.matrix.indptr, self.matrix.indices, self.matrix.data)

    def to(self, fine: Product) -> "Transfer":
        """A copy of this transfer for a fine level with another number of unknowns a node."""
        other = copy.copy(self)
        other.fine, other.kernels = fine, Kernels("sparse", 1, fine.block)
        return other

    def restricted(self, shares: np.ndarray, coarse: Product) -> np.ndarray:
        """Pᵀ times the sum of the ranks' shares, in the coarse level's ``target``. Collective."""
        self.kernels("restrict_to", *self._arguments, shares, coarse.cleared())
        return coarse.collected()

    def add_prolonged(self, coarse: np.ndarray, fine: np.ndarray) -> None:
        """Add P times one vector to another, which is left zero where fixed. Both have ghosts."""
        self.kernels("prolong", *self._arguments, coarse, fine)
        fine[self.fine.local_fixed] = 0


class Galerkin:
    """A coarse level: the Galerkin product Pᵀ A P of a block matrix A."""

    def __init__(self, fine: BlockMatrix, coarsening: Coarsening) -> None:
        self.transfer = Transfer(fine, coarsening)
        prolong, layout = self.transfer.matrix, self.transfer.layout
        restrict = prolong.T.tocsr()
        graph = restrict.astype(bool) @ fine.graph() @ prolong.astype(bool)
        self.result = coarse = BlockMatrix(fine.comm, layout, fine.block, graph)
        reach = int((restrict.astype(bool) @ np.diff(fine.starts)).max(initial=0))
        self._arguments = (
            *(
                restrict.shape[0],
                restrict.indptr.astype(np.int32),
                restrict.indices.astype(np.int32),
                restrict.data,
            ),
            *(fine.starts, fine.columns, fine.values),
            *(prolong.indptr, prolong.indices, prolong.data),
            *(coarse.starts, coarse.columns, coarse.values),
            np.full(prolong.shape[0], -1, dtype=np.int32),
            np.zeros(reach, dtype=np.int32),
            np.zeros(reach * fine.block**2),
            np.zeros(prolong.shape[1], dtype=np.int32),
        )

    def update(self) -> BlockMatrix:
        """Compute and return the coarse matrix ``result``, for the fine matrix's present values."""
        self.result.kernels("galerkin", *self._arguments)
        return self.result.settle()


class Through:
    """The exact product with Pᵀ A P by way of the fine level, where ``coarse`` only approximates it."""

    def __init__(self, transfer: Transfer, coarse: Product) -> None:
        self._transfer, self._coarse = transfer, coarse

    def multiply(self, x: np.ndarray, result: np.ndarray) -> None:
        """Fill ``result`` with Pᵀ A P x. Both vectors are this rank's own parts."""
        fine = self._transfer.fine
        fine.source.array[:] = 0
        self._transfer.add_prolonged(self._coarse.spread(x), fine.source.array)
        fine.add_product(fine.source.array, shares := fine.cleared())
        shares[fine.local_fixed] = 0
        result[:] = self._transfer.restricted(shares, self._coarse)

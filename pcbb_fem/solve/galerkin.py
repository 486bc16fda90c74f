"""The coarse matrix Pᵀ A P, from a block matrix or straight from the cells. Each rank sums its own share."""

import numpy as np

from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.solve.blocks import BlockMatrix, CellAssembler, Product
from pcbb_fem.solve.cell_matrices import distinct
from pcbb_fem.solve.hierarchy import Coarsening
from pcbb_fem.solve.kernels import aligned
from pcbb_fem.solve.matrices import local_nodes
from pcbb_fem.solve.operators import StoredOperator

_FEW_KINDS = 256  # of cell matrix: so many stay in the processor's cache


class Galerkin:
    """The product for a block matrix. P acts on whole nodes, so its indices are read once a block."""

    def __init__(self, fine: BlockMatrix, coarsening: Coarsening) -> None:
        prolong, layout = coarsening.seen_from(fine.layout)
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
            *(prolong.indptr.astype(np.int32), prolong.indices.astype(np.int32), prolong.data),
            *(coarse.starts, coarse.columns, coarse.values),
            np.full(prolong.shape[0], -1, dtype=np.int32),
            np.zeros(reach, dtype=np.int32),
            np.zeros(reach * fine.block**2),
            np.zeros(prolong.shape[1], dtype=np.int32),
        )

    def update(self) -> BlockMatrix:
        """``result``, for the fine matrix's present values."""
        self.result.kernels("galerkin", *self._arguments)
        return self.result.settle()


class CellwiseCoarsening:
    """The product for congruent cells on a grid, with no fine matrix. Use ``of`` to make one.

    A cell's matrix on the corners of its coarse cell depends only on where in that cell it lies and
    on which of its unknowns are fixed, so a few such matrices serve all.
    """

    def __init__(
        self, operator: StoredOperator, coarsening: Coarsening, corners: np.ndarray, offsets: list[np.ndarray]
    ) -> None:
        assert coarsening.grid is not None
        self._cells = cells = operator.cells
        block = operator.block
        free = ~operator.fixed.reshape(-1, block)
        free_bits = (free @ (1 << np.arange(block)))[cells.nodes]
        chosen, kinds = distinct([cells.kinds, free_bits, *(np.rint(offset * 2**30) for offset in offsets)])
        weights = np.ones((len(chosen), cells.nodes.shape[1], 1))
        for offset in offsets:
            along = offset[chosen][:, :, None]
            weights = np.concatenate([weights * (1 - along), weights * along], axis=2)
        prolong = np.kron(weights, np.eye(block)) * free[cells.nodes[chosen]].reshape(len(chosen), -1, 1)
        matrices = aligned(prolong.swapaxes(1, 2) @ cells.matrices[cells.kinds[chosen]] @ prolong)
        self._order = np.argsort(corners, kind="stable")
        groups, starts = np.unique(corners[self._order], return_index=True)
        keys, nodes = np.unique(groups[:, None] + coarsening.grid.corner_steps, return_inverse=True)
        numbers = coarsening.numbers_of(keys)
        like = Product(operator.comm, coarsening.layout_with(numbers), block)
        nodes = local_nodes(like.layout, numbers)[nodes]
        self._assembler = CellAssembler(
            like, nodes, np.append(starts, len(corners)), kinds[self._order], matrices
        )
        self.result = self._assembler.result

    @classmethod
    def of(cls, operator: StoredOperator, coarsening: Coarsening) -> "CellwiseCoarsening | None":
        """The product, if the cells are alike and each lies within one coarse cell. Collective."""
        kinds = np.unique(operator.cells.kinds[: operator.mesh.num_own])
        if coarsening.grid is None or anywhere(operator.comm, len(kinds) > _FEW_KINDS):
            return None
        corners, offsets = coarsening.grid.enclose(operator.cells.nodes)
        if anywhere(operator.comm, any(offset.max() > 1 + 1e-9 for offset in offsets)):
            return None
        return cls(operator, coarsening, corners, offsets)

    def update(self) -> BlockMatrix:
        """``result``, for the cells' present factors."""
        return self._assembler.assemble(self._cells.factors[self._order])

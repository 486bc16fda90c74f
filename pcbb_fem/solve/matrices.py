"""PETSc matrices with one sparsity pattern, filled again and again."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from pcbb_fem.runtime.parallel import Comm, Exchange


def indices(values: np.ndarray) -> np.ndarray:
    """The values as a contiguous array of PETSc's integer type."""
    return np.ascontiguousarray(values, dtype=PETSc.IntType)


def global_nodes(layout: Any) -> np.ndarray:
    """The global number of each local node of a DOLFINx index map."""
    return np.concatenate([np.arange(*layout.local_range), layout.ghosts])


def local_nodes(layout: Any, numbers: np.ndarray) -> np.ndarray:
    """The local number of each global node, in an index map whose ghosts are sorted."""
    first, last = layout.local_range
    ghost = layout.size_local + np.searchsorted(layout.ghosts, numbers)
    return np.where((numbers >= first) & (numbers < last), numbers - first, ghost).astype(np.int32)


def from_rows(comm: Comm, rows: csr_array, own_columns: int, block: int = 1) -> Any:
    """The matrix of which this rank has ``rows``, with global column numbers."""
    rows.sum_duplicates()
    size = ((rows.shape[0], None), (own_columns, None))
    csr = (indices(rows.indptr), indices(rows.indices), rows.data)
    return PETSc.Mat().createAIJ(size, bsize=block, csr=csr, comm=comm)


class Pattern:
    """A matrix that is the sum of each rank's contribution to some rows, its own or not.

    Args:
        comm: The communicator.
        block: Unknowns for each node.
        own: How many nodes this rank owns.
        rows: The global nodes of the rows that this rank adds to.
        starts: Where each of those rows starts in ``columns``.
        columns: Global nodes.
    """

    def __init__(
        self, comm: Comm, block: int, own: int, rows: np.ndarray, starts: np.ndarray, columns: np.ndarray
    ) -> None:
        self._rows = indices(rows)
        self._layout = (indices(starts), indices(columns))
        self._block = block
        firsts = np.cumsum([0, *comm.allgather(own)])
        owners = np.searchsorted(firsts, rows, side="right") - 1
        lengths = np.diff(starts)
        inside = (columns >= np.repeat(firsts[owners], lengths)) & (
            columns < np.repeat(firsts[owners + 1], lengths)
        )
        near = np.diff(np.concatenate([[0], np.cumsum(inside)])[starts])
        # Rows that several ranks add to get room for the sum of their lengths.
        row, near, far = Exchange(comm, owners).send(np.column_stack([rows, near, lengths - near])).T
        room = [
            indices(
                np.repeat(block * np.minimum(np.bincount(row - firsts[comm.rank], count, own), most), block)
            )
            for count, most in ((near, own), (far, firsts[-1] - own))
        ]
        size = (own * block, None)
        self.matrix = PETSc.Mat().createAIJ((size, size), bsize=block, nnz=tuple(room), comm=comm)

    def fill(self, blocks: np.ndarray, diagonal: np.ndarray) -> Any:
        """Set the matrix from this rank's blocks, and add to the diagonal of its own rows."""
        self.matrix.zeroEntries()
        insert = self.matrix.setValuesIJV if self._block == 1 else self.matrix.setValuesBlockedIJV
        insert(*self._layout, blocks, PETSc.InsertMode.ADD_VALUES, self._rows)
        self.matrix.assemble()
        vector = self.matrix.createVecLeft()
        vector.array[:] = diagonal
        self.matrix.setDiagonal(vector, PETSc.InsertMode.ADD_VALUES)
        vector.destroy()
        return self.matrix

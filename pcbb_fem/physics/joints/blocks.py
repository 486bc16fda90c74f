"""Null spaces and inverses of sparse symmetric matrices that fall into small blocks."""

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.arrays import positions_by_value
from pcbb_fem.mesh.neighbours import components

_LARGEST = 3000  # unknowns in a block


class BlockSpectrum:
    """The eigenpairs of a positive semidefinite matrix, block by block.

    Args:
        matrix: The matrix.
        groups: For each of the first unknowns, the first of those that are to share its block.

    Attributes:
        values: The eigenvalues.
        vectors: The eigenvectors, as sparse columns.
        largest: For each eigenvalue, the largest of its block.
    """

    def __init__(self, matrix: csr_array, groups: np.ndarray | None = None) -> None:
        entries, size = coo_array(matrix), matrix.shape[0]
        entries.sum_duplicates()
        groups = np.zeros(0, dtype=int) if groups is None else groups
        labels = components(size, np.append(entries.row, groups), np.r_[entries.col, : len(groups)])[1]
        sizes = np.bincount(labels)[labels]
        if sizes.max(initial=0) > _LARGEST:
            raise InputError(
                f"The joints link {sizes.max()} motions of reference nodes or loose bodies to one another, "
                f"and at most {_LARGEST} are supported. Mesh what they stand for, or join them more simply."
            )
        self.values, self.largest = np.zeros((2, size))
        self.vectors = csr_array((size, size))
        block, place = np.zeros((2, size), dtype=np.int64)
        for width, members in positions_by_value(sizes):
            members = members[np.argsort(labels[members], kind="stable")].reshape(-1, width)
            block[members], place[members] = np.indices(members.shape)
            dense, chosen = np.zeros((len(members), width, width)), sizes[entries.row] == width
            rows, columns = entries.row[chosen], entries.col[chosen]
            dense[block[rows], place[rows], place[columns]] = entries.data[chosen]
            values, vectors = np.linalg.eigh(dense)
            self.values[members], self.largest[members] = values, values[:, -1:]
            places = np.repeat(members, width), np.tile(members, width).ravel()
            self.vectors += coo_array((vectors.ravel(), places), shape=(size, size))

    def is_null(self, rounding: float, scale: float = 0.0) -> np.ndarray:
        """Flags on the eigenvalues that vanish beside their block's largest, or beside ``scale``."""
        return self.values <= rounding * np.maximum(self.largest, scale)

    def inverse(self, among: np.ndarray | slice = slice(None)) -> csr_array:
        """The inverse on the span of some eigenvectors."""
        vectors = self.vectors[:, among]
        return csr_array(vectors @ diags_array(1 / self.values[among]) @ vectors.T)

"""The joints' term in a preconditioner's matrix, on every multigrid level.

It is a sparse matrix on a few nodes, bordered by some further unknowns that stand for its dense part: the
motions of reference nodes, and the forces of equations with many terms.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, kron, vstack

from pcbb_fem.physics.joints.multipoint import SharedNodes
from pcbb_fem.runtime.parallel import Comm
from pcbb_fem.solve.hierarchy import Coarsening
from pcbb_fem.solve.krylov import Krylov
from pcbb_fem.solve.matrices import from_rows
from pcbb_fem.solve.product import Product


class BorderedTerm:
    """The Schur complement onto some nodes of a symmetric ``matrix``, which is the same on every rank.

    ``weights`` has for each unknown of the border the stiffness of its equation, or 0 for a motion.
    """

    def __init__(self, nodes: SharedNodes, matrix: csr_array, weights: np.ndarray) -> None:
        self.nodes = nodes
        self.matrix = matrix
        self.weights = weights
        self._own = matrix[nodes.own]
        self._border = matrix[nodes.size :, : nodes.size]

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        """Add the product with some columns of local unknowns to the own rows of ``y``. Collective."""
        values = self.nodes.gather(x)
        if len(self.weights):
            values = np.vstack([values, -self._corner.solve(self._border @ values)])
        self.nodes.add_own(self._own @ values, y)

    def add_bounds(self, y: np.ndarray) -> None:
        """Add a diagonal that is no smaller than the term to the own rows of the columns of ``y``."""
        factors = np.append(np.ones(self.nodes.size), self.weights * abs(self._border).sum(axis=1))
        self.nodes.add_own((abs(self._own) @ factors)[:, None], y)

    @cached_property
    def _corner(self) -> Any:
        from scipy.sparse.linalg import splu

        return splu(self.matrix[self.nodes.size :, self.nodes.size :].tocsc())


class TermCoarsening:
    """Takes a term on some nodes to the next coarser level's ``layout``. Making one is collective."""

    def __init__(self, fine: SharedNodes, coarsening: Coarsening, layout: Any) -> None:
        rows = vstack(fine.comm.allgather(coarsening.rows[fine.local]), "csr")
        numbers, columns = np.unique(rows.indices, return_inverse=True)
        self.nodes = SharedNodes(fine.comm, layout, fine.block, numbers.astype(np.int64))
        weights = csr_array((rows.data, columns, rows.indptr), shape=(rows.shape[0], len(numbers)))
        self._prolongation = kron(weights, eye_array(fine.block), "csr")

    def of(self, term: BorderedTerm) -> BorderedTerm:
        """The Galerkin product."""
        prolong = block_diag([self._prolongation, eye_array(len(term.weights))], "csr")
        return BorderedTerm(self.nodes, csr_array(prolong.T @ (term.matrix @ prolong)), term.weights)


class WithTerm(Product):
    """A level's matrix plus the term at its place in ``terms``, a list that is kept up to date."""

    def __init__(self, matrix: Product, terms: list[BorderedTerm], level: int) -> None:
        super().__init__(matrix.comm, matrix.layout, matrix.block, matrix.fixed)
        self._matrix = matrix
        self._terms = terms
        self._level = level

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        self._matrix.add_product(x, y)
        self._terms[self._level].add_product(self._columns(x), self._columns(y))

    def add_bounds(self, y: np.ndarray) -> None:
        self._matrix.add_bounds(y)
        self._terms[self._level].add_bounds(self._columns(y))

    def _columns(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(-1, self.block // self._terms[self._level].nodes.block)


class Factorisation:
    """The factors of an assembled matrix, and of a bordered term with it if there is one."""

    def __init__(self, comm: Comm, options: dict[str, Any]) -> None:
        self._comm = comm
        self._solver = Krylov(comm, options)
        self._extra = 0
        self._bordered: Any = None

    def set_matrix(self, matrix: Any, term: BorderedTerm | None = None) -> None:
        """Factorise a PETSc matrix plus a term. Collective."""
        earlier = self._bordered
        if term:
            matrix = self._bordered = self._with(matrix, term)
        self._solver.set_matrix(matrix)
        if earlier is not None:
            earlier.destroy()

    def precondition(self, b: np.ndarray) -> np.ndarray:
        """The solution for a right-hand side, or for each column of ``b``. Collective."""
        return self._solver.precondition(np.concatenate([b, np.zeros((self._extra, *b.shape[1:]))]))[: len(b)]

    def _with(self, matrix: Any, term: BorderedTerm) -> Any:
        """The sum as one matrix, whose border is with the last rank."""
        starts, columns, values = matrix.getValuesCSR()
        nodes, count, first = term.nodes, matrix.getSize()[0], matrix.getOwnershipRange()[0]
        self._extra = len(term.weights) * (self._comm.rank == self._comm.size - 1)
        shape = len(starts) - 1 + self._extra, count + len(term.weights)
        unknowns = (nodes.block * nodes.numbers[:, None] + np.arange(nodes.block)).ravel()
        unknowns, entries = np.append(unknowns, np.arange(count, shape[1])), term.matrix.tocoo()
        rows = unknowns[entries.row] - first
        own = (rows >= 0) & (rows < shape[0])
        added = csr_array((entries.data[own], (rows[own], unknowns[entries.col[own]])), shape)
        summed = added + csr_array((values, columns, np.pad(starts, (0, self._extra), "edge")), shape)
        return from_rows(self._comm, summed, shape[0])

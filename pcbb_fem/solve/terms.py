"""Sums of cell matrices, each times a factor, that are multiplied with and never assembled."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pcbb_fem.runtime.parallel import Comm
from pcbb_fem.solve.grid import BrickGrid
from pcbb_fem.solve.kernels import aligned_zeros
from pcbb_fem.solve.packing import Bricks, Stack
from pcbb_fem.solve.product import Product


class Term:
    """A sum of cell matrices. Each entry is a matrix out of ``stack`` times a factor.

    Attributes:
        nodes: Each entry's nodes.
        kinds: Each entry's matrix. Congruent cells share one.
        factors: Each entry's factor. Change them by ``set_factors``.
        least: Products leave out the entries whose factor is smaller than this.
    """

    def __init__(self, nodes: np.ndarray, kinds: np.ndarray, stack: Stack) -> None:
        self.nodes, self.kinds = (np.ascontiguousarray(each, dtype=np.int32) for each in (nodes, kinds))
        self.stack = stack
        self.factors = np.ones(len(kinds))
        self.least = 0.0
        self._grid: BrickGrid | None = None

    def locate(self, points: np.ndarray) -> None:
        """Given the coordinates of the nodes, multiply on a grid if the entries are equal bricks on one."""
        if isinstance(self.stack, Bricks) and len(self.kinds) and not np.ptp(self.kinds):
            self._grid = BrickGrid.of(self.nodes, points, self.stack.data[self.kinds[0]])
            self.set_factors(self.factors)

    def set_factors(self, factors: np.ndarray) -> None:
        """Set each entry's factor."""
        self.factors[:] = factors
        if self._grid:
            self._grid.set_factors(self.factors)

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        """Add the product with ``x`` to ``y``."""
        if self._grid:
            return self._grid.add_product(self.least, x, y)
        entries = len(self.kinds), self.nodes, self.kinds
        self.stack.products("multiply", *entries, self.stack.data, self.factors, self.least, x, y)

    def energies(self, left: np.ndarray, right: np.ndarray, weights: Any) -> np.ndarray:
        """``left' A right`` for each entry, with a weight in place of its factor."""
        energies = np.full(len(self.kinds), weights, dtype=float)
        self.stack.products(
            "pair", len(energies), self.nodes, self.kinds, self.stack.data, left, right, energies
        )
        return energies


class MergedTerm(Term):
    """A term of dense matrices, many of which share their nodes. Those are summed before any product."""

    def __init__(self, nodes: np.ndarray, kinds: np.ndarray, stack: Stack) -> None:
        super().__init__(nodes, kinds, stack)
        first, self._cells = distinct(digest([nodes]))
        sums = Stack(stack.nodes, stack.block, aligned_zeros(len(first), *stack.data.shape[1:]))
        self._merged = Term(nodes[first], np.arange(len(first)), sums)
        self.set_factors(self.factors)

    def set_factors(self, factors: np.ndarray) -> None:
        super().set_factors(factors)
        sums, matrices = self._merged.stack.data, self.stack.data
        weights = csr_array((self.factors, (self._cells, self.kinds)), (len(sums), len(matrices)))
        sums[:] = (weights @ matrices.reshape(len(matrices), -1)).reshape(sums.shape)

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        self._merged.add_product(x, y)


def spring_term(space: Any, cells: np.ndarray, diagonals: np.ndarray) -> Term:
    """The term of a diagonal matrix in each of some cells."""
    nodes = space.dofmap.list[cells]
    stack = Stack(nodes.shape[1], space.dofmap.bs, diagonals[:, None] * np.eye(diagonals.shape[1]))
    return Term(nodes, np.arange(len(cells)), stack)


class CellSum(Product):
    """A matrix-free operator: the sum of some terms' scaled cell matrices."""

    def __init__(self, comm: Comm, layout: Any, block: int, terms: list[Term]) -> None:
        super().__init__(comm, layout, block)
        self.terms = terms

    def is_finite(self) -> bool:
        """Whether all of this rank's entries are finite."""
        return all(np.isfinite(term.factors).all() for term in self.terms)

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        for term in self.terms:
            term.add_product(x, y)

    def add_bounds(self, y: np.ndarray) -> None:
        for t in self.terms:
            t.stack.kernels(
                "add_vectors", len(t.kinds), t.nodes, t.kinds, t.stack.absolute_sums, t.factors, y
            )


def digest(columns: Iterable[np.ndarray]) -> np.ndarray:
    """A hash of each row of a table of integers, which is given a few columns at a time."""
    result: Any = 0
    random = np.random.default_rng(0)
    for block in columns:
        block = block.astype(np.int64, copy=False).reshape(len(block), int(np.prod(block.shape[1:])))
        result = result + block @ (random.integers(2**62, size=block.shape[1]) * 2 + 1)
    return result


def distinct(digests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the rows' hashes: the first row of each distinct kind, and each row's kind."""
    _, first, kinds = np.unique(digests, return_index=True, return_inverse=True)
    # In the order of first use, so that a pass over the rows reads the kinds' data from front to back.
    order = np.argsort(first)
    return first[order], np.argsort(order).astype(np.int32)[kinds]

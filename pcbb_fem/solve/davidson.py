"""The search space of a block Davidson method for A φ = μ K φ, where K is positive definite.

It restarts from the Ritz vectors of the last two steps, as GD+k does (Stathopoulos and Saad 1998). Each new
vector costs one product with A and one with K. SLEPc's LOBPCG, which takes more, was 2.5 times slower.

A hinged member in tension has a μ far below zero, which swamps every residual unless the basis holds its
mode. So the restart keeps that end of the spectrum too (Stathopoulos, Saad and Wu 1998).
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from pcbb_fem.runtime.parallel import total
from pcbb_fem.solve.linear import LinearSolver

_BLOCKS = 4  # in the basis, before a restart
_MOST_NEGATIVE = 24  # Ritz vectors that are kept besides
_DEPENDENT = 1e-12  # the share of a new vector's energy below which it adds nothing


class SearchSpace:
    """A basis, and the ``count`` largest Ritz pairs in its span. Every method is collective.

    Args:
        solver: That of K.
        other: The product with A.
        count: How many pairs are wanted.

    Attributes:
        values: The Ritz values, the largest first.
    """

    def __init__(self, solver: LinearSolver, other: Callable[[np.ndarray], np.ndarray], count: int) -> None:
        self._solver = solver
        self._other = other
        self._count = count
        # The basis, times K, and times A. Rows that are never written take no memory.
        self._rows = np.empty((3, _BLOCKS * count + _MOST_NEGATIVE, solver.operator.own))
        self._grams = np.zeros((2, 0, 0))  # of K and of A
        self._ritz = self._earlier = self._negative = np.zeros((0, 0))  # columns of coefficients
        self._passes = 1  # of Gram and Schmidt
        self.values = np.zeros(0)

    def vectors(self) -> np.ndarray:
        """The Ritz vectors as rows, with φᵀKφ = 1."""
        return self._ritz.T @ self._rows[0, : len(self._ritz)]

    def residuals(self, which: np.ndarray) -> np.ndarray:
        """A φ − μ K φ for some of the pairs."""
        columns, (_, by_stiffness, by_other) = self._ritz[:, which], self._rows[:, : len(self._ritz)]
        residuals = columns.T @ by_other
        residuals -= (columns * self.values[which]).T @ by_stiffness
        return residuals

    def extend(self, new: np.ndarray) -> bool:
        """Add some rows, which are overwritten, and update the pairs. Returns whether the span grew."""
        if len(self._ritz) + len(new) > _BLOCKS * self._count + self._negative.shape[1]:
            self._restart()
        old, (basis, by_stiffness, by_other) = len(self._ritz), self._rows
        comm, subspace = self._solver.operator.comm, self._solver.subspace
        overlaps = np.zeros((len(new), old))
        for _ in range(self._passes):
            overlaps += (found := total(comm, new @ by_stiffness[:old].T))
            new -= found @ basis[:old]
        products = np.array([self._solver.times(subspace.project(row)) for row in new])
        gram = total(comm, new @ products.T)
        sizes = np.sqrt(np.abs(gram.diagonal()) + np.sum(overlaps**2, axis=1)) + 1e-150
        energies, axes = eigh(gram / sizes / sizes[:, None])
        kept = energies > _DEPENDENT
        if not kept.any():
            return False
        mixing, size = (axes[:, kept] / np.sqrt(energies[kept])).T / sizes, old + int(kept.sum())
        np.matmul(mixing, new, out=basis[old:size])
        np.matmul(mixing, products, out=by_stiffness[old:size])
        for row in range(old, size):
            by_other[row] = subspace.project_load(self._other(basis[row]))
        # Only the lower triangles are read.
        self._grams = np.pad(np.tril(self._grams), [(0, 0), (0, size - old), (0, size - old)])
        self._grams[:, old:] = total(comm, self._rows[1:, old:size] @ basis[:size].T)
        self._earlier = np.pad(self._ritz, [(0, size - old), (0, 0)])
        values, columns = eigh(self._grams[1], self._grams[0])
        self.values, self._ritz = values[::-1][: self._count], columns[:, ::-1][:, : self._count]
        is_far = values < -abs(values[-1])
        self._negative = columns[:, np.flatnonzero(is_far[: -self._count])[:_MOST_NEGATIVE]]
        if is_far.any():  # what one pass leaves of those modes would outweigh what is new
            self._passes = 2
        return True

    def _restart(self) -> None:
        kept = np.linalg.qr(np.hstack([self._ritz, self._earlier, self._negative]))[0]
        for rows in self._rows:
            rows[: kept.shape[1]] = kept.T @ rows[: len(kept)]
        whole = np.tril(self._grams) + np.tril(self._grams, -1).swapaxes(1, 2)
        self._grams, self._ritz = kept.T @ whole @ kept, kept.T @ self._ritz

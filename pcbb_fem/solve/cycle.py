"""The multigrid V-cycle for a symmetric matrix, on the levels' own work space.

The smoother is a Chebyshev polynomial (Adams, Brezina, Hu and Tuminaro 2003) with ℓ¹-Jacobi scaling (Baker,
Falgout, Kolev and Yang 2011).
"""

from dataclasses import dataclass

import numpy as np

from pcbb_fem.solve.bordered import Factorisation
from pcbb_fem.solve.galerkin import Transfer
from pcbb_fem.solve.product import Product


@dataclass(frozen=True)
class Sweeps:
    """A Chebyshev smoother's number of steps, and the least eigenvalue that it damps.

    Scaled by its rows' absolute sums a matrix has no eigenvalue above 1, whatever the contrast. Estimated
    bounds can fall short on a sharp design, and the cycle then turns indefinite.
    """

    count: int
    lowest: float

    def steps(self) -> list[tuple[float, float]]:
        """For each Chebyshev step, the coefficients of the scaled residual and of the step before."""
        centre, radius = (1 + self.lowest) / 2, (1 - self.lowest) / 2
        steps, ratio = [(1 / centre, 0.0)], radius / centre
        while len(steps) < self.count:
            last, ratio = ratio, 1 / (2 * centre / radius - ratio)
            steps.append((2 * ratio / radius, ratio * last))
        return steps


class Coarsest:
    """The coarsest multigrid level, solved directly for ``width`` interleaved right-hand sides."""

    def __init__(self, matrix: Product, solver: Factorisation, width: int) -> None:
        self.matrix = matrix
        self._solver = solver
        self._width = width

    def apply(self, b: np.ndarray, result: np.ndarray) -> None:
        """Fill ``result`` with the coarsest level's solution for the right-hand side ``b``."""
        result[:] = self._solver.precondition(b.reshape(-1, self._width)).ravel()


class Cycle:
    """The V-cycle from one multigrid level down; ``below`` is the cycle on the next coarser level."""

    def __init__(self, transfer: Transfer, sweeps: Sweeps, below: "Cycle | Coarsest") -> None:
        self.matrix = transfer.fine
        self._transfer = transfer
        self._below = below
        self._steps = sweeps.steps()
        own = transfer.fine.own
        self._scales, self._step = np.zeros(own), np.zeros(own * (sweeps.count > 1))

    def refresh(self) -> None:
        """Compute the smoother's scaling from this level's present matrix. Collective."""
        bounds = self.matrix.row_bounds()
        bounds[self.matrix.own_fixed] = np.inf
        bounds[bounds == 0] = np.inf
        np.reciprocal(bounds, out=self._scales)

    def apply(self, b: np.ndarray, result: np.ndarray) -> None:
        """Fill ``result`` with one V-cycle's answer to A x = b, which is zero where fixed. Collective."""
        matrix = self.matrix
        coarse = self._below.matrix
        kernels = self._transfer.kernels
        x, excess, own = matrix.source.array, matrix.target.array, matrix.own
        kernels("begin", own, len(x), self._steps[0][0], self._scales, b, x, excess)
        self._step[:] = x[: len(self._step)]
        self._add_product()
        self._relax(b, self._steps[1:])
        excess[matrix.local_fixed] = 0
        self._below.apply(-self._transfer.restricted(excess, coarse), coarse.source.array[: coarse.own])
        coarse.source.scatter_forward()
        self._transfer.add_prolonged(coarse.source.array, x)
        np.negative(b, out=excess[:own])
        excess[own:] = 0
        matrix.add_product(x, excess)
        self._relax(b, self._steps[:-1])
        kernels("finish", own, *self._steps[-1], self._scales, self._step, x, matrix.collected(), result)

    def _relax(self, b: np.ndarray, steps: list[tuple[float, float]]) -> None:
        """Take some smoothing steps. Before and after, ``target`` holds this rank's share of A x − b."""
        matrix, x = self.matrix, self.matrix.source.array
        for step in steps:
            excess = matrix.collected()
            self._transfer.kernels("relax", matrix.own, len(x), *step, self._scales, b, self._step, x, excess)
            self._add_product()

    def _add_product(self) -> None:
        self.matrix.source.scatter_forward()
        self.matrix.add_product(self.matrix.source.array, self.matrix.target.array)

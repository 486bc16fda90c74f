"""CG from a guess, and two quicker ways that count only if the whole matrix confirms their answer.

One ignores the void, which is most of a late design. The other solves for several loads at once.
"""

import math
from contextlib import ExitStack
from typing import Any

import numpy as np

from pcbb_fem.runtime.parallel import total
from pcbb_fem.solve.krylov import Krylov
from pcbb_fem.solve.multigrid import GeometricMultigrid
from pcbb_fem.solve.product import Product

type Solution = tuple[np.ndarray, np.ndarray]

_LOOSE = 1e-6  # the tolerance from which the void may be ignored
_WITHOUT_VOID, _WITH_VOID = 40, 200  # iterations


def corrected(
    matrix: Product,
    solver: Krylov,
    b: np.ndarray,
    guess: np.ndarray,
    tolerance: float,
    coarse: Any,
    *,
    extrapolate: bool,
) -> np.ndarray:
    """Solve from a guess scaled to the least energy; with a hierarchy ``coarse``, on its first coarse level.

    The scaled guess has less energy than the solution, so a tolerance based on it is safe. The arrays have a
    column for each load. Several are weighed by that energy, and so each needs a guess.
    """
    rest = times(matrix, guess)
    work, energy = dots(matrix, (guess, b), (guess, rest))
    scales = np.divide(work, energy, out=np.zeros_like(work), where=energy > 0)
    sizes = np.sqrt(scales * work)
    rest *= -scales
    rest += b
    if len(sizes) == 1:
        solver.aim(tolerance, tolerance * sizes[0], extrapolate=extrapolate)
    else:
        solver.aim(0, tolerance * math.sqrt(2), extrapolate=extrapolate)
        rest /= np.where(sizes > 0, sizes, 1)
    x = (coarse.solved(solver, rest.ravel()) if coarse else solver.solve(rest.ravel())).reshape(b.shape)
    if len(sizes) > 1:
        x *= sizes
    return np.add(x, np.multiply(guess, scales, out=rest), out=x)


def attempt(
    method: GeometricMultigrid,
    solver: Krylov,
    b: np.ndarray,
    guess: np.ndarray,
    tolerance: float,
    *,
    coarse: bool,
    cells: Any,
    extrapolate: bool,
) -> list[Solution | None]:
    """Try a quick solve: for each column a solution and its residual, or None if it is not accurate.

    The void of ``cells``, if given, is left out of the products.
    """
    matrix, width = method.matrix, b.shape[1]
    with ExitStack() as stack:
        ignored = cells is not None and tolerance >= _LOOSE and stack.enter_context(cells.without_void())
        if not ignored and width == 1:
            return [None]
        solver.ksp.setTolerances(max_it=_WITHOUT_VOID if ignored else _WITH_VOID)
        x = corrected(
            matrix, solver, b, guess, tolerance, method if coarse else None, extrapolate=extrapolate
        )
    residual = times(matrix, x)
    np.subtract(b, residual, out=residual)
    errors, works = dots(matrix, (x, residual), (x, b))
    sound = (np.abs(errors) <= max(tolerance, 1e-7) * works) & (works > 0) & (solver.failure() is None)
    return [
        (np.ascontiguousarray(x[:, i]), np.ascontiguousarray(residual[:, i])) if sound[i] else None
        for i in range(width)
    ]


def times(matrix: Product, x: np.ndarray) -> np.ndarray:
    """The matrix's product with each column of ``x``."""
    return matrix.multiply(x.ravel(), np.empty(x.size)).reshape(x.shape)


def dots(matrix: Product, *pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """For each pair, the inner product of each column over all ranks. A vector is one column."""
    with np.errstate(all="ignore"):
        return total(
            matrix.comm, np.array([np.atleast_2d(first.T @ second).diagonal() for first, second in pairs])
        )

"""CG from a guess, and two quicker ways that count only if the whole matrix confirms their answer.

One ignores the void, which is most of a late design. The other solves for several loads at once.
"""

import math
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from pcbb_fem.runtime.parallel import anywhere, total
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.solve.cell_matrices import CellMatrices
from pcbb_fem.solve.krylov import Krylov
from pcbb_fem.solve.multi_rhs import FEWEST, WIDTH, side_by_side
from pcbb_fem.solve.multigrid import GeometricMultigrid
from pcbb_fem.solve.operators import Operator, StoredOperator
from pcbb_fem.solve.product import Product

type Solution = tuple[np.ndarray, np.ndarray]

_LOOSE = 1e-6  # the tolerance from which the void may be ignored
_WITHOUT_VOID, _WITH_VOID = 40, 200  # iterations


def corrected(
    method: Any, matrix: Product, solver: Krylov, b: np.ndarray, guess: np.ndarray, accuracy: Accuracy
) -> np.ndarray:
    """Solve by a method's ``solver``, from a guess that is scaled to the least energy.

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
        solver.aim(accuracy.tolerance, accuracy.tolerance * sizes[0], extrapolate=accuracy.energy_only)
    else:
        solver.aim(0, accuracy.tolerance * math.sqrt(2), extrapolate=accuracy.energy_only)
        rest /= np.where(sizes > 0, sizes, 1)
    solve = partial(method.solved, solver) if accuracy.coarse else solver.solve
    x = solve(rest.ravel()).reshape(b.shape)
    if len(sizes) > 1:
        x *= sizes
    return np.add(x, np.multiply(guess, scales, out=rest), out=x)


def by_shortcuts(
    method: GeometricMultigrid,
    operator: Operator,
    loads: list[np.ndarray],
    guesses: list[np.ndarray],
    accuracy: Accuracy,
) -> tuple[dict[int, Solution], int]:
    """By the load's number, the solutions that a prepared method finds quickly; and the iterations spent."""
    may_ignore = accuracy.energy_only and accuracy.tolerance >= _LOOSE and method.matrix_free
    cells = operator.cells if may_ignore and isinstance(operator, StoredOperator) else None
    several = method.multi_rhs if len(loads) >= FEWEST else None
    if not (several or isinstance(cells, CellMatrices)):
        return {}, 0
    if several and not accuracy.coarse:
        guesses = [_first_guess(method, b, guess) for b, guess in zip(loads, guesses)]
    works = dots(operator, *zip(loads, guesses)).ravel()
    left = [i for i, work in enumerate(works) if math.isfinite(work) and work]
    found: dict[int, Solution] = {}
    iterations = 0
    while left:
        chosen, width = (several, WIDTH) if several and len(left) >= FEWEST else (method, 1)
        some, left = left[:width], left[width:]
        b, guess = (side_by_side([each[i] for i in some]) for each in (loads, guesses))
        answers, spent = _attempt(chosen, b, guess, accuracy, cells)
        found |= {i: answer for i, answer in zip(some, answers) if answer}
        iterations += len(some) * spent
    return found, iterations


def _first_guess(method: GeometricMultigrid, b: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """A guess, or one cycle's answer in place of zero. Loads that are solved together each need one."""
    return guess if anywhere(method.matrix.comm, guess.any()) else method.solver(0).precondition(b)


def _attempt(
    method: GeometricMultigrid, b: np.ndarray, guess: np.ndarray, accuracy: Accuracy, cells: Any
) -> tuple[list[Solution | None], int]:
    """For each column a solution and its residual, or None if it is not accurate; and the iterations.

    The void of ``cells`` is left out of the products, if they have one.
    """
    matrix, width, solver = method.matrix, b.shape[1], method.solver(int(accuracy.coarse))
    done = solver.iterations
    with ExitStack() as stack:
        ignored = isinstance(cells, CellMatrices) and stack.enter_context(cells.without_void())
        if not ignored and width == 1:
            return [None], 0
        solver.ksp.setTolerances(max_it=_WITHOUT_VOID if ignored else _WITH_VOID)
        x = corrected(method, matrix, solver, b, guess, accuracy)
    residual = times(matrix, x)
    np.subtract(b, residual, out=residual)
    errors, works = dots(matrix, (x, residual), (x, b))
    sound = (np.abs(errors) <= max(accuracy.tolerance, 1e-7) * works) & (works > 0) & (not solver.failure())
    answers = [
        (np.ascontiguousarray(x[:, i]), np.ascontiguousarray(residual[:, i])) if sound[i] else None
        for i in range(width)
    ]
    return answers, solver.iterations - done


def times(matrix: Product, x: np.ndarray) -> np.ndarray:
    """The matrix's product with each column of ``x``."""
    return matrix.multiply(x.ravel(), np.empty(x.size)).reshape(x.shape)


def dots(matrix: Product, *pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """For each pair, the inner product of each column over all ranks. A vector is one column."""
    with np.errstate(all="ignore"):
        return total(
            matrix.comm, np.array([np.atleast_2d(first.T @ second).diagonal() for first, second in pairs])
        )

"""Newton's method. Each field is measured in its own units, so that a large one cannot hide a small one."""

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.solve.equations import StateEquation

_MOST_STEPS = 50


class NewtonError(SolverError):
    """Newton's method found no state. A design nearer to the last one may do better."""


def newton(
    equation: StateEquation, case: int, guess: np.ndarray, patience: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The solution of a nonlinear equation and its imbalance. The solver is left linearised there."""
    if anywhere(equation.model.mesh.comm, guess.any()):
        try:
            return _from(equation, case, guess, patience)
        except SolverError:
            pass
    try:
        return _from(equation, case, np.zeros_like(guess), patience)
    except SolverError as error:
        raise NewtonError(f"Newton's method found no state. {error}") from None


def _from(
    equation: StateEquation, case: int, x: np.ndarray, patience: int | None
) -> tuple[np.ndarray, np.ndarray]:
    solver = equation.solvers[case]
    norms, lift = solver.operator.norms, equation.model.dirichlet_of(case).lift[: len(x)]
    imbalance = equation.imbalance(case, x)
    for _ in range(_MOST_STEPS):
        solver.refresh()
        step, _ = solver.solve(imbalance, np.zeros_like(x), Accuracy(1e-7, patience=patience))
        lengths, sizes = norms(step), norms(x)
        # The terms that each equation balances, beside which its imbalance is large or small.
        terms = norms(solver.operator.blocks().absolute_times(np.abs(x) + np.abs(step) + 1e-2 * np.abs(lift)))
        # A field that vanishes has only steps of rounding, and is known by its imbalance.
        settled = (norms(imbalance) <= 1e-12 * terms) | (lengths <= 1e-14 * norms(lift))
        # The error after a step is about its square, or the linear solver's share of it.
        if np.all(settled | (lengths <= 1e-7 * sizes)):
            imbalance = equation.imbalance(case, x + step)
            solver.refresh()
            return x + step, imbalance
        near, misfit = np.all(settled | (lengths <= 1e-4 * sizes)), _relative(norms(imbalance), terms)
        sizes = np.where(settled, 0.0, sizes + lengths)
        for fraction in 0.5 ** np.arange(30):
            imbalance = equation.imbalance(case, x + fraction * step)
            left = _relative(norms(imbalance), terms)
            if near or left <= (1 - 1e-4 * fraction) * misfit:
                break
            # A slender part's residual rises on the way to the solution, while the step that is left falls.
            if np.isfinite(left):
                rest, _ = solver.solve(imbalance, np.zeros_like(x), Accuracy(1e-2, patience=patience))
                if _relative(norms(rest), sizes) < (1 - fraction / 4) * _relative(lengths, sizes):
                    break
        else:
            raise SolverError("No step lowers the residual: the equation may have no solution at this load.")
        x = x + fraction * step
    raise SolverError(f"It took over {_MOST_STEPS} steps: try a smaller load or a milder nonlinearity.")


def _relative(norms: np.ndarray, scales: np.ndarray) -> float:
    """The Euclidean norm of the fields' ``norms`` over their ``scales``, skipping scales of zero."""
    with np.errstate(all="ignore"):
        return float(np.linalg.norm(norms / np.where(scales > 0, scales, np.inf)))

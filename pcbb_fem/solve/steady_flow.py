"""The state of a flow with inertia: by Newton's method, which recovers by Picard's and by continuation.

Newton's steps pass the natural monotonicity test, and a Jacobian is kept while its corrections shrink fast
(Deuflhard 2004). The fields that the flow carries are linear, so they take one solve in the end.
"""

from contextlib import suppress
from typing import cast

import dolfinx
import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.physics.model import Inertia
from pcbb_fem.runtime.parallel import anywhere, total
from pcbb_fem.solve.equations import StateEquation
from pcbb_fem.solve.newton import NewtonError
from pcbb_fem.solve.segregated import CARRIED, FLOW, SegregatedSolver
from pcbb_fem.solve.shortcuts import Solution

_MOST_JACOBIANS, _MOST_PICARD_STEPS, _MOST_FAILURES = 10, 12, 4
# Values of ``Inertia.lag``. In a new design the old flow has a large residual, so the derivative of the
# stabilisation's weights is large too, and misleads the first step.
_EXACT, _FROZEN, _PICARD = (0, 0), (0, 1), (1, 1)
_HAND_OVER = 0.05  # the relative step of Picard's method at which Newton's takes over
_FRACTIONS = 1.0, 0.5, 0.25
_FAST = 0.4  # the contraction up to which a Jacobian is kept
_LOOSE, _TIGHT = 1e-2, 1e-6  # GMRES's tolerance: at first, and once a step has been no better for it
_ROUNDING = 1e-7  # a relative step that may fail to shrink for no other reason
_NEGLIGIBLE = 1e-3  # of a field's typical size
_ON_THE_WAY = 1e-2  # the tolerance at a Reynolds number that is not the last


def steady_flow(equation: StateEquation, guess: np.ndarray, tolerance: float) -> Solution:
    """The state less its lift, and its imbalance. The solver is left to linearise there.

    Raises:
        NewtonError: If continuation does not reach the flow's own Reynolds number.
    """
    iteration, x = _Iteration(equation), None
    if anywhere(equation.model.mesh.comm, guess.any()):
        with suppress(SolverError):
            x = iteration.newton(guess, tolerance)
    if x is None:
        x = iteration.continued(guess, tolerance)
    return iteration.completed(x, tolerance)


class _Iteration:
    """The methods that lead from one state of an equation to a better one. Each may raise ``SolverError``."""

    def __init__(self, equation: StateEquation) -> None:
        self._equation = equation
        self._solver = cast(SegregatedSolver, equation.solvers[0])
        self._inertia = cast(Inertia, equation.model.inertia)
        self._forcing = _TIGHT if self._solver.is_direct else _LOOSE

    def continued(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        """The flow, by steps in the Reynolds number. The first is the whole way, and a failure halves it."""
        share, reached, stride, failures = self._inertia.share, 0.0, 1.0, 0
        try:
            while reached < 1:
                share.value[...] = aim = min(reached + stride, 1.0)
                try:
                    x = self.newton(self.picard(x), tolerance if aim == 1 else _ON_THE_WAY)
                    reached = aim
                except SolverError as error:
                    stride, failures = (aim - reached) / (2 if reached else 4), failures + 1
                    self._forcing = _TIGHT
                    x = x if reached else np.zeros_like(x)
                    if failures > _MOST_FAILURES:
                        raise NewtonError(
                            f"The flow does not converge beyond {reached:.0%} of its Reynolds number. "
                            f"{error} It may not be steady and laminar: check the units, lower the "
                            "velocity, or use a finer mesh."
                        ) from None
            return x
        finally:
            share.value[...] = 1

    def picard(self, x: np.ndarray) -> np.ndarray:
        """A rough flow, from a start that may be far from it."""
        for _ in range(_MOST_PICARD_STEPS):
            step = self._fresh_correction(x, _PICARD)
            x = x + step
            if self._length(step, x) <= _HAND_OVER:
                break
        return x

    def newton(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        """The flow, from a start near it."""
        for count in range(_MOST_JACOBIANS):
            step, is_fresh = self._fresh_correction(x, _EXACT if count else _FROZEN), True
            while True:
                length = self._length(step, x + step)
                if length <= tolerance:
                    return x + step
                for fraction in _FRACTIONS if is_fresh else _FRACTIONS[:1]:
                    rest = self._correction(x + fraction * step)
                    left = self._length(rest, x + step)
                    if left <= max((1 - fraction / 4) * length, _ROUNDING):
                        x = x + fraction * step
                        break
                else:
                    # A start that is too far away is no fault of the linear solver's.
                    if is_fresh and (self._forcing == _TIGHT or not count):
                        raise SolverError("No step of Newton's method brings it nearer.")
                    self._forcing = _TIGHT if is_fresh else self._forcing
                    break
                if fraction < 1 or left > _FAST * length:
                    if is_fresh and length <= _ROUNDING:
                        return x
                    break
                if left * max(left / length, 2 * _LOOSE) <= tolerance:  # the error after that step
                    return x + rest
                step, is_fresh = rest, False
        raise SolverError(f"Newton's method took over {_MOST_JACOBIANS} steps.")

    def completed(self, x: np.ndarray, tolerance: float) -> Solution:
        """A flow with the fields that it carries, and the imbalance of all."""
        equation = self._equation
        imbalance = equation.imbalance(0, x)
        self._solver.refresh()
        if len(equation.model.leaves) > 2:
            step, imbalance = self._solver.solve_block(CARRIED, imbalance, tolerance)
            x = x + step

        def transposed(weights: np.ndarray) -> np.ndarray:
            ghosted = dolfinx.la.vector(equation.model.space.dofmap.index_map)
            ghosted.array[: len(weights)] = weights
            ghosted.scatter_forward()
            equation.set_state(0, x)
            is_zero = not anywhere(equation.model.mesh.comm, weights.any())
            return weights if is_zero else equation.by_state(ghosted.array)

        self._solver.transposed = transposed
        return x, imbalance

    def _correction(self, x: np.ndarray) -> np.ndarray:
        """The flow's step from ``x``, with the last Jacobian."""
        return self._solver.solve_block(FLOW, self._equation.imbalance(0, x), self._forcing)[0]

    def _fresh_correction(self, x: np.ndarray, lag: tuple[int, int]) -> np.ndarray:
        """The same with a Jacobian that is made there."""
        inertia = self._inertia
        inertia.lagged.x.array[:] = self._equation.set_state(0, x)
        inertia.lag.value[:] = lag
        try:
            self._solver.refresh()
            return self._correction(x)
        finally:
            inertia.lag.value[:] = 0

    def _length(self, step: np.ndarray, x: np.ndarray) -> float:
        """The relative size of a step in the velocity or in the pressure, whichever is larger."""
        model, kinds = self._equation.model, self._solver.kinds
        typical = np.where(kinds == 1, self._inertia.pressure, model.lift[: len(x)])
        with np.errstate(all="ignore"):
            squares = [np.bincount(kinds, each, 3) for each in (step**2, x**2 + (_NEGLIGIBLE * typical) ** 2)]
            lengths, sizes = total(model.mesh.comm, np.array(squares)[:, :2].copy())
            return float(np.sqrt(lengths / sizes).max())

"""``minimize`` under constraints that the user's functions state."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.optim.checks import real_array
from pcbb_fem.optim.constrained import ConstrainedOptimiser, ConstrainedState, Evaluation, Residuals, Weigh
from pcbb_fem.optim.lagrangian import Constraints
from pcbb_fem.optim.loop import Objective, unpack
from pcbb_fem.optim.ranks import Comm, Ranks
from pcbb_fem.optim.result import Result, Status

type Constraint = Callable[[np.ndarray], tuple[Any, Any]]

_TOLERANCE = 1e-3  # times tol: a function's variation between the bounds can be far more than its value


@dataclass
class LimitedResult(Result):
    """The outcome of ``minimize`` with ``constraints``.

    Attributes:
        constraints: Their values at ``x``, end to end.
        residuals: How far the best point is from the optimality conditions.
    """

    constraints: np.ndarray
    residuals: Residuals


class LimitedRun:
    """Gives a ``ConstrainedOptimiser`` the user's functions, and the interface of an ``Optimiser``.

    Every function is measured by how much it varies between the bounds.
    """

    def __init__(
        self,
        fun: Objective,
        x0: Any,
        constraints: Sequence[Constraint],
        *,
        tol: float,
        comm: Comm,
        **settings: Any,
    ) -> None:
        self._functions = (fun, *constraints)
        self._ranks = Ranks(comm)
        self._bounds = settings["bounds"]
        self._x = np.zeros(0)
        self._sizes: np.ndarray | None = None
        self.nit = self.nfev = 0
        tol *= _TOLERANCE
        self.state: Any = ConstrainedState(x0, tol)
        self.optimiser = ConstrainedOptimiser(
            self._evaluate, self.state, feasibility_tol=max(tol, 1e-10), comm=comm, stiff=True, **settings
        )
        self.optimiser.step()
        self._take_iterate()

    @property
    def status(self) -> Status | None:
        """Why the run has ended, if it has."""
        return self.state.status

    def step(self, max_eval: int | None = None) -> bool:
        """Try for a new iterate within ``max_eval`` calls of the functions. Returns whether there is one."""
        while self.status is None and self.nfev != max_eval:
            if self.optimiser.step(self.state.evaluations + (max_eval or math.inf) - self.nfev):
                self.nit += 1
                self._take_iterate()
                return True
        return False

    def _take_iterate(self) -> None:
        self.f, self.best_f = self.state.latest.objective, self.state.best.objective
        self.volume, self.last_step = self.optimiser.inner.volume, self.optimiser.inner.last_step
        self.best_x = self.state.best_x

    def _evaluate(self, x: np.ndarray, weigh: Weigh, accuracy: float) -> tuple[Evaluation, np.ndarray]:
        if any(self._ranks.gather(not np.array_equal(x, self._x))):  # a new subproblem needs no new call
            answers = [function(x.copy()) for function in self._functions]
            with self._ranks.checking():
                values, rows = zip(*(_unpack_constraint(answer, x.size) for answer in answers[1:]))
                self._answer = (*unpack(answers[0], x.size), np.concatenate(values), np.vstack(rows))
            self._x = x
            self.nfev += 1
        f, gradient, stated, jacobian = self._answer
        if self._sizes is None:
            sizes = np.maximum(self._variation(jacobian), np.abs(stated))
            self._sizes = np.where(sizes > 0, sizes, 1.0)
        scaled, scale = (stated / self._sizes).tolist(), self._variation(gradient)[0] or abs(f)
        constraints = Constraints(scaled, scaled)
        (weights,) = weigh(scale, constraints)
        evaluation = Evaluation(f, f, scale, constraints, max(scaled), {"constraints": stated})
        return evaluation, gradient + (weights / self._sizes) @ jacobian

    def _variation(self, rows: np.ndarray) -> np.ndarray:
        span = np.subtract(self._bounds[1], self._bounds[0])
        return np.array(self._ranks.sum(*(np.abs(np.atleast_2d(rows)) * span).sum(axis=1)))


def _unpack_constraint(answer: Any, size: int) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise InputError("a constraint must return a pair: its values, and a row of derivatives for each")
    values, rows = (
        np.ravel(real_array("a constraint's values", answer[0])),
        real_array("their derivatives", answer[1]),
    )
    if not values.size or rows.shape not in ((len(values), size), (size,) * (len(values) == 1)):
        raise InputError(f"a constraint needs derivatives of shape {(len(values), size)}, not {rows.shape}")
    return values, rows.reshape(len(values), size)

"""``minimize`` under limits that the user's functions state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.optim.checks import real_array
from pcbb_fem.optim.lagrangian import Lagrangian
from pcbb_fem.optim.loop import Objective, Optimiser, unpack
from pcbb_fem.optim.ranks import Comm, Ranks
from pcbb_fem.optim.result import Result, Status
from pcbb_fem.optim.rounds import ROUND, Rounds

type Constraint = Callable[[np.ndarray], tuple[Any, Any]]

_TOLERANCE = 1e-3  # times tol


@dataclass
class LimitedResult(Result):
    """The outcome of ``minimize`` with ``constraints``.

    Attributes:
        constraints: Their values at ``x``, end to end.
    """

    constraints: np.ndarray


class LimitedRun:
    """Stands in for an ``Optimiser``. Every function is measured by how much it varies between the bounds.

    Attributes:
        best_values: The constraints at ``best_x``.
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
        self._fun, self._constraints, self._ranks, self._tol = fun, constraints, Ranks(comm), tol
        self._bounds, self._x = settings["bounds"], np.zeros(0)
        self._lagrangian, self._rounds = Lagrangian([None], comm, 2.0), Rounds(max(_TOLERANCE * tol, 1e-10))
        self._sizes: np.ndarray | None = None
        self.nit = self.nfev = 0
        self.status: Status | None = None
        self._inner = Optimiser(self._merit, x0, tol=0, comm=comm, stiff=True, **settings)
        self._note()

    def step(self, max_eval: int | None = None) -> bool:
        """As that of an ``Optimiser``."""
        inner = self._inner
        while self.status is None and self.nfev != max_eval:
            if self._rounds.is_due(inner, 2 * ROUND):
                self._close_round()
            elif inner.step(None if max_eval is None else inner.nfev + max_eval - self.nfev):
                self.nit += 1
                self._note()
                return True
        return False

    def _close_round(self) -> None:
        size, excess = self._accepted
        self._rounds.close()
        self._lagrangian.update(size, [excess], _TOLERANCE * self._tol)
        gain = 0.01 * self._tol * max(abs(self.best_f), 1e-3 * self._lagrangian.record["scale"])
        stuck = self._inner.status in (Status.UNSUITED, Status.NOT_FINITE)
        idle = len(trail := self._rounds.record["trail"]) > 50 and trail[-50] == trail[-1]
        self.status = self._inner.status if stuck else self._rounds.status(gain or (np.inf if idle else 0))
        if self.status is None:
            self._inner.refresh()

    def _note(self) -> None:
        inner, (self.f, gradient, values, _) = self._inner, self._answer
        excess = values / self._sizes
        self._accepted = (self._variation(gradient)[0], excess)
        self.volume, self.last_step = inner.volume, inner.last_step
        if self._rounds.note(inner.x, self.f, excess.max()):
            self.best_x, self.best_f, self.best_values = inner.x, self.f, values

    def _merit(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        if any(self._ranks.gather(not np.array_equal(x, self._x))):  # a new round needs no new call
            answers = [function(x.copy()) for function in (self._fun, *self._constraints)]
            with self._ranks.checking():
                values, rows = zip(*(_unpack_constraint(answer, x.size) for answer in answers[1:]))
                self._answer = (*unpack(answers[0], x.size), np.concatenate(values), np.vstack(rows))
            self._x, self.nfev = x, self.nfev + 1
        f, gradient, constraints, jacobian = self._answer
        if self._sizes is None:
            sizes = np.maximum(self._variation(jacobian), np.abs(constraints))
            self._sizes = np.where(sizes > 0, sizes, 1.0)
        size = 0.0 if self._lagrangian.record["scale"] else self._variation(gradient)[0] or abs(f)
        added, (slopes,) = self._lagrangian.merit(size, [constraints / self._sizes])
        return f + added, gradient + (slopes / self._sizes) @ jacobian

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

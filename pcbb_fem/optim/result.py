"""What a run hands back, and why it ended."""

from dataclasses import dataclass
from enum import Enum

import numpy as np


class Status(Enum):
    """Why a run ended."""

    CONVERGED = "Converged: further iterations promise a relative gain below tol."
    STATIONARY = "Converged: the design is stationary to working precision."
    SMALL_GRADIENT = "Converged: the projected gradient is below atol."
    SETTLED = (
        "Settled: the best design meets the limits and no longer improves, but the residuals exceed tol."
    )
    STALLED = "Stalled: the objective no longer falls, yet the design is not stationary."
    NO_DESCENT = "Stalled: no step lowers the objective. Its gradient may be wrong or too inexact."
    NOT_FINITE = "Stalled: the objective or its gradient is not finite at any trial point."
    INFEASIBLE = "Failed: no design was found that meets the limits."
    UNSUITED = (
        "The optimality criteria method does not suit this problem: it needs an objective that falls "
        'wherever material is added. Use method="auto".'
    )
    MAX_ITER = "Stopped at the limit of iterations (max_iter)."
    MAX_EVAL = "Stopped at the limit of evaluations (max_eval)."
    STOPPED = "Stopped on request."

    @property
    def success(self) -> bool:
        """Whether a stopping test was met."""
        return self in (Status.CONVERGED, Status.STATIONARY, Status.SMALL_GRADIENT, Status.SETTLED)

    @property
    def message(self) -> str:
        """The reason, for people."""
        return self.value


@dataclass
class Result:
    """The outcome of a run.

    Attributes:
        x: The best iterate, on this rank's cells.
        fun: Its objective.
        nit: The number of iterations.
        nfev: The number of evaluations of the objective and its derivative.
        success: Whether a stopping test was met; false at a limit or after a stall.
        message: Why the run ended.
        history: Columns ``objective``, ``volume``, ``evaluations`` and ``step``, with a row for each
            iterate. Row 0 is the start.
    """

    x: np.ndarray
    fun: float
    nit: int
    nfev: int
    success: bool
    message: str
    history: dict[str, np.ndarray]

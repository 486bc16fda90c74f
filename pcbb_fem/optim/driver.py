"""A whole run in one call: limits, history and the callback."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pcbb_fem.optim.checks import COUNT, NONE, WHOLE, Rule
from pcbb_fem.optim.feasible import Bounds, Metric, Volume
from pcbb_fem.optim.limited import Constraint, LimitedResult, LimitedRun
from pcbb_fem.optim.loop import Objective, Optimiser, check_settings
from pcbb_fem.optim.ranks import Comm, Ranks
from pcbb_fem.optim.result import Result, Status
from pcbb_fem.optim.stopping import DEFAULT_MAX_ITER, DEFAULT_TOL

_LIST_OF_FUNCTIONS = Rule(
    "a list of functions", lambda v: isinstance(v, list | tuple) and all(map(callable, v))
)
_COLUMNS = ("objective", "volume", "evaluations", "step")


def minimize(
    fun: Objective,
    x0: Any,
    *,
    weights: Any = None,
    volume: Volume | None = None,
    bounds: Bounds = (0, 1),
    constraints: Sequence[Constraint] = (),
    method: str = "auto",
    metric: Metric = "l2",
    tol: float | None = DEFAULT_TOL,
    atol: float = 0,
    max_iter: int | None = DEFAULT_MAX_ITER,
    max_eval: int | None = None,
    callback: Callable[[Result], object] | None = None,
    comm: Comm = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Minimise ``fun`` subject to ``weights @ x == volume`` and bounds. Every trial point is feasible.

    Args:
        fun: Returns the value, the same on all ranks, and the plain derivative on this rank's cells.
            Where either is not finite, the step is shortened.
        x0: The start; it is projected onto the feasible set.
        weights: Each cell's volume; ones by default.
        volume: The total over all ranks, or a range ``(least, most)``; that of ``x0`` by default,
            or any if there are constraints.
        bounds: ``(lower, upper)``, each a finite number or an array. Equal bounds fix a cell.
        constraints: Functions that return values, which must not exceed 0, and a row of derivatives for each.
            Unlike the bounds and the volume, they hold only at the end.
        method: ``"auto"``, ``"pcbb"``, ``"spg"``, ``"mma"``, ``"oc"`` or ``"simpl"``.
        metric: The inner product of the spectral methods: ``"l2"``, ``"euclidean"`` or its diagonal.
        tol: The relative gain that is no longer worth further iterations; 0 runs to a limit.
        atol: If positive, also stop once no entry of P[x - g] - x exceeds it. It has the units of ``fun``.
        max_iter: The limit of iterations, or None.
        max_eval: The limit of calls of ``fun``, or None.
        callback: Called with the result so far after each iteration. It may raise ``StopIteration``.
        comm: The communicator, if the arrays are distributed.
        options: Settings of the method.

    Returns:
        The best iterate, and how the run went.

    Raises:
        InputError: On every rank, if an argument is unusable or the feasible set is empty.
    """
    ranks = Ranks(comm)
    with ranks.checking():
        (WHOLE | NONE).check("max_iter", max_iter)
        (COUNT | NONE).check("max_eval", max_eval)
        (Rule("a function", callable) | NONE).check("callback", callback)
        _LIST_OF_FUNCTIONS.check("constraints", constraints)
        if constraints:
            Rule("a function", callable).check("fun", fun)
            check_settings(method, options, tol)
    settings: dict[str, Any] = {
        "weights": weights,
        "bounds": bounds,
        "method": method,
        "metric": metric,
        "atol": atol,
    }
    settings |= {"tol": DEFAULT_TOL if tol is None else tol, "comm": comm, "options": options}
    run: Optimiser | LimitedRun
    if constraints:
        run = LimitedRun(
            fun, x0, constraints, volume=(-np.inf, np.inf) if volume is None else volume, **settings
        )
    else:
        run = Optimiser(fun, x0, volume=volume, **settings)
    rows = [(run.f, run.volume, run.nfev, run.last_step)]

    def result(status: Status | None) -> Result:
        history = {name: np.array(column) for name, column in zip(_COLUMNS, zip(*rows))}
        success, message = (False, "Running.") if status is None else (status.success, status.message)
        found = (run.best_x.copy(), run.best_f, run.nit, run.nfev, success)
        if not isinstance(run, LimitedRun):
            return Result(*found, message, history)
        values = run.state.best.details["constraints"]
        if status is Status.INFEASIBLE:
            message += f" Constraint {values.argmax()} came no nearer than {values.max():.4g}."
        return LimitedResult(*found, message, history, values, run.optimiser.best_residuals())

    while run.status is None:
        if run.nit == max_iter:
            return result(Status.MAX_ITER)
        if not run.step(max_eval):
            return result(run.status or Status.MAX_EVAL)
        rows.append((run.f, run.volume, run.nfev, run.last_step))
        stop = False
        if callback is not None:
            try:
                callback(result(run.status))
            except StopIteration:
                stop = True
        if any(ranks.gather(stop)):
            return result(Status.STOPPED)
    return result(run.status)

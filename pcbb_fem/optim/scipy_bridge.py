"""The optimiser as a custom ``method=`` of ``scipy.optimize.minimize``."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.optim.checks import real_array
from pcbb_fem.optim.driver import minimize
from pcbb_fem.optim.feasible import Bounds, Volume
from pcbb_fem.optim.limited import Constraint
from pcbb_fem.optim.result import Result

_PASSED_ON = {"maxiter": "max_iter", "maxfev": "max_eval", "maxfun": "max_eval"} | {
    name: name for name in ("method", "metric", "tol", "atol", "max_iter", "max_eval")
}


def scipy_method(
    fun: Callable[..., float],
    x0: np.ndarray,
    args: tuple = (),
    *,
    jac: Callable[..., np.ndarray] | None = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    disp: bool = False,
    **options: Any,
) -> Any:
    """Pass this as ``method=`` to ``scipy.optimize.minimize``.

    It needs ``jac`` and finite ``bounds``. One ``LinearConstraint`` with a single row whose entries share a
    sign holds at every trial point; each ``NonlinearConstraint`` needs its own ``jac``, and holds at the end.
    ``options`` may hold ``maxiter``, ``maxfev``, ``disp``, ``method``,
    ``metric``, ``atol`` and the settings of the method. Hessians are not used.

    Returns:
        An ``OptimizeResult`` with the fields of :class:`Result`, and ``status``: 0 on success, else 1.
    """
    if not callable(jac):
        raise InputError("this method needs the derivative: pass jac=True or a function as jac")
    listed = (
        constraints if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
    )
    weights, volume = _volume_constraint([c for c in listed if not hasattr(c, "fun")], len(x0))
    settings = {ours: options.pop(name) for name, ours in _PASSED_ON.items() if name in options}
    result = minimize(
        lambda x: (fun(x, *args), jac(x, *args)),
        x0,
        weights=weights,
        volume=volume,
        bounds=_box(bounds),
        constraints=[_limits(c) for c in listed if hasattr(c, "fun")],
        callback=None if callback is None else _adapt(callback),
        options=options,
        **settings,
    )
    if disp:
        print(result.message)
    return _to_scipy(result)


def _to_scipy(result: Result) -> Any:
    from scipy.optimize import OptimizeResult  # slow to import, and needed by no other caller

    return OptimizeResult(vars(result), njev=result.nfev, status=int(not result.success))


def _adapt(callback: Callable[..., object]) -> Callable[[Result], object]:
    """SciPy tells its two kinds of callback apart by the name of the parameter."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False
    if wants_result:
        return lambda result: callback(intermediate_result=_to_scipy(result))
    return lambda result: callback(result.x)


def _box(bounds: Any) -> Bounds:
    if bounds is None:
        raise InputError("this method needs finite bounds on every variable")
    if hasattr(bounds, "lb"):
        return np.squeeze(bounds.lb), np.squeeze(bounds.ub)
    pairs = real_array("bounds", bounds)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError("bounds must be a scipy.optimize.Bounds or a (min, max) pair for each variable")
    return np.squeeze(pairs[:, 0]), np.squeeze(pairs[:, 1])


def _limits(constraint: Any) -> Constraint:
    """A ``NonlinearConstraint`` as values that must not exceed 0: its upper ends, then its lower ones."""
    if not callable(constraint.jac):
        raise InputError("this method needs derivatives: give each NonlinearConstraint a function as jac")

    def limits(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, rows = np.ravel(constraint.fun(x)), constraint.jac(x)
        rows = np.atleast_2d(rows.toarray() if hasattr(rows, "toarray") else rows)
        lower, upper = (np.broadcast_to(end, values.shape) for end in (constraint.lb, constraint.ub))
        above, below = np.isfinite(upper), np.isfinite(lower)
        return np.append((values - upper)[above], (lower - values)[below]), np.vstack(
            [rows[above], -rows[below]]
        )

    return limits


def _volume_constraint(listed: list[Any], size: int) -> tuple[np.ndarray | None, Volume]:
    if not listed:
        return None, (-np.inf, np.inf)
    if len(listed) > 1 or not hasattr(listed[0], "A") or listed[0].A.shape != (1, size):
        raise InputError(
            f"this method takes one LinearConstraint, with a matrix of shape (1, {size}) at most"
        )
    matrix, least, most = listed[0].A, listed[0].lb.item(), listed[0].ub.item()
    row = np.ravel(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
    return (-row, (-most, -least)) if np.all(row <= 0) else (row, (least, most))

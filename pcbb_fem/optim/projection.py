"""Projection onto the feasible set, exact for a step of any length."""

from typing import Any

import numpy as np

from pcbb_fem.optim.blocks import Cellwise, clamp
from pcbb_fem.optim.checks import vector
from pcbb_fem.optim.feasible import Bounds, FeasibleSet, Metric, Volume
from pcbb_fem.optim.multiplier import VolumeSolution
from pcbb_fem.optim.ranks import Comm, Ranks

_MOST_SHIFTS = 4


def project(
    x: Any,
    weights: Any,
    volume: Volume,
    bounds: Bounds = (0, 1),
    *,
    metric: Metric = "l2",
    comm: Comm = None,
) -> np.ndarray:
    """The point nearest to ``x`` with ``weights @ z == volume`` inside the bounds.

    Args:
        x: The point, on this rank's cells.
        weights: Each cell's volume. Only a cell fixed by equal bounds may have weight 0.
        volume: The total over all ranks, or a range ``(least, most)``.
        bounds: ``(lower, upper)``, each a finite number or an array.
        metric: The diagonal of the inner product: ``"l2"`` (the weights), ``"euclidean"`` (ones) or a
            positive array.
        comm: The communicator, if the arrays are distributed.

    Returns:
        A new array. The bounds hold exactly and the volume to a relative 1e-12.

    Raises:
        InputError: On every rank, if an argument is unusable or the feasible set is empty.
    """
    ranks = Ranks(comm)
    with ranks.checking():
        point = vector("x", x)
    return nearest(FeasibleSet(point, weights, volume, bounds, metric, ranks), point)


def nearest(feasible: FeasibleSet, x: np.ndarray) -> np.ndarray:
    """The projection of any point."""
    lower, upper, rate = feasible.lower, feasible.upper, feasible.mobility
    # A far-off coordinate becomes a sensitivity, where its size cannot swamp the multiplier.
    base = np.where((lower <= x) & (x <= upper), x, 0.0)
    sensitivity = (base - x) / rate
    low = feasible.ranks.extent(sensitivity + (lower - base) / rate)[0]
    high = feasible.ranks.extent(sensitivity + (upper - base) / rate)[1]
    bracket = low - 1e-9 * abs(low), high + 1e-9 * abs(high)
    return _solve(feasible, sensitivity, (base, rate, lower, upper), bracket, 0.0).x


def projected_step(
    feasible: FeasibleSet,
    x: np.ndarray,
    sensitivity: np.ndarray,
    rate: Cellwise,
    *,
    move: float | None = None,
    guess: float = 0.0,
) -> VolumeSolution:
    """``clip(x - rate * (sensitivity - multiplier))`` of a feasible volume, from a feasible ``x``.

    With ``rate = alpha * mobility`` this is P[x - alpha g]. The multiplier shifts the sensitivity, not the
    point, so ``x`` is not lost when alpha is huge.
    """
    return _solve(
        feasible, sensitivity, (x, rate, *feasible.box(x, move)), feasible.ranks.extent(sensitivity), guess
    )


def unit_step(feasible: FeasibleSet, x: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    """P[x - g] - x, which vanishes exactly at stationary points."""
    return projected_step(feasible, x, sensitivity, feasible.mobility).x - x


def _ramp(
    multiplier: float,
    sensitivity: np.ndarray,
    base: Cellwise,
    rate: Cellwise,
    lower: Cellwise,
    upper: Cellwise,
) -> np.ndarray:
    x = multiplier - sensitivity
    x *= rate
    x += base
    return clamp(x, lower, upper)


def _solve(
    feasible: FeasibleSet,
    sensitivity: np.ndarray,
    ramp: tuple[Cellwise, ...],
    bracket: tuple[float, float],
    guess: float,
) -> VolumeSolution:
    found = feasible.balance(_ramp, (sensitivity, *ramp), bracket, guess)
    multiplier = found.multiplier
    # Some ramps are narrower than the spacing of floats at the multiplier. Floats are dense near zero,
    # so shift the sensitivities until the cell that leaps most is there. Cells that tie with it follow.
    for _ in range(_MOST_SHIFTS):
        if found.jump is None:
            break
        leap, pivot = max(feasible.ranks.gather(_largest_leap(found.jump, sensitivity)))
        if leap < 1e-14 or pivot == 0:
            break
        volume = min(max(feasible.integral(found.x), feasible.least), feasible.most)
        sensitivity, centre = sensitivity - pivot, found.multiplier - pivot
        width = 4 * float(np.spacing(max(abs(pivot), abs(found.multiplier))))
        found = feasible.reach(volume, _ramp, (sensitivity, *ramp), (centre - width, centre + width), 0.0)
    return VolumeSolution(found.x, multiplier)


def _largest_leap(jump: np.ndarray, sensitivity: np.ndarray) -> tuple[float, float]:
    if jump.size == 0:
        return 0.0, 0.0
    cell = jump.argmax()
    return float(jump[cell]), float(sensitivity[cell])

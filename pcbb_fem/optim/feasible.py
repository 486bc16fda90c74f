"""The feasible set: bounds on each cell and on the volume, with the metric that measures steps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.optim.blocks import Cellwise, blockwise, blockwise_sum, clamp, weighted_sum
from pcbb_fem.optim.checks import per_cell, real_array
from pcbb_fem.optim.multiplier import Response, VolumeSolution, find_multiplier
from pcbb_fem.optim.ranks import Ranks

type Volume = float | tuple[float, float]
type Bounds = tuple[Any, Any]
type Metric = str | np.ndarray

_VOLUME_TOLERANCE = 2e-14


class FeasibleSet:
    """``lower <= x <= upper`` and ``least <= weights @ x <= most``, over all ranks.

    Attributes:
        span: ``upper - lower``. ``nonzero_span`` is 1 in fixed cells, to divide by.
        room: The volume between the bounds.
        per_weight: ``1 / weights``, and 0 in fixed cells. It turns a derivative into a sensitivity: the
            derivative per unit of volume, which is the L² gradient.
        metric: The diagonal of the inner product.
        mobility: ``weights / metric``. It turns a sensitivity into the gradient in that inner product.
    """

    def __init__(
        self, x: np.ndarray, weights: Any, volume: Volume | None, bounds: Bounds, metric: Metric, ranks: Ranks
    ) -> None:
        self.ranks = ranks
        with ranks.checking():
            self.lower, self.upper = _parse_bounds(bounds, x.size)
            self.span = self.upper - self.lower
            free = np.broadcast_to(self.span > 0, x.shape)
            self.weights = _parse_weights(weights, free)
            self.metric, self.mobility = _parse_metric(metric, self.weights, free)
            wanted = None if volume is None else _parse_volume(volume)
        self.nonzero_span = np.where(self.span > 0, self.span, 1.0)
        self.per_weight = np.divide(1.0, self.weights, out=np.zeros(x.size), where=free)
        cells, self.emptiest, self.fullest, given, magnitude = ranks.sum(
            x.size,
            *(
                weighted_sum(self.weights, np.ascontiguousarray(np.broadcast_to(values, x.shape)))
                for values in (self.lower, self.upper, x, np.abs(np.clip(x, self.lower, self.upper)))
            ),
        )
        if cells == 0:
            raise InputError("there is nothing to optimise: the array is empty")
        self.room = self.fullest - self.emptiest
        self.least, self.most = self._reachable(_shared(wanted, ranks) or (given, given))
        # Cells of either sign can cancel, and then the volume itself says nothing of the rounding.
        self._cancelling = magnitude if ranks.extent(np.atleast_1d(self.lower))[0] < 0 else 0.0

    def _reachable(self, wanted: tuple[float, float]) -> tuple[float, float]:
        least, most = wanted
        slack = 1e-12 * max(abs(self.emptiest), abs(self.fullest))
        if least > self.fullest + slack or most < self.emptiest - slack:
            asked = f"{least:.12g}" if least == most else f"{least:.12g} to {most:.12g}"
            raise InputError(
                f"the feasible set is empty: the volume is to be {asked}, but the bounds allow only "
                f"{self.emptiest:.12g} to {self.fullest:.12g}"
            )

        def snapped(volume: float) -> float:
            """A volume within rounding of what the bounds allow, or beyond it, means that end."""
            if volume >= self.fullest - slack:
                return self.fullest
            return self.emptiest if volume <= self.emptiest + slack else volume

        return snapped(least), snapped(most)

    def integral(self, values: np.ndarray) -> float:
        """``weights @ values`` over all ranks."""
        return self.ranks.sum(weighted_sum(self.weights, values))[0]

    def variation(self, sensitivity: np.ndarray) -> float:
        """How much a linear objective of this sensitivity varies between the bounds."""
        local = blockwise_sum(lambda w, q, span: w @ (np.abs(q) * span), self.weights, sensitivity, self.span)
        return self.ranks.sum(local)[0]

    def box(self, x: np.ndarray, move: Cellwise | None) -> tuple[Cellwise, Cellwise]:
        """The bounds, tightened so that no cell moves from ``x`` by more than ``move`` of its span."""
        if move is None:
            return self.lower, self.upper
        reach = move * self.span
        return clamp(x - reach, self.lower, self.upper), clamp(x + reach, self.lower, self.upper)

    def balance(
        self, respond: Response, columns: Sequence[Cellwise], bracket: tuple[float, float], guess: float
    ) -> VolumeSolution:
        """The response of a feasible volume. In a range, the multiplier is 0 unless an end binds."""
        volume = self.most
        if self.least < self.most:
            x = blockwise(respond, 0.0, *columns)
            unconstrained = self.integral(x)
            if self.least <= unconstrained <= self.most:
                return VolumeSolution(x, 0.0)
            if unconstrained < self.least:
                volume, bracket = self.least, (0.0, max(bracket[1], 0.0))
            else:
                bracket = (min(bracket[0], 0.0), 0.0)
        return self.reach(volume, respond, columns, bracket, guess)

    def reach(
        self,
        volume: float,
        respond: Response,
        columns: Sequence[Cellwise],
        bracket: tuple[float, float],
        guess: float,
    ) -> VolumeSolution:
        """The response of the given volume."""
        return find_multiplier(
            respond,
            columns,
            weights=self.weights,
            volume=volume,
            tolerance=_VOLUME_TOLERANCE * max(abs(volume), 0.05 * self._cancelling),
            bracket=bracket,
            guess=guess,
            ranks=self.ranks,
        )


def _parse_bounds(bounds: Bounds, size: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise InputError("bounds must be a pair (lower, upper), each a number or an array") from None
    lower, upper = per_cell("the lower bound", lower, size), per_cell("the upper bound", upper, size)
    if np.any(lower > upper):
        raise InputError("the feasible set is empty: a lower bound exceeds its upper bound")
    return _compact(lower), _compact(upper)


def _compact(values: np.ndarray) -> np.ndarray:
    """One number in place of equal ones, which spares every later pass an array."""
    return np.array(values.flat[0] if values.size and values.min() == values.max() else values)


def _parse_weights(weights: Any, free: np.ndarray) -> np.ndarray:
    given = per_cell("weights", 1.0 if weights is None else weights, free.size)
    array = np.broadcast_to(given, free.shape).copy()
    if np.any(array < 0) or np.any(free & (array == 0)):
        raise InputError("weights must be positive; only a cell fixed by equal bounds may have weight 0")
    return array


def _parse_metric(metric: Metric, weights: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, Cellwise]:
    if isinstance(metric, str):
        if metric == "l2":
            return weights, 1.0
        if metric != "euclidean":
            raise InputError(f"metric must be 'l2', 'euclidean' or a positive array, not {metric!r}")
        diagonal = np.ones(free.size)
    else:
        diagonal = np.broadcast_to(per_cell("metric", metric, free.size), free.shape).copy()
        if np.any(diagonal < 0) or np.any(free & (diagonal == 0)):
            raise InputError("metric must be positive in every cell that is not fixed")
    return diagonal, np.divide(weights, diagonal, out=np.ones(free.size), where=free)


def _parse_volume(volume: Volume) -> tuple[float, float]:
    ends = real_array("volume", volume)
    if ends.shape not in ((), (2,)) or np.isnan(ends).any():
        raise InputError(f"volume must be a number or a pair (least, most), not {volume!r}")
    least, most = np.broadcast_to(ends, 2).tolist()
    if least > most:
        raise InputError(f"the feasible set is empty: the range of volumes {volume!r} is reversed")
    return least, most


def _shared(wanted: tuple[float, float] | None, ranks: Ranks) -> tuple[float, float] | None:
    first, *others = ranks.gather(wanted)
    for other in others:
        if other != first and (None in (first, other) or not np.allclose(other, first, rtol=1e-12, atol=0)):
            raise InputError("volume is the total over all ranks, and must be the same on each")
    return first

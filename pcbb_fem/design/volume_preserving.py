"""Restores the volume that the manufacturing maps took from a design or added to it.

The odds ρ / (1 − ρ) of all cells are multiplied by one factor. That keeps the order of the cells, so every
level of the design can still be made, and the volume stays linear in the design variables.
"""

import math

import numpy as np

from pcbb_fem.design.maps import Backward, Map, MapParameters
from pcbb_fem.runtime.parallel import Comm, total

_MARGIN = 1e-9  # from 0 and 1, so that some factor gives any volume
_MAX_LOG_FACTOR = 60.0  # the bound on the factor's logarithm


class VolumePreserving(Map):
    """The map ``inner``, with its result rescaled to the same ``volumes @ density`` as its argument."""

    def __init__(self, comm: Comm, volumes: np.ndarray, inner: Map) -> None:
        self._comm = comm
        self._volumes = volumes
        self._inner = inner

    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        comm, volumes = self._comm, self._volumes
        made, through_inner = self._inner.apply(x, parameters)
        made = _MARGIN + (1 - 2 * _MARGIN) * np.clip(made, 0, 1)
        wanted, room = total(comm, np.array([volumes @ x, volumes.sum()]))
        low = -_MAX_LOG_FACTOR
        high = _MAX_LOG_FACTOR
        shift = 0.0
        for _ in range(100):  # Newton's method, within a bracket
            factor = math.exp(shift)
            below = 1 - made + factor * made
            density = factor * made / below
            by_shift = density * (1 - density)
            volume, slope = total(comm, np.array([volumes @ density, volumes @ by_shift]))
            if abs(volume - wanted) <= 1e-14 * room:
                break
            low, high = (shift, high) if volume < wanted else (low, shift)
            shift += (wanted - volume) / max(slope, 1e-300)
            shift = shift if low < shift < high else (low + high) / 2

        def backward(gradient: np.ndarray) -> np.ndarray:
            multiplier = comm.allreduce(gradient @ by_shift) / slope if slope > 1e-13 * room else 0.0
            by_made = (gradient - multiplier * volumes) * ((1 - 2 * _MARGIN) * factor / below**2)
            return through_inner(by_made) + multiplier * volumes

        return density, backward

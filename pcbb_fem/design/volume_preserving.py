"""Gives a design back the volume that some maps took from it, or takes what they added.

The odds ρ / (1 − ρ) of all cells are multiplied by one factor. That keeps the order of the cells, so every
level of the design can still be made, and the volume stays linear in the design variables.
"""

import math

import numpy as np

from pcbb_fem.design.maps import Backward, Map, MapParameters
from pcbb_fem.runtime.parallel import Comm, total

_MARGIN = 1e-9  # from 0 and 1, so that some factor gives any volume
_WIDEST = 60.0  # logarithm of the factor


class VolumePreserving(Map):
    """A map whose result has the same sum of density times ``volumes`` as its argument."""

    def __init__(self, comm: Comm, volumes: np.ndarray, inner: Map) -> None:
        self._comm, self._volumes, self._inner = comm, volumes, inner

    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        comm, volumes = self._comm, self._volumes
        made, through_inner = self._inner.apply(x, parameters)
        made = _MARGIN + (1 - 2 * _MARGIN) * np.clip(made, 0, 1)
        wanted, room = total(comm, np.array([volumes @ x, volumes.sum()]))
        low, high, shift = -_WIDEST, _WIDEST, 0.0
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

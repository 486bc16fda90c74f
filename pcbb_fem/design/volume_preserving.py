"""Restores the volume that the manufacturing maps took from a design or added to it.

The odds ρ / (1 − ρ) of all cells are multiplied by one factor. That keeps the order of the cells, so every
level of the design can still be made, and the volume stays linear in the design variables.
"""

import math

import numpy as np

from pcbb_fem.design.maps import Backward, Map, MapParameters
from pcbb_fem.design.roots import rising_root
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

        def rescaled(shift: float) -> tuple[np.ndarray, np.ndarray]:
            """The density, and its derivative by the logarithm of the factor."""
            density = (factor := math.exp(shift)) * made / (1 - made + factor * made)
            return density, density * (1 - density)

        def excess(shift: float) -> tuple[float, float]:
            volume, slope = total(comm, np.array([volumes @ each for each in rescaled(shift)]))
            return volume - wanted, slope

        shift = rising_root(excess, -_MAX_LOG_FACTOR, _MAX_LOG_FACTOR, 1e-14 * room)
        density, by_shift = rescaled(shift)
        factor, slope = math.exp(shift), comm.allreduce(volumes @ by_shift)
        below = 1 - made + factor * made

        def backward(gradient: np.ndarray) -> np.ndarray:
            multiplier = comm.allreduce(gradient @ by_shift) / slope if slope > 1e-13 * room else 0.0
            by_made = (gradient - multiplier * volumes) * ((1 - 2 * _MARGIN) * factor / below**2)
            return through_inner(by_made) + multiplier * volumes

        return density, backward

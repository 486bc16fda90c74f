"""The smooth Heaviside projection of Wang, Lazarov and Sigmund (2011), with a volume-preserving threshold.

H(ρ) = (tanh βη + tanh β(ρ − η)) / (tanh βη + tanh β(1 − η)). It lies above ρ at η = 0 and below it
at η = 1, so some η between leaves the volume as it was (Xu, Cai and Cheng 2010), and the volume constraint
stays linear.
"""

import math

import numpy as np

from pcbb_fem.design.maps import Backward, Map, MapParameters
from pcbb_fem.design.roots import rising_root
from pcbb_fem.runtime.parallel import Comm, total


class Heaviside(Map):
    """The Heaviside projection that keeps ``volumes @ density``. If all volumes are 0, its threshold is ½."""

    def __init__(self, comm: Comm, volumes: np.ndarray) -> None:
        self._comm, self._volumes = comm, volumes

    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        if not parameters.sharpness:
            return x, lambda gradient: gradient
        projection = _Projection(self._comm, x, self._volumes, parameters.sharpness)
        return projection.values, projection.backward


class _Projection:
    """The Heaviside projection of one filtered density, at the sharpness β.

    Attributes:
        values: The projected density.
    """

    def __init__(self, comm: Comm, filtered: np.ndarray, volumes: np.ndarray, sharpness: float) -> None:
        self._comm = comm
        self._filtered = filtered
        self._volumes = volumes
        self._sharpness = sharpness
        self._wanted, self._room, grey = total(
            comm, np.array([volumes @ filtered, volumes.sum(), volumes @ (filtered * (1 - filtered))])
        )
        if grey > 0:
            rising_root(self._shortfall, 0, 1, 1e-15 * self._room)
        else:  # a black-and-white density is left alone by every threshold
            self._shortfall(0.5)
        self.values = (self._below + self._tanh) / (self._below + self._above)

    def _shortfall(self, threshold: float) -> tuple[float, float]:
        """Take a threshold. Returns the volume that is lost by it, and the derivative of that."""
        below, above = (math.tanh(self._sharpness * gap) for gap in (threshold, 1 - threshold))
        self._below, self._above = below, above
        self._tanh = np.tanh(self._sharpness * (self._filtered - threshold))
        weighted = self._volumes * self._tanh
        first, second = total(self._comm, np.array([weighted.sum(), weighted @ self._tanh]))
        volume = (below * self._room + first) / (below + above)
        slope = second - below**2 * self._room - volume * (above**2 - below**2)
        return self._wanted - volume, -self._sharpness * slope / (below + above)

    def backward(self, gradient: np.ndarray) -> np.ndarray:
        """Carry a sensitivity back to the filtered density, the threshold's movement included."""
        scale, squares = self._sharpness / (self._below + self._above), self._tanh**2
        by_density = scale * (1 - squares)
        by_threshold = scale * (squares - self._below**2 - self.values * (self._above**2 - self._below**2))
        gain, loss, volume = total(
            self._comm, np.array([gradient @ by_threshold, self._volumes @ by_threshold, self._volumes.sum()])
        )
        multiplier = gain / loss if loss < -1e-12 * scale * volume else 0.0
        return gradient * by_density - multiplier * self._volumes * (by_density - 1)

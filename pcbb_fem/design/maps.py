"""What a link of the chain from design variables to density is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pcbb_fem.mesh.domain import Domain

type Backward = Callable[[np.ndarray], np.ndarray]

_SLACK, _TIGHTENED_FROM = 0.03, 3.0  # without a step; and the sharpness from which it falls


@dataclass(frozen=True)
class MapParameters:
    """What a run varies in the maps.

    Attributes:
        sharpness: The Heaviside step's β; 0 for none.
        tolerance: That of the state solver, which a map that iterates keeps up with; 0 for full accuracy.
    """

    sharpness: float = 0.0
    tolerance: float = 0.0

    @property
    def slack(self) -> float:
        """How much the density may gain on what a process allows, from one layer to the next.

        It falls faster than the step's width, so that grey cells cannot carry solid ones in the end.
        """
        return _SLACK / (1 + self.sharpness / _TIGHTENED_FROM) ** 1.5


class Map(ABC):
    """From one value for each own cell to another. It remembers nothing between calls."""

    @abstractmethod
    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        """The new values, and the map from a derivative by them to that by ``x``. Both are collective."""


class Chain(Map):
    """Some maps, one after the other."""

    def __init__(self, maps: Sequence[Map]) -> None:
        self.maps = maps

    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        steps = []
        for link in self.maps:
            x, step = link.apply(x, parameters)
            steps.append(step)

        def backward(gradient: np.ndarray) -> np.ndarray:
            for step in reversed(steps):
                gradient = step(gradient)
            return gradient

        return x, backward


class Average(Map):
    """Replaces each value by the mean over the cells that have to be alike.

    Attributes:
        exact: Whether those cells match, so that they get the very same value.
    """

    exact = False

    def spread(self, mesh: Domain, cells: np.ndarray) -> np.ndarray:
        """Some cells, and those that have to be like them. Collective."""
        alike = self.apply(1.0 * cells, MapParameters())[0] > 1e-9
        # Otherwise a region that has the form already would grow by a cell.
        return cells | alike & (self.exact | ~mesh.around(cells))

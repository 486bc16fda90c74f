"""Differentiable maps of cell values, which are chained from the design variables to the density."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pcbb_fem.mesh.domain import Domain

type Backward = Callable[[np.ndarray], np.ndarray]

_SLACK, _TIGHTENED_FROM = 0.03, 3.0  # without projection; and the sharpness from which the slack falls


@dataclass(frozen=True)
class MapParameters:
    """The parameters of the design maps that change during a run.

    Attributes:
        sharpness: The Heaviside projection's β; 0 for no projection.
        tolerance: The state solver's tolerance, from which iterative maps take theirs; 0 for full accuracy.
    """

    sharpness: float = 0.0
    tolerance: float = 0.0

    @property
    def slack(self) -> float:
        """How much the density may gain on what a process allows, from one layer to the next.

        It falls faster than the projection's width, so that grey cells cannot carry solid ones in the end.
        """
        return _SLACK / (1 + self.sharpness / _TIGHTENED_FROM) ** 1.5


class Map(ABC):
    """A differentiable map from one value for each own cell to another. It keeps no state between calls."""

    @abstractmethod
    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        """The mapped values, and the function that carries a sensitivity back to ``x``. Both collective."""


class Chain(Map):
    """The composition of several maps, applied in their order."""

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
    """A linear map that replaces each value by the mean over the cells that have to be alike.

    Attributes:
        exact: Whether the cells that are averaged match, so that they get the very same value.
    """

    exact = False

    def spread(self, mesh: Domain, cells: np.ndarray) -> np.ndarray:
        """Flags on ``cells`` and on all cells that are averaged with them. Collective."""
        alike = self.apply(1.0 * cells, MapParameters())[0] > 1e-9
        # Otherwise a region that has the form already would grow by a cell.
        return cells | alike & (self.exact | ~mesh.around(cells))

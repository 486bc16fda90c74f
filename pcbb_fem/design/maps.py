"""What a link of the chain from design variables to density is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

type Backward = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Tuning:
    """What a run varies in the maps.

    Attributes:
        sharpness: The Heaviside step's β; 0 for none.
        tolerance: That of the state solver, which a map that iterates keeps up with; 0 for full accuracy.
    """

    sharpness: float = 0.0
    tolerance: float = 0.0


class Map(ABC):
    """From one value for each own cell to another. It remembers nothing between calls."""

    @abstractmethod
    def apply(self, x: np.ndarray, tuning: Tuning) -> tuple[np.ndarray, Backward]:
        """The new values, and the map from a derivative by them to that by ``x``. Both are collective."""

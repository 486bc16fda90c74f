"""Passive cells, whose density is fixed at solid or void."""

from typing import Any

import numpy as np

from pcbb_fem.design.maps import Backward, Map, MapParameters
from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime.parallel import anywhere

_ROUNDING = 1e-9


class Passive(Map):
    """The map that sets the passive cells to exactly 1 or 0.

    Attributes:
        solid: For each own cell, whether its density is fixed at 1.
        void: For each own cell, whether its density is fixed at 0.
        active: For each own cell, whether it is free to be designed.
        stated: The solid and the void regions that the user gave, without what follows from loads and rules.
    """

    def __init__(self, mesh: Domain, solid: Any, void: Any) -> None:
        self.solid, self.void = regions.kept(mesh, solid), regions.marks(mesh, void)
        if anywhere(mesh.comm, np.any(self.solid & self.void)):
            raise InputError("The solid and void regions overlap. Take the shared cells out of one of them.")
        self.stated = regions.as_list(solid), regions.as_list(void)
        self.active = ~(self.solid | self.void)
        if not anywhere(mesh.comm, self.active.any()):
            raise InputError(
                "The solid and void regions cover the whole mesh. Leave some cells to be designed."
            )

    def keep(self, cells: np.ndarray) -> None:
        """Make the flagged cells passive solid, unless they are passive void."""
        self.solid |= cells & ~self.void
        self.active &= ~cells

    def bar(self, cells: np.ndarray) -> None:
        """Make the flagged cells passive void, unless they are passive solid."""
        self.void |= cells & ~self.solid
        self.active &= ~cells

    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        density = np.where(self.active, x, self.solid)
        # Only rounding can leave [0, 1], but that is enough to make a fractional power NaN.
        density[(density < 0) & (density > -_ROUNDING)] = 0
        density[(density > 1) & (density < 1 + _ROUNDING)] = 1
        return density, lambda gradient: np.where(self.active, gradient, 0.0)

"""Cells that are held solid or void."""

from typing import Any

import numpy as np

from pcbb_fem.design.maps import Backward, Map, MapParameters
from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime.parallel import anywhere

_ROUNDING = 1e-9


class Passive(Map):
    """Sets those cells to exactly 1 or 0.

    Attributes:
        solid: For each own cell, whether it is held at 1; ``void`` and ``active`` mark the others.
    """

    def __init__(self, mesh: Domain, solid: Any, void: Any) -> None:
        self.solid, self.void = regions.kept(mesh, solid), regions.marks(mesh, void)
        if anywhere(mesh.comm, np.any(self.solid & self.void)):
            raise InputError("The solid and void regions overlap. Take the shared cells out of one of them.")
        self.active = ~(self.solid | self.void)
        if not anywhere(mesh.comm, self.active.any()):
            raise InputError(
                "The solid and void regions cover the whole mesh. Leave some cells to be designed."
            )

    def keep(self, cells: np.ndarray) -> None:
        """Hold more cells solid, unless they are void."""
        self.solid |= cells & ~self.void
        self.active &= ~cells

    def bar(self, cells: np.ndarray) -> None:
        """Hold more cells void, unless they are solid."""
        self.void |= cells & ~self.solid
        self.active &= ~cells

    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        density = np.where(self.active, x, self.solid)
        # Only rounding can leave [0, 1], but that is enough to make a fractional power NaN.
        density[(density < 0) & (density > -_ROUNDING)] = 0
        density[(density > 1) & (density < 1 + _ROUNDING)] = 1
        return density, lambda gradient: np.where(self.active, gradient, 0.0)

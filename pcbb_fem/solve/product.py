"""A matrix known only by its products, as a sum of each rank's share on its own and ghost nodes."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np

from pcbb_fem.runtime.parallel import Comm


class Product:
    """A linear operator known by its products, which acts as the identity on the fixed unknowns.

    Args:
        comm: The communicator.
        layout: The DOLFINx index map of the nodes.
        block: Unknowns for each node.
        fixed: For each local unknown, whether it is fixed.
    """

    def __init__(self, comm: Comm, layout: Any, block: int, fixed: np.ndarray | None = None) -> None:
        self.comm = comm
        self.layout = layout
        self.block = block
        self.own: int = layout.size_local * block
        self.fixed = np.zeros(self.own + layout.num_ghosts * block, dtype=bool) if fixed is None else fixed
        self.local_fixed = np.flatnonzero(self.fixed)
        self.own_fixed = self.local_fixed[self.local_fixed < self.own]

    @cached_property
    def source(self) -> Any:
        """The ghosted work vector for a product's input. Collective on first use."""
        return dolfinx.la.vector(self.layout, self.block)

    @cached_property
    def target(self) -> Any:
        """The ghosted work vector for results. Views of it are valid until it is used again."""
        return dolfinx.la.vector(self.layout, self.block)

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        """Add this rank's share of the product to ``y``. Both have ghosts."""
        raise NotImplementedError

    def add_bounds(self, y: np.ndarray) -> None:
        """Add this rank's share of the bounds on the rows' absolute sums to ``y``, which has ghosts."""
        raise NotImplementedError

    def product(self, x: np.ndarray) -> np.ndarray:
        """This rank's own part of the product with a vector that has its ghost values, in ``target``."""
        self.add_product(x, self.cleared())
        return self.collected()

    def row_bounds(self) -> np.ndarray:
        """An upper bound on each own row's absolute sum, the same for any partition; a view of ``target``."""
        self.add_bounds(self.cleared())
        return self.collected()

    def cleared(self) -> np.ndarray:
        """The array of ``target``, set to zero."""
        self.target.array[:] = 0
        return self.target.array

    def collected(self) -> np.ndarray:
        """The own part of ``target``, with the other ranks' shares added."""
        self.target.scatter_reverse(dolfinx.la.InsertMode.add)
        return self.target.array[: self.own]

    def spread(self, x: np.ndarray) -> np.ndarray:
        """Copy own values into ``source``, zero the fixed ones and fill the ghosts. Returns that array."""
        ghosted = self.source.array
        ghosted[: self.own] = x
        ghosted[self.own_fixed] = 0
        self.source.scatter_forward()
        return ghosted

    def multiply(self, x: np.ndarray, result: np.ndarray) -> np.ndarray:
        """Fill ``result`` with the product A x, and return it. Both are this rank's own parts."""
        result[:] = self.product(self.spread(x))
        result[self.own_fixed] = x[self.own_fixed]
        return result

"""A matrix known only by its products, as a sum of each rank's share on its own and ghost nodes."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np

from pcbb_fem.runtime.parallel import Comm


class Product:
    """Something that multiplies vectors, and acts as the identity where they are fixed.

    Args:
        comm: The communicator.
        layout: The DOLFINx index map of the nodes.
        block: Unknowns for each node.
        fixed: For each local unknown, whether it is fixed.
    """

    def __init__(self, comm: Comm, layout: Any, block: int, fixed: np.ndarray | None = None) -> None:
        self.comm, self.layout, self.block = comm, layout, block
        self.own: int = layout.size_local * block
        self.fixed = np.zeros(self.own + layout.num_ghosts * block, dtype=bool) if fixed is None else fixed
        self.local_fixed = np.flatnonzero(self.fixed)
        self.own_fixed = self.local_fixed[self.local_fixed < self.own]

    @cached_property
    def source(self) -> Any:
        """Work space with ghosts, for what is multiplied. Collective on first use."""
        return dolfinx.la.vector(self.layout, self.block)

    @cached_property
    def target(self) -> Any:
        """The same for results. Those that are handed out are valid until it is used again."""
        return dolfinx.la.vector(self.layout, self.block)

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        """Add this rank's share of the product to ``y``. Both have ghosts."""
        raise NotImplementedError

    def add_bounds(self, y: np.ndarray) -> None:
        """Add its share of ``row_bounds``."""
        raise NotImplementedError

    def product(self, x: np.ndarray) -> np.ndarray:
        """This rank's own part of the product with a vector that has its ghost values, in ``target``."""
        self.add_product(x, self.cleared())
        return self.collected()

    def row_bounds(self) -> np.ndarray:
        """No less than the absolute sum of each own row, and the same for any partition; in ``target``."""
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
        """An own part with its ghost values, and zero where fixed; in ``source``."""
        ghosted = self.source.array
        ghosted[: self.own] = x
        ghosted[self.own_fixed] = 0
        self.source.scatter_forward()
        return ghosted

    def multiply(self, x: np.ndarray, result: np.ndarray) -> np.ndarray:
        """Fill and return ``result``. Both vectors are this rank's own parts."""
        result[:] = self.product(self.spread(x))
        result[self.own_fixed] = x[self.own_fixed]
        return result

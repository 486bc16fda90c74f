"""Multiple right-hand sides, four at a time and interleaved, so that they share each pass over a matrix."""

from typing import Any

import numpy as np

from pcbb_fem.solve.blocks import BlockMatrix
from pcbb_fem.solve.kernels import Kernels
from pcbb_fem.solve.product import Product

WIDTH, FEWEST = 4, 3  # fewer are solved as quickly one by one


class MultiRhsProduct(Product):
    """A block matrix or a stored operator, applied to ``WIDTH`` interleaved vectors at once."""

    def __init__(self, single: Any) -> None:
        super().__init__(single.comm, single.layout, single.block * WIDTH, np.repeat(single.fixed, WIDTH))
        self._single = single

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        if isinstance(m := self._single, BlockMatrix):
            Kernels("multi_rhs", 1, m.block)(
                "multiply", len(m.starts) - 1, m.starts, m.columns, m.values, x, y
            )
            return
        for t in m.cells.terms:
            t.stack.multiply_interleaved(
                len(t.kinds), t.nodes, t.kinds, t.stack.data, t.factors, t.least, x, y
            )

    def add_bounds(self, y: np.ndarray) -> None:
        self._single.add_bounds(bounds := np.zeros(len(y) // WIDTH))
        y += np.repeat(bounds, WIDTH)


def compile_kernels(space: Any) -> None:
    """Compile the kernels for multiple right-hand sides on a function space."""
    Kernels("sparse", 1, space.dofmap.bs * WIDTH)
    for nodes in (1, space.dofmap.list.shape[1]):
        Kernels("multi_rhs", nodes, space.dofmap.bs)


def side_by_side(vectors: list[np.ndarray]) -> np.ndarray:
    """Vectors as the columns of an array: one alone, or several padded with zeros to ``WIDTH``."""
    if len(vectors) == 1:
        return vectors[0][:, None]
    return np.column_stack(vectors + [np.zeros_like(vectors[0])] * (WIDTH - len(vectors)))

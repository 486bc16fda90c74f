"""Equal bricks that lie on a grid, whose product takes half the time of as many unrelated ones."""

import math

import numpy as np

from pcbb_fem.solve.kernels import Kernels, aligned_zeros

_LANES = 4
_KEPT = 52  # numbers in the structure `shared` of grid.c
_LEAST_SHARE = 0.4  # of the grid's places that hold a brick


class BrickGrid:
    """The product with bricks that share one ``packed`` matrix, as grid.c lays them out. Use ``of``."""

    def __init__(self, lines: np.ndarray, places: np.ndarray, packed: np.ndarray) -> None:
        slabs, rows, self._columns, width = lines.shape
        self._rows = slabs * rows
        self._lines = np.pad(lines.reshape(self._rows, -1), ((0, 2), (0, 0)))
        self._places = places
        self._packed = packed
        self._factors = aligned_zeros(lines.size // width * _LANES)
        self._kept = aligned_zeros(self._columns, _KEPT)
        self._kernels = Kernels("grid", 8, 3)

    @classmethod
    def of(cls, nodes: np.ndarray, points: np.ndarray, packed: np.ndarray) -> "BrickGrid | None":
        """Bricks with these rows of ``nodes`` among some ``points``; None unless they fill much of a grid."""
        edges = points[nodes[0, 7]] - points[nodes[0, 0]]
        if np.any(np.abs(edges) < 1e-6 * np.abs(edges).max()):
            return None
        steps = [along[nodes[:, 0]] / edge for along, edge in zip(points.T, edges)]
        if math.prod(np.ptp(each) + 1 for each in steps) * _LEAST_SHARE > len(nodes):
            return None
        i, j, k = (np.rint(each - each.min()).astype(np.int32) for each in steps)
        slabs = i.max() // _LANES + 1
        grid = np.zeros((slabs * _LANES + 1, j.max() + 2, k.max() + 2), dtype=np.int32)
        corners = [(n & 1, n >> 1 & 1, n >> 2) for n in range(8)]
        for (a, b, c), column in zip(corners, nodes.T):
            grid[i + a, j + b, k + c] = column
        if not all(np.array_equal(grid[i + a, j + b, k + c], n) for (a, b, c), n in zip(corners, nodes.T)):
            return None
        lines = np.lib.stride_tricks.sliding_window_view(grid, _LANES + 1, axis=0)[::_LANES]
        places = np.ravel_multi_index((i // _LANES, j, k, i % _LANES), (*lines.shape[:3], _LANES))
        return cls(lines, places.astype(np.int32), packed)

    def set_factors(self, factors: np.ndarray) -> None:
        """Take up each brick's factor."""
        self._factors[self._places] = factors

    def add_product(self, least: float, x: np.ndarray, y: np.ndarray) -> None:
        """Add the product with ``x`` to ``y``, without the bricks whose factors are at most ``least``."""
        layout = self._rows, self._columns, self._lines
        self._kernels("multiply", *layout, self._packed, self._factors, least, self._kept, x, y)

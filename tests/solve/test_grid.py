"""The product with bricks on a grid, against a sum of dense matrices."""

import numpy as np
import pytest

from pcbb_fem.solve.grid import BrickGrid
from pcbb_fem.solve.packing import Bricks

CORNERS = np.arange(8)[:, None] >> np.arange(3) & 1


def bricks(random, shape, share):
    """Some of a grid's cells, with the nodes in any order and the axes in either direction."""
    places = np.argwhere(random.random(shape) <= share)
    keys, nodes = np.unique((places[:, None] + CORNERS).reshape(-1, 3), axis=0, return_inverse=True)
    order = random.permutation(len(keys))
    points = keys[np.argsort(order)] * random.uniform(0.1, 2, 3) * random.choice([-1, 1], 3) + 7
    return order[nodes.reshape(-1, 8)].astype(np.int32), points


@pytest.mark.parametrize("seed", range(12))
def test_it_is_the_sum_over_the_bricks_that_count(seed):
    random = np.random.default_rng(seed)
    nodes, points = bricks(random, random.integers(1, 11, 3), 1 if seed % 2 else 0.8)
    stack = Bricks(1)
    stack.data[..., :3] = random.normal(size=(8, 3, 3))
    factors, least = random.normal(size=len(nodes)), (0.0, 0.5, 1.5)[seed % 3]
    x, y = random.normal(size=(2, *points.shape))
    expected = y.copy()
    forces = x[nodes].reshape(-1, 24) @ stack.dense[0].T * (factors * (np.abs(factors) > least))[:, None]
    np.add.at(expected, nodes, forces.reshape(-1, 8, 3))

    grid = BrickGrid.of(nodes, points, stack.data[0])
    grid.set_factors(factors)
    grid.add_product(least, x, y)
    assert y == pytest.approx(expected, abs=1e-11)


def test_bricks_that_touch_without_sharing_nodes_are_no_grid():
    points = np.vstack([CORNERS, CORNERS + (1, 0, 0)]).astype(float)
    assert BrickGrid.of(np.arange(16, dtype=np.int32).reshape(2, 8), points, Bricks(1).data[0]) is None

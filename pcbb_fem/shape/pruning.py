"""Cuts off the dead ends of a part. The rule on thickness would hold them for many rounds."""

import numpy as np

from pcbb_fem.part.body import Body
from pcbb_fem.part.level_set import BAND
from pcbb_fem.part.simplices import components
from pcbb_fem.shape.space import ShapeSpace

_UNSTRESSED = 0.1  # of the mean stress
_STUMP = 1.0  # spacings, from stressed material to a cut


def pruned(space: ShapeSpace, shape: np.ndarray, body: Body, stress: np.ndarray) -> np.ndarray:
    """A shape without the unstressed material that hangs on at one place, and joins nothing kept or held.

    ``stress`` is at each of the body's nodes the largest of any load case.
    """
    from scipy.spatial import KDTree

    grid, nodes, elements = space.grid, body.nodes, body.quadratic.elements
    if any(process["name"] != "extrusion" for process in space.rules.settings.get("process", ())):
        return shape  # which may need a pillar, or what a tool cannot reach
    stressed = KDTree(grid.indices(grid.with_images(nodes[stress >= _UNSTRESSED * stress.mean()])))
    dead = np.isinf(stressed.query(grid.indices(nodes), distance_upper_bound=_STUMP)[0])
    links = np.column_stack(
        [np.repeat(elements, elements.shape[1]), np.tile(elements, elements.shape[1]).ravel()]
    )
    labels = components(len(nodes), links[dead[links].all(axis=1)])
    leaving = links[dead[links[:, 0]] & ~dead[links[:, 1]]]
    borders = components(len(nodes), links[np.isin(links, leaving[:, 1]).all(axis=1)])
    joints = np.unique(np.column_stack([labels[leaving[:, 0]], borders[leaving[:, 1]]]), axis=0)
    is_end = np.bincount(joints[:, 0], minlength=len(nodes)) == 1  # else it may brace against buckling
    is_end &= np.isin(np.arange(len(nodes)), labels[body.surface()])
    is_end[labels[space.held_nodes(body)]] = False
    is_end[labels[space.level_set(shape - 100 * BAND)(nodes) > -_STUMP]] = (
        False  # the least shape is what is kept
    )
    if not (cut := is_end[labels]).any():
        return shape
    from_cut, from_rest = (grid.distances(grid.with_images(nodes[each]), 3 * BAND)[0] for each in (cut, ~cut))
    return np.minimum(shape, (from_cut - from_rest) / 2)

"""Lets a part leave the walls of the design space, along which its nodes can only slide."""

import numpy as np

from pcbb_fem.part.body import Body
from pcbb_fem.part.curving import Contacts
from pcbb_fem.part.level_set import BAND
from pcbb_fem.shape.space import ShapeSpace
from pcbb_fem.store.shapes import area_vectors

_IDLE = (
    0.6,
    0.8,
    1.2,
    1.4,
)  # the gain from removing material, over its cost; peeling is full between the middle two
_THICK = 2.0  # spacings of material behind a wall, from which there is any to spare
_DEPTH, _SMOOTHING = 0.5, 1.5  # spacings


def peeled(
    space: ShapeSpace, shape: np.ndarray, body: Body, by_nodes: np.ndarray, tight: np.ndarray
) -> np.ndarray:
    """A shape whose free surface lies just inside the walls wherever the material there is nearly idle.

    ``by_nodes`` is the merit's derivative by the nodes, in units in which material costs 1 by volume.
    ``tight`` flags the nodes that are near a limit, which that derivative does not show.
    """
    from scipy.ndimage import gaussian_filter

    background, grid = space.background, space.grid
    if space.rules.settings.keys() & {"min_member", "process"}:  # which a groove along a wall would break
        return shape
    body_facets = body.facets[np.isin(body.patches, background.surfaces.patches[background.outer])]
    centres = body.points[body_facets].mean(axis=1)
    contacts = Contacts.of(body, background, space.level_set(shape))
    on_wall = ~contacts.free & np.isin(contacts.nodes, body.quadratic.nodes_of(body_facets))

    def spread(points: np.ndarray, values: np.ndarray) -> np.ndarray:
        return gaussian_filter((grid.matrix(points).T @ values).reshape(grid.shape), _SMOOTHING)

    nodes = contacts.nodes[on_wall]
    gains = spread(body.nodes[nodes], np.sum(by_nodes[nodes] * contacts.normals[on_wall], axis=1))
    sizes = np.linalg.norm(area_vectors(body.points, body_facets), axis=1)
    areas = spread(centres, sizes)
    areas += 1e-4 * areas.max() + 1e-300
    depths = spread(centres, sizes * grid.values(shape, centres)) / areas
    idle = np.interp(gains / areas, _IDLE, (0, 1, 1, 0)) * np.clip(depths - _THICK, 0, 1)
    counts = spread(body.nodes[nodes], np.ones(len(nodes)))
    idle *= np.clip(1 - 4 * spread(body.nodes[nodes], tight[nodes]) / (counts + 1e-9), 0, 1)
    # A support keeps its face, as a plane of symmetry must.
    supports = body.nodes[space.held_nodes(body)]
    idle *= np.clip(grid.distances(grid.with_images(supports), BAND)[0] - 2, 0, 1)
    within = np.minimum(shape, space.room(grid.nodes).reshape(grid.shape) - _DEPTH)
    return shape + idle * (within - shape)

"""Props up the places where a printed layer would start in mid-air. No small move mends those."""

import numpy as np

from pcbb_fem.part.body import FREE, Body
from pcbb_fem.part.level_set import BAND
from pcbb_fem.shape.space import ShapeSpace


def propped(space: ShapeSpace, shape: np.ndarray, body: Body) -> np.ndarray:
    """A shape with a slender pillar under each lowest point of its mesh, down to material or the plate."""
    grid, points = space.grid, body.points
    for process in space.rules.settings.get("process", ()):
        if process["name"] != "printing":
            continue
        up, cells = np.array(process["directions"][0]), body.cells[body.solid]
        heights = (points @ up - (space.background.points @ up).min()) / grid.spacing
        lowest = np.full(len(points), np.inf)
        np.minimum.at(lowest, cells, heights[cells].min(axis=1, keepdims=True))
        tips = np.intersect1d(
            np.flatnonzero((heights <= lowest) & (heights > 0.1)), body.facets[body.patches == FREE]
        )
        drops = np.arange(0, heights.max(), 0.5)
        rays = points[tips, None] - grid.spacing * drops[:, None] * up
        solid = grid.values(shape, rays.reshape(-1, len(up))).reshape(rays.shape[:2]) > 0
        landed = np.logical_or.accumulate(solid & (drops > 0.5), axis=1)
        gaps = grid.distances(grid.with_images(rays[~landed]), 3 * BAND)[0]
        shape = np.maximum(shape, space.thinnest / (2 * grid.spacing) + 0.3 - gaps)
    return shape

"""The picture of a 2D design: each cell in the shade of its density."""

import numpy as np

from pcbb_fem.part.field import edge_keys, matching_rows
from pcbb_fem.report.palette import OUTLINE, PAPER, shade
from pcbb_fem.report.raster import fragments, line_samples
from pcbb_fem.store.shapes import Shape

_BORDER = 20


def fitted(view: np.ndarray, room: tuple[int, int]) -> tuple[float, np.ndarray, tuple[int, int]]:
    """The scale and shift that fit the columns and rows in ``view`` into ``room``, and the size taken."""
    low, extent = view.min(axis=0), np.ptp(view[:, :2], axis=0)
    scale = float(np.min((np.array(room) - 2 * _BORDER) / np.maximum(extent, 1e-300)))
    width, height = np.rint(extent * scale).astype(int) + 2 * _BORDER + 1
    # Off the pixels' centres, so that those do not fall on the edges of a regular grid.
    return scale, _BORDER + 0.01 - low * scale, (int(width), int(height))


def plane_view(points: np.ndarray, cells: np.ndarray, shape: Shape, density: np.ndarray) -> np.ndarray:
    """Draw a 2D design: the palette index of each pixel."""
    starts, ends = (cells.take(column, axis=1).ravel() for column in np.array(shape.facets).T)
    rim = matching_rows(edge_keys(starts, ends, len(points))) < 0
    view = points * [1, -1]
    scale, shift, (width, height) = fitted(view[starts[rim]], (1200, 900))
    screen = view * scale + shift
    pixels = np.full((height, width), PAPER, dtype=np.uint8)
    colours = shade("density", density)
    for first in range(shape.corners - 2):
        for owner, x, y in fragments(screen, cells[:, first : first + 3]):
            pixels[y, x] = colours[owner]
    x, y = np.rint(line_samples(screen, np.column_stack([starts[rim], ends[rim]]))).astype(int).T
    pixels[y, x] = OUTLINE
    return pixels

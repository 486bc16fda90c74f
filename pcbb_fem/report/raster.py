"""Triangles to pixels, in NumPy. Pixel (row, column) samples the point x = column, y = row."""

from collections.abc import Callable, Iterator

import numpy as np

_BATCH = 1 << 15
_DEPTH_STEPS = 1 << 30

type Fragments = tuple[np.ndarray, np.ndarray, np.ndarray]  # triangle, x, y


def fragments(screen: np.ndarray, triangles: np.ndarray) -> Iterator[Fragments]:
    """The pixels that each triangle covers, a batch of triangles at a time."""
    for first in range(0, len(triangles), _BATCH):
        batch = triangles[first : first + _BATCH].T
        x, y = screen[:, 0][batch], screen[:, 1][batch]
        owner, row = _ranges(np.ceil(y.min(axis=0)), np.ceil(y.max(axis=0)))
        left, right = np.full(len(row), np.inf), np.full(len(row), -np.inf)
        for a, b in ((0, 1), (1, 2), (2, 0)):
            # Both triangles of an edge walk it downwards, so they round alike and leave no gap.
            down = y[a] < y[b]
            top, bottom = np.minimum(y[a], y[b]), np.maximum(y[a], y[b])
            start, end = np.where(down, x[a], x[b]), np.where(down, x[b], x[a])
            slope = (end - start) / np.maximum(bottom - top, 1e-30)
            crossing = start[owner] + (row - top[owner]) * slope[owner]
            crossing[(row < top[owner]) | (row >= bottom[owner])] = np.nan
            left, right = np.fmin(left, crossing), np.fmax(right, crossing)
        span, column = _ranges(np.ceil(left), np.ceil(right))
        yield first + owner[span], column, row[span]


def planes(screen: np.ndarray, triangles: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rows a, b, c such that a x + b y + c has ``values``, shape (3, triangles), at the corners."""
    x, y = screen[:, 0][triangles.T], screen[:, 1][triangles.T]
    (x1, x2), (y1, y2), (v1, v2) = x[1:] - x[0], y[1:] - y[0], values[1:] - values[0]
    area = x1 * y2 - x2 * y1
    area[np.abs(area) < 1e-12] = np.inf
    a, b = (v1 * y2 - v2 * y1) / area, (v2 * x1 - v1 * x2) / area
    return np.array([a, b, values[0] - a * x[0] - b * y[0]])


def evaluate(plane: np.ndarray, owner: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """At each pixel (x, y), the value of its ``owner`` triangle's linear function, which ``planes`` gives."""
    return plane[0][owner] * x + plane[1][owner] * y + plane[2][owner]


def nearest(
    screen: np.ndarray,
    triangles: np.ndarray,
    size: tuple[int, int],
    depth_limit: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest triangle at each pixel, or -1, and how near it is, or minus infinity.

    Args:
        screen: Column, row and nearness of each vertex, all within the picture.
        triangles: The vertices of each triangle.
        size: The picture's width and height.
        depth_limit: For columns and rows, the nearness beyond which the scene is cut away.
    """
    width, height = size
    depth = planes(screen, triangles, screen[:, 2][triangles.T])
    far = screen[:, 2].min(initial=0.0) - 1
    step = (screen[:, 2].max(initial=0.0) + 1 - far) / _DEPTH_STEPS
    # Nearness in the high bits and the triangle in the low ones: one maximum finds both.
    best = np.full(width * height, -1)
    for owner, x, y in fragments(screen, triangles):
        nearness = evaluate(depth, owner, x, y)
        packed = np.clip((nearness - far) / step, 0, _DEPTH_STEPS).astype(np.int64) << 32 | owner
        if depth_limit is not None:
            packed[nearness > depth_limit(x, y)] = -1
        np.maximum.at(best, y * width + x, packed)
    hits = best.reshape(height, width)
    return np.where(hits < 0, -1, hits & 0xFFFFFFFF), np.where(hits < 0, -np.inf, (hits >> 32) * step + far)


def line_samples(screen: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Points along the edges, less than a pixel apart."""
    start, reach = screen[edges[:, 0]], screen[edges[:, 1]] - screen[edges[:, 0]]
    steps = np.floor(np.abs(reach[:, :2]).max(axis=1)) + 1
    edge, number = _ranges(np.zeros(len(edges)), steps + 1)
    return start[edge] + (number / steps[edge])[:, None] * reach[edge]


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All of ``range(start, stop)`` for each pair: the pair's position, and the number."""
    counts = np.maximum(stops - starts, 0).astype(np.int64)
    which = np.repeat(np.arange(len(counts)), counts)
    shift = starts.astype(np.int64) - (np.cumsum(counts) - counts)
    return which, np.arange(len(which)) + shift[which]

"""Cartesian grids, from which nodes anywhere can be interpolated."""

import math

import numpy as np

from pcbb_fem.runtime.parallel import Comm, anywhere

type Axes = list[np.ndarray]


def axes_of(comm: Comm, points: np.ndarray, count: int, tolerance: float) -> Axes | None:
    """The grid lines, if the ``count`` points on all ranks are exactly their crossings. Collective."""
    lines = [_merged(along, tolerance) for along in points.T]
    if anywhere(comm, math.prod(map(len, lines)) > count):
        return None
    lines = [_merged(np.concatenate(comm.allgather(own)), tolerance) for own in lines]
    return lines if math.prod(map(len, lines)) == count else None


def _merged(values: np.ndarray, tolerance: float) -> np.ndarray:
    values = np.unique(values)
    return values[np.diff(values, prepend=-np.inf) > tolerance]


def thinned(axes: Axes, *, every_axis: bool = False) -> Axes:
    """The grid with every second line, and the last. Axes coarser than the rest wait: semi-coarsening."""
    spacings = [np.ptp(lines) / (len(lines) - 1) if len(lines) > 2 else np.inf for lines in axes]
    return [
        np.append(lines[:-1:2], lines[-1]) if every_axis or spacing <= 1.6 * min(spacings) else lines
        for lines, spacing in zip(axes, spacings)
    ]


def covering(lower: np.ndarray, upper: np.ndarray, spacing: float) -> Axes:
    """The lines of a grid over the box from ``lower`` to ``upper``, about ``spacing`` apart."""
    return [np.linspace(a, b, max(round((b - a) / spacing), 1) + 1) for a, b in zip(lower, upper)]


def corner_weights(offsets: list[np.ndarray]) -> np.ndarray:
    """Along a new last axis, the weights of a cell's corners at the offsets that ``enclose`` gives."""
    weights = np.ones((*offsets[0].shape, 1))
    for offset in offsets:
        weights = np.concatenate([weights * (1 - offset[..., None]), weights * offset[..., None]], axis=-1)
    return weights


class PointsInGrid:
    """Where points lie in a grid. A grid node's key is its number, counted along x first.

    Attributes:
        corner_steps: The keys of a grid cell's corners, less that of the first.
    """

    def __init__(self, axes: Axes, points: np.ndarray) -> None:
        self.axes = axes
        self._shape = [len(lines) for lines in axes]
        self._strides = np.cumprod([1, *self._shape[:-1]]) * (np.array(self._shape) > 1)
        self.corner_steps = ((np.arange(2 ** len(axes))[:, None] >> np.arange(len(axes))) & 1) @ self._strides
        # In units of grid cells; points within rounding of a line are put on it.
        self._places = [
            np.interp(along, lines, np.arange(len(lines))) for along, lines in zip(points.T, axes)
        ]
        self._places = [np.where(np.abs(p - np.rint(p)) < 1e-5, np.rint(p), p) for p in self._places]

    def enclose(self, groups: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """For rows of points: the key of the grid cell at their lowest corner, and their offsets from it."""
        corners = np.zeros(len(groups), dtype=np.int64)
        offsets = []
        for places, size, stride in zip(self._places, self._shape, self._strides):
            along = places[groups]
            lowest = np.minimum(along.min(axis=1).astype(np.int64), max(size - 2, 0))
            corners += stride * lowest
            offsets.append(along - lowest[:, None])
        return corners, offsets

    def multilinear(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For some of the points, the keys of their cell's corners and their weights."""
        corners, offsets = self.enclose(points[:, None])
        return corners[:, None] + self.corner_steps, corner_weights(offsets)[:, 0]

    def simplicial(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For some of the points, the keys and weights of the corners of one simplex of their grid cell.

        That takes fewer corners than ``multilinear``, and is still exact for linear functions.
        """
        corners, columns = self.enclose(points[:, None])
        offsets = np.hstack(columns)
        order = np.argsort(-offsets, axis=1, kind="stable")
        weights = -np.diff(np.take_along_axis(offsets, order, axis=1), axis=1, prepend=1, append=0)
        steps = np.cumsum(np.pad(self._strides[order], ((0, 0), (1, 0))), axis=1)
        return corners[:, None] + steps, weights

    def nodes(self, keys: np.ndarray) -> np.ndarray:
        """The coordinates of grid nodes."""
        index = np.unravel_index(keys, self._shape, order="F")
        return np.column_stack([lines[i] for lines, i in zip(self.axes, index)])

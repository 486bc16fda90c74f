"""Cubic B-splines on a regular grid, with the symmetries of the part built in."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

_MARGIN = 4  # nodes beyond the design space
_STEP = 1e-3  # of the central differences, in spacings


class SplineGrid:
    """Functions that are the mean of one spline over a point's symmetric images.

    Args:
        points: Points that the grid has to cover.
        spacing: The distance between its nodes.
        frame: Its axes, as orthonormal rows. Along any other direction, the functions are constant.
        images: The symmetries, each as a matrix and a translation. The identity is one of them.
        planes: Planes of symmetry that bound the points, as an axis and a level. Their mirrors are added to
            the images, and a node beyond one stands for its mirror image.

    Attributes:
        shape: The number of nodes along each axis. Arrays of coefficients have this shape.
    """

    def __init__(
        self,
        points: np.ndarray,
        spacing: float,
        frame: np.ndarray,
        images: list[tuple[np.ndarray, np.ndarray]],
        planes: Sequence[tuple[int, float]] = (),
    ) -> None:
        self._planes = [(axis, level, np.sign(points[:, axis].mean() - level)) for axis, level in planes]
        for axis, level in planes:
            flip = 1 - 2 * (along := np.eye(points.shape[1])[axis])
            images = images + [
                (flip[:, None] * turn, flip * shift + 2 * level * along) for turn, shift in images
            ]
        self.spacing = spacing
        self.images = images
        self._frame = frame
        covered = np.vstack([(points @ turn.T + shift) @ frame.T for turn, shift in images]) / spacing
        counts = np.ceil(np.ptp(covered, axis=0) - 1e-6) + 2 * _MARGIN
        self._corner = (covered.min(axis=0) + covered.max(axis=0) - counts) / 2
        self._middle = points.mean(axis=0) - frame.T @ frame @ points.mean(axis=0)
        self.shape = tuple(int(count) + 1 for count in counts)

    @cached_property
    def nodes(self) -> np.ndarray:
        """The place of each coefficient, as rows."""
        indices = np.indices(self.shape).reshape(len(self.shape), -1).T
        nodes = (indices + self._corner) * self.spacing @ self._frame + self._middle
        for axis, level, side in self._planes:
            nodes[:, axis] = level + side * np.abs(nodes[:, axis] - level)
        return nodes

    def indices(self, points: np.ndarray) -> np.ndarray:
        """The coordinates of points along the grid's axes, in which its nodes are whole numbers."""
        return points @ self._frame.T / self.spacing - self._corner

    def distances(self, points: np.ndarray, most: float) -> tuple[np.ndarray, np.ndarray]:
        """For each node the distance in spacings to the nearest point, at most ``most``; and that point."""
        from scipy.spatial import KDTree

        gaps, nearest = KDTree(self.indices(points)).query(
            self.indices(self.nodes), distance_upper_bound=most
        )
        return np.minimum(gaps, most).reshape(self.shape), nearest.reshape(self.shape)

    def with_images(self, points: np.ndarray) -> np.ndarray:
        """Points and all their symmetric images."""
        return np.vstack([points @ turn.T + shift for turn, shift in self.images])

    def values(self, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The function with these coefficients, at points."""
        from scipy.ndimage import map_coordinates

        indices = self.indices(self.with_images(points)).T
        values = map_coordinates(coefficients, indices, order=3, mode="nearest", prefilter=False)
        return values.reshape(len(self.images), -1).mean(axis=0)

    def gradients(self, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The gradient of the function with these coefficients, at points."""
        steps = _STEP * self.spacing * self._frame
        rises = [self.values(coefficients, points + h) - self.values(coefficients, points - h) for h in steps]
        return np.column_stack(rises) @ self._frame / (2 * _STEP * self.spacing)

    def matrix(self, points: np.ndarray) -> Any:
        """The sparse matrix from flattened coefficients to the values at points."""
        return sum(self._matrix(points @ turn.T + shift) for turn, shift in self.images) / len(self.images)

    def _matrix(self, points: np.ndarray) -> Any:
        from scipy.sparse import csr_array

        count = len(points)
        weights, columns = np.ones((count, 1)), np.zeros((count, 1), dtype=np.int64)
        for along, size in zip(self.indices(points).T, self.shape):
            nodes = np.floor(along)[:, None] + np.arange(-1, 3)
            gaps = np.abs(along[:, None] - nodes)
            basis = ((2 - gaps) ** 3 - 4 * np.maximum(1 - gaps, 0) ** 3) / 6
            nodes, shape = np.clip(nodes, 0, size - 1).astype(np.int64), (count, 4 * weights.shape[1])
            weights = (weights[:, :, None] * basis[:, None]).reshape(shape)
            columns = (size * columns[:, :, None] + nodes[:, None]).reshape(shape)
        starts = weights.shape[1] * np.arange(count + 1)
        return csr_array((weights.ravel(), columns.ravel(), starts), shape=(count, np.prod(self.shape)))

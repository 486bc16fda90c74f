"""The free surface of a part, as the zero level of a spline that is positive in the solid.

Near the surface the spline is about the distance from it, in spacings of its grid. The part is what of the
solid lies in the design space, so that its flat faces and bores are the design space's own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from pcbb_fem.part.spline import SplineGrid

BAND = 4.0  # spacings, beyond which the distance is not told
_PIT = 2.5  # spacings, the radius of the widest pit that a covering fills
_CORRECTIONS = 8


@dataclass(frozen=True)
class LevelSet:
    """A spline on a grid. Calling it gives its values at points."""

    grid: SplineGrid
    coefficients: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.grid.values(self.coefficients, points)

    def normals(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each point the outward unit normal, and how far the surface moves if the spline rises by 1."""
        gradients = self.grid.gradients(self.coefficients, points)
        slopes = np.maximum(np.linalg.norm(gradients, axis=1), 1e-12 / self.grid.spacing)
        return -gradients / slopes[:, None], np.minimum(1 / slopes, 3 * self.grid.spacing)

    def faired(self, room: Callable[[np.ndarray], np.ndarray]) -> "LevelSet":
        """A distance function of this surface again, without its ripples.

        ``room`` gives how deep points lie in the design space, in spacings. Outside it nothing has moved the
        surface, which would drag its edges back; so there it is continued straight.
        """
        grid = self.grid
        values = self(grid.nodes)
        points = grid.nodes[np.abs(values) < 1]
        for _ in range(4):
            normals, rates = self.normals(points)
            points = points + np.clip(self(points) * rates, -grid.spacing, grid.spacing)[:, None] * normals
        points = points[(np.abs(self(points)) < 0.01) & (room(points) > -0.5)]
        return fitted(grid, points, self.normals(points)[0], np.sign(values) * (room(grid.nodes) > 0))


def fitted(
    grid: SplineGrid,
    points: np.ndarray,
    normals: np.ndarray,
    signs: np.ndarray,
    areas: Any = 1.0,
    smoothing: float = 1.0,
) -> LevelSet:
    """The smooth surface through points with outward normals.

    Smoothing alone would shrink thin members and fill thin gaps. So the smoothed distance is corrected until
    the points lie on its surface on average, in each neighbourhood.

    Args:
        grid: The spline's grid.
        points: Points on the surface, at most a spacing apart.
        normals: A unit vector for each.
        signs: For each of the grid's nodes 1 if it is solid, and -1 if void. They count only away from the
            points. Where they are 0, the nearest point's tangent plane decides, or else the nearest sign.
        areas: How much of the surface each point stands for.
        smoothing: The standard deviation of a Gaussian, in spacings. It removes ripples five times as long.
    """
    from scipy.ndimage import distance_transform_edt, gaussian_filter

    gaps, nearest = grid.distances(points, BAND)
    signs = signs.reshape(grid.shape)
    values = (
        gaps * signs[tuple(distance_transform_edt(signs == 0, return_distances=False, return_indices=True))]
    )
    close = gaps < np.where(signs == 0, BAND, 1.5)
    offsets = grid.indices(points[nearest[close]]) - grid.indices(grid.nodes[close.ravel()])
    values[close] = np.sum(offsets * _along_grid(grid, normals[nearest[close]]), axis=1)
    coefficients, matrix = gaussian_filter(values, smoothing / 2), grid.matrix(points)

    def spread(at_points: np.ndarray) -> np.ndarray:
        return gaussian_filter((matrix.T @ (areas * at_points)).reshape(grid.shape), smoothing)

    weights = spread(np.ones(len(points)))
    weights += 0.01 * weights.max() + 1e-300
    for _ in range(_CORRECTIONS):
        coefficients -= spread(matrix @ coefficients.ravel()) / weights
    return LevelSet(grid, coefficients)


def covering(grid: SplineGrid, inner: np.ndarray, clearance: float, depths: Any = 0.0) -> np.ndarray:
    """Coefficients whose spline is at least ``clearance`` at some points, and falls away from them.

    B-splines are positive, so that also holds for any greater coefficients. ``depths`` are, for the nodes
    that lie among the points, how deep they lie.
    """
    from scipy.ndimage import gaussian_filter, grey_dilation, grey_erosion

    inner = grid.with_images(inner)
    coefficients = depths + clearance - grid.distances(inner, 2 * BAND)[0]
    if not len(inner):
        return coefficients
    # A region of whole cells is jagged. A morphological closing by a parabola fills its pits.
    parabola, dim = -(np.arange(-3, 4) ** 2) / (2 * _PIT), len(grid.shape)
    for operation, axis in product((grey_dilation, grey_erosion), range(dim)):
        coefficients = operation(
            coefficients, structure=parabola.reshape(1 + 6 * np.eye(dim, dtype=int)[axis])
        )
    return raised(grid, gaussian_filter(coefficients, 0.7), inner, clearance)


def raised(grid: SplineGrid, coefficients: np.ndarray, points: np.ndarray, least: float) -> np.ndarray:
    """Coefficients that are raised smoothly, until their spline is at least ``least`` at some points."""
    from scipy.ndimage import gaussian_filter, maximum_filter

    nodes = tuple(np.clip(np.rint(grid.indices(points)).astype(int), 0, np.subtract(grid.shape, 1)).T)
    for _ in range(_CORRECTIONS):
        lacking = np.zeros(grid.shape)
        np.maximum.at(lacking, nodes, least - grid.values(coefficients, points))
        coefficients = coefficients + 0.6 * gaussian_filter(maximum_filter(lacking, 3), 0.7)
    return coefficients


def _along_grid(grid: SplineGrid, directions: np.ndarray) -> np.ndarray:
    return (grid.indices(directions) - grid.indices(0 * directions[:1])) * grid.spacing

"""Bicubic B-spline surfaces that are the graph of a height over a plane, and so cannot fold."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import comb
from typing import Any

import numpy as np

_MOST_SPANS = 80
# The weights in the fits, with lengths in spans.
_BENDING, _CORRECTION_BENDING = 1e-3, 0.01
_RIM_WEIGHT, _SLOPE_WEIGHT = 1e3, 3.0
_STEP = 1e-5  # of a finite difference


@dataclass(frozen=True)
class HeightField:
    """A spline with evenly spaced, clamped knots.

    Attributes:
        origin: The corner of its rectangle, at height 0.
        frame: Its two axes and its outward direction, as orthonormal rows.
        span: The distance between knots.
        coefficients: The heights of its control points, in spans.
    """

    origin: np.ndarray
    frame: np.ndarray
    span: float
    coefficients: np.ndarray

    @classmethod
    def over(cls, points: np.ndarray, frame: np.ndarray, span: float) -> "HeightField":
        """A level field that reaches a little beyond some points. Its span is widened if they need many."""
        local = points @ frame.T
        extents = np.ptp(local[:, :2], axis=0)
        span = max(span, extents.max() / _MOST_SPANS)
        counts = np.ceil(extents / span + 0.5).astype(int)
        corner = local.min(axis=0) - np.append(counts * span - extents, 0) / 2
        return cls(corner @ frame, frame, span, np.zeros(counts + 3))

    @property
    def knots(self) -> list[np.ndarray]:
        """The knots along each axis, in spans."""
        return [_knots(count) for count in self.coefficients.shape]

    def local(self, points: np.ndarray) -> np.ndarray:
        """The two parameters and the height of each point, in spans."""
        return (points - self.origin) @ self.frame.T / self.span

    def at(self, parameters: np.ndarray) -> np.ndarray:
        """The surface's points at rows of parameters."""
        return self._placed(parameters, self._spline(parameters))

    def heights(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """About how far each point lies outside the surface, and the outward normal there."""
        local = self.local(points)
        slopes = [self._spline(local[:, :2], nu=order) for order in ((1, 0), (0, 1))]
        normals = np.column_stack([-slopes[0], -slopes[1], np.ones(len(points))])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        return self.span * (local[:, 2] - self._spline(local[:, :2])) * normals[:, 2], normals @ self.frame

    def control_points(self) -> np.ndarray:
        """The control points, with an axis for each parameter. They lie over the Greville abscissae."""
        return self._placed(
            np.stack(np.meshgrid(*self._abscissae, indexing="ij"), axis=-1), self.coefficients
        )

    def lattice(self) -> np.ndarray:
        """The parameters of points half a span apart, all over the rectangle."""
        return np.indices(2 * np.array(self.coefficients.shape) - 5).reshape(2, -1).T / 2

    def fitted(self, points: np.ndarray, areas: np.ndarray) -> "HeightField":
        """The smoothing spline on these knots through points, each of which is weighted by an area."""
        local = self.local(points)
        matrix = self._design_matrix(local)
        weighted = matrix.T * (areas / self.span**2)
        return self._solved(weighted @ matrix + _BENDING * self._energy(2), weighted @ local[:, 2])

    def like(self, other: "HeightField") -> "HeightField":
        """The field on these knots that interpolates another, which has the same frame."""
        from scipy.interpolate import make_interp_spline

        heights = self.local(other.at(other.local(self.control_points())[..., :2]))[..., 2]
        for abscissae, knots in zip(self._abscissae, self.knots):
            heights = make_interp_spline(abscissae, heights, t=knots).c.T
        return replace(self, coefficients=heights)

    def drawn_to(self, rim: np.ndarray, tangents: np.ndarray) -> "HeightField":
        """The field nearest to this one that passes through the points of a rim, by a penalty.

        At each of those it also contains a unit vector of ``tangents``, unless that is zero.
        """
        local = self.local(rim)
        steps = _STEP * tangents @ self.frame.T
        matrix = self._design_matrix(local)
        slopes = (self._design_matrix(local + steps) - matrix) / _STEP
        nearness = self._energy(0) + _CORRECTION_BENDING * self._energy(2)
        normal = nearness + _RIM_WEIGHT * (matrix.T @ matrix) + _SLOPE_WEIGHT * (slopes.T @ slopes)
        pulls = _RIM_WEIGHT * (matrix.T @ local[:, 2]) + _SLOPE_WEIGHT * (slopes.T @ steps[:, 2]) / _STEP
        return self._solved(normal, nearness @ self.coefficients.ravel() + pulls)

    def volume_below(self, starts: np.ndarray, ends: np.ndarray) -> float:
        """The integral of the height within loops of short segments, by Green's theorem."""
        from scipy.interpolate import BSpline, NdBSpline

        across = BSpline(self.knots[0], self.coefficients, 3).antiderivative()
        integral = NdBSpline((across.t, self.knots[1]), across.c[: len(across.t) - 5], (4, 3))
        starts, ends = self.local(starts)[:, :2], self.local(ends)[:, :2]
        return self.span**3 * float(integral((starts + ends) / 2) @ (ends - starts)[:, 1])

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import NdBSpline

        return NdBSpline(tuple(self.knots), self.coefficients, 3)

    def _placed(self, parameters: np.ndarray, heights: np.ndarray) -> np.ndarray:
        local = np.concatenate([parameters, heights[..., None]], axis=-1)
        return self.origin + self.span * local @ self.frame

    @property
    def _abscissae(self) -> list[np.ndarray]:
        return [(knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3 for knots in self.knots]

    def _design_matrix(self, local: np.ndarray) -> Any:
        """The sparse matrix from flattened coefficients to the heights over some points."""
        from scipy.interpolate import BSpline
        from scipy.sparse import csr_array

        first, second = (
            BSpline.design_matrix(along, knots, 3, True) for along, knots in zip(local.T, self.knots)
        )
        weights = first.data.reshape(-1, 4, 1) * second.data.reshape(-1, 1, 4)
        columns = second.shape[1] * first.indices.reshape(-1, 4, 1) + second.indices.reshape(-1, 1, 4)
        starts = 16 * np.arange(len(local) + 1)
        return csr_array(
            (weights.ravel(), columns.ravel(), starts), shape=(len(local), self.coefficients.size)
        )

    def _energy(self, order: int) -> Any:
        """The matrix of the integral of the squared derivatives of an order; for 2, a thin plate's energy."""
        from scipy.sparse import kron

        first, second = map(_gram_matrices, self.coefficients.shape)
        return sum(comb(order, k) * kron(first[k], second[order - k], "csr") for k in range(order + 1))

    def _solved(self, matrix: Any, vector: np.ndarray) -> "HeightField":
        """The field on these knots whose coefficients solve some normal equations, which are banded."""
        from scipy.linalg import solveh_banded
        from scipy.sparse import tril

        lower, shape = tril(matrix), self.coefficients.shape
        bands = np.zeros((np.max(lower.row - lower.col) + 1, len(vector)))
        bands[lower.row - lower.col, lower.col] = lower.data
        return replace(self, coefficients=solveh_banded(bands, vector, lower=True).reshape(shape))


def _knots(count: int) -> np.ndarray:
    return np.clip(np.arange(-3.0, count + 1), 0, count - 3)


@cache
def _gram_matrices(count: int) -> list[Any]:
    """The integrals of the products of ``count`` B-splines, and of their first and second derivatives."""
    from scipy.interpolate import BSpline
    from scipy.sparse import coo_array

    places, weights = np.polynomial.legendre.leggauss(4)
    places = (np.arange(count - 3)[:, None] + (places + 1) / 2).ravel()
    weights = np.tile(weights / 2, count - 3)
    values = [BSpline(_knots(count), np.eye(count), 3)(places, order) for order in range(3)]
    return [coo_array((each.T * weights) @ each) for each in values]

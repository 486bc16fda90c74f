"""The curves of a solid's edges, and the chains of a mesh's edges that they are made from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbb_fem.mesh.primitives import SHARP, Cylinder, frame_of
from pcbb_fem.part.quadratic import shape_functions

_POINTS_A_SEGMENT = 4


@dataclass(frozen=True)
class Arc:
    """The circular arc that turns by ``angle`` from ``start``, anticlockwise about ``axis``."""

    centre: np.ndarray
    axis: np.ndarray
    start: np.ndarray
    angle: float

    def __call__(self, shares: np.ndarray) -> np.ndarray:
        arm, turns = self.start - self.centre, self.angle * shares[:, None]
        return self.centre + np.cos(turns) * arm + np.sin(turns) * np.cross(self.axis, arm)


type Curve = Any  # an ``Arc`` or SciPy's ``BSpline``, from 0 to 1. A spline of degree 1 is a straight line.


def chains_of(
    nodes: np.ndarray, segments: np.ndarray, corners: np.ndarray, stiff: Any = True
) -> list[np.ndarray]:
    """The rows of directed quadratic segments, in open chains that run from corner to corner.

    Args:
        nodes: The coordinates.
        segments: Each segment's start, end and middle. Away from the corners, each leads to one other.
        corners: Vertices at which chains have to end.
        stiff: Flags on the segments that also end a chain wherever it has a sharp kink.
    """
    leaving = np.zeros(len(nodes), dtype=np.int64)
    leaving[segments[:, 0]] = np.arange(len(segments))
    following = leaving[segments[:, 1]]
    tangents = tangents_of(nodes, segments)
    kinked = np.sum(tangents[:, 1] * tangents[following, 0], axis=1) < np.cos(np.radians(SHARP))
    is_corner = np.zeros(len(nodes), dtype=bool)
    is_corner[corners] = True
    is_corner[segments[kinked & (stiff | np.broadcast_to(stiff, kinked.shape)[following]), 1]] = True
    starts, stops = is_corner[segments[:, :2].T]
    taken, chains = np.zeros(len(segments), dtype=bool), []
    for first in np.argsort(~starts, kind="stable").tolist():  # rings without a corner come last
        if taken[first]:
            continue
        chain = [first]
        while not stops[chain[-1]] and following[chain[-1]] != first:
            chain.append(int(following[chain[-1]]))
        taken[chain] = True
        is_ring = segments[first, 0] == segments[chain[-1], 1]
        chains += np.array_split(chain, 1 + is_ring)
    return chains


def tangents_of(nodes: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """The unit tangents at the start and at the end of each quadratic segment."""
    tangents = np.array([[-3, -1, 4], [1, 3, -4]]) @ nodes[segments]
    return tangents / np.linalg.norm(tangents, axis=2, keepdims=True)


def points_along(nodes: np.ndarray, chain: np.ndarray, count: int = _POINTS_A_SEGMENT) -> np.ndarray:
    """Points from end to end of a chain of quadratic segments, ``count`` for each."""
    shares = np.arange(count) / count
    points = shape_functions(np.column_stack([1 - shares, shares])) @ nodes[chain]
    return np.vstack([*points, nodes[chain[-1, 1]]])


def smoothed(points: np.ndarray, width: float) -> np.ndarray:
    """A path between the same ends, after a Gaussian filter whose deviation is ``width`` segments."""
    from scipy.ndimage import gaussian_filter1d

    if not width:
        return points
    reach = int(4 * width * _POINTS_A_SEGMENT) + 1
    longer = np.pad(points, ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
    return gaussian_filter1d(longer, width * _POINTS_A_SEGMENT, axis=0)[reach:-reach]


def bent_to(points: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """A path with two other ends. It is moved less and less along the first two segments from each."""
    reach = min(len(points) - 1, 2 * _POINTS_A_SEGMENT)
    shares = (1 + np.cos(np.pi * np.minimum(np.arange(len(points)) / reach, 1))) / 2
    return points + np.column_stack([shares, shares[::-1]]) @ (ends - points[[0, -1]])


def curve_through(
    points: np.ndarray, surfaces: list[Any], tolerance: float, tangents: np.ndarray | None = None
) -> Curve:
    """A line if that fits the points; else an arc round one of the ``surfaces``; else a cubic spline.

    That has the two unit ``tangents`` at its ends, if they are given.
    """
    from scipy.interpolate import make_interp_spline

    arms = points - points[0]
    if np.linalg.norm(np.cross(arms, arms[-1]), axis=1).max() <= tolerance * np.linalg.norm(arms[-1]):
        return make_interp_spline([0, 1], points[[0, -1]], k=1)
    for surface in surfaces:
        if isinstance(surface, Cylinder) and np.ptp(points @ surface.axis) <= tolerance:
            centre = surface.origin + surface.axis * ((points[0] - surface.origin) @ surface.axis)
            across = (points - centre) @ frame_of(surface.axis)[:2].T
            angles = np.unwrap(np.arctan2(across[:, 1], across[:, 0]))
            turn = float(angles[-1] - angles[0])
            return Arc(centre, np.sign(turn) * surface.axis, points[0], abs(turn))
    lengths = np.cumsum(np.linalg.norm(np.diff(arms, axis=0, prepend=0), axis=1))
    ends = None if tangents is None else [[(1, lengths[-1] * tangent)] for tangent in tangents]
    return make_interp_spline(lengths / lengths[-1], points, bc_type=ends)

"""Measures a solid's faces against the mesh that they were fitted to. CAD kernels let folds pass."""

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.mesh.primitives import Cylinder, Plane, frame_of
from pcbb_fem.part.simplices import components, crosses_itself
from pcbb_fem.part.step.brep import Edge, Face, Fitted
from pcbb_fem.part.step.height_field import HeightField

MOST_FACES = 2000
MOST_VOLUME_ERROR = 0.005
# In facets of the mesh: between a face and the mesh, and between a face and its own edges.
MOST_DISTANCE = 0.1
MOST_GAP, AIMED_GAP = 1e-2, 3e-4


class FitError(SolverError):
    """The faces that were fitted to a part fail a check. The message is a clause that says how."""


class Discs:
    """A surface as small discs that cover it, from their centres, normals and radii."""

    def __init__(self, centres: np.ndarray, normals: np.ndarray, radii: np.ndarray) -> None:
        from scipy.spatial import KDTree

        self._tree = KDTree(centres)
        self._normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        self._radii = radii

    def distances(self, points: np.ndarray) -> np.ndarray:
        """About how far each point lies from the surface."""
        gaps, near = self._tree.query(points, 3)
        heights = np.sum((points[:, None] - self._tree.data[near]) * self._normals[near], axis=2)
        return np.maximum(np.abs(heights), gaps - self._radii[near]).min(axis=1)


def is_folded(face: Face) -> bool:
    """Whether a face's loops cross, or fail to enclose one region on their left."""
    points, segments, loops = _flat_outlines(face)
    (x, y), (next_x, next_y) = np.moveaxis(points[segments] - points[0], 0, -1)
    areas = np.bincount(loops, x * next_y - y * next_x)
    # Loops may touch at a vertex, which then has to have one number.
    keys = np.round((points - points[0]) / np.ptp(points), 8) @ [1, 1j]
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return np.sum(areas > 0) != 1 or areas.sum() <= 0 or crosses_itself(points[firsts], numbers[segments])


def gap_between(surface: Fitted, edges: list[Edge], spacing: float = np.inf) -> float:
    """How far some edges lie from a surface at most, at points that are at most ``spacing`` apart."""
    return float(np.abs(surface.heights(np.vstack([edge.sampled(spacing) for edge in edges]))[0]).max())


def points_on(face: Face) -> np.ndarray:
    """Points along a face's edges and, if it is a spline, all over it."""
    from matplotlib.path import Path

    outlines, surface = face.outlines(), face.surface
    if not isinstance(surface, HeightField):
        return np.vstack(outlines)
    lattice = surface.lattice()
    windings = sum(Path(surface.local(outline)[:, :2]).contains_points(lattice) for outline in outlines)
    return np.vstack([*outlines, surface.at(lattice[windings % 2 == 1])])


def volume_of(faces: list[Face]) -> float:
    """The volume that a shell encloses, by the theorems of Gauss and Stokes; negative round a void."""
    centre, flux = faces[0].uses[0][0].points[0], 0.0
    for face in faces:
        surface, outlines = face.surface, face.outlines()
        starts, ends = np.vstack(outlines), np.vstack([np.roll(outline, -1, axis=0) for outline in outlines])
        arms = (starts + ends) / 2 - surface.origin
        moments = np.cross(arms, ends - starts)
        flux += (surface.origin - centre) @ moments.sum(axis=0) / 2
        if isinstance(surface, Cylinder):
            flux -= (arms @ surface.axis) @ (moments @ surface.axis)
        elif isinstance(surface, HeightField):
            flux -= (arms @ surface.frame[2]) @ (moments @ surface.frame[2])
            flux += 3 * surface.volume_below(starts, ends)
    return flux / 3


def euler_characteristic(faces: list[Face]) -> int:
    """The Euler characteristic of the faces' shells: 2 for each, less 2 for each handle."""
    edges = {edge for face in faces for edge, _ in face.uses}
    total = len({vertex for edge in edges for vertex in (edge.start, edge.end)}) - len(edges)
    for face in faces:
        vertices, links = np.unique([(edge.start, edge.end) for edge, _ in face.uses], return_inverse=True)
        total += 1 - components(len(vertices), links.reshape(-1, 2)).max()
    return int(total)


def _flat_outlines(face: Face) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A face's loops in a plane, seen from outside: their points, their segments, and the loop of each."""
    surface, outlines = face.surface, face.outlines()
    arms = np.vstack(outlines) - surface.origin
    if isinstance(surface, Cylinder):  # seen in perspective along its axis, it is a ring
        local = arms @ frame_of(surface.axis).T
        depths = -surface.side * local[:, 2]
        points = local[:, :2] * (1 + (depths - depths.min()) / surface.radius)[:, None]
    else:
        points = arms @ (frame_of(surface.normal) if isinstance(surface, Plane) else surface.frame)[:2].T
    counts = np.array([len(outline) for outline in outlines])
    following = np.arange(1, len(points) + 1)
    following[np.cumsum(counts) - 1] -= counts
    return (
        points,
        np.column_stack([np.arange(len(points)), following]),
        np.repeat(np.arange(len(counts)), counts),
    )

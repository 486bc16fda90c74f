"""The closed surface of the region where a linear field reaches a level.

It is found by marching tetrahedra (Doi and Koide 1991).

That region is a manifold, because no point lies exactly on the level: each is inside or outside,
and the surface cuts an edge some way from both ends. Until the last moment a vertex is a pair of
points, the ends of the edge that it cuts, so neighbouring triangles share it exactly.
"""

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from pcbb_fem.part.field import LinearField, edge_keys, matching_rows
from pcbb_fem.store.shapes import area_vectors, cell_volumes, oriented, shape_of

TILT = 1e-6  # of a field, so that no region has one value
_VOLUME_AIM = 2e-3

type Patterns = dict[int, list[list[tuple[int, int]]]]

# By the number of corners inside, with those first: triangles of (inner, outer) corners.
_TETRAHEDRON_CUTS: Patterns = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}
_TRIANGLE_CUTS: Patterns = {1: [[(0, 1), (0, 2)]], 2: [[(1, 2), (0, 2)]]}
_TRIANGLE_PARTS: Patterns = {
    1: [[(0, 0), (0, 1), (0, 2)]],
    2: [[(0, 0), (1, 1), (1, 2)], [(0, 0), (1, 2), (0, 2)]],
    3: [[(0, 0), (1, 1), (2, 2)]],
}


@dataclass
class Surface:
    """A closed surface of outward-facing triangles. The first ``num_caps`` lie on the domain's boundary."""

    vertices: np.ndarray
    triangles: np.ndarray
    num_caps: int

    @property
    def volume(self) -> float:
        """The volume that the surface encloses."""
        if not len(self.triangles):
            return 0.0
        vertices = self.vertices.astype(np.float64) - self.vertices[0]
        return float(np.sum(vertices[self.triangles[:, 0]] * area_vectors(vertices, self.triangles))) / 3


def solid_surface(
    field: LinearField, level: float, *, margin: float = 0.01, thickness: float = 1.0
) -> Surface:
    """The surface of the region where ``field >= level``.

    Args:
        field: The piecewise linear density.
        level: The field's value on the surface.
        margin: The share of an edge that lies at least between a cut and either end.
        thickness: The height to which a 2D region is extruded.
    """
    inside = field.values >= level
    if field.shape.dim == 2:
        region = _apply(_TRIANGLE_PARTS, field.simplices(level, crossing_only=False), inside)
        return extruded(*_placed(region, field, level, margin), thickness)
    caps = _apply(_TRIANGLE_PARTS, field.boundary_simplices(), inside)
    cuts = _apply(_TETRAHEDRON_CUTS, field.simplices(level, crossing_only=True), inside)
    return Surface(*_placed(np.concatenate([caps, cuts]), field, level, margin), len(caps))


def surface_of_volume(
    field: LinearField, volume: float, height: float, margin: float
) -> tuple[Surface, float]:
    """The contour that encloses ``volume``, and its level."""
    from scipy.optimize import brentq

    errors: dict[float, float] = {}

    def at(level: float) -> Surface:
        return solid_surface(field, level, margin=margin, thickness=height)

    def excess(level: float) -> float:
        if level not in errors:
            errors[level] = at(level).volume / volume - 1
        return 0.0 if abs(errors[level]) <= _VOLUME_AIM else errors[level]

    low, high = float(field.values.min()) - TILT, float(field.values.max()) + TILT
    middle = 0.5 if low < 0.5 < high else (low + high) / 2
    if excess(middle) != 0:
        end = high if excess(middle) > 0 else low
        if excess(middle) * excess(end) < 0:
            brentq(excess, middle, end, xtol=1e-5 * TILT, disp=False)
    level = min(errors, key=lambda level: abs(errors[level]))
    return at(level), level


def design_contour(
    points: np.ndarray, cells: np.ndarray, cell_type: str, density: np.ndarray
) -> tuple[np.ndarray, float]:
    """The facets that part a design's solid from its void, keeping its volume; and the density on them.

    Each facet is given by the coordinates of its corners, and faces the void.
    """
    shape = shape_of(cell_type)
    cells = oriented(cells, shape, [points[cells[:, corner]] for corner in (0, *shape.axes)])
    field, volume = LinearField(points, cells, shape, density), density @ cell_volumes(points, cells, shape)
    field.tilt(TILT)
    level = surface_of_volume(field, volume, 1.0, 0.01)[1] if np.ptp(density) > TILT else 0.5
    patterns = _TRIANGLE_CUTS if field.shape.dim == 2 else _TETRAHEDRON_CUTS
    cuts = _apply(patterns, field.simplices(level, crossing_only=True), field.values >= level)
    vertices, facets = _placed(cuts, field, level, 0.01)
    return vertices[facets], level


def _apply(patterns: Patterns, simplices: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The triangles that the patterns give, each vertex as ``inner * len(inside) + outer``."""
    corners = range(simplices.shape[1])
    cases = sum(inside[simplices[:, corner]].astype(np.uint8) << corner for corner in corners)
    orders = [
        order for order in permutations(corners) if sum(a > b for a, b in combinations(order, 2)) % 2 == 0
    ]
    size = len(patterns[1][0])
    triangles = [np.empty((0, size), dtype=np.int64)]
    for count, pattern in patterns.items():
        inner, outer = np.array(pattern).reshape(-1, 2).T
        for subset in combinations(corners, count):
            # An even permutation keeps the orientation.
            order = np.array(next(order for order in orders if set(order[:count]) == set(subset)))
            rows = simplices[cases == sum(1 << corner for corner in subset)]
            triangles.append((rows[:, order[inner]] * len(inside) + rows[:, order[outer]]).reshape(-1, size))
    return np.concatenate(triangles)


def _placed(
    pairs: np.ndarray, field: LinearField, level: float, margin: float
) -> tuple[np.ndarray, np.ndarray]:
    distinct, triangles = np.unique(pairs.ravel(), return_inverse=True)
    inner, outer = np.divmod(distinct, len(field.values))
    drop = np.where(inner == outer, 1.0, field.values[inner] - field.values[outer])
    share = np.clip((field.values[inner] - level) / drop, margin, 1 - margin)
    vertices = field.points[inner] + share[:, None] * (field.points[outer] - field.points[inner])
    return vertices, triangles.reshape(pairs.shape)


def extruded(vertices: np.ndarray, triangles: np.ndarray, thickness: float) -> Surface:
    """The closed surface of a plate, made by extruding 2D triangles to ``thickness``."""
    up = len(vertices)
    starts, ends = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    rim = matching_rows(edge_keys(starts, ends, up)) < 0
    starts, ends = starts[rim], ends[rim]
    walls = [np.column_stack([starts, ends, ends + up]), np.column_stack([starts, ends + up, starts + up])]
    layers = [np.column_stack([vertices, np.full(up, height)]) for height in (0.0, thickness)]
    faces = np.concatenate([triangles[:, ::-1], triangles + up, *walls])
    return Surface(np.concatenate(layers), faces, 2 * len(triangles))

"""The outline of a 2D body as lines, arcs and splines, extruded along z."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pcbb_fem.formats.common.arrays import positions_by_value
from pcbb_fem.mesh.primitives import Cylinder, Plane, Primitive
from pcbb_fem.part.step import checks
from pcbb_fem.part.step.boundary import Boundary
from pcbb_fem.part.step.brep import Edge, Extrusion, Face, Solid, Surface
from pcbb_fem.part.step.curves import Arc, chains_of, curve_through, points_along, tangents_of

_UP = np.array([0.0, 0.0, 1.0])
_LONGEST = 24  # spline, in segments: CAD kernels integrate over a face with a bounded number of points
_KINK = 10.0  # degrees, up to which a turn between two splines is smoothed
_CLOSE = 32  # points on a segment, between which distances are measured


class Plate:
    """A solid from z = ``bottom`` upwards for each piece of a 2D body.

    Args:
        outline: The body's boundary.
        primitives: The exact lines and circles of the patches that have one.
        thickness: The plate's.
        bottom: Where its lower face lies.

    Attributes:
        solids: One for each piece.
        area: The area within their outline.
        distance: The largest between their outline and the mesh's, either way.

    Raises:
        FitError: If the outline crosses itself, or strays from the mesh's.
    """

    def __init__(
        self, outline: Boundary, primitives: Mapping[int, Primitive], thickness: float, bottom: float = 0.0
    ) -> None:
        self._outline = outline
        self._primitives = primitives
        self._nodes = np.pad(outline.nodes, ((0, 0), (0, 1)), constant_values=bottom)
        self._bottom = bottom * _UP
        self._rise = thickness * _UP
        self.area = self.distance = 0.0
        for patch, primitive in primitives.items():
            on_patch = np.unique(outline.facets[outline.patches == patch])
            heights, normals = primitive.heights(self._nodes[on_patch, :2])
            self._nodes[on_patch, :2] -= heights[:, None] * normals
        self._tangents = self._shared_tangents()
        self.solids = [self._solid(rows) for _, rows in positions_by_value(outline.pieces)]

    def _shared_tangents(self) -> np.ndarray:
        """The unit tangents at both ends of each segment. Two that meet smoothly have the same."""
        ends = self._outline.facets[:, :2]
        own = tangents_of(self._nodes, self._outline.facets)
        sums = np.zeros_like(self._nodes)
        np.add.at(sums, ends, own)
        lengths = np.linalg.norm(sums[ends], axis=2, keepdims=True)
        return np.where(lengths > 2 * np.cos(np.radians(_KINK / 2)), sums[ends] / np.maximum(lengths, 1), own)

    def _solid(self, rows: np.ndarray) -> Solid:
        segments, patches = self._outline.facets[rows], self._outline.patches[rows]
        vertices = np.unique(np.column_stack([segments[:, :2].ravel(), np.repeat(patches, 2)]), axis=0)[:, 0]
        corners = np.flatnonzero((np.bincount(vertices) > 1) | (np.bincount(segments[:, :2].ravel()) > 2))
        chains = []
        for chain in chains_of(self._nodes, segments, corners):
            is_exact = patches[chain[0]] in self._primitives
            chains += np.array_split(chain, 1 if is_exact else 1 + len(chain) // _LONGEST)
        bottom = Face(Plane(self._bottom, -_UP), [])
        top = Face(Plane(self._bottom + self._rise, _UP), [])
        uprights = {start: self._upright(start) for start in (int(segments[chain[0], 0]) for chain in chains)}
        sides = []
        for chain in chains:
            lower, upper, surface = self._side(rows[chain])
            uses = [
                (lower, True),
                (uprights[lower.end], True),
                (upper, False),
                (uprights[lower.start], False),
            ]
            sides.append(Face(surface, uses))
            bottom.uses.append((lower, False))
            top.uses.append((upper, True))
        if checks.is_folded(top):
            raise checks.FitError("its outline crosses itself")
        moments = np.vstack(
            [np.cross(each - each[0], np.roll(each, -1, 0) - each[0]) for each in top.outlines()]
        )
        self.area += moments[:, 2].sum() / 2
        return Solid([bottom, top, *sides], [])

    def _side(self, rows: np.ndarray) -> tuple[Edge, Edge, Surface]:
        """The lower edge, the upper edge and the surface of the side along a chain of segments."""
        from scipy.spatial import KDTree

        chain = self._outline.facets[rows]
        primitive = self._primitives.get(self._outline.patches[rows[0]])
        tangents = self._tangents[rows[[0, -1]], [0, 1]]
        nodes = self._nodes[np.append(chain[:, [0, 2]], chain[-1, 1])]
        if isinstance(primitive, Cylinder):
            primitive = replace(primitive, origin=np.append(primitive.origin, self._bottom[2]), axis=_UP)
        curves = [
            curve_through(nodes + rise, [primitive], checks.AIMED_GAP * self._outline.size, tangents)
            for rise in (0, self._rise)
        ]
        start, end = int(chain[0, 0]), int(chain[-1, 1])
        lower = Edge(start, end, curves[0], _CLOSE * len(chain))
        upper = Edge(start + len(self._nodes), end + len(self._nodes), curves[1], lower.count)
        meshed = points_along(self._outline.nodes, chain, _CLOSE)
        fitted = lower.points[:, :2]
        distance = max(KDTree(meshed).query(fitted)[0].max(), KDTree(fitted).query(meshed)[0].max())
        if distance > checks.MOST_DISTANCE * np.linalg.norm(np.diff(nodes[::2], axis=0), axis=1).max():
            raise checks.FitError(f"its outline strays {distance:.2g} from the part's")
        self.distance = max(self.distance, distance)
        if isinstance(lower.curve, Arc) and primitive:
            return lower, upper, primitive
        if lower.curve.k == 1:
            normal = np.cross(nodes[-1] - nodes[0], _UP)
            return lower, upper, Plane(nodes[0], normal / np.linalg.norm(normal))
        return lower, upper, Extrusion(lower.curve)

    def _upright(self, vertex: int) -> Edge:
        ends = self._nodes[vertex] + np.outer([0, 1], self._rise)
        return Edge(vertex, vertex + len(self._nodes), curve_through(ends, [], self._rise[2]), 1)

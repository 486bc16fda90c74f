"""Fits the faces of a CAD solid to the boundary of a 3D body.

A flat or cylindrical wall is one exact face. The rest is divided into charts, and a height field is fitted
to each and a little beyond, so that neighbours nearly agree. Their edges are put where they meet, and the
fields are then drawn onto those edges. The faces share the mesh's topology, and need no Boolean operation.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pcbb_fem.formats.common.arrays import positions_by_value
from pcbb_fem.mesh.primitives import Primitive, frame_of
from pcbb_fem.part.simplices import components
from pcbb_fem.part.step import checks
from pcbb_fem.part.step.boundary import Shells
from pcbb_fem.part.step.brep import Edge, Face, Fitted, Solid
from pcbb_fem.part.step.charts import charts_of, view_of
from pcbb_fem.part.step.curves import bent_to, chains_of, curve_through, points_along, smoothed
from pcbb_fem.part.step.height_field import HeightField
from pcbb_fem.part.step.joining import drawn_to_edges, on_surfaces
from pcbb_fem.part.step.seams import with_seams

_ATTEMPTS = 12
_SPAN = 0.5  # between knots, in facets
_STEEPEST = np.cos(np.radians(66))  # normal that a height field is fitted to beyond its chart
_OVERLAP_WEIGHT = 0.3
# The widths of the filter, in facets, on a border between charts and on a crease; after each setback.
_SMOOTHING = np.array([[1.2, 0.6, 0.3, 0.0], [0.2, 0.1, 0.0, 0.0]])
_LAST_SETBACK = _SMOOTHING.shape[1] - 1  # at which an edge is the mesh's own


@dataclass
class _Border:
    """A chain of sides with one face to its left, and another to its right."""

    sides: np.ndarray
    left: int
    right: int
    is_crease: bool
    setbacks: int


@dataclass
class _Finished:
    """A face's last surface, with points all over the face and what its checks have found."""

    surface: Fitted
    points: np.ndarray
    normals: np.ndarray
    gap: float
    distance: float
    is_folded: bool


class Fit:
    """The faces of a body, which are mended until each passes its checks.

    Args:
        shells: The body's boundary.
        primitives: The exact surfaces of the patches that have one.

    Attributes:
        solids: One for each piece of the body.
        distance: The largest between the faces and the mesh, either way.
        gap: The largest between a face and its edges.

    Raises:
        FitError: If some face cannot be mended, or there are too many.
    """

    def __init__(self, shells: Shells, primitives: Mapping[int, Primitive]) -> None:
        self._shells = shells
        self._primitives = primitives
        self._exact = np.isin(shells.patches, list(primitives))
        points, areas = shells.samples
        self._mesh = checks.Discs(
            np.concatenate(points), np.concatenate(areas), np.repeat(shells.sizes / 4, points.shape[1])
        )
        self._finished: dict[tuple[int, bytes], _Finished] = {}
        self._fields: dict[bytes, HeightField] = {}
        self._setbacks = np.zeros(len(shells.sides), dtype=int)  # how often each side's edge has failed
        labels = np.where(self._exact, -1 - shells.patches, charts_of(shells, ~self._exact))
        for _ in range(_ATTEMPTS):
            labels = components(len(labels), shells.pairs[np.equal(*labels[shells.pairs.T])])
            members = [facets for _, facets in positions_by_value(labels)]
            if len(members) > checks.MOST_FACES:
                raise checks.FitError(f"it needs {len(members)} faces, and the limit is {checks.MOST_FACES}")
            faces, finished = self._faces(labels, members)
            faults = self._faults(finished, members)
            if not faults:
                self.solids = self._solids(faces, members)
                return
            labels = self._mended(labels, [members[face] for face in faults])
        face, fault = faults.popitem()
        place = ", ".join(f"{x:.4g}" for x in shells.samples[0][members[face]].mean(axis=(0, 1)))
        raise checks.FitError(f"the face near ({place}) {fault}")

    def _faces(self, labels: np.ndarray, members: list[np.ndarray]) -> tuple[list[Face], list[_Finished]]:
        surfaces = [self._surface(facets) for facets in members]
        faces = [Face(surface, []) for surface in surfaces]
        smooth: dict[Edge, list[Fitted]] = {}
        borders = self._borders(labels)
        for border, points in zip(borders, self._paths(borders, surfaces)):
            beside = [surfaces[border.left], surfaces[border.right]]
            curve = curve_through(points, beside, checks.AIMED_GAP * self._shells.size)
            edge = Edge(*self._ends(border), curve, 2 * len(points) - 2)
            faces[border.left].uses.append((edge, True))
            faces[border.right].uses.append((edge, False))
            if not border.is_crease:
                smooth[edge] = beside
        finished = [self._finish(face, smooth) for face in faces]
        return [Face(done.surface, face.uses) for done, face in zip(finished, faces)], finished

    def _surface(self, facets: np.ndarray) -> Fitted:
        """The exact surface of some facets, or else a height field through them and their neighbours."""
        shells = self._shells
        if self._exact[facets[0]]:
            return self._primitives[shells.patches[facets[0]]]
        if (key := facets.tobytes()) not in self._fields:
            frame = frame_of(view_of(shells.normals[facets]))
            wider = shells.grown(shells.grown(facets))
            points, areas = (each[wider] for each in shells.samples)
            sizes = np.linalg.norm(areas, axis=2)
            cosines = areas @ frame[2] / sizes
            weights = np.where(np.isin(wider, facets)[:, None], 1, _OVERLAP_WEIGHT * (cosines > _STEEPEST))
            weights *= sizes * cosines**2  # so that misses count along the normal
            span = _SPAN * np.quantile(shells.sizes[facets], 0.3)
            field = HeightField.over(points[weights > 0], frame, span)
            self._fields[key] = field.fitted(points[weights > 0], weights[weights > 0])
        return self._fields[key]

    def _borders(self, labels: np.ndarray) -> list[_Border]:
        shells = self._shells
        left, right = labels[shells.pairs.T]
        sides = np.flatnonzero(left < right)
        segments = shells.sides[sides]
        corners = np.flatnonzero(np.bincount(segments[:, :2].ravel()) > 2)
        stiff = ~shells.smooth[sides] | (self._setbacks[sides] >= _LAST_SETBACK)
        chains = [sides[rows] for rows in chains_of(shells.nodes, segments, corners, stiff)]
        return [
            _Border(
                each, left[each[0]], right[each[0]], not shells.smooth[each].all(), self._setbacks[each].max()
            )
            for each in chains
        ]

    def _ends(self, border: _Border) -> tuple[int, int]:
        return int(self._shells.sides[border.sides[0], 0]), int(self._shells.sides[border.sides[-1], 1])

    def _paths(self, borders: list[_Border], surfaces: list[Fitted]) -> list[np.ndarray]:
        """Points along each border, smoothed and then moved to where its faces' surfaces meet."""
        shells = self._shells
        paths = []
        for border in borders:
            width = min(_SMOOTHING[int(border.is_crease), border.setbacks], len(border.sides) / 5)
            width *= not self._exact[shells.pairs[border.sides[0]]].all()
            paths.append(smoothed(points_along(shells.nodes, shells.sides[border.sides]), width))
        # The points of the paths come first, and then the nodes, of which their ends are some.
        counts = [len(path) for path in paths]
        rows = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        ends = sum(counts) + np.array([self._ends(border) for border in borders])
        trust = np.ones(sum(counts) + len(shells.nodes))
        on_faces: dict[int, list[np.ndarray]] = defaultdict(list)
        for border, own, vertices in zip(borders, rows, ends):
            trust[np.append(own, vertices)] *= border.setbacks < _LAST_SETBACK
            on_faces[border.left] += [own, vertices]
            on_faces[border.right] += [own, vertices]
        contacts = [(surfaces[face], np.unique(np.concatenate(each))) for face, each in on_faces.items()]
        points = on_surfaces(np.vstack([*paths, shells.nodes]), contacts, trust)
        for own, vertices in zip(
            rows, ends
        ):  # a vertex lies on more surfaces than its paths, and so elsewhere
            points[own] = bent_to(points[own], points[vertices])
        exact = [contact for contact in contacts if not isinstance(contact[0], HeightField)]
        points = on_surfaces(points, exact, trust)
        return [points[[start, *own[1:-1], end]] for own, (start, end) in zip(rows, ends)]

    def _finish(self, face: Face, smooth: Mapping[Edge, list[Fitted]]) -> _Finished:
        """Draw a height field onto its edges, as ``drawn_to_edges`` does, and measure the face."""
        surface, edges = face.surface, [edge for edge, _ in face.uses]
        if (key := (id(surface), b"".join(edge.points.tobytes() for edge in edges))) not in self._finished:
            if isinstance(surface, HeightField):
                surface, gap = drawn_to_edges(surface, edges, smooth, self._shells.size)
            else:
                gap = checks.gap_between(surface, edges)
            face = Face(surface, face.uses)
            points = checks.points_on(face)
            distance = self._mesh.distances(points).max()
            normals = surface.heights(points)[1]
            self._finished[key] = _Finished(surface, points, normals, gap, distance, checks.is_folded(face))
        return self._finished[key]

    def _faults(self, finished: list[_Finished], members: list[np.ndarray]) -> dict[int, str]:
        """What is wrong with each face that fails a check."""
        shells, faults = self._shells, {}
        radii = [np.full(len(done.points), getattr(done.surface, "span", 0) / 2) for done in finished]
        discs = checks.Discs(
            np.vstack([done.points for done in finished]),
            np.vstack([done.normals for done in finished]),
            np.hstack(radii),
        )
        self.distance = 0.0
        self.gap = max(done.gap for done in finished)
        for face, (done, facets) in enumerate(zip(finished, members)):
            samples = np.concatenate(shells.samples[0][facets])
            # Smoothing a chart's border hands some of its facets to its neighbours.
            misses = done.surface.heights(samples)[0] if self._exact[facets[0]] else discs.distances(samples)
            distance = max(done.distance, np.abs(misses).max())
            size = max(shells.size, shells.sizes[facets].mean())
            if done.is_folded:
                faults[face] = "is folded"
            elif distance > checks.MOST_DISTANCE * size:
                faults[face] = f"strays {distance:.2g} from the part"
            elif done.gap > checks.MOST_GAP * size:
                faults[face] = f"misses its edges by {done.gap:.2g}"
            self.distance = max(self.distance, distance)
        return faults

    def _mended(self, labels: np.ndarray, failed: list[np.ndarray]) -> np.ndarray:
        """Let the failed faces' edges follow the mesh more closely, and halve charts that failed before."""
        shells, labels = self._shells, labels.copy()
        on_border = np.not_equal(*labels[shells.pairs.T])
        touched = np.zeros(len(on_border), dtype=bool)
        for facets in failed:
            sides = on_border & np.isin(shells.pairs, facets).any(axis=1)
            touched |= sides
            if self._setbacks[sides].min() > 0 and not self._exact[facets[0]]:
                arms = shells.samples[0][facets].mean(axis=1)
                arms -= arms.mean(axis=0)
                labels[facets[arms @ np.linalg.eigh(arms.T @ arms)[1][:, -1] > 0]] = labels.max() + 1
        self._setbacks = np.minimum(self._setbacks + touched, _LAST_SETBACK)
        return labels

    def _solids(self, faces: list[Face], members: list[np.ndarray]) -> list[Solid]:
        shells = self._shells
        firsts = np.array([facets[0] for facets in members])
        pieces, numbers = defaultdict(list), itertools.count(len(shells.nodes))
        for _, rows in positions_by_value(components(len(shells.facets), shells.pairs)[firsts]):
            shell = with_seams([faces[row] for row in rows], numbers, checks.AIMED_GAP * shells.size)
            pieces[shells.pieces[firsts[rows[0]]]].append(shell)
        ordered = [sorted(each, key=checks.volume_of, reverse=True) for each in pieces.values()]
        return [Solid(outer, voids) for outer, *voids in ordered]

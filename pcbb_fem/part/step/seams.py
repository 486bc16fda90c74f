"""Cuts each face that goes right round a cylinder in halves. Some CAD programs mangle one without a seam."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pcbb_fem.mesh.primitives import Cylinder, frame_of
from pcbb_fem.part.step.brep import Edge, Face, Use
from pcbb_fem.part.step.curves import curve_through

_TRIED = 60  # directions of the cut


def with_seams(faces: list[Face], numbers: Iterator[int], tolerance: float) -> list[Face]:
    """A shell's faces after those cuts, whose new vertices take the next ``numbers``.

    A piece of an edge that is within ``tolerance`` of a line or an arc becomes one.
    """
    halves: list[Face] = []
    for face in faces:
        if isinstance(face.surface, Cylinder) and (normal := _cutting_normal(face)) is not None:
            seam_ends: dict[int, np.ndarray] = {}
            pieces = {
                edge: _cut(edge, face.surface, normal, numbers, seam_ends, tolerance) for edge, _ in face.uses
            }
            for each in faces + halves:
                each.uses = [(piece, way) for edge, way in each.uses for piece in pieces.get(edge, [edge])]
            face.uses, other = _halves(face, normal, seam_ends, tolerance)
            halves.append(Face(face.surface, other))
    return faces + halves


def _cutting_normal(face: Face[Cylinder]) -> np.ndarray | None:
    """The normal of a plane through the axis that cuts only the face's two rims, far from their vertices."""
    cylinder = face.surface
    angles = np.pi * (np.arange(_TRIED) + 0.1) / _TRIED
    normals = np.column_stack([np.cos(angles), np.sin(angles)]) @ frame_of(cylinder.axis)[:2]
    crossings, rims = np.zeros(_TRIED, dtype=int), 0
    for outline in face.outlines():
        arms = outline - cylinder.origin
        sides = arms @ normals.T > 0
        crossings += np.sum(sides != np.roll(sides, 1, axis=0), axis=0)
        turn = np.cross(arms, np.roll(arms, 1, axis=0)).sum(axis=0) @ cylinder.axis
        rims += abs(turn) > np.pi * cylinder.radius**2
    if rims != 2 or crossings.min() != 4:
        return None
    vertices = np.vstack([edge.points[[0, -1]] for edge, _ in face.uses]) - cylinder.origin
    return normals[np.argmax(np.abs(vertices @ normals.T).min(axis=0) * (crossings == 4))]


def _cut(
    edge: Edge,
    cylinder: Cylinder,
    normal: np.ndarray,
    numbers: Iterator[int],
    added: dict[int, np.ndarray],
    tolerance: float,
) -> list[Edge]:
    """An edge's pieces on either side of the plane. The new vertices are put in ``added``."""
    from scipy.optimize import brentq

    def height(share: float) -> float:
        return (edge.curve(np.array([share]))[0] - cylinder.origin) @ normal

    crossed = np.flatnonzero(np.diff((edge.points - cylinder.origin) @ normal > 0))
    if not len(crossed):
        return [edge]
    shares = np.array([brentq(height, row / edge.count, (row + 1) / edge.count) for row in crossed])
    vertices = {next(numbers): point for point in edge.curve(shares)}
    added |= vertices
    pieces = []
    for (start, end), (first, last) in zip(
        pairwise([edge.start, *vertices, edge.end]), pairwise([0, *shares, 1])
    ):
        segments = 4 + int((last - first) * edge.count)
        curve = curve_through(edge.curve(np.linspace(first, last, segments + 1)), [cylinder], tolerance)
        pieces.append(Edge(start, end, curve, segments))
    return pieces


def _halves(
    face: Face[Cylinder], normal: np.ndarray, ends: dict[int, np.ndarray], tolerance: float
) -> tuple[list[Use], list[Use]]:
    """The edges of a cut face on each side of the plane, with two seams between the four ``ends``."""
    origin, axis = face.surface.origin, face.surface.axis
    front = [use for use in face.uses if np.mean((use[0].points - origin) @ normal) > 0]
    back = [use for use in face.uses if use not in front]
    reached = {edge.end if forward else edge.start for edge, forward in front}
    ordered = sorted(ends, key=lambda vertex: (ends[vertex] - origin) @ np.cross(axis, normal))
    for pair in ordered[:2], ordered[2:]:
        start, end = sorted(pair, key=lambda vertex: vertex not in reached)
        seam = Edge(start, end, curve_through(np.array([ends[start], ends[end]]), [], tolerance), 1)
        front.append((seam, True))
        back.append((seam, False))
    return front, back

"""Makes neighbouring surfaces meet: edges are put where they nearly do, and they are drawn onto those."""

from collections.abc import Mapping

import numpy as np

from pcbb_fem.part.step.brep import Edge, Fitted
from pcbb_fem.part.step.checks import AIMED_GAP, MOST_GAP, gap_between
from pcbb_fem.part.step.height_field import HeightField

_EXACT_WEIGHT, _DAMPING = 1e6, 0.05  # beside 1 for a height field
# How much closer the knots are put to draw a field onto its edges, and the gap that then suffices.
_REFINEMENTS = {1.0: AIMED_GAP, 1.7: 3 * AIMED_GAP, 3.0: 10 * AIMED_GAP, 6.0: MOST_GAP}
_POINTS_A_SPAN = 3  # along an edge; with fewer, a field could swing between them


def on_surfaces(
    points: np.ndarray, contacts: list[tuple[Fitted, np.ndarray]], trust: np.ndarray
) -> np.ndarray:
    """Points moved onto surfaces, each of which is given with its rows, by damped Gauss–Newton steps.

    ``trust`` is for each point the weight of the surfaces that are not exact.
    """
    for _ in range(4):
        matrices, pulls = np.tile(_DAMPING * np.eye(3), (len(points), 1, 1)), np.zeros_like(points)
        for surface, rows in contacts:
            heights, normals = surface.heights(points[rows])
            weighted = normals * (trust[rows, None] if isinstance(surface, HeightField) else _EXACT_WEIGHT)
            matrices[rows] += weighted[:, :, None] * normals[:, None]
            pulls[rows] -= weighted * heights[:, None]
        points = points + np.linalg.solve(matrices, pulls[..., None])[..., 0]
    return points


def drawn_to_edges(
    field: HeightField, edges: list[Edge], smooth: Mapping[Edge, list[Fitted]], size: float
) -> tuple[HeightField, float]:
    """A field near to a given one that passes through some edges; and the gap that is left.

    Args:
        field: The first fit.
        edges: Those of its face.
        smooth: For each edge that is no crease, the first fits on both sides, whose tangent planes count.
        size: That of the mesh's facets.
    """
    for refinement, enough in _REFINEMENTS.items():
        span = field.span / refinement
        paths = [edge.sampled(span / _POINTS_A_SPAN) for edge in edges]
        tangents = [
            _across(path, smooth[edge]) if edge in smooth else 0 * path for edge, path in zip(edges, paths)
        ]
        rim = np.vstack(paths)
        drawn = HeightField.over(rim, field.frame, span).like(field).drawn_to(rim, np.vstack(tangents))
        if (gap := gap_between(drawn, edges, span / (2 * _POINTS_A_SPAN))) <= enough * size:
            break
    return drawn, gap


def _across(points: np.ndarray, surfaces: list[Fitted]) -> np.ndarray:
    """At the points of a path, the unit vector across it in the mean tangent plane of two surfaces."""
    across = np.cross(sum(surface.heights(points)[1] for surface in surfaces), np.gradient(points, axis=0))
    return across / np.linalg.norm(across, axis=1, keepdims=True)

"""Finds the places of a part where the stress has no finite peak: the rims of clamps, and point loads."""

import numpy as np

from pcbb_fem.mesh.origin import Singularity
from pcbb_fem.mesh.primitives import SHARP
from pcbb_fem.part.background import BackgroundMesh
from pcbb_fem.part.body import FREE, Body
from pcbb_fem.part.simplices import bends, components, find_rows, scattered
from pcbb_fem.store.shapes import area_vectors

_MOST = 0.1  # the radius over the design space's longest side


def singularities_of(body: Body, background: BackgroundMesh) -> list[Singularity]:
    """Each with the design's cell size there for its radius."""
    marks, points = background.marks, background.points
    found = []
    rims = _rims(body, background)
    labels = components(len(body.points), rims[:, [0, -1]])[rims[:, 0]]
    for label in np.unique(labels):
        rim = rims[labels == label]
        segments = body.nodes[body.quadratic.pieces_of(rim) if background.dim == 3 else rim]
        found.append(("the rim of a support", segments, True))
    labels = components(len(points), marks.lines)[marks.lines[:, 0]]
    found += [("a line load or support", points[marks.lines[labels == k]], False) for k in np.unique(labels)]
    found += [("a point load or support", at[None, None], False) for at in marks.concentrated]
    singularities = []
    for name, segments, is_rim in found:
        nearest = np.linalg.norm(background.centres - segments[0, 0], axis=1).argsort()[:20]
        radius = min(background.sizes[nearest].mean(), _MOST * np.ptp(points, axis=0).max())
        radius = float(f"{radius:.2g}")
        singularities.append(Singularity(name, scattered(segments, radius / 10), radius, is_rim))
    return singularities


def _rims(body: Body, background: BackgroundMesh) -> np.ndarray:
    """The edges, or in 2D the vertices, at which a support ends."""
    marks = background.marks
    outer = (body.patches == FREE) | np.isin(body.patches, background.surfaces.patches[background.outer])
    facets, sources = body.facets[outer], body.sources[outer]
    fixed = np.zeros((len(facets), background.dim), dtype=bool)
    for face, axes in zip(marks.faces, marks.supports):
        fixed[np.append(find_rows(background.boundary, face) >= 0, False)[sources]] |= axes
    normals = area_vectors(body.points, facets)
    along = np.abs(normals) < 0.99 * np.linalg.norm(normals, axis=1, keepdims=True)
    rims, owners, beyond, angles = bends(body.points, facets)
    ends = fixed[owners] & ~fixed[beyond]
    # A face that only slides is a plane of symmetry, and ends harmlessly at an edge of the part.
    in_a_face = (angles < SHARP) & (sources[beyond] >= 0)
    return rims[(ends & (along[owners] | in_a_face[:, None])).any(axis=1)]

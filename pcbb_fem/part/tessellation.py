"""The curved surface of a body as flat triangles."""

import numpy as np

from pcbb_fem.part.body import FREE, Body
from pcbb_fem.part.surface import Surface, extruded
from pcbb_fem.store.shapes import area_vectors


def tessellated(body: Body, volume: float, thickness: float) -> Surface:
    """The solid's closed surface; in 2D, that of a plate.

    Chords cut off a little of a curved surface. So the free surface is offset until it encloses ``volume``.
    """
    body = body.without_void()
    facets, dim = body.surface(), body.nodes.shape[1]
    on_walls = body.quadratic.nodes_of(body.facets[body.patches != FREE])
    nodes = body.nodes - body.nodes[0]
    for _ in range(3):
        areas, normals = area_vectors(nodes, facets) / dim, np.zeros_like(nodes)
        np.add.at(normals, facets, areas[:, None])
        normals[on_walls] = 0
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        offset = (volume - np.sum(nodes[facets[:, 0]] * areas)) / (lengths.sum() or np.inf)
        most = 0.02 * np.median(np.linalg.norm(np.subtract(*nodes[facets.T[:2]]), axis=1))
        nodes = nodes + np.clip(offset, -most, most) * normals / np.maximum(lengths, 1e-300)
    nodes += body.nodes[0]
    if dim == 2:
        return extruded(nodes, body.quadratic.pieces_of(body.cells), thickness)
    used, triangles = np.unique(facets, return_inverse=True)
    return Surface(nodes[used], triangles.reshape(-1, 3), 0)


def on_base(body: Body, height: float, base: float) -> Surface:
    """The closed surface of a 2D body's solid cells at that ``height``, on a ``base`` under all its cells."""
    count, pieces = len(body.nodes), body.quadratic.pieces_of
    lower = extruded(body.nodes, pieces(body.cells), base)
    upper = extruded(body.nodes, pieces(body.cells[body.solid]), height)
    vertices = np.vstack([lower.vertices - [0, 0, base], upper.vertices[count:]])
    triangles = np.vstack([lower.triangles, upper.triangles + count])
    # Where the layers meet, each has the same triangles.
    _, kinds, counts = np.unique(np.sort(triangles, axis=1), axis=0, return_inverse=True, return_counts=True)
    used, triangles = np.unique(triangles[counts[kinds] == 1], return_inverse=True)
    return Surface(vertices[used], triangles.reshape(-1, 3), 0)

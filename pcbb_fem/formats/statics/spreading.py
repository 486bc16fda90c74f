"""Nodal forces spread over faces."""

import numpy as np

from pcbb_fem.formats.frames import in_space
from pcbb_fem.formats.job import Faces, Forces
from pcbb_fem.formats.statics.places import Places

# The mass matrix of a face of unit size, by its number of corners.
_MASSES = {
    2: np.array([[2, 1], [1, 2]]) / 6,
    3: (1 + np.eye(3)) / 12,
    4: np.array([np.roll([4, 2, 1, 2], shift) for shift in range(4)]) / 36,
}


def sizes_of(corners: np.ndarray) -> np.ndarray:
    """The lengths or areas of faces, from their corners' coordinates."""
    if corners.shape[1] == 2:
        return np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
    return np.linalg.norm(np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]), axis=1) / 2


def forces_on(places: Places, nodes: np.ndarray, values: np.ndarray, *, exact: bool) -> Forces:
    """Forces on nodes, which may repeat, with the equivalent tractions for use on other elements."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    nodes, values = _summed(nodes, values)
    vertices, at_vertices = _summed(nodes.ravel(), np.repeat(values / 2, 2, axis=0))
    facets = places.boundary[np.isin(places.boundary, vertices).all(axis=1)]
    used, local = np.unique(facets, return_inverse=True)
    on_faces = np.isin(vertices, used)
    faces = []
    resultant = np.zeros(6)
    if len(facets):
        corners = places.points[facets]
        local = local.reshape(facets.shape)
        count = facets.shape[1]
        entries = (sizes_of(corners)[:, None, None] * _MASSES[count]).ravel()
        mass = coo_array((entries, (np.repeat(local, count), np.tile(local, count).ravel())))
        tractions = splu(mass.tocsc()).solve(at_vertices[on_faces])
        faces = [Faces(facets, corners, np.pad(tractions, ((0, 0), (0, 1)))[local])]
        arms, loads = in_space(places.points[used] - corners[0, 0]), in_space(at_vertices[on_faces])
        resultant = np.concatenate([loads.sum(axis=0), np.cross(arms, loads).sum(axis=0)])
    lone = vertices[~on_faces]
    return Forces(nodes, values, exact, faces, resultant, lone, at_vertices[~on_faces])


def _summed(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, which = np.unique(keys, axis=0, return_inverse=True)
    return distinct, np.column_stack([np.bincount(which.ravel(), column) for column in values.T])

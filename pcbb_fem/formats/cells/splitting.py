"""Cells of several shapes as simplices that fit together.

Every quadrilateral is split from its first-numbered corner, and every solid is a cone from its own. So two
cells split the face between them alike (Dompierre, Labbé, Vallet and Camarero 1999).
"""

import numpy as np

from pcbb_fem.formats.common.shapes import FACETS, Shape


def triangles_of(faces: np.ndarray) -> np.ndarray:
    """The triangles of each row of three or four corners, shape (n, 1 or 2, 3)."""
    if faces.shape[1] == 3:
        return faces[:, None]
    turned = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return turned[:, [[0, 1, 2], [0, 2, 3]]]


def tetrahedra_of(cells: np.ndarray, shape: Shape) -> np.ndarray:
    """The tetrahedra of each solid, shape (n, pieces, 4). All pieces of a sound cell turn the same way."""
    faces = np.concatenate([triangles_of(cells[:, face]) for face in FACETS[shape]], axis=1)
    tips = np.broadcast_to(cells.min(axis=1)[:, None, None], (*faces.shape[:2], 1))
    opposite = np.argsort((faces == tips).any(axis=2), axis=1, kind="stable")[:, : PIECES[shape], None]
    return np.take_along_axis(np.concatenate([faces, tips], axis=2), opposite, axis=1)


PIECES = {Shape.QUADRILATERAL: 2, Shape.HEXAHEDRON: 6, Shape.WEDGE: 3, Shape.PYRAMID: 2}

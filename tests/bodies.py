"""Meshes for joints: rings, turned blocks, and several bodies in one mesh."""

import numpy as np
from parts import from_arrays
from scipy.spatial.transform import Rotation

from pcbb_fem.formats.cells.splitting import tetrahedra_of, triangles_of
from pcbb_fem.formats.common.shapes import TENSOR_ORDER, Shape
from pcbb_fem.formats.data import Group

TURN = Rotation.from_rotvec([0.3, -0.5, 0.4]).as_matrix()


def grid(size, divisions, origin=0, closed=False):
    """Points, cells and each side's nodes. If `closed`, the second axis goes round."""
    shape = np.add(divisions, 1) - closed * (np.arange(len(size)) == 1)
    numbers = np.arange(shape.prod()).reshape(shape)
    points = np.indices(shape).reshape(len(size), -1).T * np.divide(size, divisions) + origin
    firsts = np.indices(divisions).reshape(len(size), -1, 1)
    steps = np.arange(2 ** len(size)) >> np.arange(len(size))[:, None, None] & 1
    sides = {
        axis + end: numbers.take(index, i).ravel()
        for i, axis in enumerate("xyz"[: len(size)])
        for end, index in (("0", 0), ("1", -1))
    }
    return points, numbers[tuple((firsts + steps) % shape[:, None, None])], sides


def mesh_of(*grids, move=None, simplices=False):
    """The grids as one mesh. The sides of the first are "a x0" and so on, of the second "b x0"."""
    starts = np.cumsum([0, *(len(each[0]) for each in grids)])
    points = np.vstack([each[0] for each in grids])
    cells = np.vstack([each[1] + start for each, start in zip(grids, starts)])
    groups = [
        Group(f"{body} {name}", None, 0, nodes[:, None] + start)
        for body, each, start in zip("abc", grids, starts)
        for name, nodes in each[2].items()
    ]
    shape = Shape.HEXAHEDRON if points.shape[1] == 3 else Shape.QUADRILATERAL
    cell = shape.name.lower()
    if simplices:
        cells = cells[:, TENSOR_ORDER[shape]]
        cells = (tetrahedra_of(cells, shape) if cell == "hexahedron" else triangles_of(cells)).reshape(
            -1, points.shape[1] + 1
        )
        cell = "tetrahedron" if cell == "hexahedron" else "triangle"
    return from_arrays(move(points) if move else points, cell, cells, groups)


def ring(inner, outer, divisions, length=1, turned=False, **options):
    """A ring or a tube, whose bore is "a x0". Its cells are of unlike widths."""

    def rolled(points):
        angles = points[:, 1] + 0.3 * np.sin(points[:, 1])
        points = np.column_stack(
            [points[:, :1] * np.transpose([np.cos(angles), np.sin(angles)]), points[:, 2:]]
        )
        return points @ TURN.T if turned else points

    size, origin = (outer - inner, 2 * np.pi, length)[: len(divisions)], (inner, 0, 0)[: len(divisions)]
    return mesh_of(grid(size, divisions, origin, closed=True), move=rolled, **options)

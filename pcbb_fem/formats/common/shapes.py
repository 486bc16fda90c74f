"""Element shapes. Corners come first in every format, and go round each face as in VTK."""

from enum import IntEnum

import numpy as np

from pcbb_fem.errors import InputError


class Shape(IntEnum):
    """The shape of an element, whatever its order."""

    VERTEX = 0
    LINE = 1
    TRIANGLE = 2
    QUADRILATERAL = 3
    TETRAHEDRON = 4
    HEXAHEDRON = 5
    WEDGE = 6
    PYRAMID = 7


DIMS = np.array([0, 1, 2, 2, 3, 3, 3, 3], dtype=np.int8)
CORNERS = np.array([1, 2, 3, 4, 4, 8, 6, 5])

EDGES = {
    Shape.TRIANGLE: [[0, 1], [1, 2], [2, 0]],
    Shape.QUADRILATERAL: [[0, 1], [1, 2], [2, 3], [3, 0]],
    Shape.TETRAHEDRON: [[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]],
    Shape.HEXAHEDRON: [[i, j] for i, j in zip([*range(8), 0, 1, 2, 3], [1, 2, 3, 0, 5, 6, 7, 4, 4, 5, 6, 7])],
    Shape.WEDGE: [[0, 1], [1, 2], [2, 0], [3, 4], [4, 5], [5, 3], [0, 3], [1, 4], [2, 5]],
    Shape.PYRAMID: [[0, 1], [1, 2], [2, 3], [3, 0], [0, 4], [1, 4], [2, 4], [3, 4]],
}
# The facets of a cell all turn the same way. Their order is Abaqus's S1, S2, ...
FACETS = {
    Shape.TRIANGLE: EDGES[Shape.TRIANGLE],
    Shape.QUADRILATERAL: EDGES[Shape.QUADRILATERAL],
    Shape.TETRAHEDRON: [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    Shape.HEXAHEDRON: [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
    Shape.WEDGE: [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    Shape.PYRAMID: [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
}
TENSOR_ORDER = {Shape.QUADRILATERAL: [0, 1, 3, 2], Shape.HEXAHEDRON: [0, 1, 3, 2, 4, 5, 7, 6]}

_BY_NAME = {shape.name.lower(): shape for shape in Shape} | {
    "curve": Shape.LINE,
    "quad": Shape.QUADRILATERAL,
    "tetra": Shape.TETRAHEDRON,
}


def parse_type(name: str) -> tuple[Shape, int]:
    """The shape and node count behind one of meshio's type names, such as ``"tetra10"``."""
    stem = name.rstrip("0123456789")
    shape = _BY_NAME.get(stem.lower().removeprefix("vtk_lagrange_"))
    if shape is None:
        raise unsupported(name)
    return shape, int(name[len(stem) :] or CORNERS[shape])


def unsupported(kind: str) -> InputError:
    """The error for elements of a type that cannot be used."""
    return InputError(
        f"it has elements of type {kind}, which is not supported. "
        "Mesh the part with triangles, quadrilaterals, tetrahedra, hexahedra, wedges or pyramids."
    )

"""Cells as VTK's legacy and XML formats both store them."""

import numpy as np

from pcbb_fem.formats.common.raw import Elements
from pcbb_fem.formats.common.shapes import CORNERS, TENSOR_ORDER, Shape, unsupported
from pcbb_fem.formats.common.text import truncated

_POLYGON, _PIXEL, _VOXEL = 7, 8, 11
_LINEAR_BELOW = 21
# VTK's type numbers: linear, then quadratic, then Lagrange.
_TYPES = {
    Shape.VERTEX: [1],
    Shape.LINE: [3, 21, 35, 68],
    Shape.TRIANGLE: [5, 22, 34, 69],
    Shape.QUADRILATERAL: [_PIXEL, 9, 23, 28, 70],
    Shape.TETRAHEDRON: [10, 24, 71],
    Shape.HEXAHEDRON: [_VOXEL, 12, 25, 29, 72],
    Shape.WEDGE: [13, 26, 32, 73],
    Shape.PYRAMID: [14, 27, 74],
}
_OTHERS = {2: "poly-vertex", 4: "poly-line", 6: "triangle strip", _POLYGON: "polygon", 42: "polyhedron"}


def vtk_elements(types: np.ndarray, starts: np.ndarray, sizes: np.ndarray, nodes: np.ndarray) -> Elements:
    """Elements from VTK's type numbers. meshio would drop those of a type that it does not know."""
    if len(types) != len(starts) or (starts < 0).any() or (starts + sizes > len(nodes)).any():
        raise truncated("the lists of cells and of their types do not match")
    nodes = nodes.astype(np.int64)
    shapes = np.full(len(types), -1, np.int8)
    for shape, codes in _TYPES.items():
        shapes[np.isin(types, codes)] = shape
    shapes[(types == _POLYGON) & (sizes == 3)] = Shape.TRIANGLE
    shapes[(types == _POLYGON) & (sizes == 4)] = Shape.QUADRILATERAL
    if (shapes < 0).any():
        code = int(types[shapes.argmin()])
        raise unsupported(_OTHERS.get(code, f"{code} in VTK's numbering"))
    if ((types < _LINEAR_BELOW) != (sizes == CORNERS[shapes]))[types < _TYPES[Shape.LINE][-1]].any():
        raise truncated("a cell's number of nodes does not match its type")
    for code, shape in (_PIXEL, Shape.QUADRILATERAL), (_VOXEL, Shape.HEXAHEDRON):
        first = starts[types == code, None]
        nodes[first + np.arange(CORNERS[shape])] = nodes[first + TENSOR_ORDER[shape]]
    return Elements(shapes, starts, sizes, nodes)

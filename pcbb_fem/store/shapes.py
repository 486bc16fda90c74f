"""The four cell shapes, with corners in DOLFINx's tensor-product order."""

from dataclasses import dataclass

import numpy as np

from pcbb_fem.errors import InputError


@dataclass(frozen=True)
class Shape:
    """The corner tables of one cell type.

    Attributes:
        dim: Its dimension.
        axes: The neighbours of corner 0, right-handed in a positively oriented cell.
        mirror: The corner order that reverses the orientation.
        vtk_order: The corner order of VTK and XDMF. It is its own inverse.
        facets: The corners round each facet, so that its normal points outwards.
    """

    dim: int
    axes: list[int]
    mirror: list[int]
    vtk_order: list[int]
    facets: list[list[int]]

    @property
    def corners(self) -> int:
        """The number of corners."""
        return len(self.mirror)

    @property
    def is_simplex(self) -> bool:
        """Whether it is a triangle or a tetrahedron."""
        return self.corners == self.dim + 1


SHAPES = {
    "triangle": Shape(2, [1, 2], [0, 2, 1], [0, 1, 2], [[0, 1], [1, 2], [2, 0]]),
    "quadrilateral": Shape(2, [1, 2], [0, 2, 1, 3], [0, 1, 3, 2], [[0, 1], [1, 3], [3, 2], [2, 0]]),
    "tetrahedron": Shape(
        3, [1, 2, 3], [0, 2, 1, 3], [0, 1, 2, 3], [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]
    ),
    "hexahedron": Shape(
        3,
        [1, 2, 4],
        [0, 2, 1, 3, 4, 6, 5, 7],
        [0, 1, 3, 2, 4, 5, 7, 6],
        [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]],
    ),
}


def shape_of(cell_type: str) -> Shape:
    """The tables of a cell type."""
    if cell_type not in SHAPES:
        raise InputError(f"Unknown cell type {cell_type!r}. Use one of: {', '.join(SHAPES)}.")
    return SHAPES[cell_type]


def oriented(cells: np.ndarray, shape: Shape, frame: list[np.ndarray]) -> np.ndarray:
    """The cells, all positively oriented, given the positions of corner 0 and of ``shape.axes``."""
    u, v, *w = (position - frame[0] for position in frame[1:])
    sign = np.einsum("ij,ij->i", np.cross(u, v), w[0]) if w else u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]
    return np.where((sign < 0)[:, None], cells[:, shape.mirror], cells)


def corner_mean(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The mean over each row of ``cells`` of values given at the points."""
    total = np.zeros((len(cells), *values.shape[1:]))
    for corner in cells.T:
        total += values.take(corner, axis=0)
    return total / cells.shape[1]


def area_vectors(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """The normals of edges in 2D, or of triangles or quadrilaterals in 3D, as long as these are large."""
    corners = [points.take(corner, axis=0) for corner in facets.T]
    if len(corners) == 2:
        return (corners[1] - corners[0])[:, ::-1] * [1, -1]
    return np.cross(corners[2] - corners[0], corners[-1] - corners[1]) / 2


def cell_volumes(points: np.ndarray, cells: np.ndarray, shape: Shape) -> np.ndarray:
    """The volumes of positively oriented cells, by the divergence theorem."""
    origin = points[cells[:, 0]]
    volumes = np.zeros(len(cells))
    for corners in shape.facets:
        facets = cells[:, corners]
        volumes += np.einsum("ij,ij->i", corner_mean(points, facets) - origin, area_vectors(points, facets))
    return volumes / shape.dim

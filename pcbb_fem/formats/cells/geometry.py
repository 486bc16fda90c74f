"""Checks on coordinates and cell shapes. Each is relative, so units and origin do not matter."""

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.shapes import Shape

_ROUNDING = 4 * np.finfo(float).eps
_OUT_OF_PLANE = 1e-7  # of the part's size: single-precision noise passes
_FLAT = 1e-11  # a cell's height over its length
_CHUNK = 2**14  # cells at a time, to keep the work arrays in cache

# Each corner where the Jacobian is checked, then its neighbours in right-handed order.
_FRAMES = {
    Shape.TRIANGLE: [[0, 1, 2]],
    Shape.QUADRILATERAL: [[0, 1, 3], [1, 2, 0], [2, 3, 1], [3, 0, 2]],
    Shape.TETRAHEDRON: [[0, 1, 2, 3]],
    Shape.HEXAHEDRON: [[i, (i + 1) % 4, (i + 3) % 4, i + 4] for i in range(4)]
    + [[i + 4, (i + 3) % 4 + 4, (i + 1) % 4 + 4, i] for i in range(4)],
}
_MIRRORED = {
    Shape.TRIANGLE: [0, 2, 1],
    Shape.QUADRILATERAL: [0, 3, 2, 1],
    Shape.TETRAHEDRON: [0, 2, 1, 3],
    Shape.HEXAHEDRON: [0, 3, 2, 1, 4, 7, 6, 5],
}


def fit_dimension(points: np.ndarray, dim: int, notes: list[str]) -> np.ndarray:
    """The points with as many coordinates as the cells have dimensions."""
    if not np.isfinite(points).all():
        raise InputError("some node coordinates are not finite (NaN or infinite). Export the mesh again.")
    if points.shape[1] < dim:
        raise InputError(f"its cells are {dim}D, but its nodes have too few coordinates. Export it again.")
    if points.shape[1] == dim:
        return points
    extent = np.ptp(points, axis=0)
    constant = extent <= _OUT_OF_PLANE * extent.max() + _ROUNDING * np.abs(points).max(axis=0)
    if not constant[2] and constant.any():
        raise InputError(
            f"it is a surface at constant {'xy'[constant.argmax()]}. Rotate a 2D part into the xy-plane; "
            "for a 3D part, export its volume cells too."
        )
    if not constant[2]:
        raise InputError(
            "it is a shell or a surface-only mesh: there are no volume cells, and z is not constant. "
            "Mesh the volume (in Gmsh, `gmsh -3` with a Physical Volume), or lay a 2D part in the xy-plane."
        )
    if abs(points[0, 2]) > _OUT_OF_PLANE * extent.max():
        notes.append(f"read the plane z = {points[0, 2]:g} as 2D")
    return np.ascontiguousarray(points[:, :2])


def split_quadrilaterals(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """Two triangles for each quadrilateral, shape (n, 2, 3), by the diagonal that splits it best."""
    x = points[quads]
    turns = _cross(np.roll(x, -1, axis=1) - x, np.roll(x, 1, axis=1) - x)
    turns *= np.sign(turns.sum(axis=1, keepdims=True))
    # A corner's turn is twice the area of the half that it is the tip of, and negative if reflex.
    along_02, along_13 = turns[:, [1, 3]].min(axis=1), turns[:, [0, 2]].min(axis=1)
    refuse_cells(points, quads, np.maximum(along_02, along_13) <= 0, "twisted or degenerate")
    first = (along_02 >= along_13 * (1 - 1e-6))[:, None, None]
    return np.where(first, quads[:, [[0, 1, 2], [0, 2, 3]]], quads[:, [[0, 1, 3], [1, 2, 3]]])


def orient(points: np.ndarray, cells: np.ndarray, shape: Shape) -> np.ndarray:
    """The cells, each positively oriented. Flat and twisted ones are refused."""
    mirrored, flat, twisted = np.empty((3, len(cells)), bool)
    unit_points = points / (np.ptp(points, axis=0).max() or 1.0)
    for start in range(0, len(cells), _CHUNK):
        part = slice(start, start + _CHUNK)
        mirrored[part], flat[part], twisted[part] = _classify(unit_points[cells[part]], shape)
    refuse_cells(points, cells, twisted, "twisted, inverted at a corner or not convex")
    refuse_cells(points, cells, flat, "degenerate (flat, or with coinciding corners)")
    cells[mirrored] = cells[mirrored][:, _MIRRORED[shape]]
    return cells


def _classify(x: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    frames = np.array(_FRAMES[shape])
    edges = x[:, frames[:, 1:]] - x[:, frames[:, :1]]
    lengths = _norm(edges)
    longest = lengths.max(axis=(1, 2))[:, None]
    if x.shape[2] == 2:
        jacobians, bases = _cross(edges[:, :, 0], edges[:, :, 1]), lengths.max(axis=2)
    else:
        normals = np.cross(edges[:, :, [1, 2, 0]], edges[:, :, [2, 0, 1]])
        jacobians = np.einsum("cfi,cfi->cf", edges[:, :, 0], normals[:, :, 0])
        bases = _norm(normals).max(axis=2)
    least_height = _FLAT * longest + _ROUNDING * np.abs(x[:, 0]).max(axis=1, keepdims=True)
    noise = least_height * bases + _ROUNDING * longest ** x.shape[2]
    positive, negative = (jacobians > noise).any(axis=1), (jacobians < -noise).any(axis=1)
    flat = ~(positive | negative) | (lengths.min(axis=(1, 2)) <= least_height[:, 0])
    return negative, flat, positive & negative


def refuse_cells(points: np.ndarray, cells: np.ndarray, bad: np.ndarray, fault: str) -> None:
    """Raise if any cell is ``bad``, saying where the first one is."""
    if bad.any():
        place = ", ".join(f"{value:.9g}" for value in points[cells[bad.argmax()]].mean(axis=0))
        count = f"{bad.sum()} cells are" if bad.sum() > 1 else "1 cell is"
        raise InputError(f"{count} {fault}, the first near ({place}). Repair or remesh the part there.")


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))

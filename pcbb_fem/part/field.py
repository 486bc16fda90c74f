"""A density on cells, as a continuous function that is linear on simplices.

A point takes the mean of its cells, which smooths away the steps between them. It would also
erase a bar or a slit only one cell wide, so such a quadrilateral or hexahedron keeps its own
value at its centre, and at the centres of its facets the mean of the two sides.
"""

from functools import reduce

import numpy as np

from pcbb_fem.runtime.memory import batches
from pcbb_fem.store.shapes import Shape, corner_mean

# A cell is thin when its density is this far outside the range of its corners.
_THIN = 0.2


class LinearField:
    """A cell density as a continuous function, linear on simplices that fit together across cells.

    Args:
        points: The coordinates, shape (points, dim).
        cells: Positively oriented cells.
        shape: The cells' shape.
        density: One value for each cell.

    Attributes:
        points: The mesh's points, then the added centres.
        values: The function's value at each point.
        used: Whether each point belongs to a cell.
        boundary: The corners round each facet of the domain's boundary, facing outwards.
    """

    def __init__(self, points: np.ndarray, cells: np.ndarray, shape: Shape, density: np.ndarray) -> None:
        self.shape = shape
        self.points = points
        self._cells = cells
        self._facet_corners = np.array(shape.facets)
        touching = sum(np.bincount(corner, minlength=len(points)) for corner in cells.T)
        totals = sum(np.bincount(corner, density, len(points)) for corner in cells.T)
        self.values: np.ndarray = totals / np.maximum(touching, 1)
        # Facet f of cell c has the number c * (facets of a cell) + f.
        opposite = _opposite_facets(cells, shape, len(points))
        self._on_boundary = np.flatnonzero(opposite < 0)
        self.boundary = self._facets(self._on_boundary)
        self._lowest, self._highest = (
            reduce(extreme, (self.values[corner] for corner in cells.T))
            for extreme in (np.minimum, np.maximum)
        )
        self._cell_centres = np.full(len(cells), -1, dtype=opposite.dtype)
        self._facet_centres = np.full_like(opposite, -1)
        if not shape.is_simplex:
            thin = (density > self._highest + _THIN) | (density < self._lowest - _THIN)
            self._add_centres(thin, density, opposite)
        self.used = np.pad(touching > 0, (0, len(self.points) - len(points)), constant_values=True)

    def tilt(self, amount: float) -> None:
        """Add a slope of ``amount`` along the longest side, so that no region has one value."""
        along = self.points[:, np.ptp(self.points, axis=0).argmax()]
        self.values = self.values + amount * (along - along.min()) / np.ptp(along)
        self._highest = self._highest + 2 * amount

    def simplices(self, level: float, *, crossing_only: bool) -> np.ndarray:
        """The positively oriented simplices of the cells that reach ``level``, or that cross it."""
        wanted = self._highest >= level
        if crossing_only:
            wanted &= self._lowest < level
        chosen = np.flatnonzero(wanted)
        cells = self._cells[chosen].astype(np.int64, copy=False)
        if self.shape.is_simplex:
            return cells
        # Each cell is a cone from its centre, if it has one, or else from its first-numbered corner.
        apex = np.where(self._cell_centres[chosen] < 0, cells.min(axis=1), self._cell_centres[chosen])
        rows, sides = np.nonzero((cells[:, self._facet_corners] != apex[:, None, None]).all(axis=2))
        pieces, parents = self._split(chosen[rows] * len(self._facet_corners) + sides)
        return np.column_stack([apex[rows[parents]], pieces])

    def boundary_simplices(self) -> np.ndarray:
        """The facets of the simplices on the domain's boundary, facing outwards."""
        return self.boundary if self.shape.is_simplex else self._split(self._on_boundary)[0]

    def _facets(self, numbers: np.ndarray) -> np.ndarray:
        cells, sides = np.divmod(numbers, len(self._facet_corners))
        return self._cells[cells[:, None], self._facet_corners[sides]].astype(np.int64)

    def _split(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The simplices of facets, the same from either side, and the row that each came from."""
        facets, centres = self._facets(numbers), self._facet_centres[numbers]
        apex = np.where(centres < 0, facets.min(axis=1), centres)
        if self.shape.dim == 2:
            fans = [(facets[:, 0], apex), (apex, facets[:, 1])]
            kept = [np.flatnonzero(start != end) for start, end in fans]
            pieces = [np.column_stack(fan)[rows] for fan, rows in zip(fans, kept)]
        else:
            edges = [(facets[:, corner - 1], facets[:, corner]) for corner in range(4)]
            kept = [np.flatnonzero((start != apex) & (end != apex)) for start, end in edges]
            pieces = [np.column_stack([apex, *edge])[rows] for edge, rows in zip(edges, kept)]
        return np.concatenate(pieces), np.concatenate(kept)

    def _add_centres(self, thin: np.ndarray, density: np.ndarray, opposite: np.ndarray) -> None:
        sides = len(self._facet_corners)
        own = np.flatnonzero(np.repeat(thin, sides))
        near = np.unique(np.maximum(own, opposite[own]))
        far = np.where(opposite[near] < 0, near, opposite[near])
        facet_values = (density[near // sides] + density[far // sides]) / 2
        self._facet_centres[near] = self._facet_centres[far] = len(self.points) + np.arange(len(near))
        owners = np.concatenate([near, far]) // sides
        coned = np.unique(owners)
        cell_values = np.where(thin[coned], density[coned], corner_mean(self.values, self._cells[coned]))
        self._cell_centres[coned] = len(self.points) + len(near) + np.arange(len(coned))
        for bound, extreme in ((self._lowest, np.minimum), (self._highest, np.maximum)):
            extreme.at(bound, owners, np.tile(facet_values, 2))
            extreme.at(bound, coned, cell_values)
        centres = [corner_mean(self.points, rows) for rows in (self._facets(near), self._cells[coned])]
        self.points = np.concatenate([self.points, *centres])
        self.values = np.concatenate([self.values, facet_values, cell_values])


def matching_rows(keys: np.ndarray) -> np.ndarray:
    """For each key, the position of another that equals it, or -1."""
    whole = np.int32 if len(keys) < 2**30 else np.int64
    order: np.ndarray = np.argsort(keys).astype(whole)
    partner = np.full(len(keys), -1, dtype=whole)
    for some in batches(len(keys) - 1):
        left, right = order[:-1][some], order[1:][some]
        same = keys[left] == keys[right]
        partner[left[same]], partner[right[same]] = right[same], left[same]
    return partner


def _opposite_facets(cells: np.ndarray, shape: Shape, num_points: int) -> np.ndarray:
    """For each cell's facet, its number as the neighbouring cell's facet, or -1 on the boundary."""
    keys = np.empty((len(cells), len(shape.facets)), dtype=np.int64)
    for some in [slice(None)] if num_points**3 >= 2**63 and shape.is_simplex else batches(len(cells)):
        keys[some] = _facet_keys(np.moveaxis(cells[some].astype(np.int64)[:, shape.facets], 2, 0), num_points)
    return matching_rows(keys.ravel())


def _facet_keys(corners: np.ndarray, num_points: int) -> np.ndarray:
    if len(corners) == 4:  # the diagonal from its first-numbered corner tells a quadrilateral
        a, b, c, d = corners
        return np.minimum(edge_keys(a, c, num_points), edge_keys(b, d, num_points))
    if len(corners) == 2:
        return edge_keys(corners[0], corners[1], num_points)
    low, high = corners.min(axis=0), corners.max(axis=0)
    keys = low * num_points + high
    if num_points**3 >= 2**63:  # numbered afresh, which takes all at once
        keys = np.unique(keys, return_inverse=True)[1]
    return keys * num_points + (corners.sum(axis=0) - low - high)


def edge_keys(starts: np.ndarray, ends: np.ndarray, num_points: int) -> np.ndarray:
    """One number for each pair of points, whichever comes first."""
    return np.minimum(starts, ends, dtype=np.int64) * num_points + np.maximum(starts, ends)

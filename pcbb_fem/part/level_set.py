"""A design as a smooth function on the vertices, which is positive in the solid.

Smoothing alone would shrink thin members and fill thin gaps. So a smoother correction is added until the
solid holds, in each neighbourhood, as much material as the design does there.
"""

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.part.background import BackgroundMesh
from pcbb_fem.part.simplices import components, edges_of, positive_shares, signed_volumes

_REACH = 0.6  # of one smoothing, in cell sizes
_PASSES = 3  # which together are nearly a Gaussian, and so leave no trace of the cells' steps
_CORRECTIONS = 6
_DAMPING = 0.3  # of a correction, where there is no surface yet
_GREY_BAND = 0.3  # the densities round the threshold that stay grey
_CLEARANCE = 0.03  # the function's least value on kept vertices
_LEVEL = 0.15  # the least rise over a cell that is reckoned with, as on the crest of a thin member
_PROBE = 0.08
_SPECK, _PORE = 0.05, 2.0  # a share of the solid, and a number of cells


class LevelSet:
    """A smooth level-set function on a background mesh, fitted to a density for each design cell.

    Attributes:
        values: The function's value at each vertex; positive in the solid.
        sizes: The size of the cells at each vertex.
        areas: How much of the surface belongs to each vertex.
        specks: How many loose bits were dropped, and their volume.
    """

    def __init__(self, background: BackgroundMesh, density: np.ndarray, *, needs_support: bool) -> None:
        from scipy.sparse import coo_array, diags_array

        self._background = background
        self._needs_support = needs_support
        cells = background.cells
        self._volumes = signed_volumes(background.points, cells)
        size = cells.shape[1]
        self._lumped_volumes = self._to_vertices(1.0)
        self.sizes = self._to_vertices(background.sizes) / self._lumped_volumes
        slopes = np.linalg.inv(background.points[cells[:, 1:]] - background.points[cells[:, :1]])
        self._gradients = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
        weights = self._volumes * (_REACH * background.sizes) ** 2
        entries = (weights[:, None, None] * self._gradients.swapaxes(1, 2) @ self._gradients).ravel()
        stiffness = coo_array((entries, (np.repeat(cells, size), np.tile(cells, size).ravel())))
        self._matrix = (stiffness + diags_array(self._lumped_volumes)).tocsr()
        edges = edges_of(cells).reshape(-1, 2)
        self._edges = edges[np.unique(edges @ [len(background.points), 1], return_index=True)[1]]
        crisp = self._crisp(density[background.parents])
        self._material = self._to_vertices(crisp)
        self._kept = background.marks.kept.copy()
        self._designed = (self._to_vertices(crisp > 0.5) > 0) & ~background.marks.barred
        self._fit()

    @property
    def volume(self) -> float:
        """The volume of the solid, where the function is positive."""
        return float(self._solid(self.values).sum())

    def grow(self, distances: np.ndarray, most: float) -> None:
        """Move the surface out by ``distances`` at the vertices; then evenly back to the volume ``most``."""
        self._material += self._solid(
            self.values + distances * np.maximum(self._gradient_norm(), _LEVEL / self.sizes)
        ) - self._solid(self.values)
        self._material -= max(self._material.sum() - most, 0) * self.areas / (self.areas.sum() or 1)
        self._fit()

    def _crisp(self, density: np.ndarray) -> np.ndarray:
        """The density with the same volume that is black and white, but for a narrow band."""
        from scipy.optimize import brentq

        def stepped(level: float) -> np.ndarray:
            return np.clip(0.5 + (density - level) / _GREY_BAND, 0, 1)

        wanted = np.clip(density, 0, 1) @ self._volumes
        return stepped(brentq(lambda level: stepped(level) @ self._volumes - wanted, -1, 2, xtol=1e-6))

    def _fit(self) -> None:
        values = self._smooth(self._material, _PASSES) - 0.5
        for _ in range(_CORRECTIONS):
            missing = self._smooth(self._material - self._solid(values)) / (
                self._smooth(self._volume_slope(values)) + _DAMPING
            )
            values = self._lifted(
                values + self._smooth(np.clip(missing, -0.2, 0.2) * self._lumped_volumes, _PASSES)
            )
        self._kept |= self._necks(self._bounded(values))
        for _ in range(_CORRECTIONS):
            values = self._lifted(values)
        self.values = self._tidied(self._bounded(values))
        self.areas = self._volume_slope(self.values) * self._gradient_norm()

    def _volume_slope(self, values: np.ndarray) -> np.ndarray:
        """The derivative of the solid volume at each vertex by a uniform rise of the function."""
        return (self._solid(values + _PROBE) - self._solid(values - _PROBE)) / (2 * _PROBE)

    def _gradient_norm(self) -> np.ndarray:
        slopes = np.einsum("cin,cn->ci", self._gradients, self.values[self._background.cells])
        return self._to_vertices(np.linalg.norm(slopes, axis=1)) / self._lumped_volumes

    def _lifted(self, values: np.ndarray) -> np.ndarray:
        """The function, raised smoothly over the vertices that must be solid; a maximum would leave bumps."""
        return values + self._smooth(
            2 * self._kept * np.maximum(_CLEARANCE - values, 0) * self._lumped_volumes
        )

    def _bounded(self, values: np.ndarray) -> np.ndarray:
        values = np.where(self._background.marks.barred, np.minimum(values, -1e-3), values)
        return np.where(self._kept, np.maximum(values, _CLEARANCE), values)

    def _labels(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each vertex, the label of its connected piece of solid or void, and that piece's volume."""
        labels = components(len(values), self._edges[np.equal(*(values > 0)[self._edges.T])])
        return labels, np.bincount(labels, self._lumped_volumes)[labels]

    def _necks(self, values: np.ndarray) -> np.ndarray:
        """The vertices on the cheapest paths between pieces that the design joins and smoothing parted."""
        from scipy.sparse import coo_array, csgraph

        count, solid = len(values), values > 0
        edges = self._edges[(solid | self._designed)[self._edges].all(axis=1)]
        costs = coo_array((np.maximum(-values, 0)[edges].sum(axis=1) + 1e-9, edges.T), shape=(count, count))
        order = np.argsort(-values)
        roots = order[np.unique(components(count, edges)[order], return_index=True)[1]]
        before = csgraph.dijkstra(costs, False, roots, return_predecessors=True, min_only=True)[1]
        reached = solid & (
            self._kept | (self._labels(values)[1] > 4 * _PORE * self.sizes**self._background.dim)
        )
        front = np.flatnonzero(reached)
        while len(front := before[front][before[front] >= 0]):
            front = np.unique(front[~reached[front]])
            reached[front] = True
        return reached & ~solid

    def _tidied(self, values: np.ndarray) -> np.ndarray:
        """The function without loose specks of solid that nothing needs, and without small closed pores."""
        background, solid = self._background, values > 0
        labels, sizes = self._labels(values)

        def has(flags: np.ndarray) -> np.ndarray:
            return (np.bincount(labels, flags) > 0)[labels]

        loose = (sizes < _SPECK * self._lumped_volumes[solid].sum()) | (
            self._needs_support & ~has(background.marks.held)
        )
        specks = solid & loose & ~has(background.marks.kept)
        is_open = background.marks.barred | np.isin(np.arange(len(values)), background.boundary)
        pores = ~solid & (sizes < _PORE * self.sizes**background.dim) & ~has(is_open)
        tidy = np.where(specks, -_CLEARANCE, np.where(pores, _CLEARANCE, values))
        lost = self._solid(values) - self._solid(np.minimum(values, tidy))
        self.specks = len(np.unique(labels[specks])), float(lost.sum())
        return tidy

    def _solid(self, values: np.ndarray) -> np.ndarray:
        return self._to_vertices(positive_shares(values[self._background.cells]))

    def _to_vertices(self, values: np.ndarray | float) -> np.ndarray:
        """Each vertex's share of the integral of a value on the simplices."""
        cells = self._background.cells
        return np.bincount(cells.ravel(), np.repeat(values * self._volumes / cells.shape[1], cells.shape[1]))

    def _smooth(self, amounts: np.ndarray, passes: int = 1) -> np.ndarray:
        """The Helmholtz filter of the function that has these integrals. It keeps a plane flat."""
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import cg

        scaling, values = diags_array(1 / self._matrix.diagonal()), amounts / self._lumped_volumes
        for _ in range(passes):
            values, failed = cg(self._matrix, values * self._lumped_volumes, values, rtol=1e-5, M=scaling)
            if failed:
                raise SolverError(
                    "The design could not be smoothed, since its cells are too flat. Remesh it."
                )
        return values

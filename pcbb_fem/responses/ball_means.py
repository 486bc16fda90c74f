"""The share of the design space that a part fills within a radius, with its derivative by the part's nodes.

It is the particle-mesh method of Hockney and Eastwood (1981). The volumes of quadrature points are spread
onto a regular grid by B-splines, convolved there with the ball, and interpolated.
"""

import math
from collections.abc import Callable
from functools import partial

import basix
import numpy as np
import scipy

from pcbb_fem.mesh.domain import Domain
from pcbb_fem.mesh.topology import accumulate
from pcbb_fem.part.spline import SplineGrid
from pcbb_fem.runtime.parallel import total

_FINENESS = {2: 24, 3: 12}  # by dimension, the grid's spacings to a radius
_DEGREE = {2: 30, 3: 15}  # of the quadrature on cells as large as the radius; it falls with their size
_MOST_NODES = 8e6
_POINTS_AT_ONCE = 20_000


class BallMeans:
    """A part's mean density round each own cell of its origin. All methods are collective."""

    def __init__(self, part: Domain, radius: float) -> None:
        self._part = part
        self._radius = radius
        space = part.origin.mesh
        dim, box = space.dim, np.array(space.bounding_box)
        spacing = max(radius / _FINENESS[dim], (np.ptp(box, axis=0).prod() / _MOST_NODES) ** (1 / dim))
        self._grid = SplineGrid(box, spacing, np.eye(dim), [(np.eye(dim), np.zeros(dim))])
        # The padding keeps the ball from wrapping round.
        padded = [size + min(math.ceil(radius / spacing) + 1, size) for size in self._grid.shape]
        self._padded = [scipy.fft.next_fast_len(size, real=True) for size in padded]
        steps = np.ix_(*(np.fft.fftfreq(size, 1 / size) for size in self._padded))
        distances = np.sqrt(sum(along**2 for along in steps))
        self._ball = scipy.fft.rfftn(np.clip(radius / spacing - distances + 0.5, 0, 1)).real
        self._centres = space.centres
        self._room = self._within(_Quadrature(space, radius), np.ones(space.num_own))

    def apply(self, density: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The means for the part's present nodes, and the function that carries weights back to those."""
        rule = _Quadrature(self._part, self._radius)
        return self._within(rule, density) / self._room, partial(self._derivative, rule, density)

    def _derivative(self, rule: "_Quadrature", density: np.ndarray, weights: np.ndarray) -> np.ndarray:
        mesh, grid = self._part, self._grid
        field = self._convolved(self._spread(self._centres, weights / self._room))
        points, volumes = rule.points.reshape(-1, mesh.dim), rule.volumes * density[:, None]
        values = grid.values(field, points).reshape(volumes.shape)
        gradients = grid.gradients(field, points).reshape(rule.points.shape)
        # A node carries the points through the field, and changes their volumes.
        carried = np.einsum("qn,cqi->cni", rule.basis, volumes[..., None] * gradients, optimize=True)
        dilated = np.einsum(
            "jqn,jcqi->cni", rule.slopes, (volumes * values)[..., None] * rule.duals, optimize=True
        )
        layout = mesh.node_space.dofmap.index_map
        by_nodes = np.zeros((layout.size_local + layout.num_ghosts, mesh.dim))
        np.add.at(by_nodes, mesh.node_space.dofmap.list[: mesh.num_own], carried + dilated)
        return accumulate(layout, by_nodes)[: layout.size_local].ravel()

    def _within(self, rule: "_Quadrature", density: np.ndarray) -> np.ndarray:
        """The integral of a density over the ball round each centre."""
        masses = (rule.volumes * density[:, None]).ravel()
        on_grid = self._spread(rule.points.reshape(len(masses), -1), masses)
        return self._grid.values(self._convolved(on_grid), self._centres)

    def _spread(self, points: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        sums = np.zeros(math.prod(self._grid.shape))
        for start in range(0, len(points), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            sums += self._grid.matrix(points[rows]).T @ amounts[rows]
        return total(self._part.comm, sums).reshape(self._grid.shape)

    def _convolved(self, values: np.ndarray) -> np.ndarray:
        product = scipy.fft.rfftn(values, self._padded) * self._ball
        return scipy.fft.irfftn(product, self._padded)[tuple(map(slice, values.shape))]


class _Quadrature:
    """Quadrature on a mesh's own cells as its nodes now are, fine enough for balls of a radius.

    Attributes:
        basis: The nodes' basis functions, by point.
        slopes: Their derivatives along each axis of the reference cell.
        points: The coordinates, by cell and point.
        volumes: What each point stands for.
        duals: For each reference coordinate, its gradient at each point.
    """

    def __init__(self, mesh: Domain, radius: float) -> None:
        degree = max(math.ceil(_DEGREE[mesh.dim] * min(mesh.cell_size / radius, 1)), 2)
        # Some default rules on simplices have negative weights, which do not suit a step.
        kind = basix.QuadratureType["xiao_gimbutas" if mesh.dolfinx.ufl_cell().is_simplex else "default"]
        reference, weights = basix.make_quadrature(basix.CellType[mesh.cell_type], degree, kind)
        table = mesh.dolfinx.ufl_domain().ufl_coordinate_element().basix_element.tabulate(1, reference)
        geometry = mesh.dolfinx.geometry
        nodes = geometry.x[geometry.dofmaps[0][: mesh.num_own], : mesh.dim]
        self.basis = table[0, :, :, 0]
        self.slopes = table[1:, :, :, 0]
        self.points = self.basis @ nodes
        tangents = self.slopes[:, None] @ nodes
        # NumPy's determinants and inverses of many small matrices take ten times as long.
        if mesh.dim == 2:
            cofactors = tangents[::-1, ..., ::-1] * np.array([[1, -1], [-1, 1]])[:, None, None]
        else:
            cofactors = np.cross(tangents[[1, 2, 0]], tangents[[2, 0, 1]])
        determinants = np.sum(tangents[0] * cofactors[0], axis=-1)
        self.volumes = weights * np.abs(determinants)
        self.duals = cofactors / determinants[..., None]

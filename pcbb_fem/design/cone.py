"""The cone density filter of Bruns and Tortorelli (2001) and Bourdin (2001).

The filtered density is a mean, weighted by cell volume times max(0, radius − distance).
"""

import math
from typing import Any

import numpy as np
import scipy
from scipy.sparse import csr_array

from pcbb_fem.design.halo import Halo
from pcbb_fem.design.maps import Backward, Map, MapParameters
from pcbb_fem.errors import InputError
from pcbb_fem.mesh import grids
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime.memory import memory_share
from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.solve.kernels import Kernels

_WIDEST_STENCIL = 500  # points, above which an FFT is quicker
_PAIRS_AT_ONCE = 4_000_000


class ConeFilter(Map):
    """The cone density filter: a convolution on an evenly spaced grid, and a sparse matrix elsewhere."""

    def __init__(self, mesh: Domain, radius: float) -> None:
        centres = mesh.centres
        self._halo = Halo(mesh.comm, centres, centres.min(axis=0) - radius, centres.max(axis=0) + radius)
        axes = grids.axes_of(mesh.comm, centres, mesh.num_cells, mesh.tolerance)
        self._cone: _Convolution | list[csr_array]
        if axes and all(np.ptp(np.diff(lines)) <= 1e-3 * mesh.tolerance for lines in axes if len(lines) > 1):
            self._cone = _Convolution(axes, centres, self._halo.centres, radius)
        else:
            self._cone = _stored_cone(mesh, self._halo.centres, radius)
        del self._halo.centres
        self._volumes = mesh.cell_volumes
        self._sums = self._spread(self._volumes)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        nearby = self._halo.fetch(values)
        if isinstance(self._cone, _Convolution):
            return self._cone(nearby)
        return np.concatenate([rows @ nearby for rows in self._cone])

    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        filtered = self._spread(self._volumes * x) / self._sums
        return filtered, lambda gradient: self._volumes * self._spread(gradient / self._sums)


class _Convolution:
    """Convolution with the cone on a grid. Each row is padded by the radius, so that none wraps round."""

    def __init__(self, axes: grids.Axes, targets: np.ndarray, sources: np.ndarray, radius: float) -> None:
        spacing = np.array([np.ptp(lines) / (len(lines) - 1) if len(lines) > 1 else radius for lines in axes])
        reach = np.minimum(radius / spacing, [len(lines) - 1 for lines in axes]).astype(int)
        steps = np.indices(2 * reach + 1).reshape(len(axes), -1).T - reach
        weights = 1 - np.linalg.norm(steps * spacing, axis=1) / radius
        origin = sources.min(axis=0)
        shape = np.rint((sources.max(axis=0) - origin) / spacing).astype(int) + 1 + reach
        strides = np.cumprod([1, *shape[:0:-1]])[::-1]
        offsets, self._weights = steps[weights > 0] @ strides, weights[weights > 0]
        self._offsets = (offsets - offsets.min()).astype(np.int32)
        self._rows = int(shape.prod())
        self._targets: Any
        self._targets, self._sources = (
            sum(
                np.rint((along - o) / h).astype(np.int32) * np.int32(s)
                for along, o, h, s in zip(points.T, origin, spacing, strides)
            )
            for points in (targets, sources)
        )
        self._sources -= offsets.min()
        self._kernels = Kernels("sparse", 1, 1)
        self._size = self._rows + int(self._offsets.max()) + 32
        self._transform = None
        if len(offsets) > _WIDEST_STENCIL:
            self._size = scipy.fft.next_fast_len(self._size, real=True)
            self._transform = scipy.fft.rfft(np.bincount(self._offsets, self._weights), self._size).conj()

    def __call__(self, values: np.ndarray) -> np.ndarray:
        image = np.zeros(self._size)
        image[self._sources] = values
        if self._transform is not None:
            return scipy.fft.irfft(scipy.fft.rfft(image) * self._transform, self._size).take(self._targets)
        result = np.empty(self._size)
        self._kernels(
            "correlate", self._rows, len(self._weights), self._offsets, self._weights, image, result
        )
        return result.take(self._targets)


def _stored_cone(mesh: Domain, sources: np.ndarray, radius: float) -> list[csr_array]:
    """The rows of the cone filter's weight matrix, in pieces that are small enough to build."""
    from scipy.spatial import KDTree  # slow to import

    targets, tree = mesh.centres, KDTree(sources)
    sample = targets[:: max(len(targets) // 500, 1)]
    pairs = tree.query_ball_point(sample, radius, return_length=True).mean() * len(targets)
    if anywhere(mesh.comm, 12 * pairs > memory_share(mesh.comm) / 2):
        raise InputError(
            f"A cone filter of radius {radius:g} would need {12 * mesh.comm.allreduce(pairs) / 1e9:.0f} GB "
            'here. Use a smaller radius, or filter="helmholtz", whose memory does not depend on it.'
        )
    pieces = []
    for piece in np.array_split(targets, min(math.ceil(pairs / _PAIRS_AT_ONCE), len(targets))):
        near = KDTree(piece).sparse_distance_matrix(tree, radius, output_type="ndarray")
        places = (near["i"].astype(np.int32), near["j"].astype(np.int32))
        pieces.append(csr_array((1 - near["v"] / radius, places), shape=(len(piece), len(sources))))
    return pieces

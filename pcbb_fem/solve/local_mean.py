"""Weighted means of cell values, over the cells whose centres lie within a radius of each cell's."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from scipy.sparse import csr_array

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import grids
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.mesh.halo import Halo
from pcbb_fem.runtime.memory import memory_share
from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.solve.kernels import Kernels

type Profile = Callable[[np.ndarray], np.ndarray]

_WIDEST_STENCIL = 500  # points, above which an FFT is quicker
_PAIRS_AT_ONCE = 4_000_000


class LocalMean:
    """A convolution on an evenly spaced grid, and a sparse matrix elsewhere. All methods are collective.

    Args:
        mesh: The mesh.
        radius: The distance beyond which a cell has no weight.
        profile: From distance over radius, up to 1, to the factor on a cell's volume.
        too_large: The message if the matrix does not fit in memory, with ``{}`` for its size.
    """

    def __init__(self, mesh: Domain, radius: float, profile: Profile, too_large: str) -> None:
        centres = mesh.centres
        self._halo = Halo(mesh.comm, centres, centres.min(axis=0) - radius, centres.max(axis=0) + radius)
        axes = grids.axes_of(mesh.comm, centres, mesh.num_cells, mesh.tolerance)
        self._matrix: _Convolution | list[csr_array]
        if axes and all(np.ptp(np.diff(lines)) <= 1e-3 * mesh.tolerance for lines in axes if len(lines) > 1):
            self._matrix = _Convolution(axes, centres, self._halo.centres, radius, profile)
        else:
            self._matrix = _stored_weights(mesh, self._halo.centres, radius, profile, too_large)
        del self._halo.centres
        self._volumes = mesh.cell_volumes
        self._sums = self._spread(self._volumes)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        nearby = self._halo.fetch(values)
        if isinstance(self._matrix, _Convolution):
            return self._matrix(nearby)
        return np.concatenate([rows @ nearby for rows in self._matrix])

    def apply(self, values: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The mean round each own cell, and the function that carries weights on those back to ``values``."""
        means = self._spread(self._volumes * values) / self._sums
        return means, lambda weights: self._volumes * self._spread(weights / self._sums)


class _Convolution:
    """Convolution with the profile on a grid. Each row is padded by the radius, so that none wraps round."""

    def __init__(
        self, axes: grids.Axes, targets: np.ndarray, sources: np.ndarray, radius: float, profile: Profile
    ) -> None:
        spacing = np.array([np.ptp(lines) / (len(lines) - 1) if len(lines) > 1 else radius for lines in axes])
        reach = np.minimum(radius / spacing, [len(lines) - 1 for lines in axes]).astype(int)
        steps = np.indices(2 * reach + 1).reshape(len(axes), -1).T - reach
        distances = np.linalg.norm(steps * spacing, axis=1) / radius
        weights = profile(distances) * (distances <= 1)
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


def _stored_weights(
    mesh: Domain, sources: np.ndarray, radius: float, profile: Profile, too_large: str
) -> list[csr_array]:
    """The rows of the weight matrix, in pieces that are small enough to build."""
    from scipy.spatial import KDTree  # slow to import

    targets, tree = mesh.centres, KDTree(sources)
    sample = targets[:: max(len(targets) // 500, 1)]
    pairs = tree.query_ball_point(sample, radius, return_length=True).mean() * len(targets)
    if anywhere(mesh.comm, 12 * pairs > memory_share(mesh.comm) / 2):
        raise InputError(too_large.format(f"{12 * mesh.comm.allreduce(pairs) / 1e9:.0f} GB"))
    pieces = []
    for piece in np.array_split(targets, min(math.ceil(pairs / _PAIRS_AT_ONCE), len(targets))):
        near = KDTree(piece).sparse_distance_matrix(tree, radius, output_type="ndarray")
        places = (near["i"].astype(np.int32), near["j"].astype(np.int32))
        pieces.append(csr_array((profile(near["v"] / radius), places), shape=(len(piece), len(sources))))
    return pieces

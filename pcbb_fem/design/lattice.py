"""A voxel grid in layers across a direction, on which manufacturing maps are computed for any mesh."""

import math

import numpy as np
from scipy.sparse import csr_array

from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime.memory import memory_share
from pcbb_fem.runtime.parallel import Exchange, anywhere, block_starts, total

_BYTES_A_VOXEL = 150
_NUDGE = 1e-5  # of a voxel, so that rounding settles no tie
_NARROWNESS = 8.0  # of the weight with which a cell counts in a voxel near its centre


class Lattice:
    """A voxel grid along a direction, and the maps between cell values and images on that grid.

    The voxels are the cells, where those are equal boxes along the direction; elsewhere about half their
    size. An image has the axes (layer, row, column), and in 2D one column. The layers follow the direction,
    and each rank holds some rows of all of them.

    Attributes:
        spacing: The voxels' size along each axis of the mesh's dimension.
        shape: The shape of this rank's images.
        inside: An image of whether any cell reaches into a voxel.
        exact: Whether the voxels are the cells.
    """

    def __init__(self, mesh: Domain, direction: np.ndarray) -> None:
        self._comm = comm = mesh.comm
        frame = _frame(direction)
        corners = (mesh.points[:, : mesh.dim] @ frame.T)[mesh.cell_vertices[: mesh.num_own]]
        low, high = corners.min(axis=1), corners.max(axis=1)
        origin = np.min(comm.allgather(low.min(axis=0)), axis=0)
        span = np.max(comm.allgather(high.max(axis=0)), axis=0) - origin
        typical = total(comm, mesh.cell_volumes @ (high - low)) / mesh.volume
        self.exact = not anywhere(comm, np.abs(mesh.cell_volumes / typical.prod() - 1).max() > _NUDGE)
        counts = np.maximum(np.rint(span / typical * (1 if self.exact else 2) + _NUDGE), 1).astype(np.int64)
        if anywhere(comm, _BYTES_A_VOXEL * math.prod(counts.tolist()) / comm.size > memory_share(comm)):
            raise InputError(
                f"The process needs {math.prod(counts.tolist()):.3g} voxels round this mesh, more than fit "
                "in memory. Use a coarser mesh, or a direction in which the part fills its box better."
            )
        self.spacing = span / counts
        low, high, centres = ((p - origin) / self.spacing for p in (low, high, mesh.centres @ frame.T))
        whole = (*counts.tolist(), 1)[:3]
        cells, keys, weights, own = _covered(low, high, centres, counts)

        self._holders = min(comm.size, whole[1])
        starts = block_starts(whole[1], self._holders)
        first, last = starts[comm.rank : comm.rank + 2] if comm.rank < self._holders else (0, 0)
        self.shape = (whole[0], int(last - first), whole[2])
        touched, rows = np.unique(keys, return_inverse=True)
        self._weights = csr_array((weights, (rows, cells)), shape=(len(touched), mesh.num_own))
        self._own = np.searchsorted(touched, own)
        self._exchange = Exchange(
            comm, np.searchsorted(starts, np.unravel_index(touched, whole)[1], "right") - 1
        )
        layer, row, column = np.unravel_index(self._exchange.send(touched), whole)
        self._slots = (layer * self.shape[1] + row - first) * self.shape[2] + column
        sums = self._summed(self._weights.sum(axis=1))
        self.inside = sums > 0
        self._scale = np.divide(1, sums, out=np.zeros(self.shape), where=self.inside)

    def sample(self, values: np.ndarray) -> np.ndarray:
        """The image of the cells' values: means, and 0 outside the mesh."""
        return self._scale * self._summed(self._weights @ values)

    def sample_back(self, image: np.ndarray) -> np.ndarray:
        """Cell values from a voxel image, by the transpose of ``sample``."""
        return self._touched(self._scale * image) @ self._weights

    def read(self, image: np.ndarray) -> np.ndarray:
        """For each cell, the image's value in the voxel that holds the cell's centre."""
        return self._touched(image)[self._own]

    def read_back(self, values: np.ndarray) -> np.ndarray:
        """Sum cell values into the voxels that hold the cells' centres: the transpose of ``read``."""
        return self._summed(np.bincount(self._own, values, self._weights.shape[0]))

    def pass_rows(self, up: np.ndarray, down: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Send a row each to the next rank and the one before. Returns those from before and after, or 0."""
        comm, (before, after) = self._comm, np.zeros((2, self.shape[2]))
        if self._holders > 1 and comm.rank < self._holders:
            from mpi4py.MPI import PROC_NULL

            lower, upper = (
                r if 0 <= r < self._holders else PROC_NULL for r in (comm.rank - 1, comm.rank + 1)
            )
            comm.Sendrecv(np.ascontiguousarray(up), upper, recvbuf=before, source=lower, recvtag=0)
            comm.Sendrecv(np.ascontiguousarray(down), lower, recvbuf=after, source=upper, recvtag=0)
        return before, after

    def _summed(self, touched: np.ndarray) -> np.ndarray:
        sums = np.bincount(self._slots, self._exchange.send(touched), math.prod(self.shape))
        return sums.reshape(self.shape).astype(float, copy=False)

    def _touched(self, image: np.ndarray) -> np.ndarray:
        return self._exchange.reply(image.ravel()[self._slots])


def _frame(direction: np.ndarray) -> np.ndarray:
    """Orthonormal rows: the direction, and then those that are nearest to the axes."""
    others = np.delete(np.eye(len(direction)), np.abs(direction).argmax(), axis=0)
    basis, triangle = np.linalg.qr(np.vstack([direction, others]).T)
    return (basis * np.sign(np.diag(triangle))).T


def _covered(
    low: np.ndarray, high: np.ndarray, centres: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of a cell and a voxel whose centre is in its box, with weights; and each cell's own voxel."""
    own = np.minimum((centres + _NUDGE).astype(np.int64), counts - 1)
    first = np.minimum(np.ceil(low - 0.5 + _NUDGE).astype(np.int64), own)
    widths = np.maximum(np.floor(high - 0.5 - _NUDGE).astype(np.int64), own) + 1 - first
    sizes = widths.prod(axis=1)
    cells = np.repeat(np.arange(len(own)), sizes)
    place = np.arange(len(cells)) - (np.cumsum(sizes) - sizes)[cells]
    keys, squares = np.zeros(len(cells), dtype=np.int64), np.zeros(len(cells))
    for axis, count in enumerate(counts):
        place, step = np.divmod(place, widths[cells, axis])
        index = first[cells, axis] + step
        keys = keys * count + index
        squares += ((index + 0.5 - centres[cells, axis]) / np.maximum(high - low, 1)[cells, axis]) ** 2
    return cells, keys, np.exp(-_NARROWNESS * squares), np.ravel_multi_index(tuple(own.T), tuple(counts))

"""Brings each rank the cells that it needs, however far past its ghost cells that reaches."""

import numpy as np

from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime.parallel import Comm, Exchange


class Halo:
    """Access to the points of all ranks, this one too, that lie in the box from ``lower`` to ``upper``.

    Attributes:
        centres: The coordinates of the points in the box.
    """

    def __init__(self, comm: Comm, centres: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        least, most = centres.min(axis=0, initial=np.inf), centres.max(axis=0, initial=-np.inf)
        wanted = {
            rank: np.flatnonzero(((centres >= low) & (centres <= high)).all(axis=1))
            for rank, (low, high) in enumerate(comm.allgather((lower, upper)))
            if (low <= most).all() and (high >= least).all()
        }
        self._comm, self._size = comm, len(centres)
        self._sent = np.concatenate([np.zeros(0, dtype=int), *wanted.values()]).astype(np.int32)
        self._ranks = np.repeat(np.array(list(wanted), dtype=np.int32), list(map(len, wanted.values())))
        self._exchange = Exchange(comm, self._ranks)
        self.centres = self.fetch(centres)

    def narrow(self, needed: np.ndarray) -> None:
        """Keep only the halo points that ``needed`` flags. Collective."""
        sent = self._exchange.reply(needed)
        self._sent = self._sent[sent]
        self._ranks = self._ranks[sent]
        self.centres = self.centres[needed]
        self._exchange = Exchange(self._comm, self._ranks)

    def fetch(self, values: np.ndarray) -> np.ndarray:
        """The values at the halo's points, from each rank's values at its own points."""
        return self._exchange.send(values.take(self._sent, axis=0))

    def scatter_add(self, values: np.ndarray) -> np.ndarray:
        """Sum values at the halo's points onto their owners' points: the transpose of ``fetch``."""
        return np.bincount(self._sent, self._exchange.reply(values), self._size)


class Nearest:
    """For each of some points, the nearest cell on any rank, if one lies within ``reach``.

    Args:
        mesh: The mesh.
        points: This rank's points.
        reach: How far to look.
        among: Flags on the own cells that may be chosen; by default all.

    Attributes:
        distances: From each point to its nearest cell's centre; infinite where there is none.
    """

    def __init__(
        self, mesh: Domain, points: np.ndarray, reach: float, among: np.ndarray | None = None
    ) -> None:
        from scipy.spatial import KDTree  # slow to import

        box = points.min(axis=0, initial=np.inf) - reach, points.max(axis=0, initial=-np.inf) + reach
        self._halo = halo = Halo(mesh.comm, mesh.centres, *box)
        if among is not None:
            halo.narrow(halo.fetch(among))
        # A slight oblique shift settles ties in the same way on any number of ranks.
        shift = mesh.tolerance * np.array([0.31, 0.17, 0.07])[: mesh.dim]
        self.distances, found = KDTree(halo.centres).query(points + shift, distance_upper_bound=reach)
        used, self._rows = np.unique(found, return_inverse=True)
        halo.narrow(np.isin(np.arange(len(halo.centres)), used))

    def fetch(self, values: np.ndarray) -> np.ndarray:
        """For each point, the value in its nearest cell, or 0 if there is none."""
        return np.append(self._halo.fetch(values), 0)[self._rows]

    def scatter_add(self, values: np.ndarray) -> np.ndarray:
        """Sum values at the points into their nearest cells: the transpose of ``fetch``."""
        count = len(self._halo.centres)
        return self._halo.scatter_add(np.bincount(self._rows, values, count)[:count].astype(float))

"""Brings each rank the cells within a box, however far past its ghost cells that reaches."""

import numpy as np

from pcbb_fem.runtime.parallel import Comm, Exchange


class Halo:
    """The cells of all ranks, this one too, whose centres lie between ``lower`` and ``upper``.

    Attributes:
        centres: Their centres.
    """

    def __init__(self, comm: Comm, centres: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        least, most = centres.min(axis=0), centres.max(axis=0)
        wanted = {
            rank: np.flatnonzero(((centres >= low) & (centres <= high)).all(axis=1))
            for rank, (low, high) in enumerate(comm.allgather((lower, upper)))
            if (low <= most).all() and (high >= least).all()
        }
        self._size = len(centres)
        self._sent = np.concatenate([np.zeros(0, dtype=np.int64), *wanted.values()])
        ranks = np.repeat(np.array(list(wanted), dtype=np.int64), [len(cells) for cells in wanted.values()])
        self._exchange = Exchange(comm, ranks)
        self.centres = self.fetch(centres)

    def fetch(self, values: np.ndarray) -> np.ndarray:
        """Their values, from each rank's values on its own cells."""
        return self._exchange.send(values[self._sent])

    def give_back(self, values: np.ndarray) -> np.ndarray:
        """The transpose of ``fetch``."""
        return np.bincount(self._sent, self._exchange.reply(values), self._size)

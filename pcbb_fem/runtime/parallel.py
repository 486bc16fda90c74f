"""Errors that reach every rank, and arrays that travel between ranks without a gather."""

import logging
import pickle
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pcbb_fem.errors import PcbbError

type Comm = Any  # an mpi4py communicator

_PATIENCE = 5.0  # seconds
_COPIES: list[tuple[Comm, Comm]] = []
_ABANDONED: list[Any] = []  # MPI may still write to the buffers of a request


@contextmanager
def collective(comm: Comm) -> Iterator[None]:
    """Raise on every rank what the block raised on any. The block must not communicate."""
    failure: BaseException | None = None
    try:
        yield
    except (Exception, SystemExit) as error:
        failure = error
    if comm.allreduce(int(failure is not None)) > 0:
        _raise_everywhere(comm, failure)


class UsersCode:
    """A context that raises on every rank what a user's block raised on any. Making one is collective.

    The block may communicate, so a rank that fails may leave the others waiting inside it. That rank
    then gives up on them, and its error ends the job.
    """

    def __init__(self, comm: Comm) -> None:
        self._comm = _private(comm)

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        failed, failures = np.array([int(error is not None)]), np.array([0])
        request = self._comm.Iallreduce(failed, failures)
        if error is None:
            request.Wait()
        deadline = time.monotonic() + _PATIENCE
        while not request.Test():
            if time.monotonic() > deadline:
                _ABANDONED.append((request, failed, failures))
                return
            time.sleep(0.01)
        if failures[0]:
            _raise_everywhere(self._comm, error)


def _private(comm: Comm) -> Comm:
    """A copy of a communicator, made once, whose messages cannot pair with the user's."""
    for known, copy in _COPIES:
        if known is comm:
            return copy
    _COPIES.append((comm, comm.Dup()))
    return _COPIES[-1][1]


def _raise_everywhere(comm: Comm, failure: BaseException | None) -> None:
    first = next(error for error in comm.allgather(_portable(failure)) if error is not None)
    raise failure or first


def _portable(error: BaseException | None) -> BaseException | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return PcbbError(f"{type(error).__name__}: {error}")


def note(comm: Comm, message: str) -> None:
    """Tell the user, once, of something that was changed or chosen for them."""
    if comm.rank == 0:
        logging.getLogger("pcbb_fem").warning("note: %s", message)


def warn(comm: Comm, message: str) -> None:
    """Tell the user, once, why a result should not be trusted."""
    if comm.rank == 0:
        logging.getLogger("pcbb_fem").warning("warning: %s", message)


def block_starts(total: int, ranks: int) -> np.ndarray:
    """Where each rank's share of ``range(total)`` starts, with ``total`` appended."""
    return np.arange(ranks + 1, dtype=np.int64) * total // ranks


class Exchange:
    """A fixed pattern that sends row ``i`` of an array to rank ``destinations[i]``."""

    def __init__(self, comm: Comm, destinations: np.ndarray) -> None:
        self._comm = comm
        in_order = np.all(destinations[1:] >= destinations[:-1])
        self._order = slice(None) if in_order else np.argsort(destinations, kind="stable").astype(np.int32)
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    @property
    def sources(self) -> np.ndarray:
        """The rank that each received row came from."""
        return np.repeat(np.arange(self._comm.size), self._received)

    def send(self, rows: np.ndarray) -> np.ndarray:
        """The rows addressed to this rank, ordered by sender."""
        return self._all_to_all(rows[self._order], self._sent, self._received)

    def reply(self, rows: np.ndarray) -> np.ndarray:
        """Answer each received row; the answers come back in the order of the questions."""
        arrived = self._all_to_all(rows, self._received, self._sent)
        answers = np.empty_like(arrived)
        answers[self._order] = arrived
        return answers

    def _all_to_all(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        width = int(np.prod(rows.shape[1:]))
        arrived = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        self._comm.Alltoallv([np.ascontiguousarray(rows), sent * width], [arrived, received * width])
        return arrived


class Blocks:
    """Moves rows between the ranks that know them by id and contiguous blocks in id order.

    Args:
        comm: The communicator.
        ids: This rank's ids, each in ``range(total)``.
        total: The number of rows on all ranks together.
    """

    def __init__(self, comm: Comm, ids: np.ndarray, total: int) -> None:
        starts = block_starts(total, comm.size)
        self.start, self.stop = int(starts[comm.rank]), int(starts[comm.rank + 1])
        self._exchange = Exchange(comm, np.searchsorted(starts, ids, side="right") - 1)
        self._slots = (self._exchange.send(np.asarray(ids, dtype=np.int64)) - self.start).astype(np.int32)

    def to_block(self, rows: np.ndarray) -> np.ndarray:
        """Rows ``start:stop`` of the whole array, from each rank's ``rows`` (one for each id)."""
        block = np.zeros((self.stop - self.start, *rows.shape[1:]), dtype=rows.dtype)
        block[self._slots] = self._exchange.send(rows)
        return block

    def minimum(self, values: np.ndarray) -> np.ndarray:
        """For each id, the least of the integers that any rank gave for it."""
        block = np.full(self.stop - self.start, np.iinfo(np.int64).max)
        np.minimum.at(block, self._slots, self._exchange.send(values))
        return self.from_block(block)

    def from_block(self, block: np.ndarray) -> np.ndarray:
        """The rows for this rank's ids, from each rank's rows ``start:stop``."""
        return self._exchange.reply(block[self._slots])


def close_gaps(comm: Comm, ids: np.ndarray) -> tuple[np.ndarray, int]:
    """Renumber ids from 0 without gaps, keeping their order. Also returns how many there are."""
    blocks = Blocks(comm, ids, max(comm.allgather(int(ids.max(initial=-1)))) + 1)
    used = blocks.to_block(np.ones(len(ids), dtype=np.int8))
    counts = comm.allgather(int(np.count_nonzero(used)))
    numbers = np.cumsum(used, dtype=np.int64) + (sum(counts[: comm.rank]) - 1)
    return blocks.from_block(numbers), sum(counts)


def total(comm: Comm, values: np.ndarray) -> np.ndarray:
    """The sum of an array over the ranks, element by element."""
    values = np.ascontiguousarray(values)
    result = np.empty_like(values)
    comm.Allreduce(values, result)
    return result


def anywhere(comm: Comm, condition: Any) -> bool:
    """Whether the condition holds on any rank."""
    return comm.allreduce(int(bool(condition))) > 0

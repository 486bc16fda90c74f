"""Ends the whole job, with one message, when any rank fails. It does not load MPI by itself."""

import sys
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any

_WAIT_FOR_OTHERS = 2.0  # seconds
_FAILURE_TAG = 30211


def shared_world() -> Any:
    """MPI's world, if it is running and has several ranks; else None."""
    mpi = sys.modules.get("mpi4py.MPI")
    running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD if mpi and running and mpi.COMM_WORLD.size > 1 else None


def end_job(report: Callable[[], None], status: int) -> None:
    """Report a failure once. Returns if every rank failed; otherwise aborts, lest the rest wait."""
    world = shared_world()
    if world is None:
        return report()
    others = [rank for rank in range(world.size) if rank != world.rank]
    # Tagged messages, since a collective could pair with one in which the others are waiting.
    sent = [world.isend(None, rank, _FAILURE_TAG) for rank in others]
    pending = {rank: world.irecv(source=rank, tag=_FAILURE_TAG) for rank in others}
    deadline = time.monotonic() + _WAIT_FOR_OTHERS
    while pending and time.monotonic() < deadline:
        pending = {rank: request for rank, request in pending.items() if not request.Test()}
        time.sleep(0.01)
    speaks = all(rank in pending for rank in range(world.rank))
    if speaks:
        report()
    sys.stdout.flush()
    sys.stderr.flush()
    if pending:
        time.sleep(0.1 if speaks else _WAIT_FOR_OTHERS)  # let the launcher pass the message on
        world.Abort(status)
    for request in sent:
        request.Wait()


class JobHook:
    """An exception hook that passes an uncaught error to ``end_job``, and so to the hook before it."""

    _busy = False  # a user's hook may stand between two of these

    def __init__(self) -> None:
        self._previous = sys.excepthook

    @classmethod
    def install(cls) -> None:
        """Put a ``JobHook`` in front of the present exception hook, unless that is one already."""
        if not isinstance(sys.excepthook, cls):
            sys.excepthook = cls()

    def __call__(self, kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if JobHook._busy:
            self._previous(kind, error, trace)
            return
        JobHook._busy = True
        try:
            end_job(lambda: self._previous(kind, error, trace), 1)
        finally:
            JobHook._busy = False

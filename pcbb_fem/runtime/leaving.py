"""Keeps ranks from waiting for one whose script has ended, as by ``sys.exit``.

A rank may leave early for good reason, so that alone is no error: it only tells the others, who
raise if they come to need it. This module does not load MPI by itself.
"""

import time
from typing import Any

from pcbb_fem.errors import PcbbError
from pcbb_fem.runtime.failure import shared_world

_TAG = 30212
_GRACE = 2.0  # seconds for a barrier that the rank passed before it left to end here too
_all_will_say_so = False


def say_goodbye() -> None:
    """Tell the other ranks that this one ends. For ``atexit``."""
    if (world := shared_world()) is None:
        return
    others = [rank for rank in range(world.size) if rank != world.rank]
    pending = [world.isend(None, rank, _TAG) for rank in others]
    deadline = time.monotonic() + _GRACE
    # MPI complains of messages that nobody takes, but a rank that never imported us will send none.
    while others and (_all_will_say_so or time.monotonic() < deadline):
        for rank in [rank for rank in others if world.iprobe(rank, _TAG)]:
            world.recv(source=rank, tag=_TAG)
            others.remove(rank)
        time.sleep(0.005)
    for request in pending:
        request.Test()


def require_all_ranks(comm: Any) -> None:
    """Wait for the ranks, or raise if one of them has ended. For the start of a user's call."""
    global _all_will_say_so
    if comm.size == 1 or (world := shared_world()) is None:
        return
    barrier, noticed = comm.Ibarrier(), None
    while not barrier.Test():
        if not world.iprobe(tag=_TAG):
            continue
        noticed = noticed or time.monotonic()
        if time.monotonic() > noticed + _GRACE:
            members = comm.group.Translate_ranks(None, world.group)
            if gone := [rank for rank in members if world.iprobe(rank, _TAG)]:
                raise PcbbError(
                    f"Rank {gone[0]} has ended, as by sys.exit, but this call needs every rank. "
                    "Make the same calls on all ranks, and exit on all or on none."
                )
            noticed = None
    _all_will_say_so |= comm.size == world.size

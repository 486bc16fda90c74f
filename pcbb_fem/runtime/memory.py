"""How much memory there is to use, and how to work in little of it."""

import math
import platform
import re
from contextlib import suppress
from pathlib import Path

from pcbb_fem.runtime.parallel import Comm

_SOURCES = [("/proc/meminfo", r"MemAvailable:\s*(\d+)", 1024), ("/sys/fs/cgroup/memory.max", r"(\d+)", 1)]


def free_memory() -> float:
    """Bytes that Linux reports free, capped by a container's limit; infinite elsewhere."""
    amounts = [math.inf]
    for name, pattern, unit in _SOURCES:
        with suppress(OSError):
            if found := re.search(pattern, Path(name).read_text()):
                amounts.append(int(found[1]) * unit)
    return min(amounts)


def memory_share(comm: Comm) -> float:
    """The free memory, divided among the ranks that run on this machine. Collective."""
    host = platform.node()
    return free_memory() / comm.allgather(host).count(host)


def batches(count: int, size: int = 16_384) -> list[slice]:
    """At least one range of rows, each so short that its temporary arrays stay in the processor's cache."""
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]

"""How much memory there is to use, and how to work in little of it."""

import math
import mmap
import platform
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from pcbb_fem.runtime.parallel import Comm

_WORTH_A_MAPPING = 100_000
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
    """Slices that cover ``range(count)``, at least one, each so short that its work arrays stay in cache."""
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]


def thin_zeros(size: int) -> np.ndarray:
    """Zeros that take up memory only in the pages where others are written, as loads and supports are."""
    if size < _WORTH_A_MAPPING:
        return np.zeros(size)
    return np.frombuffer(mmap.mmap(-1, 8 * size, flags=mmap.MAP_PRIVATE))


def thinned(values: np.ndarray) -> np.ndarray:
    """A copy of a sparse vector that takes up memory only in the pages with nonzero values."""
    result, places = thin_zeros(len(values)), np.flatnonzero(values)
    result[places] = values[places]
    return result

"""Compiles the C files for one size of cell matrix and for this processor, and calls them."""

import ctypes
import functools
import hashlib
import math
import os
import platform
import shlex
import subprocess
import sysconfig
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.runtime.jit import cache_folder

_FOLDER = Path(__file__).parent
_FLAGS = ["-O3", "-std=gnu11", "-shared", "-fPIC", "-ffp-contract=fast"]
# Each is tried in turn, until the compiler accepts one.
_TUNINGS: list[list[str]] = [["-march=native", "-mprefer-vector-width=512"], ["-march=native"], []]


class Kernels:
    """The functions of one C file, for cells of ``nodes`` nodes with ``block`` unknowns each."""

    def __init__(self, file: str, nodes: int, block: int) -> None:
        self._library = _load(file, nodes, block)

    def __call__(self, name: str, *arguments: float | np.ndarray) -> None:
        """Call the C function ``name``. Arrays must be contiguous, and of 32-bit integers or doubles."""
        getattr(self._library, name)(*map(_as_c, arguments))


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, where vectors load faster, and which one may read past."""
    size = math.prod(shape)
    room = np.zeros(size + 12)
    return room[-room.ctypes.data % 64 // 8 :][:size].reshape(shape)


def _as_c(argument: Any) -> Any:
    if not isinstance(argument, np.ndarray):
        return ctypes.c_double(argument) if isinstance(argument, float) else ctypes.c_int64(argument)
    if argument.dtype.char not in "id" or not argument.flags.c_contiguous:
        raise TypeError(f"A kernel cannot take this array of {argument.dtype}")
    try:
        return ctypes.byref(ctypes.c_char.from_buffer(argument))  # three times as quick as the other way
    except (TypeError, ValueError):  # it is read-only, or empty
        return ctypes.c_void_p(argument.ctypes.data)


@functools.cache
def _load(file: str, nodes: int, block: int) -> ctypes.CDLL:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    command = [*compiler, *_FLAGS, f"-DNODES={nodes}", f"-DBLOCK={block}"]
    # Nodes of a cluster may share the cache but not the instruction set.
    source = _FOLDER / f"{file}.c"
    texts = source.read_text(), (_FOLDER / "vectors.h").read_text()
    digest = hashlib.sha256(repr((texts, command, _TUNINGS, _processor())).encode())
    path = cache_folder() / f"pcbb_fem_{digest.hexdigest()[:24]}.so"
    with suppress(OSError):
        return ctypes.CDLL(str(path))
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        built = Path(scratch) / path.name
        for parameters in _TUNINGS:
            try:
                subprocess.run(
                    [*command, *parameters, source, "-o", built], check=True, capture_output=True, text=True
                )
            except (OSError, subprocess.CalledProcessError) as error:
                failure = getattr(error, "stderr", None) or error
            else:
                built.replace(path)
                return ctypes.CDLL(str(path))
    raise InputError(f"The C compiler failed: {failure}. Install one, or name it in the variable CC.")


def _processor() -> str:
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), platform.node())
    return platform.node()

"""The size limit, applied before the data is loaded or unpacked."""

from pcbb_fem.errors import InputError
from pcbb_fem.runtime.memory import free_memory

MAX_BYTES = 4 * 2**30
# Peak memory for each byte of data: some 310 bytes a tetrahedron, whose nodes take 16 or more.
MEMORY_PER_BYTE = 20


class Budget:
    """Adds up the data of one mesh: its file, the files that it refers to, and what they unpack to."""

    def __init__(self) -> None:
        self._spent = 0
        self._memory = free_memory()

    @property
    def left(self) -> int:
        """How many more bytes may be spent."""
        return int(min(MAX_BYTES, self._memory / MEMORY_PER_BYTE)) - self._spent

    def spend(self, size: int) -> None:
        """Count ``size`` more bytes, or refuse them."""
        self._spent += size
        if self._spent > MAX_BYTES:
            raise InputError(
                f"it holds or promises {_gib(self._spent)} of data, and the size limit is "
                f"{_gib(MAX_BYTES)}. Use a coarser mesh, or export it again if it is damaged."
            )
        if self._spent * MEMORY_PER_BYTE > self._memory:
            raise InputError(
                f"it is too large: reading it may take {_gib(self._spent * MEMORY_PER_BYTE)} of memory, "
                f"and the limit is the {_gib(self._memory)} free. Use a coarser mesh or a larger machine."
            )


def _gib(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB"

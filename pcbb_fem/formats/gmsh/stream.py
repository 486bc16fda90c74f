"""The numbers in a section of a Gmsh file, text or binary, and Gmsh's element types."""

from typing import NamedTuple

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.shapes import parse_type
from pcbb_fem.formats.common.text import numbers, truncated

# By Gmsh's type number. Unknown types have size 0, and so do both ends, where stray numbers are clipped.
TYPE_SHAPES, TYPE_SIZES = np.zeros((2, max(gmsh_to_meshio_type) + 2), np.int16)
for _number, _name in gmsh_to_meshio_type.items():
    TYPE_SHAPES[_number], TYPE_SIZES[_number] = parse_type(_name)

# The positions of the elements in each physical group, by its dimension and number.
Physicals = dict[tuple[int, int], np.ndarray]


class Encoding(NamedTuple):
    """How a file stores numbers."""

    binary: bool
    byte_order: str
    size_bytes: int


class Stream:
    """Hands out a section's numbers in turn, and never more than it holds."""

    def __init__(self, sections: dict[str, bytes], name: str, encoding: Encoding) -> None:
        self._name = name
        self._encoding = encoding
        self._data = sections.pop(name)
        self._position = 0
        if not encoding.binary:
            self._values = numbers(self._data, np.int64 if name == "Elements" else np.float64, f"${name}")
            self._data = b""

    def ints(self, count: int) -> np.ndarray:
        """The next values of C type ``int``."""
        return self._take("i4", count).astype(np.int64, copy=False)

    def sizes(self, count: int) -> np.ndarray:
        """The next values of C type ``size_t``."""
        return self._take(f"i{self._encoding.size_bytes}", count).astype(np.int64, copy=False)

    def floats(self, count: int) -> np.ndarray:
        """The next values of C type ``double``."""
        return self._take("f8", count)

    def finish(self) -> None:
        """Refuse a section that holds more than was asked for."""
        if (
            self._data[self._position :].strip()
            if self._encoding.binary
            else len(self._values) > self._position
        ):
            raise miscounted(self._name)

    def _take(self, kind: str, count: int) -> np.ndarray:
        start, dtype = self._position, np.dtype(self._encoding.byte_order + kind)
        binary = self._encoding.binary
        self._position += int(count) * (dtype.itemsize if binary else 1)
        if not start <= self._position <= len(self._data if binary else self._values):
            raise miscounted(self._name)
        return (
            np.frombuffer(self._data, dtype, count, start) if binary else self._values[start : self._position]
        )


def miscounted(section: str) -> InputError:
    """The error for a section whose content does not match its header."""
    return truncated(f"${section} does not hold what its header promises")

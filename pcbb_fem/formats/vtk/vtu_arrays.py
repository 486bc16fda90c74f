"""The data arrays of a VTU file. Unlike in meshio, nothing unpacks beyond the size that it declares."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from meshio.vtu._vtu import vtu_to_numpy_type

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.markup import parse_xml
from pcbb_fem.formats.common.text import numbers, truncated

_APPENDED = re.compile(rb"<AppendedData([^>]*)>\s*_")
_UNPACKERS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


class VtuFile:
    """A VTU file's XML, as ``root``, and access to its arrays."""

    def __init__(self, data: bytes, budget: Budget) -> None:
        self._budget = budget
        self._appended, self._is_raw = memoryview(b""), False
        if start := _APPENDED.search(data):  # raw bytes are not XML, so they are cut out first
            end = data.rfind(b"</AppendedData>")
            if end < start.end():
                raise truncated("its appended data has no end")
            self._appended, self._is_raw = memoryview(data)[start.end() : end], b"raw" in start[1]
            data = data[: start.end()] + data[end:]
        self.root = parse_xml(data)
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._word = self._dtype(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor")

    def array(self, item: Element) -> np.ndarray:
        """The values of a ``DataArray``, a row for each point or cell."""
        dtype, layout = self._dtype(item.attrib["type"]), item.get("format", "ascii")
        text = (item.text or "") + "".join(child.tail or "" for child in item)
        if layout == "ascii":
            values = numbers(
                text, np.float64 if dtype.kind == "f" else np.int64, f"array {item.get('Name')!r}"
            )
        elif layout == "appended":
            values = np.frombuffer(
                self._content(self._appended[int(item.attrib["offset"]) :], self._is_raw), dtype
            )
        else:
            values = np.frombuffer(self._content(memoryview("".join(text.split()).encode()), False), dtype)
        return values.reshape(-1, int(item.get("NumberOfComponents") or 1))

    def _dtype(self, name: str) -> np.dtype:
        return vtu_to_numpy_type[name].newbyteorder(self._order)

    def _content(self, source: memoryview, is_raw: bool) -> bytes:
        word = self._word.itemsize
        first = int(np.frombuffer(_take(source, 0, word, is_raw), self._word)[0])
        if not self._compressor:
            return _take(source, word, first, is_raw)
        if self._compressor not in _UNPACKERS:
            raise InputError(
                f"{self._compressor} is not supported. Save it with zlib, LZMA or no compression."
            )
        header = _take(source, 0, (3 + first) * word, is_raw)
        _, full, last, *packed_sizes = np.frombuffer(header, self._word).tolist()
        sizes = [full] * (first - 1) + [last or full] * (first > 0)
        self._budget.spend(sum(sizes))
        packed = _take(source, len(header), sum(packed_sizes), is_raw)
        blocks, position = [], 0
        for size, packed_size in zip(sizes, packed_sizes):
            blocks.append(
                _UNPACKERS[self._compressor]().decompress(packed[position : position + packed_size], size + 1)
            )
            position += packed_size
            if len(blocks[-1]) != size:
                raise truncated("a compressed block does not hold what its header promises")
        return b"".join(blocks)


def _take(source: memoryview, skip: int, size: int, is_raw: bool) -> bytes:
    """``size`` bytes after a header of ``skip`` bytes."""
    if is_raw:
        content = bytes(source[skip : skip + size])
    else:
        header_end = _base64_length(skip)
        if source[header_end - 1 : header_end] == b"=":  # the header was encoded by itself
            source, skip = source[header_end:], 0
        content = base64.b64decode(source[: _base64_length(skip + size)])[skip : skip + size]
    if len(content) != size:
        raise truncated("an array does not hold what its header promises")
    return content


def _base64_length(size: int) -> int:
    return (size + 2) // 3 * 4

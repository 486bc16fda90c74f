"""Bytes from a file, and numbers and names from bytes, however an editor saved them."""

import codecs
import re
import unicodedata
import warnings
from pathlib import Path

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.limits import Budget

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[+-]\d)")


def load(path: Path, budget: Budget) -> bytes:
    """A file's content with no byte-order mark, and UTF-16 or UTF-32 turned into UTF-8."""
    if not path.is_file():
        raise missing_file(path)
    budget.spend(path.stat().st_size)
    data = path.read_bytes()
    encoding = _wide_encoding(data[:16])
    return data.decode(encoding).encode() if encoding else data.removeprefix(codecs.BOM_UTF8)


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for letters, zeros, encoding in (
        (head[::2], head[1::2], "utf-16-le"),
        (head[1::2], head[::2], "utf-16-be"),
    ):
        if len(head) == 16 and all(letters) and not any(zeros):
            return encoding
    return None


def plain_lines(text: bytes) -> bytes:
    """Text with Unix line ends, ordinary spaces and no DOS end-of-file mark."""
    text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text.replace("\N{NO-BREAK SPACE}".encode(), b" ").removesuffix(b"\x1a")


def decode_name(name: bytes, notes: list[str]) -> str:
    """A name in UTF-8 or, failing that and with a note, in the Western Windows code page."""
    try:
        return unicodedata.normalize("NFC", name.decode()).strip()
    except UnicodeDecodeError:
        notes.append("read names that are not UTF-8 as Windows-1252")
        return name.decode("cp1252", errors="replace").strip()


def with_plain_exponents(text: bytes) -> bytes:
    """Fortran's reals, such as ``1.5D-3`` and ``1.5-3``, as Python reads them."""
    return _BARE_EXPONENT.sub(b"E", text.translate(bytes.maketrans(b"dD", b"eE")))


def numbers(text: bytes | str, dtype: type, where: str) -> np.ndarray:
    """The numbers in a text, separated by white space. ``where`` names the text in an error."""
    if not text or text.isspace():
        return np.empty(0, dtype)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DeprecationWarning)  # older NumPy only warns, and stops early
            return np.fromstring(text, dtype=dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        kind = "whole number" if np.issubdtype(dtype, np.integer) else "number"
        raise InputError(
            f"{where} holds {_first_bad_word(text, dtype)!r} where a {kind} belongs. "
            "Correct it or export the mesh again."
        ) from None


def _first_bad_word(text: bytes | str, dtype: type) -> str:
    for line in (text if isinstance(text, str) else text.decode(errors="replace")).split("\n"):
        for word in line.split():
            try:
                dtype(word)
            except (ValueError, OverflowError):
                return word[:40]
    return "other text"


def truncated(evidence: str) -> InputError:
    """The error for a file that holds less than it should."""
    return InputError(f"it is truncated or damaged: {evidence}. Copy or export the mesh again.")


def missing_file(path: Path) -> InputError:
    """The error for a file that the mesh file refers to in vain."""
    return InputError(f"it needs the file {path}, which is missing. Keep the mesh's files together.")

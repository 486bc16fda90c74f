"""Nastran's bulk data as cards, from small-field, large-field and free-field lines."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.text import with_plain_exponents

_SMALL = itemgetter(*(slice(start, start + 8) for start in range(8, 72, 8)))
_LARGE = itemgetter(*(slice(start, start + 16) for start in range(8, 72, 16)))


def cards(text: bytes, first: int) -> Iterator[tuple[bytes, list[bytes], int]]:
    """Each card's name, its data fields with the blank ones, and its line, counted from ``first``."""
    name = b""
    fields = list[bytes]()
    awaited = b""
    start = first
    for number, line in enumerate(io.BytesIO(text), first):
        line = line.partition(b"$")[0].rstrip()
        if not line or line.startswith((b"#", b"//")):  # OptiStruct's comments
            continue
        if b"," in line:
            head, *values = line.split(b",")
            width = 4 if b"*" in head else 8
            marked = len(values) == width + 1 and not values[-1].strip().isdigit()
            mark = values.pop() if marked else b""
            values += [b""] * (-len(values) % width)
        else:
            line = line.expandtabs(8)
            head, mark = line[:8], line[72:80]
            values = list(_LARGE(line) if b"*" in head else _SMALL(line))
        head = head.strip()
        label, expected, awaited = head[1:].strip(), awaited, mark.strip().lstrip(b"+* ")
        if head[:1] in b"+*":
            if label and expected and label != expected:
                raise InputError(
                    f"the continuation {head.decode(errors='replace')!r} does not follow its own card. "
                    "Put each continuation line directly after the line that it continues."
                )
            fields += values
            continue
        if name:
            yield name, fields, start
        name, fields, start = head.rstrip(b"*_ "), values, number
    if name:
        yield name, fields, start


def real(field: bytes) -> float:
    """The number in a real field, which may be blank or have an exponent without its letter: ``1.5-3``."""
    try:
        return float(field)
    except ValueError:
        return float(with_plain_exponents(field.strip()) or 0)


def integer(field: bytes) -> int:
    """The integer in a field; 0 if it is blank."""
    return int(field.strip() or 0)


@dataclass
class Card:
    """A card of the analysis. ``source`` names it and its line; the fields beyond its end are blank."""

    name: str
    fields: list[bytes]
    source: str

    def __getitem__(self, index: int) -> bytes:
        return self.fields[index].strip() if index < len(self.fields) else b""

    def whole(self, index: int) -> int:
        """The integer in the field at ``index``; 0 if it is blank."""
        return integer(self[index])

    def number(self, index: int, default: float = 0.0) -> float:
        """The finite real number in the field at ``index``; ``default`` if it is blank."""
        if not math.isfinite(value := real(self[index]) if self[index] else default):
            raise ValueError(value)
        return value

    def vector(self, index: int) -> np.ndarray:
        """The vector in the three real fields from ``index`` on."""
        return np.array([self.number(index + axis) for axis in range(3)])

    def words(self, start: int) -> list[bytes]:
        """The fields from ``start`` on that are not blank."""
        return [word for word in map(bytes.strip, self.fields[start:]) if word]

    @contextmanager
    def legible(self) -> Iterator[None]:
        """Name the card in an error about its fields."""
        try:
            yield
        except InputError:
            raise
        except (KeyError, IndexError, ValueError, OverflowError):
            raise InputError(
                f"{self.source} lacks a number, or refers to something that is not defined. Correct it."
            ) from None


def components(field: bytes) -> list[int]:
    """The degrees of freedom that digits from 1 to 6 name, from 0."""
    return [axis for axis in range(6) if b"%d" % (axis + 1) in field]

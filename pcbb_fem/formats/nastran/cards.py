"""Nastran's bulk data as cards, from small-field, large-field and free-field lines."""

import io
import re
from collections.abc import Iterator
from operator import itemgetter

_SMALL = itemgetter(*(slice(start, start + 8) for start in range(8, 72, 8)))
_LARGE = itemgetter(*(slice(start, start + 16) for start in range(8, 72, 16)))
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[+-])")


def cards(text: bytes) -> Iterator[tuple[bytes, list[bytes]]]:
    """Each card's name and its data fields, continuation lines joined and blank fields kept."""
    name, fields = b"", list[bytes]()
    for line in io.BytesIO(text):
        line = line.partition(b"$")[0].rstrip()
        if not line:
            continue
        if b"," in line:
            head, *values = line.split(b",")
            width = 4 if b"*" in head else 8
            if len(values) == width + 1 and not values[-1].strip().isdigit():
                values.pop()  # the continuation mark
            values += [b""] * (-len(values) % width)
        else:
            line = line.expandtabs(8)
            head = line[:8]
            values = list(_LARGE(line) if b"*" in head else _SMALL(line))
        head = head.strip()
        if head[:1] in b"+*":
            fields += values
            continue
        if name:
            yield name, fields
        name, fields = head.rstrip(b"*_ "), values
    if name:
        yield name, fields


def real(field: bytes) -> float:
    """A real field, which may be blank or have an exponent without its letter, as in ``1.5-3``."""
    try:
        return float(field)
    except ValueError:
        return float(_BARE_EXPONENT.sub(b"E", field.strip().replace(b"D", b"E")) or 0)


def integer(field: bytes) -> int:
    """An integer field, 0 if blank."""
    return int(field.strip() or 0)

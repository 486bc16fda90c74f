"""Nastran's bulk data as cards, from small-field, large-field and free-field lines."""

import io
import re
from collections.abc import Iterator
from operator import itemgetter

from pcbb_fem.errors import InputError

_SMALL = itemgetter(*(slice(start, start + 8) for start in range(8, 72, 8)))
_LARGE = itemgetter(*(slice(start, start + 16) for start in range(8, 72, 16)))
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[+-])")


def cards(text: bytes) -> Iterator[tuple[bytes, list[bytes]]]:
    """Each card's name and its data fields, continuation lines joined and blank fields kept."""
    name, fields, awaited = b"", list[bytes](), b""
    for line in io.BytesIO(text):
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

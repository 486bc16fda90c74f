"""Ansys archives in blocked form. meshio's "ansys" is Fluent's format."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.arrays import Numbering, positions_by_value, ranges, whole_records
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import Elements, RawMesh, Selection
from pcbb_fem.formats.common.shapes import Shape, unsupported
from pcbb_fem.formats.common.text import decode_name, load, numbers, plain_lines, truncated

_BLOCK = re.compile(rb"\n[ \t]*(N|E|CM|ET)BLOCK[ \t]*,([^\n!]*).*\s*\((.*)\).*", re.IGNORECASE)
_END = re.compile(rb"\n[ \t]*(?:-1[ \t]*(?=\n)|[^\s\d-])")
_TYPE = re.compile(rb"\n[ \t]*ET[ \t]*,[ \t]*(\d+)[ \t]*,[ \ta-z]*(\d+)", re.IGNORECASE)
_PLANE = re.compile(rb"\n[ \t]*KEYOPT?[ \t]*,[ \t]*(\d+)[ \t]*,[ \t]*3[ \t]*,[ \t]*([12])\b", re.IGNORECASE)
_FIELDS = re.compile(rb"(\d*)[iefg](\d+)[^,]*", re.IGNORECASE)
_HEAD = 11  # fields before an element's nodes
_BRICKS = (5, 45, 65, 70, 90, 95, 164, 185, 186, 190, 225, 226, 278, 279)
_TETRAHEDRA = (72, 87, 92, 98, 168, 187, 227, 285, 291)
_PLANES = (13, 42, 55, 77, 82, 182, 183, 222, 223, 292, 293)
_SHELLS = (63, 93, 131, 132, 181, 281)
# Links, beams, springs, masses, surface effects, contact and mesh facets.
_NO_CELLS = (
    1,
    3,
    4,
    8,
    14,
    21,
    39,
    44,
    *range(151, 157),
    *range(169, 181),
    184,
    188,
    189,
    200,
    201,
    288,
    289,
)
# A shape is a brick or a quadrilateral some of whose corners are repeated: those pairs, and its own corners.
_OF_BRICKS = [
    (Shape.TETRAHEDRON, [(2, 3), (4, 5), (6, 7)], [0, 1, 2, 4]),
    (Shape.PYRAMID, [(4, 5), (6, 7)], [0, 1, 2, 3, 4]),
    (Shape.WEDGE, [(2, 3), (6, 7)], [0, 1, 2, 4, 5, 6]),
    (Shape.HEXAHEDRON, [], [0, 1, 2, 3, 4, 5, 6, 7]),
]
_OF_QUADRILATERALS = [(Shape.TRIANGLE, [(2, 3)], [0, 1, 2]), (Shape.QUADRILATERAL, [], [0, 1, 2, 3])]


def read(path: Path, budget: Budget) -> RawMesh:
    """Read an Ansys archive's nodes and elements, with components by name and materials by number."""
    text = b"\n" + plain_lines(load(path, budget)) + b"\n"
    types = {int(number): int(kind) for number, kind in _TYPE.findall(text)}
    tables, streams, components = [np.empty((0, 4))], [np.empty(0, np.int64)], []
    for kind, options, layout, body in _blocks(text):
        if kind == b"N":
            tables.append(_nodes(layout, body, budget))
        elif kind == b"E" and options[1:2] == [b"SOLID"]:
            streams.append(_integers(layout, body, budget))
        elif kind == b"E" and options[1:2] == [b"COMPACT"]:
            raise InputError("its EBLOCK is compact, which is not supported. Write it with CDWRITE.")
        elif kind == b"ET":
            types |= {
                int(line.split()[0]): int(line.split()[1]) for line in body.split(b"\n") if line.strip()
            }
        elif kind == b"CM":
            components.append((options, _integers(layout, body, budget)))
    table = np.concatenate(tables)
    raw = RawMesh(table[:, 1:], Elements.join([]), labels := table[:, 0].astype(np.int64))
    elements, nodes = _add_elements(raw, np.concatenate(streams), types), Numbering(labels, "node")
    for number, choice in _PLANE.findall(text):
        if types.get(int(number)) in _PLANES:
            raw.plane = "strain" if choice == b"2" else "axisymmetric"
    for (name, entity, count, *_), entries in components:
        title = decode_name(name, raw.notes)
        if len(entries) != int(count):
            raise truncated(f"the component {title} does not hold what its head promises")
        if entity.startswith(b"ELEM"):
            rows = elements.rows(_expanded(entries, budget))
            raw.element_sets.append(Selection(title, None, rows[rows >= 0]))
        elif entity == b"NODE":
            members = _expanded(entries, budget)
            raw.node_sets.append(Selection(title, None, members[nodes.rows(members) >= 0]))
    return raw


def _blocks(text: bytes) -> Iterator[tuple[bytes, list[bytes], bytes, bytes]]:
    """Each block's kind, its options, its Fortran format and its lines. A component's name keeps its case."""
    for head in _BLOCK.finditer(text):
        kind, end = head[1].upper(), _END.search(text, head.end())
        if end is None and kind != b"CM":
            raise truncated(f"its {kind.decode()}BLOCK has no end")
        first, *others = map(bytes.strip, head[2].split(b","))
        yield (
            kind,
            [first, *map(bytes.upper, others)],
            head[3],
            text[head.end() : end.start() if end else None],
        )


def _columns(layout: bytes, body: bytes, budget: Budget) -> list[np.ndarray]:
    """The text of each field, which may touch its neighbours, and may be left out at a line's end."""
    widths = [int(width) for count, width in _FIELDS.findall(layout) for _ in range(min(int(count or 1), 99))]
    budget.spend(max(body.count(b"\n") * sum(widths) - len(body), 0))
    lines = np.array(
        [line for line in body.expandtabs().split(b"\n") if line.strip()], dtype=f"S{sum(widths)}"
    )
    fields = lines.view([(str(place), f"S{width}") for place, width in enumerate(widths)])
    return [np.char.strip(fields[str(place)]) for place in range(len(widths))]


def _nodes(layout: bytes, body: bytes, budget: Budget) -> np.ndarray:
    columns, first = _columns(layout, body, budget), int(_FIELDS.findall(layout)[0][0] or 1)
    table = np.zeros((len(columns[0]), 4))
    for place, column in enumerate([columns[0], *columns[first : first + 3]]):
        given = column != b""
        table[given, place] = numbers(b" ".join(column[given].tolist()), np.float64, "NBLOCK")
    return table


def _integers(layout: bytes, body: bytes, budget: Budget) -> np.ndarray:
    fields = np.column_stack(_columns(layout, body, budget)).ravel()
    return numbers(b" ".join(fields.tolist()), np.int64, "a block")


def _add_elements(raw: RawMesh, stream: np.ndarray, types: dict[int, int]) -> Numbering:
    starts = whole_records(_HEAD + np.pad(stream, (0, 8))[8:])
    if starts is None:
        raise truncated("an element lacks a node")
    blocks, places = [], [starts[:0]]
    for key, alike in positions_by_value(stream[starts + 1] * 64 + np.minimum(stream[starts + 8], 63)):
        (number, size), here = divmod(key, 64), starts[alike]
        if (kind := types.get(number)) in _NO_CELLS:
            raw.notes.append(f"left out elements of type {kind}")
            continue
        rows = stream[here[:, None] + _HEAD + np.arange(size)]
        rows = np.where(rows == 0, rows[:, :1], rows)  # a mid-side node may be missing
        for shape, pairs, corners in _shapes(kind, size):
            fits = np.all([rows[:, i] == rows[:, j] for i, j in [(0, 0), *pairs]], axis=0)
            linear = size <= (8 if kind in _BRICKS else 4)
            blocks.append(
                Elements.block(shape, rows[fits][:, corners])
                if linear
                else Elements.cornered(shape, rows[fits], corners)
            )
            places.append(here[fits])
            rows, here = rows[~fits], here[~fits]
    raw.elements = Elements.join(blocks).in_order(np.concatenate(places))
    kept = np.sort(np.concatenate(places))
    raw.element_sets += [Selection(None, number, rows) for number, rows in positions_by_value(stream[kept])]
    return Numbering(stream[kept + _HEAD - 1], "element")


def _shapes(kind: int | None, size: int) -> list:
    if kind in _BRICKS:
        return _OF_BRICKS
    if kind in _TETRAHEDRA:
        return [(Shape.TETRAHEDRON, [], [0, 1, 2, 3])]
    if kind in (2, 35, *_PLANES, *_SHELLS):
        return [(Shape.TRIANGLE, [], [0, 1, 2])] if size in (3, 6) else _OF_QUADRILATERALS
    raise unsupported(str(kind or "unstated"))


def _expanded(entries: np.ndarray, budget: Budget) -> np.ndarray:
    """A component's labels in full, where a negative entry ends a range that the one before it starts."""
    firsts = np.where(entries < 0, np.abs(np.roll(entries, 1)) + 1, entries)
    sizes = np.maximum(np.abs(entries) - firsts + 1, 0)
    budget.spend(int(sizes.sum(dtype=float)))
    return ranges(firsts, sizes)

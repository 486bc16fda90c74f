"""I-DEAS universal files, as Salome, NX and Gmsh write them. meshio has no reader."""

import re
from pathlib import Path

import numpy as np

from pcbb_fem.formats.common.arrays import Numbering, positions_by_value, whole_records
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import Elements, RawMesh, Selection
from pcbb_fem.formats.common.shapes import Shape, unsupported
from pcbb_fem.formats.common.text import decode_name, load, numbers, plain_lines, truncated

_DELIMITER = re.compile(rb"\n[ \t]*-1[ \t]*(?=\n)")
_NODES, _ELEMENTS, _GROUPS = (b"2411", b"781"), (b"2412",), (b"2435", b"2452", b"2467", b"2477")
_BEAMS = (11, 21, 22, 23, 24)  # which have three more numbers
_CONNECTORS = range(121, 173)
# By descriptor: the shape, and the corners among the nodes, which go round each face.
_TYPES = {
    descriptor: (shape, corners)
    for descriptors, shape, corners in [
        (_BEAMS, Shape.LINE, [0, -1]),
        ((41, 51, 61, 74, 81, 91), Shape.TRIANGLE, [0, 1, 2]),
        ((42, 52, 62, 72, 82, 92), Shape.TRIANGLE, [0, 2, 4]),
        ((44, 54, 64, 71, 84, 94), Shape.QUADRILATERAL, [0, 1, 2, 3]),
        ((45, 55, 65, 75, 85, 95), Shape.QUADRILATERAL, [0, 2, 4, 6]),
        ((111,), Shape.TETRAHEDRON, [0, 1, 2, 3]),
        ((118,), Shape.TETRAHEDRON, [0, 2, 4, 9]),
        ((112,), Shape.WEDGE, [0, 1, 2, 3, 4, 5]),
        ((113,), Shape.WEDGE, [0, 2, 4, 9, 11, 13]),
        ((115,), Shape.HEXAHEDRON, [0, 1, 2, 3, 4, 5, 6, 7]),
        ((116,), Shape.HEXAHEDRON, [0, 2, 4, 6, 12, 14, 16, 18]),
        ((312,), Shape.PYRAMID, [0, 1, 2, 3, 4]),
    ]
    for descriptor in descriptors
}
_NODE_ENTITY, _ELEMENT_ENTITY = 7, 8


def read(path: Path, budget: Budget) -> RawMesh:
    """Read a universal file's nodes, elements and permanent groups."""
    parts = _DELIMITER.split(b"\n" + plain_lines(load(path, budget)) + b"\n")
    if len(parts) < 3 or len(parts) % 2 == 0 or parts[-1].strip():
        raise truncated("a dataset does not stand between two lines of -1")
    datasets = [part.lstrip().partition(b"\n") for part in parts[1::2]]
    nodes, elements, groups = (
        b"\n".join(body for head, _, body in datasets if head.strip() in kinds)
        for kinds in (_NODES, _ELEMENTS, _GROUPS)
    )
    table = numbers(nodes.translate(bytes.maketrans(b"dD", b"ee")), np.float64, "the dataset of nodes")
    if len(table) % 7:
        raise truncated("a node lacks a number")
    table = table.reshape(-1, 7)
    raw = RawMesh(table[:, 4:], Elements.join([]), table[:, 0].astype(np.int64))
    _add_groups(raw, groups, _add_elements(raw, numbers(elements, np.int64, "the dataset of elements")))
    return raw


def _add_elements(raw: RawMesh, stream: np.ndarray) -> Numbering:
    padded = np.pad(stream, (0, 5))
    heads = 6 + 3 * np.isin(padded[1 : len(stream) + 1], _BEAMS)
    starts = whole_records(heads + padded[5:])
    if starts is None:
        raise truncated("an element lacks a node")
    blocks, places = [], [starts[:0]]
    for descriptor, alike in positions_by_value(stream[starts + 1]):
        if descriptor in _CONNECTORS:
            raw.notes.append(f"left out elements of type {descriptor}")
            continue
        if descriptor not in _TYPES:
            raise unsupported(str(descriptor))
        shape, corners = _TYPES[descriptor]
        raw.plane = {5: "strain", 8: "axisymmetric"}.get(descriptor // 10, raw.plane)
        for size, same in positions_by_value(stream[starts[alike] + 5]):
            places.append(here := starts[alike[same]])
            rows = stream[(here + heads[here])[:, None] + np.arange(size)]
            blocks.append(Elements.cornered(shape, rows, [n % size if n < 0 else n for n in corners]))
    raw.elements = Elements.join(blocks).in_order(np.concatenate(places))
    return Numbering(stream[np.sort(np.concatenate(places))], "element")


def _add_groups(raw: RawMesh, text: bytes, elements: Numbering) -> None:
    lines, at = text.strip().split(b"\n"), 0
    while at + 1 < len(lines):
        head = numbers(lines[at], np.int64, "the head of a group")
        name = decode_name(lines[at + 1], raw.notes)
        count = int(head[7])
        start, at = at + 2, at + 2 + (max(count, 0) + 1) // 2
        entities = numbers(b" ".join(lines[start:at]), np.int64, f"the group {name}")
        if len(entities) != 4 * count:
            raise truncated(f"the group {name} does not hold what its head promises")
        kinds, labels, number = entities[::4], entities[1::4], int(head[0])
        rows = elements.rows(labels[kinds == _ELEMENT_ENTITY])
        for sets, members in (
            (raw.element_sets, rows[rows >= 0]),
            (raw.node_sets, labels[kinds == _NODE_ENTITY]),
        ):
            if len(members):
                sets.append(Selection(name or None, number, members))

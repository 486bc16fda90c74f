"""Nodes, elements and physical groups in MSH 2.2, which lists an element once for each of its groups."""

import numpy as np

from pcbb_fem.formats.common.arrays import positions_by_value, ranges, record_starts
from pcbb_fem.formats.common.raw import Elements, RawMesh
from pcbb_fem.formats.common.shapes import DIMS, unsupported
from pcbb_fem.formats.common.text import numbers
from pcbb_fem.formats.gmsh.stream import TYPE_SHAPES, TYPE_SIZES, Encoding, Physicals, miscounted

# For each element: its type, its number of tags, and where its tags start.
_Records = tuple[np.ndarray, np.ndarray, np.ndarray]


def parse(sections: dict[str, bytes], encoding: Encoding) -> tuple[RawMesh, Physicals]:
    """The mesh in a file's sections, and its physical groups."""
    labels, points = _nodes(sections.pop("Nodes"), encoding)
    promised, body = _counted(sections.pop("Elements"))
    if encoding.binary:
        values = np.frombuffer(body, encoding.byte_order + "i4", len(body) // 4).astype(np.int32, copy=False)
    else:
        values = numbers(body, np.int64, "$Elements")
    del body
    kinds, tag_counts, tags = _binary_records(values) if encoding.binary else _text_records(values)
    if len(kinds) != promised:
        raise miscounted("Elements")

    shapes = TYPE_SHAPES[kinds].astype(np.int8)
    elements = Elements(shapes, tags + tag_counts, TYPE_SIZES[kinds].astype(np.int64), values)
    group_numbers = np.where(tag_counts > 0, np.abs(values[tags]), 0).astype(np.int64)
    physicals = {
        (key % 4, key // 4): members
        for key, members in positions_by_value(4 * group_numbers + DIMS[shapes])
        if key >= 4
    }
    return RawMesh(points, elements, labels, listings=group_numbers), physicals


def _counted(section: bytes) -> tuple[int, bytes]:
    count, _, body = section.lstrip().partition(b"\n")
    return int(count), body


def _nodes(section: bytes, encoding: Encoding) -> tuple[np.ndarray, np.ndarray]:
    count, body = _counted(section)
    if encoding.binary:
        record = np.dtype([("label", encoding.byte_order + "i4"), ("x", encoding.byte_order + "f8", 3)])
        if not 0 <= count * record.itemsize <= len(body) or body[count * record.itemsize :].strip():
            raise miscounted("Nodes")
        records = np.frombuffer(body, record, count)
        return records["label"].astype(np.int64), records["x"]
    values = numbers(body, np.float64, "$Nodes")
    if len(values) != 4 * count:
        raise miscounted("Nodes")
    return values[::4].astype(np.int64), values.reshape(count, 4)[:, 1:]


def _text_records(values: np.ndarray) -> _Records:
    """The element records of a text file, each of which is: label, type, number of tags, tags, nodes."""
    kinds, tag_counts = values[1:-1], values[2:]
    sizes = TYPE_SIZES.take(kinds, mode="clip")
    lengths = (3 + tag_counts + sizes) * ((sizes > 0) & (tag_counts >= 0))
    starts = _checked_starts(lengths, kinds, len(values))
    return kinds[starts], tag_counts[starts], starts + 3


def _binary_records(values: np.ndarray) -> _Records:
    """The element records of a binary file, in runs of: type, count, number of tags, and the elements.

    Each element is its label, its tags and its nodes.
    """
    kinds, counts, tag_counts = values[:-2], values[1:-1], values[2:]
    sizes = TYPE_SIZES.take(kinds, mode="clip")
    lengths = tag_counts.astype(np.int64)
    lengths += 1 + sizes
    lengths *= counts
    lengths += 3
    lengths *= (sizes > 0) & (counts >= 0) & (tag_counts >= 0)
    runs = _checked_starts(lengths, kinds, len(values))
    run_of = np.repeat(runs, counts[runs])
    within = ranges(np.zeros_like(runs), counts[runs])
    return kinds[run_of], tag_counts[run_of], run_of + 4 + within * (1 + tag_counts[run_of] + sizes[run_of])


def _checked_starts(lengths: np.ndarray, kinds: np.ndarray, total: int) -> np.ndarray:
    starts = record_starts(lengths)
    if len(starts) and TYPE_SIZES.take(kinds[starts[-1]], mode="clip") == 0:
        raise unsupported(f"{kinds[starts[-1]]} in Gmsh's numbering")
    if lengths[starts].sum() != total:
        raise miscounted("Elements")
    return starts

"""Nodes, elements and physical groups in MSH 4.1."""

from collections import defaultdict

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.raw import Elements, RawMesh
from pcbb_fem.formats.common.shapes import Shape, unsupported
from pcbb_fem.formats.gmsh.stream import TYPE_SHAPES, TYPE_SIZES, Encoding, Physicals, Stream, miscounted


def parse(sections: dict[str, bytes], encoding: Encoding) -> tuple[RawMesh, Physicals]:
    """The mesh in a file's sections, and its physical groups."""
    if "PartitionedEntities" in sections:
        raise InputError("it is partitioned. Save it whole: the cells are distributed after reading.")
    groups_of = _entities(Stream(sections, "Entities", encoding)) if "Entities" in sections else {}
    labels, points = _nodes(Stream(sections, "Nodes", encoding))

    stream = Stream(sections, "Elements", encoding)
    block_count, promised, _, _ = stream.sizes(4).tolist()
    blocks, members, total = [], defaultdict(list), 0
    for _ in range(block_count):
        dim, entity, kind = stream.ints(3).tolist()
        count, size = stream.sizes(1).item(), int(TYPE_SIZES.take(kind, mode="clip"))
        if size == 0:
            raise unsupported(f"{kind} in Gmsh's numbering")
        rows = stream.sizes(count * (1 + size)).reshape(count, 1 + size)
        blocks.append(Elements.block(Shape(TYPE_SHAPES[kind]), rows[:, 1:]))
        for number in groups_of.get((dim, entity), ()):
            members[dim, number].append(np.arange(total, total + count))
        total += count
    stream.finish()
    if total != promised:
        raise miscounted("Elements")
    physicals = {key: np.concatenate(parts) for key, parts in members.items()}
    return RawMesh(points, Elements.join(blocks), labels), physicals


def _entities(stream: Stream) -> dict[tuple[int, int], set[int]]:
    groups_of = {}
    for dim, count in enumerate(stream.sizes(4).tolist()):
        for _ in range(count):
            entity = stream.ints(1).item()
            stream.floats(6 if dim else 3)
            # A negative number only reverses the entity within its group.
            groups_of[dim, entity] = set(np.abs(stream.ints(stream.sizes(1).item())).tolist())
            if dim:
                stream.ints(stream.sizes(1).item())
    return groups_of


def _nodes(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    block_count, promised, _, _ = stream.sizes(4).tolist()
    labels, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(block_count):
        dim, _, parametric = stream.ints(3).tolist()
        count, width = stream.sizes(1).item(), 3 + dim * parametric
        labels.append(stream.sizes(count))
        points.append(stream.floats(count * width).reshape(count, width)[:, :3])
    stream.finish()
    if sum(map(len, labels)) != promised:
        raise miscounted("Nodes")
    return np.concatenate(labels), np.concatenate(points)

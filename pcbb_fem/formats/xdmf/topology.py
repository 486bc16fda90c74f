"""The cells of an XDMF grid."""

import re
from xml.etree.ElementTree import Element

import numpy as np

from pcbb_fem.formats.common.arrays import record_starts
from pcbb_fem.formats.common.raw import Elements
from pcbb_fem.formats.common.shapes import parse_type, unsupported
from pcbb_fem.formats.common.text import truncated
from pcbb_fem.formats.xdmf.items import XdmfFile

_ALIASES = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge": "line",
    "tri": "triangle",
    "tet": "tetra",
    "hex": "hexahedron",
}
_MIXED_TYPES = {
    1: "vertex", 2: "line", 4: "triangle", 5: "quad", 6: "tetra", 7: "pyramid", 8: "wedge", 9: "hexahedron",
    34: "line3", 35: "quad9", 36: "triangle6", 37: "quad8", 38: "tetra10", 39: "pyramid13", 40: "wedge15",
    41: "wedge18", 48: "hexahedron20", 49: "hexahedron24", 50: "hexahedron27",
}  # fmt: skip
_LINE = 2


def read_topology(file: XdmfFile, topology: Element) -> Elements:
    """The elements of a ``Topology``, of one type or mixed."""
    kind = topology.get("TopologyType") or topology.get("Type") or ""
    item = topology.find("DataItem")
    if item is None:
        raise unsupported(f"{kind} with no list of nodes")
    nodes = file.array(item).astype(np.int64, copy=False).ravel()
    base = int(topology.get("BaseOffset", 0))
    if kind.lower() == "mixed":
        elements = _mixed(nodes)
    else:
        shape, size = parse_type(
            re.sub("^[a-z]+", lambda stem: _ALIASES.get(stem[0], stem[0]), kind.lower()).replace("_", "")
        )
        if kind.lower().startswith("poly") and int(topology.get("NodesPerElement", size)) != size:
            raise unsupported(kind)
        elements = Elements.block(shape, nodes.reshape(-1, size))
    if len(elements) != int(topology.get("NumberOfElements", len(elements))):
        raise truncated("a topology does not hold the cells that its header promises")
    elements.nodes = elements.nodes - base
    return elements


def _mixed(values: np.ndarray) -> Elements:
    """The elements of a mixed topology, each stored as: type, node count (vertices and lines only), nodes."""
    shapes, sizes, heads = np.zeros((3, max(_MIXED_TYPES) + 2), np.int8)
    for code, name in _MIXED_TYPES.items():
        shapes[code], sizes[code] = parse_type(name)
        heads[code] = 1 + (code <= _LINE)
    lengths = (heads + sizes).take(values, mode="clip")
    starts = record_starts(lengths)
    codes = values[starts]
    if not lengths[starts].all():
        raise unsupported(f"{codes[-1]} in XDMF's numbering")
    if lengths[starts].sum() != len(values):
        raise truncated("its mixed topology stops within a cell")
    if (values[starts + 1] != sizes[codes])[codes <= _LINE].any():
        raise unsupported("poly-line or poly-vertex")
    return Elements(shapes[codes], starts + heads[codes], sizes[codes].astype(np.int64), values)

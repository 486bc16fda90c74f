"""Medit's text format. meshio would round the coordinates of version 1 to single precision."""

import re
from pathlib import Path

import numpy as np

from pcbb_fem.formats.common.cell_arrays import add_cell_arrays
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import Elements, RawMesh
from pcbb_fem.formats.common.shapes import parse_type, unsupported
from pcbb_fem.formats.common.text import load, numbers, plain_lines, truncated

_KEYWORD = re.compile(rb"\n[ \t]*(?!nan|inf)([a-z]\w*)")
_TYPES = {
    "edges": "line",
    "edgesp2": "line3",
    "triangles": "triangle",
    "trianglesp2": "triangle6",
    "quadrilaterals": "quad",
    "tetrahedra": "tetra",
    "tetrahedrap2": "tetra10",
    "hexahedra": "hexahedron",
    "hexaedra": "hexahedron",
    "prisms": "wedge",
    "pentahedra": "wedge",
    "pyramids": "pyramid",
}


def read(path: Path, budget: Budget) -> RawMesh:
    """Read a Medit file, with a numbered set for each element reference."""
    parts = _KEYWORD.split(b"\n" + re.sub(rb"#.*", b"", plain_lines(load(path, budget))).lower())
    sections = [(keyword.decode(), body) for keyword, body in zip(parts[1::2], parts[2::2])]
    bodies = dict(sections)
    for keyword in "Dimension", "Vertices", "End":
        if keyword.lower() not in bodies:
            raise truncated(f"Medit's keyword {keyword} is missing")
    points = _table("vertices", bodies["vertices"], int(bodies["dimension"]) + 1, np.float64)[:, :-1]

    blocks, references = [], [np.empty(0, np.int64)]
    for keyword, body in sections:
        if keyword in _TYPES:
            shape, size = parse_type(_TYPES[keyword])
            rows = _table(keyword, body, size + 1, np.int64)
            blocks.append(Elements.block(shape, rows[:, :-1]))
            references.append(rows[:, -1])
        elif re.fullmatch(rf"({'|'.join(_TYPES)})[pq]\d", keyword):
            raise unsupported(keyword)
    raw = RawMesh(points, Elements.join(blocks), np.arange(1, len(points) + 1))
    add_cell_arrays(raw, [("reference", np.concatenate(references), range(len(raw.elements)))])
    return raw


def _table(keyword: str, body: bytes, width: int, dtype: type) -> np.ndarray:
    # Fortran writes exponents with a D.
    values = numbers(body.replace(b"d", b"e"), dtype, f"the section {keyword.title()}")
    if len(values) == 0 or int(values[0]) * width != len(values) - 1:
        raise truncated(f"the section {keyword.title()} does not hold what its header promises")
    return values[1:].reshape(-1, width)

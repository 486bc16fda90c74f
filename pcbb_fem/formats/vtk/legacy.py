"""Legacy VTK. meshio reads the sections; its last step, which drops unknown cells, is replaced."""

import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from meshio.vtk import _vtk_42, _vtk_51

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.arrays import record_starts
from pcbb_fem.formats.common.cell_arrays import add_cell_arrays
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import Elements, RawMesh
from pcbb_fem.formats.common.text import decode_name, load, plain_lines, truncated
from pcbb_fem.formats.vtk.cells import vtk_elements

_HEADER = re.compile(
    rb"\s*# vtk DataFile Version +(\d)[^\r\n]*(?:\r*\n|\r)[^\r\n]*\s+(ASCII|BINARY)[ \t\r]*\n?", re.IGNORECASE
)
_PROMISE = re.compile(
    rb"\n[ \t]*(?:(?:POINTS|CELLS|CELL_TYPES|POINT_DATA|CELL_DATA|._COORDINATES) +(\d+)(?: +(\d+))?"
    rb"|[a-z]\S{0,200} +(\d+) +(\d+) +[a-z])",
    re.IGNORECASE,
)
_LATTICE_BYTES_PER_NODE = 100


def read(path: Path, budget: Budget) -> RawMesh:
    """Read a legacy VTK file's unstructured or structured grid, text or binary."""
    data = load(path, budget)
    header = _HEADER.match(data)
    if header is None:
        raise truncated("it does not start with the three header lines of a VTK file")
    is_text, has_offsets = header[2].upper() == b"ASCII", int(header[1]) >= 5
    body = plain_lines(data[header.end() :]) if is_text else data[header.end() :]
    del data, header
    for counts in _PROMISE.findall(body):
        if max(int(count or 0) for count in counts) > len(body) and b"STRUCTURED_POINTS" not in body[:200]:
            raise truncated("a header promises more than the file holds")

    notes: list[str] = []
    if is_text:
        body = body if body.isascii() else decode_name(body, notes).encode() + b"\n"
        if body[-1:].isdigit():
            notes.append("took the last number to be complete, though no line end follows it")
    version = _vtk_51 if has_offsets else _vtk_42
    # NumPy reads for meshio, and only from a real file.
    with tempfile.TemporaryFile() as file, _mended_types(version, is_text):
        file.write(body)
        file.seek(0)
        del body
        info = _read_sections(file, version, is_text, budget)
    raw = RawMesh(info.points, _elements(info, has_offsets), notes=notes)
    add_cell_arrays(
        raw, [(name, values, range(len(raw.elements))) for name, values in info.cell_data_raw.items()]
    )
    return raw


@contextmanager
def _mended_types(version: Any, is_text: bool) -> Iterator[None]:
    """Mend meshio's table of number types: each version lacks the other's, and 5.1 makes ``int`` 64 bits."""
    original = version.vtk_to_numpy_dtype_name
    mended = _vtk_51.vtk_to_numpy_dtype_name | _vtk_42.vtk_to_numpy_dtype_name
    mended |= {"vtkidtype": "int32", "signed_char": "int8", "float": "float64" if is_text else "float32"}
    version.vtk_to_numpy_dtype_name = mended
    try:
        yield
    finally:
        version.vtk_to_numpy_dtype_name = original


def _read_sections(file: IO[bytes], version: Any, is_text: bool, budget: Budget) -> Any:
    info = version.Info()
    info.is_ascii = is_text
    while line := file.readline():
        info.split = line.decode(errors="replace").lower().split()
        if not info.split:
            continue
        info.section = info.split[0].upper()
        if info.split == ["dataset", "polydata"]:
            raise InputError(
                "it holds POLYDATA, a surface-only mesh. "
                "Mesh the volume, or save a 2D part as an unstructured grid."
            )
        if info.section == "DIMENSIONS":
            budget.spend(_LATTICE_BYTES_PER_NODE * abs(math.prod(map(int, info.split[1:]))))
        if info.section in ("SCALARS", "FIELD"):
            info.split = line.decode(errors="replace").split()  # names keep their case
        if info.section == "NORMALS":
            info.section = "VECTORS"
        if info.section in version.vtk_sections:
            version._read_section(file, info)
        else:
            version._read_subsection(file, info)
        if info.section == "CELL_TYPES" and len(info.types) != info.num_items:
            raise truncated("CELL_TYPES does not hold what its header promises")
    version._check_mesh(info)
    return info


def _elements(info: Any, has_offsets: bool) -> Elements:
    nodes = info.connectivity.astype(np.int64)
    if has_offsets and info.dataset["type"] == "UNSTRUCTURED_GRID":
        sizes = np.diff(info.offsets.astype(np.int64), prepend=0)
        return vtk_elements(info.types, np.cumsum(sizes) - sizes, sizes, nodes)
    heads = record_starts(nodes + 1)
    return vtk_elements(info.types, heads + 1, nodes[heads], nodes)

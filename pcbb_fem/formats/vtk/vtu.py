"""VTK's XML unstructured grids. meshio would keep the cells of the last piece only."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.cell_arrays import add_cell_arrays
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import RawMesh
from pcbb_fem.formats.common.text import load, truncated
from pcbb_fem.formats.vtk.cells import vtk_elements
from pcbb_fem.formats.vtk.vtu_arrays import VtuFile


def read(path: Path, budget: Budget) -> RawMesh:
    """Read a VTU file of one piece: text, base64 or raw, and compressed with zlib or LZMA or not at all."""
    file = VtuFile(load(path, budget), budget)
    pieces = file.root.findall("UnstructuredGrid/Piece")
    if not pieces:
        raise InputError("it holds no unstructured grid. Save the mesh as one.")
    if len(pieces) > 1:
        raise InputError(
            f"it holds {len(pieces)} pieces that share no nodes, which is not supported. "
            "Join them, for example with ParaView's Clean to Grid, and save one piece."
        )
    piece = pieces[0]
    points = file.array(_child(piece, "Points/DataArray"))
    nodes, ends, types = (
        file.array(_child(piece, f"Cells/DataArray[@Name='{name}']")).ravel().astype(np.int64)
        for name in ("connectivity", "offsets", "types")
    )
    if len(points) != int(piece.attrib["NumberOfPoints"]) or len(types) != int(piece.attrib["NumberOfCells"]):
        raise truncated("it does not hold the points and cells that its header promises")
    sizes = np.diff(ends, prepend=0)
    raw = RawMesh(points, vtk_elements(types, ends - sizes, sizes, nodes))
    integer_arrays = [item for item in piece.findall("CellData/DataArray") if "Int" in item.get("type", "")]
    add_cell_arrays(
        raw, ((item.get("Name", ""), file.array(item), range(len(types))) for item in integer_arrays)
    )
    return raw


def _child(piece: Element, pattern: str) -> Element:
    found = piece.find(pattern)
    if found is None:
        raise truncated(f"it has no {pattern}")
    return found

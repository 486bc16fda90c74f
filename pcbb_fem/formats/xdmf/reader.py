"""XDMF. meshio takes a single grid, whereas DOLFINx writes one more for each set of mesh tags."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.cell_arrays import add_cell_arrays
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import Elements, RawMesh
from pcbb_fem.formats.xdmf.items import XdmfFile
from pcbb_fem.formats.xdmf.topology import read_topology


def read(path: Path, budget: Budget) -> RawMesh:
    """Read all of an XDMF file's grids on one set of points, and the last step of each time series."""
    file = XdmfFile(path, budget)
    grids = [grid for domain in file.root.findall("Domain") for grid in _grids(domain)]
    points = _shared_points(file, grids)
    blocks, arrays, total = [], [], 0
    for grid in grids:
        blocks.append(read_topology(file, grid.findall("Topology")[0]))
        span = range(total, total + len(blocks[-1]))
        total = span.stop
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            item = attribute.find("DataItem")
            if item is not None and file.holds_integers(item):
                arrays.append((attribute.get("Name", ""), file.array(item), span))
    listings = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    raw = RawMesh(points, Elements.join(blocks), listings=listings)
    add_cell_arrays(raw, arrays)
    return raw


def _grids(parent: Element) -> Iterator[Element]:
    """The grids that have cells of their own. The others only hold fields."""
    for grid in parent.findall("Grid"):
        if grid.find("Topology") is not None:
            yield grid
        elif grid.get("CollectionType", "").lower() == "temporal":
            steps = [step for step in grid.findall("Grid") if step.find(".//Topology") is not None]
            last = Element("Grid")
            last.extend(steps[-1:])
            yield from _grids(last)
        else:
            yield from _grids(grid)


def _shared_points(file: XdmfFile, grids: list[Element]) -> np.ndarray:
    points = None
    for geometry in (geometry for grid in grids for geometry in grid.findall("Geometry")):
        if geometry.get("Reference"):
            continue
        kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
        if kind not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
            raise InputError(f"geometry of type {kind} is not supported. Save it as an unstructured grid.")
        columns = [file.array(item).ravel() for item in geometry.findall("DataItem")]
        found = np.column_stack(columns) if "_" in kind else columns[0].reshape(-1, len(kind))
        if points is not None and not np.array_equal(points, found, equal_nan=True):
            raise InputError("it holds several meshes, which is not supported. Save the part as one grid.")
        points = found
    if points is None:
        raise InputError(
            "it holds no grid with a topology and a geometry. Give the file that holds the mesh."
        )
    return points

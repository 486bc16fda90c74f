"""From a file's raw content to checked cells of one type."""

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.cells.completeness import refuse_if_cut
from pcbb_fem.formats.cells.geometry import fit_dimension, orient, split_quadrilaterals
from pcbb_fem.formats.cells.groups import collect_groups
from pcbb_fem.formats.cells.nodes import Nodes
from pcbb_fem.formats.cells.topology import refuse_overlaps
from pcbb_fem.formats.common.arrays import row_keys
from pcbb_fem.formats.common.raw import RawMesh
from pcbb_fem.formats.common.shapes import CORNERS, DIMS, TENSOR_ORDER, Shape, unsupported
from pcbb_fem.formats.common.text import truncated
from pcbb_fem.formats.data import MeshData


def assemble(raw: RawMesh) -> MeshData:
    """Keep the elements of the highest dimension as cells, check them, and carry the sets over."""
    elements, notes = raw.elements, raw.notes
    top = _top_elements(raw)
    nodes = Nodes(raw, top)
    points = fit_dimension(nodes.points, int(DIMS[elements.shapes[top[0]]]), notes)
    cell_of = np.full(len(elements), -1)
    kept, cell_of[top] = _merge_listings(raw, nodes, top)

    shape = Shape(elements.shapes[kept].min())
    halved = elements.shapes[kept] != shape
    pieces = 1 + halved
    first = np.cumsum(pieces) - pieces
    cells = np.empty((pieces.sum(), CORNERS[shape]), np.int64)
    cells[first[~halved]] = nodes.corners(kept[~halved], shape)
    file_cells = None
    if halved.any():
        quads = nodes.corners(kept[halved], Shape.QUADRILATERAL)
        cells[first[halved, None] + [0, 1]] = split_quadrilaterals(points, quads)
        file_cells = np.repeat(np.arange(len(kept)), pieces)
        notes.append(f"split {len(quads)} quadrilaterals into triangles, like the other cells")

    if raw.end_marker:
        refuse_if_cut(raw, nodes, cells, shape)
    cells = orient(points, cells, shape)
    refuse_overlaps(points, cells, shape)
    if curved := np.count_nonzero(elements.sizes[kept] > CORNERS[elements.shapes[kept]]):
        notes.append(f"straightened {curved} curved cells to their corners")
    if nodes.orphans:
        notes.append(f"dropped {nodes.orphans} node{'s' * (nodes.orphans > 1)} that no cell uses")
    groups, aliases = collect_groups(raw, nodes, cells, shape, cell_of, first, pieces)
    if shape in TENSOR_ORDER:
        cells = np.ascontiguousarray(cells[:, TENSOR_ORDER[shape]])
    notes = list(dict.fromkeys(notes))
    return MeshData(
        points, shape.name.lower(), cells, groups, file_cells, notes, aliases, 1 + bool(curved), raw.plane
    )


def _top_elements(raw: RawMesh) -> np.ndarray:
    shapes = raw.elements.shapes
    dims = DIMS[shapes]
    if dims.max(initial=0) < 2:
        raise InputError(
            "it holds no 2D or 3D cells, or is truncated before them. Mesh the surface or volume and export "
            "it again. (Once there are physical groups, Gmsh saves only what is in one.)"
        )
    if (raw.elements.sizes < CORNERS[shapes]).any():
        raise truncated("an element has fewer nodes than corners")
    top = np.flatnonzero(dims == dims.max())
    present = [Shape(code) for code in np.flatnonzero(np.bincount(shapes[top])).tolist()]
    if present[-1] in (Shape.WEDGE, Shape.PYRAMID):
        raise unsupported("wedge (prism)" if Shape.WEDGE in present else "pyramid")
    if present == [Shape.TETRAHEDRON, Shape.HEXAHEDRON]:
        raise InputError("it mixes tetrahedra and hexahedra, which is not supported. Mesh it with one type.")
    return top


def _merge_listings(raw: RawMesh, nodes: Nodes, top: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elements that list a cell for the first time, and each element's position among those."""
    position = np.arange(len(top))
    if raw.listings is None or np.ptp(raw.listings[top]) == 0:
        return top, position
    listings = np.unique(raw.listings[top], return_inverse=True)[1]
    original = position.copy()
    for code in np.unique(raw.elements.shapes[top]):
        same = np.flatnonzero(raw.elements.shapes[top] == code)
        keys = row_keys(np.sort(nodes.corners(top[same], Shape(code)), axis=1))
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        original[same] = same[first[inverse]]
    # A repeat within one list stays, to be refused as a duplicate.
    original = np.where(listings == listings[original], position, original)
    is_first = original == position
    return top[is_first], (np.cumsum(is_first) - 1)[original]

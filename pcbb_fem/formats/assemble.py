"""From a file's raw content to checked cells of one type."""

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.cells.completeness import refuse_if_cut
from pcbb_fem.formats.cells.geometry import fit_dimension, orient, split_quadrilaterals
from pcbb_fem.formats.cells.groups import collect_groups
from pcbb_fem.formats.cells.nodes import Nodes
from pcbb_fem.formats.cells.splitting import PIECES, tetrahedra_of
from pcbb_fem.formats.cells.topology import refuse_overlaps
from pcbb_fem.formats.common.arrays import row_keys
from pcbb_fem.formats.common.raw import RawMesh, Selection
from pcbb_fem.formats.common.shapes import CORNERS, DIMS, TENSOR_ORDER, Shape
from pcbb_fem.formats.common.text import truncated
from pcbb_fem.formats.data import MeshData
from pcbb_fem.formats.statics.places import Places
from pcbb_fem.formats.statics.resolve import resolve

_STRAIGHT = 1e-3  # of an edge's length, by which a file's rounding may take its node off its middle


def assemble(raw: RawMesh) -> MeshData:
    """Keep the elements of the highest dimension as cells, check them, and carry the sets over."""
    elements, notes = raw.elements, raw.notes
    top = _top_elements(raw)
    nodes = Nodes(raw, top)
    points = fit_dimension(nodes.points, int(DIMS[elements.shapes[top[0]]]), notes)
    cell_of = np.full(len(elements), -1)
    kept, cell_of[top] = _merge_listings(raw, nodes, top)

    shape, cells, pieces = _of_one_shape(raw, nodes, points, kept)
    first = np.cumsum(pieces) - pieces
    file_cells = np.repeat(np.arange(len(kept)), pieces) if len(cells) > len(kept) else None
    if raw.end_marker:
        refuse_if_cut(raw, nodes, cells, shape)
    cells = orient(points, cells, shape)
    refuse_overlaps(points, cells, shape)
    quadratic = bool(np.any(elements.sizes[kept] > CORNERS[elements.shapes[kept]]))
    places = Places(raw, nodes, points, cells, shape, cell_of, pieces) if quadratic or raw.analysis else None
    names = {str(s.name): int(s.members[0]) for s in raw.node_sets if s.name and len(s.members) == 1}
    job = resolve(raw.analysis, places, notes, names) if places and raw.analysis else None
    _name_coupled_nodes(raw)
    if (orphans := nodes.orphans - (int(np.sum(job.joints.nodes[:, 0] < 0)) if job else 0)) > 0:
        notes.append(f"dropped {orphans} node{'s' * (orphans > 1)} that no cell uses")
    groups, aliases = collect_groups(raw, nodes, cells, shape, cell_of, first, pieces)
    bulges = _bulges(places) if places and quadratic else None
    if shape in TENSOR_ORDER:
        cells = np.ascontiguousarray(cells[:, TENSOR_ORDER[shape]])
    notes = list(dict.fromkeys(notes))
    return MeshData(
        points,
        shape.name.lower(),
        cells,
        groups,
        file_cells,
        notes,
        aliases,
        1 + quadratic,
        raw.plane,
        job,
        bulges,
    )


def _name_coupled_nodes(raw: RawMesh) -> None:
    """Let the set of a reference node stand for what is coupled to it."""
    coupled: dict[int, list[np.ndarray]] = {}
    for coupling in raw.analysis.couplings if raw.analysis else ():
        coupled.setdefault(coupling.reference, []).append(coupling.labels())
    for place, given in enumerate(raw.node_sets):
        if len(given.members) == 1 and (labels := coupled.get(int(given.members[0]))):
            raw.node_sets[place] = Selection(given.name, given.number, np.unique(np.concatenate(labels)))


def _bulges(places: Places) -> tuple[np.ndarray, np.ndarray] | None:
    """As ``MeshData.bulges``."""
    edges, middles = places.middles()
    start, end = places.points[edges.T]
    offsets = middles - (start + end) / 2
    is_curved = np.linalg.norm(offsets, axis=1) > _STRAIGHT * np.linalg.norm(end - start, axis=1)
    return (edges[is_curved], offsets[is_curved]) if is_curved.any() else None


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
    return np.flatnonzero(dims == dims.max())


def _of_one_shape(
    raw: RawMesh, nodes: Nodes, points: np.ndarray, kept: np.ndarray
) -> tuple[Shape, np.ndarray, np.ndarray]:
    """The shape, the cells, and how many each element gives. A mixture is split into simplices."""
    shapes = raw.elements.shapes[kept]
    present = [Shape(code) for code in np.flatnonzero(np.bincount(shapes)).tolist()]
    if len(present) == 1 and present[0] not in (Shape.WEDGE, Shape.PYRAMID):
        return present[0], nodes.corners(kept, present[0]), np.ones(len(kept), np.int64)
    simplex, plural = (
        (Shape.TRIANGLE, "triangles") if points.shape[1] == 2 else (Shape.TETRAHEDRON, "tetrahedra")
    )
    pieces = np.array([PIECES.get(shape, 1) for shape in Shape])[shapes]
    first, cells = np.cumsum(pieces) - pieces, np.empty((pieces.sum(), CORNERS[simplex]), np.int64)
    for shape in present:
        corners = nodes.corners(kept[shapes == shape], shape)
        if shape == simplex:
            parts = corners[:, None]
        else:
            parts = (
                split_quadrilaterals(points, corners)
                if shape == Shape.QUADRILATERAL
                else tetrahedra_of(corners, shape)
            )
            name = "hexahedra" if shape == Shape.HEXAHEDRON else f"{shape.name.lower()}s"
            raw.notes.append(
                f"split {len(corners)} {name} into {plural}" + ", like the other cells" * (simplex in present)
            )
        cells[first[shapes == shape, None] + np.arange(parts.shape[1])] = parts
    return simplex, cells, pieces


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

"""Signs that a file with no end marker has lost its last cells."""

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.cells.nodes import Nodes
from pcbb_fem.formats.cells.topology import are_entities, boundary_facets
from pcbb_fem.formats.common.arrays import row_keys
from pcbb_fem.formats.common.raw import RawMesh
from pcbb_fem.formats.common.shapes import CORNERS, DIMS, Shape

# Complete files have a few unused nodes too, such as the centres of arcs.
_SPARE_NODES = 10
# A hole with no more facets than this, in a mesh of many cells, is taken for lost cells.
_PINHOLE_FACETS, _MANY_CELLS = 6, 100


def refuse_if_cut(raw: RawMesh, nodes: Nodes, cells: np.ndarray, shape: Shape) -> None:
    """Refuse a file that stops among its elements and shows signs of a cut; otherwise add a note."""
    evidence = _evidence(raw, nodes, cells, shape)
    if evidence:
        raise InputError(
            f"it looks truncated: it stops among its elements, and {evidence}. Copy or export it again "
            f"or, if it is complete, add the line {raw.end_marker!r} at its end."
        )
    raw.notes.append("took the file to be complete, though no end marker follows its last element")


def _evidence(raw: RawMesh, nodes: Nodes, cells: np.ndarray, shape: Shape) -> str | None:
    unused = nodes.unreferenced
    if len(unused) > min(_SPARE_NODES, max(2, len(raw.points) // 10)):
        return f"{len(unused)} nodes belong to no element"
    curved = (raw.elements.sizes > CORNERS[raw.elements.shapes]).any()
    spare = raw.points[unused]
    if any(_is_next(point, nodes.points, cells, curved) for point in spare):
        return "a node beside the cells belongs to no element"
    for facet in map(Shape, np.flatnonzero(DIMS[shape] - 1 == DIMS).tolist()):
        listed = np.flatnonzero(raw.elements.shapes == facet)
        split = (facet, shape) == (Shape.QUADRILATERAL, Shape.TETRAHEDRON)
        if len(listed) and not split and not are_entities(nodes.corners(listed, facet), cells, shape).all():
            return "some of its boundary elements touch no cell"
    boundary = boundary_facets(cells, shape)
    if _touches_itself(boundary):
        return "its boundary is ragged"
    if len(boundary) and len(cells) > _MANY_CELLS and _smallest_component(boundary) <= _PINHOLE_FACETS:
        return "it has a hole the size of a cell"
    return None


def _is_next(point: np.ndarray, points: np.ndarray, cells: np.ndarray, curved: bool) -> bool:
    """Whether a point lies where a lost cell would have had a corner or, if curved, a mid-side node."""
    distances = np.linalg.norm(points - point, axis=1)
    nearest = distances.argmin()
    around = cells[(cells == nearest).any(axis=1)]
    within = (points[around].min(axis=1) <= point) & (point <= points[around].max(axis=1))
    if within.all(axis=1).any() and not curved:
        return False
    neighbours = np.setdiff1d(around, [nearest])
    spacing = np.median(np.linalg.norm(points[neighbours] - points[nearest], axis=1))
    return bool(distances[nearest] < 1.1 * spacing)


def _touches_itself(boundary: np.ndarray) -> bool:
    """Whether more than two boundary facets meet at a node in 2D, or along an edge in 3D."""
    ridges = boundary.ravel() if boundary.shape[1] == 2 else row_keys(np.sort(_sides(boundary)))
    return bool((np.unique(ridges, return_counts=True)[1] > 2).any())


def _smallest_component(boundary: np.ndarray) -> int:
    """The number of facets in the smallest connected piece of the boundary."""
    from scipy.sparse import coo_array, csgraph  # slow to import, and most files do without

    sides, count = _sides(boundary), boundary.max() + 1
    links = coo_array((np.ones(len(sides)), tuple(sides.T)), shape=(count, count))
    pieces = csgraph.connected_components(links, directed=False)[1]
    return int(np.unique(pieces[boundary[:, 0]], return_counts=True)[1].min())


def _sides(facets: np.ndarray) -> np.ndarray:
    return np.stack([facets, np.roll(facets, 1, axis=1)], axis=2).reshape(-1, 2)

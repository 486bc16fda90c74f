"""From the file's sets to groups whose members all belong to the cells."""

import numpy as np

from pcbb_fem.formats.cells.nodes import Nodes
from pcbb_fem.formats.cells.splitting import triangles_of
from pcbb_fem.formats.cells.topology import are_entities
from pcbb_fem.formats.common.arrays import distinct, positions_by_value, ranges, row_keys
from pcbb_fem.formats.common.raw import RawMesh, Selection
from pcbb_fem.formats.common.shapes import DIMS, Shape
from pcbb_fem.formats.data import Group


def collect_groups(
    raw: RawMesh,
    nodes: Nodes,
    cells: np.ndarray,
    shape: Shape,
    cell_of: np.ndarray,
    first: np.ndarray,
    pieces: np.ndarray,
) -> tuple[list[Group], list[Group]]:
    """One group for each set and dimension: those of the file, and the aliases.

    Args:
        raw: The file's content. Its notes are added to.
        nodes: The new node numbers.
        cells: The finished cells.
        shape: The cells' shape.
        cell_of: For each element, which of the file's cells it is, or -1.
        first: For each of the file's cells, its first row in ``cells``.
        pieces: For each of the file's cells, how many rows it became.
    """
    attached = _attached(raw, nodes, cells, shape)
    dims = DIMS[raw.elements.shapes]
    groups: tuple[list[Group], list[Group]] = ([], [])
    lost = []
    for selection in raw.element_sets:
        members = selection.members[attached[selection.members]]
        if len(members) == 0:
            lost.append(selection)
        for dim, positions in positions_by_value(dims[members]):
            which = members[positions]
            if dim == DIMS[shape]:
                origins = distinct(cell_of[which])
                rows = ranges(first[origins], pieces[origins])
            else:
                parts = [
                    _entities(nodes, distinct(which[alike]), Shape(code), shape)
                    for code, alike in positions_by_value(raw.elements.shapes[which])
                ]
                listed = np.concatenate([part.reshape(-1, part.shape[2]) for part in parts])
                rows = listed[np.sort(np.unique(row_keys(np.sort(listed, axis=1)), return_index=True)[1])]
                if len(rows) < len(listed):
                    raw.notes.append("merged faces, edges or points that a group lists twice")
            groups[selection.alias].append(Group(selection.name, selection.number, dim, rows))
    for selection in raw.node_sets:
        rows = distinct(nodes.numbers(selection.members))
        if (rows >= 0).any():
            groups[selection.alias].append(
                Group(selection.name, selection.number, 0, rows[rows >= 0, None], selection.warning)
            )
        else:
            lost.append(selection)
    if lost := [selection for selection in lost if not selection.alias]:
        raw.notes.append(f"left out groups with nothing on the cells ({_titles(lost)})")
    return groups


def _attached(raw: RawMesh, nodes: Nodes, cells: np.ndarray, shape: Shape) -> np.ndarray:
    """Which elements are a cell, or a node, edge or face of one."""
    shapes = raw.elements.shapes
    attached = DIMS[shapes] == DIMS[shape]
    for code in np.unique(shapes[~attached]):
        which = np.flatnonzero(shapes == code)
        parts = _entities(nodes, which, Shape(code), shape)
        attached[which] = (
            are_entities(parts.reshape(-1, parts.shape[2]), cells, shape).reshape(len(which), -1).all(axis=1)
        )
        if code != Shape.VERTEX and (count := np.count_nonzero(~attached[which])):
            entity = "edges" if code == Shape.LINE else "faces"
            raw.notes.append(
                f"left out {count} {Shape(code).name.lower()} elements that are not {entity} of cells"
            )
    return attached


def _entities(nodes: Nodes, which: np.ndarray, own: Shape, of_cells: Shape) -> np.ndarray:
    """The corners of what each of some lower elements has become, shape (n, pieces, corners)."""
    corners = nodes.corners(which, own)
    return (
        triangles_of(corners)
        if (own, of_cells) == (Shape.QUADRILATERAL, Shape.TETRAHEDRON)
        else corners[:, None]
    )


def _titles(selections: list[Selection]) -> str:
    titles = [selection.name or str(selection.number) for selection in selections]
    return ", ".join(titles[:5] + ["..."] * (len(titles) > 5))

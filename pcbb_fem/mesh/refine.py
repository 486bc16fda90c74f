"""Uniform refinement that remembers where each vertex came from.

The vertices of the refined mesh are the nodes of the quadratic Lagrange space on its parent. Tetrahedra
are split as by Bey (1995).
"""

from dataclasses import dataclass, replace

import basix
import dolfinx
import numpy as np

from pcbb_fem.mesh import regions
from pcbb_fem.mesh.build import build_mesh
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime.parallel import Blocks, close_gaps

# Children of a simplex, each vertex the midpoint of two of the parent's. For tetrahedra this is
# Bey's order, under which repeated refinement makes at most three shapes.
_SIMPLEX_CHILDREN = {
    "triangle": ["00 01 02", "01 11 12", "02 12 22", "01 12 02"],
    "tetrahedron": [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}


@dataclass
class Parentage:
    """This rank's block of a table over the vertices of a refined mesh.

    Attributes:
        num_vertices: The length of the whole table.
        parents: For each vertex the parent mesh's vertices that it is the mean of, repeated to fill the row.
        parent_points: This rank's block of the parent mesh's vertices.
        num_parents: The number of the parent mesh's vertices on all ranks.
    """

    num_vertices: int
    parents: np.ndarray
    parent_points: np.ndarray
    num_parents: int


def refine_once(mesh: Domain) -> Domain:
    """Halve every edge. Children stay on their parent's rank and follow one another in the file's order."""
    comm, own = mesh.comm, mesh.num_own
    space = dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 2))
    layout, cell_nodes = space.dofmap.index_map, space.dofmap.list[:own]
    children, supports = _reference_children(mesh.cell_type, space.element.basix_element.points)

    # Number each node by the first cell that has it, which no partition changes.
    names = (mesh.cell_ids[:, None] * cell_nodes.shape[1] + np.arange(cell_nodes.shape[1])).ravel()
    shared = Blocks(comm, layout.local_to_global(cell_nodes.ravel()), layout.size_global)
    ids, num_vertices = close_gaps(comm, shared.minimum(names))
    _, first = np.unique(ids, return_index=True)
    blocks = Blocks(comm, ids[first], num_vertices)
    cell, place = np.divmod(first, cell_nodes.shape[1])
    width = supports.sum(axis=1).max()
    corners = np.array([np.resize(np.flatnonzero(row), width) for row in supports])
    parents = mesh.cell_vertices[cell[:, None], corners[place]]
    if mesh.dolfinx.geometry.cmaps[0].degree > 1:
        points = space.tabulate_dof_coordinates()[cell_nodes[cell, place]]
    else:
        points = _pairwise_mean(
            mesh.points, np.take_along_axis(parents, mesh.point_ids[parents].argsort(1), 1)
        )

    cells = ids.reshape(own, -1)[:, children].reshape(-1, children.shape[1])
    cell_ids = (mesh.cell_ids[:, None] * len(children) + np.arange(len(children))).ravel()
    fine = build_mesh(comm, mesh.cell_type, cells, cell_ids, blocks.to_block(points[:, : mesh.dim]))

    num_parents = mesh.index_map(0).size_global
    parent_points = Blocks(comm, mesh.point_ids, num_parents).to_block(mesh.points[:, : mesh.dim])
    record = Parentage(num_vertices, blocks.to_block(mesh.point_ids[parents]), parent_points, num_parents)
    fine.source = mesh.source
    fine.ancestry = [record, *mesh.ancestry]
    fine.order = mesh.order
    fine.plane = mesh.plane

    order = np.argsort(mesh.cell_ids)
    parent = order[np.searchsorted(mesh.cell_ids, fine.cell_ids // len(children), sorter=order)]
    child = fine.cell_ids % len(children)
    fine.file_cells = (mesh.cell_ids if mesh.file_cells is None else mesh.file_cells)[parent]
    for group in mesh.groups:
        if group.dim == 0:
            chosen = regions.closure_of_nodes(mesh, group.members)
            nodes = [mesh.nodes_of(space, c.dim, c.members) for c in chosen]
            inside = np.isin(cell_nodes, np.concatenate(nodes))[parent[:, None], children[child]]
        else:
            marked = np.isin(mesh.connectivity(mesh.dim, group.dim), group.members)
            hosts = _host_entities(mesh.cell_type, group.dim, children, supports)[child]
            inside = (hosts >= 0) & marked[parent[:, None], hosts]
        members = fine.connectivity(fine.dim, group.dim)[: fine.num_own][inside]
        fine.add_group(replace(group, members=members))
    return fine


def _pairwise_mean(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The mean of each row's points, taken pairwise, which is exact for coordinates that are equal."""
    if corners.shape[1] == 1:
        return points[corners[:, 0]]
    first, second = np.hsplit(corners, 2)
    return (_pairwise_mean(points, first) + _pairwise_mean(points, second)) / 2


def _reference_children(cell_type: str, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each child's vertices among the quadratic nodes, and the vertices that each node lies between."""
    shape = basix.CellType[cell_type]
    vertices = basix.geometry(shape)
    if cell_type in _SIMPLEX_CHILDREN:
        pairs = [[[int(v) for v in pair] for pair in child.split()] for child in _SIMPLEX_CHILDREN[cell_type]]
        points = vertices[np.array(pairs)].mean(axis=2)
    else:
        points = (vertices[:, None] + vertices[None]) / 2
    children = np.linalg.norm(points[:, :, None] - nodes, axis=-1).argmin(axis=-1)
    linear = basix.create_element(basix.ElementFamily.P, shape, 1)
    return children, linear.tabulate(0, nodes)[0, :, :, 0] > 1e-6


def _host_entities(cell_type: str, dim: int, children: np.ndarray, supports: np.ndarray) -> np.ndarray:
    """For each entity of each child, the parent's entity of that dimension that it lies in, or -1."""
    corners = basix.topology(basix.CellType[cell_type])[dim]
    places = {frozenset(vertices): place for place, vertices in enumerate(corners)}
    spans = supports[children[:, corners]].any(axis=2)
    return np.array(
        [[places.get(frozenset(np.flatnonzero(s).tolist()), -1) for s in child] for child in spans]
    )

"""Where the nodes of a function space lie, and which of them a region holds."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import basix
import dolfinx
import numpy as np

from pcbb_fem.mesh import regions
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.mesh.topology import accumulate
from pcbb_fem.runtime.parallel import anywhere


def is_mixed(space: Any) -> bool:
    """Whether a space is a product of spaces, rather than a scalar or vector one."""
    return space.ufl_element().is_mixed


def is_lagrange(space: Any) -> bool:
    """Whether a space is scalar or vector Lagrange, continuous or not, whose unknowns are values at nodes."""
    family = not is_mixed(space) and space.ufl_element().element_family == basix.ElementFamily.P
    return family and space.element.interpolation_ident


def is_nodal(space: Any) -> bool:
    """Whether a space is Lagrange, or a product of such."""
    if is_mixed(space):
        return all(is_nodal(space.sub(index)) for index in range(space.num_sub_spaces))
    return is_lagrange(space)


def is_on_vertices(space: Any) -> bool:
    """Whether a space's nodes are the mesh's vertices."""
    element = space.ufl_element()
    return is_lagrange(space) and element.degree == 1 and not element.discontinuous


def num_owned(space: Any) -> int:
    """How many degrees of freedom this rank owns."""
    return space.dofmap.index_map.size_local * space.dofmap.index_map_bs


def num_local(space: Any) -> int:
    """How many degrees of freedom this rank holds, ghosts included."""
    return num_owned(space) + space.dofmap.index_map.num_ghosts * space.dofmap.index_map_bs


def cell_dofs(space: Any, cells: np.ndarray) -> np.ndarray:
    """A row of degrees of freedom for each cell."""
    size, nodes = space.dofmap.bs, space.dofmap.list[cells]
    return (nodes[:, :, None] * size + np.arange(size)).reshape(len(cells), nodes.shape[1] * size)


def subspace(space: Any, index: int) -> tuple[Any, np.ndarray]:
    """A subspace or component on its own, and its degrees of freedom in the whole."""
    view = space.sub(index)
    if is_lagrange(view) and view.value_shape:  # which DOLFINx collapses in a time that grows as its square
        part = dolfinx.fem.functionspace(space.mesh, view.ufl_element())
        dofs = np.zeros(num_local(part), dtype=np.int32)
        dofs[cell_dofs(part, np.arange(len(view.dofmap.list)))] = view.dofmap.list
        return part, dofs
    part, (dofs,) = view.collapse()
    return part, np.asarray(dofs)


def leaves(space: Any) -> Iterator[tuple[Any, np.ndarray]]:
    """Each unmixed subspace of a space, collapsed, with its degrees of freedom in the whole."""
    if not is_mixed(space):
        yield space, np.arange(num_local(space), dtype=np.int32)
        return
    for index in range(space.num_sub_spaces):
        part, dofs = subspace(space, index)
        for leaf, inner in leaves(part):
            yield leaf, dofs[inner]


def fields(space: Any) -> np.ndarray:
    """For each local degree of freedom its field: a component of a leaf, with units of its own."""
    labels, count = np.zeros(num_local(space), dtype=np.int8), 0
    for leaf, dofs in leaves(space):
        labels[dofs] = count + np.arange(len(dofs)) % leaf.dofmap.bs
        count += leaf.dofmap.bs
    return labels


def node_points(mesh: Domain, space: Any) -> np.ndarray:
    """The coordinates of a Lagrange space's nodes, ghosts included, shape (n, dim). Collective.

    Unlike DOLFINx's they are exact on a face parallel to the axes, so that ``x[0] <= 0`` finds all of it.
    """
    if is_on_vertices(space):
        return mesh.points[node_vertices(mesh, space), : mesh.dim]
    geometry, nodes = mesh.dolfinx.geometry, space.dofmap.list
    if not space.element.basix_element.dof_transformations_are_identity:
        return space.tabulate_dof_coordinates()[:, : mesh.dim]
    mapping = mesh.dolfinx.ufl_domain().ufl_coordinate_element().basix_element
    coordinates, corners = geometry.x[:, : mesh.dim], geometry.dofmaps[0]
    result = dolfinx.la.vector(space.dofmap.index_map, mesh.dim)
    points = result.array.reshape(-1, mesh.dim)
    for place, weights in enumerate(mapping.tabulate(0, space.element.basix_element.points)[0, :, :, 0]):
        first, *others = sorted(np.flatnonzero(np.abs(weights) > 1e-12), key=lambda i: -weights[i])
        base = coordinates[corners[:, first]]
        points[nodes[:, place]] = base + sum(weights[i] * (coordinates[corners[:, i]] - base) for i in others)
    result.scatter_forward()  # so that all ranks round alike
    return points.copy()


def node_vertices(mesh: Domain, space: Any) -> np.ndarray:
    """The vertex at each node of a space that ``is_on_vertices``."""
    vertices = np.zeros(len(mesh.points), dtype=np.int32)
    vertices[space.dofmap.list] = mesh.cell_vertices
    return vertices


def nodes_in(mesh: Domain, space: Any, region: regions.Region) -> np.ndarray:
    """The nodes of an unmixed space in a region, ghosts included. Collective."""
    is_own = mesh.origin is None
    if is_own and callable(region) and is_lagrange(space):
        nodes = regions.holds(mesh, region, node_points(mesh, space))
    else:
        if is_own and is_on_vertices(space):
            chosen = [regions.select(mesh, region, [mesh.dim - 1, 1, 0])]
        elif is_own and isinstance(region, regions.Listed) and region.middles is not None:
            chosen = [mesh.listed(0, region.members)]
        else:
            chosen = regions.closure(mesh, region)
        nodes = np.unique(np.concatenate([mesh.nodes_of(space, c.dim, c.members) for c in chosen]))
        if is_own and isinstance(region, regions.Listed) and region.middles is not None:
            nodes = np.union1d(nodes, np.flatnonzero(rows_of_nodes(mesh, space, region.middles) >= 0))
            nodes = _with_centres(space, nodes)
    if is_own and not anywhere(mesh.comm, len(nodes)):  # a part may do without one of its supports
        raise regions.empty_region(mesh, region, "nodes")
    return nodes


def _with_centres(space: Any, nodes: np.ndarray) -> np.ndarray:
    """Some nodes of a quadratic space, with those inside the faces and cells whose other nodes they are."""
    element, cells = space.element.basix_element, space.dofmap.list
    flags = np.isin(np.arange(num_local(space) // space.dofmap.bs), nodes)
    for own, closure in zip(chain(*element.entity_dofs[2:]), chain(*element.entity_closure_dofs[2:])):
        if own:
            flags[cells[flags[cells[:, closure[:-1]]].all(axis=1), own[0]]] = True
    return np.flatnonzero(flags)


def rows_of_nodes(mesh: Domain, space: Any, pairs: np.ndarray) -> np.ndarray:
    """For each node of a Lagrange space of degree 1 or 2, its row in ``pairs``, or -1.

    A pair is two vertices of the input in rising order: the ends of an edge, or one vertex twice.
    """
    element, size = space.element.basix_element, mesh.index_map(0).size_global
    keys = np.full(num_local(space) // space.dofmap.bs, -1)
    for ends, dofs in zip(
        *(entities[0] + entities[1] for entities in (basix.topology(element.cell_type), element.entity_dofs))
    ):
        ids = mesh.input_ids[mesh.cell_vertices[:, ends]]
        keys[space.dofmap.list[:, dofs]] = (ids.min(axis=1) * size + ids.max(axis=1))[:, None]
    order = np.argsort(wanted := np.append(pairs @ [size, 1], size**2))
    rows = order[np.searchsorted(wanted, keys, sorter=order)]
    return np.where(wanted[rows] == keys, rows, -1)


def labels_at_nodes(space: Any, labels: np.ndarray) -> np.ndarray:
    """For each own node the label of an own cell there, of any rank, or -1; which also stands for no label.

    Collective.
    """
    layout, nodes = space.dofmap.index_map, space.dofmap.list[: len(labels)]
    marks = np.zeros(layout.size_local + layout.num_ghosts)
    marks[nodes[labels >= 0]] = labels[labels >= 0, None] + 1
    sums, votes = accumulate(layout, np.column_stack([marks, marks > 0]))[: layout.size_local].T
    return np.rint(sums / np.maximum(votes, 1)).astype(np.int64) - 1


def add_up(space: Any, cells: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Sum a row of values for each cell into this rank's own degrees of freedom. Collective."""
    local = np.bincount(cell_dofs(space, cells).ravel(), rows.ravel(), num_local(space))
    summed = accumulate(space.dofmap.index_map, local.reshape(-1, space.dofmap.index_map_bs))
    return summed.ravel()[: num_owned(space)]

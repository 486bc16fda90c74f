"""Ever coarser sets of nodes for a Lagrange space, and the interpolation from each to the last.

Nodes that form a Cartesian grid lose every second line. Others go to the mesh's vertices, then to
those of the meshes it was refined from, and then to an auxiliary grid laid over the part (Xu 1996).
Every step is exact for linear functions, so rigid motions survive, and none depends on the partition.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import basix
import dolfinx
import numpy as np
from scipy.sparse import csr_array, eye_array, kron, vstack

from pcbb_fem.mesh import grids, spaces
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime.memory import batches
from pcbb_fem.runtime.parallel import Blocks, Comm, Exchange
from pcbb_fem.solve.matrices import from_rows, indices, local_nodes

_GHOST_TAG = 1417
_AUXILIARY_SPACING = 2.2  # in distances between the nodes above


class Coarsening:
    """The interpolation from one multigrid level to the next finer. It numbers the coarse nodes by key.

    Args:
        comm: The communicator.
        rows: For the fine nodes that this rank owns, some at a time, the keys of the coarse nodes that each
            is interpolated from, and their weights.
        nested: Whether the coarse functions are those of a coarser mesh of the part.
        grid: The grid that the coarse nodes are on, with the local fine nodes located in it.
        in_cell: The weights of a cell's vertices at its nodes, if the coarse nodes are the vertices.
    """

    def __init__(
        self,
        comm: Comm,
        rows: Iterable[tuple[np.ndarray, np.ndarray]],
        nested: bool,
        grid: grids.PointsInGrid | None = None,
        in_cell: np.ndarray | None = None,
    ) -> None:
        self._comm = comm
        self.nested = nested
        self.grid = grid
        self.in_cell = in_cell
        parts = []
        for keys, weights in rows:
            used = np.abs(weights) > 1e-12
            parts.append((*np.unique(keys[used], return_inverse=True), weights[used], used.sum(axis=1)))
        needed = np.unique(np.concatenate([keys for keys, *_ in parts]))
        # Ranks that need a key meet at its home rank, and the lowest of them becomes its owner.
        homes = Exchange(comm, needed % comm.size)
        self._home_keys, first, which = np.unique(homes.send(needed), return_index=True, return_inverse=True)
        mine = homes.reply(homes.sources[first][which]) == comm.rank
        self.own_keys = needed[mine]
        counts = comm.allgather(len(self.own_keys))
        self.count: int = sum(counts)
        self._home_numbers = homes.send(np.cumsum(mine) + (sum(counts[: comm.rank]) - 1))[first]
        self._firsts = np.cumsum([0, *counts])
        numbers, pieces = indices(self.numbers_of(needed)), []
        while parts:
            keys, which, weights, lengths = parts.pop()
            places = numbers[np.searchsorted(needed, keys)][which], indices(np.cumsum(np.append(0, lengths)))
            pieces.append(csr_array((weights, *places), shape=(len(lengths), self.count)))
        self.rows = vstack(pieces[::-1], "csr")
        self.rows.sum_duplicates()

    def numbers_of(self, keys: np.ndarray) -> np.ndarray:
        """The global numbers of the coarse nodes with these keys. Collective."""
        homes = Exchange(self._comm, keys % self._comm.size)
        return homes.reply(self._home_numbers[np.searchsorted(self._home_keys, homes.send(keys))])

    def seen_from(self, layout: Any, also: np.ndarray | None = None) -> tuple[csr_array, Any]:
        """The interpolation to a layout's own and ghost nodes, and a layout with its columns and ``also``."""
        owners = Exchange(self._comm, layout.owners)
        wanted = self.rows[owners.send(layout.ghosts) - layout.local_range[0]]
        lengths = np.diff(wanted.indptr)
        width = max(self._comm.allgather(int(lengths.max(initial=1))))
        table = np.zeros((2, len(lengths), width))
        table[:, np.arange(width) < lengths[:, None]] = wanted.indices, wanted.data
        columns, weights = (owners.reply(part) for part in table)
        places = (indices(np.nonzero(weights)[0]), indices(columns[weights != 0]))
        rows = self.rows
        if len(weights):
            rows = vstack(
                [rows, csr_array((weights[weights != 0], places), (len(weights), self.count))], "csr"
            )
        coarse = self._layout_with(rows.indices if also is None else np.append(rows.indices, indices(also)))
        local = np.concatenate([local_nodes(coarse, rows.indices[some]) for some in batches(rows.nnz)])
        shape = (rows.shape[0], coarse.size_local + coarse.num_ghosts)
        return csr_array((rows.data, local, rows.indptr.astype(np.int32)), shape=shape), coarse

    def _layout_with(self, numbers: np.ndarray) -> Any:
        """A DOLFINx index map of this rank's own coarse nodes, with any others of ``numbers`` as ghosts."""
        first, last = self._firsts[self._comm.rank : self._comm.rank + 2]
        ghosts = np.unique(numbers[(numbers < first) | (numbers >= last)]).astype(np.int64)
        owners = (np.searchsorted(self._firsts, ghosts, side="right") - 1).astype(np.int32)
        return dolfinx.common.IndexMap(self._comm, len(self.own_keys), ghosts, owners, _GHOST_TAG)

    def prolongation(self, block: int, fixed: np.ndarray | None = None) -> Any:
        """The prolongation as a PETSc matrix for ``block`` unknowns a node; empty rows where ``fixed``."""
        rows = csr_array(kron(self.rows, eye_array(block), format="csr"))
        if fixed is not None:
            rows.data[np.repeat(fixed, np.diff(rows.indptr))] = 0
        rows.eliminate_zeros()
        return from_rows(self._comm, rows, len(self.own_keys) * block, block)


def coarsenings(mesh: Domain, space: Any, fewest: int) -> list[Coarsening]:
    """The coarsenings of a space's nodes, until ``fewest`` or fewer are left. Collective."""
    steps = []
    for step in _all_steps(mesh, space):
        steps.append(step)
        if step.count <= fewest:
            break
    return steps


def _all_steps(mesh: Domain, space: Any) -> Iterator[Coarsening]:
    comm = mesh.comm
    layout = space.dofmap.index_map
    element = space.ufl_element()
    points = spaces.node_points(mesh, space)
    own = layout.size_local
    count = layout.size_global
    axes = grids.axes_of(comm, points, count, mesh.tolerance)
    if axes is not None:
        yield from _grid_steps(
            comm, grids.thinned(axes, every_axis=element.degree > 1), points, own, nested=True
        )
        return
    points = points[:own]
    if not element.discontinuous:
        if element.degree == 1:
            ids = mesh.point_ids[spaces.node_vertices(mesh, space)[:own]]
        else:
            yield (step := _to_vertices(mesh, space))
            ids, count = step.own_keys, step.count
            everywhere = Blocks(comm, mesh.point_ids, count).to_block(mesh.points[:, : mesh.dim])
            points = Blocks(comm, ids, count).from_block(everywhere)
        for record in mesh.ancestry:
            parents = Blocks(comm, ids, record.num_vertices).from_block(record.parents)
            yield (
                step := Coarsening(
                    comm, [(parents, np.full(parents.shape, 1 / parents.shape[1]))], nested=True
                )
            )
            ids, count = step.own_keys, step.count
            points = Blocks(comm, ids, record.num_parents).from_block(record.parent_points)
    spacing = _AUXILIARY_SPACING * (mesh.volume / count) ** (1 / mesh.dim)
    yield from _grid_steps(
        comm, grids.covering(*mesh.bounding_box, spacing), points, len(points), nested=False
    )


def _grid_steps(
    comm: Comm, axes: grids.Axes, points: np.ndarray, own: int, *, nested: bool
) -> Iterator[Coarsening]:
    scattered = not nested
    while True:
        grid = grids.PointsInGrid(axes, points)
        interpolation, nodes = grid.simplicial if scattered else grid.multilinear, np.arange(own)
        rows = (interpolation(nodes[some]) for some in batches(own))
        yield (step := Coarsening(comm, rows, nested, grid if nested else None))
        if math.prod(map(len, axes)) <= 2 ** len(axes):
            return
        points = grid.nodes(step.own_keys)
        axes = grids.thinned(axes)
        scattered = False
        own = len(points)


def _to_vertices(mesh: Domain, space: Any) -> Coarsening:
    cell_nodes = space.dofmap.list
    nodes, first = np.unique(cell_nodes, return_index=True)
    cell, place = np.divmod(first[nodes < space.dofmap.index_map.size_local], cell_nodes.shape[1])
    linear = basix.create_element(basix.ElementFamily.P, basix.CellType[mesh.cell_type], 1)
    weights = linear.tabulate(0, space.element.basix_element.points)[0, :, :, 0]
    rows = [(mesh.point_ids[mesh.cell_vertices[cell]], weights[place])]
    return Coarsening(mesh.comm, rows, nested=True, in_cell=weights)

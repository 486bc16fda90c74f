"""Makes a mesh from cells that are already on the ranks that are to own them."""

from typing import Any

import basix.ufl
import dolfinx
import numpy as np

from pcbb_fem.mesh.domain import Domain, refuse_idle_ranks
from pcbb_fem.runtime.parallel import Comm


def build_mesh(
    comm: Comm, cell_type: str, cells: np.ndarray, cell_ids: np.ndarray, points: np.ndarray
) -> Domain:
    """A mesh with one layer of ghost cells.

    Args:
        comm: The communicator.
        cell_type: The name of the cells' shape.
        cells: This rank's cells, as global node numbers. Quadratic ones list them in Basix's order.
        cell_ids: The cells' positions in the file's order.
        points: A block of the nodes' coordinates; the ranks' blocks follow one another.
    """
    starts = np.cumsum([0, *comm.allgather(len(cells))])
    refuse_idle_ranks(comm, len(cells), starts[-1])

    def stay(_comm: Any, _parts: int, graph: Any, _ghosting: bool) -> Any:
        """Each cell's owner, then the other ranks that own a neighbour of it."""
        cell = np.repeat(np.arange(len(cells)), np.diff(graph.offsets))
        owner = np.searchsorted(starts, graph.array, side="right") - 1
        ghosts = np.unique((cell * comm.size + owner)[owner != comm.rank])
        holders = np.concatenate([np.arange(len(cells)), ghosts // comm.size])
        ranks = np.concatenate([np.full(len(cells), comm.rank), ghosts % comm.size])
        offsets = np.concatenate([[0], np.cumsum(np.bincount(holders))]).astype(np.int32)
        ordered = ranks[np.argsort(holders, kind="stable")].astype(np.int32)
        return dolfinx.graph.adjacencylist(ordered, offsets)._cpp_object

    partitioner = None
    if comm.size > 1:
        partitioner = dolfinx.mesh.create_cell_partitioner(stay, dolfinx.mesh.GhostMode.shared_facet, 2)
    degree = 1 if cells.shape[1] == len(basix.geometry(basix.CellType[cell_type])) else 2
    element = basix.ufl.element("Lagrange", cell_type, degree, shape=(points.shape[1],))
    mesh = Domain(dolfinx.mesh.create_mesh(comm, cells, element, points, partitioner), comm)
    mesh.cell_ids = cell_ids[mesh.cell_ids - starts[comm.rank]]
    return mesh

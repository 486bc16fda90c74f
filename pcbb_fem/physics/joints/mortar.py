"""Bonds two surfaces with unlike meshes, by the dual mortar method (Wohlmuth 2000).

A dependent node follows the other surface's displacement as projected onto each facet round it. Unlike
the value at the node alone, that passes a uniform stress undisturbed.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array

from pcbb_fem.mesh.facets import Facets

_GAP, _OVERHANG = 0.1, 0.03  # of a facet's size, by which a point may lie off it, and beyond its rim
_DEGREE = {2: 39, 3: 13}  # of the quadrature, which has to cross the kinks of the other mesh


def interpolation(
    nodes: np.ndarray,
    points: np.ndarray,
    dependent: Facets,
    other: Facets,
    gap: float | None,
    num_nodes: int,
) -> tuple[np.ndarray, csr_array]:
    """Those of some nodes that lie on the ``other`` surface, and each one's weights of all nodes.

    Args:
        nodes: The sorted global numbers of the dependent nodes.
        points: Their coordinates.
        dependent: The facets that they span.
        other: The surface to follow.
        gap: How far a node may lie from it; by default a share of the facets' size.
        num_nodes: How many nodes the mesh has.
    """

    def values_at(places: np.ndarray) -> tuple[np.ndarray, csr_array]:
        rows, heights, beyond = other.nearest(places)
        sizes = other.sizes[rows]
        is_on = (heights <= (gap or _GAP * sizes)) & (beyond <= _OVERHANG * sizes + heights.clip(0))
        # The cell's polynomial is carried across a gap, so that a rotation strains nothing.
        weights = other.basis(other.pulled_back(rows[is_on], places[is_on]))
        entries = np.repeat(np.flatnonzero(is_on), weights.shape[1]), other.nodes[rows[is_on]].ravel()
        return is_on, coo_array((weights.ravel(), entries), shape=(len(places), num_nodes)).tocsr()

    is_tied, weights = values_at(points)
    if len(dependent):
        reference, places, areas = dependent.quadrature(_DEGREE[points.shape[1]])
        is_on, values = values_at(places.reshape(-1, points.shape[1]))
        basis = np.take_along_axis(dependent.basis(reference), dependent.slots[:, None], axis=2)
        moments = (basis * areas[:, :, None]).swapaxes(1, 2)
        covered = is_on.reshape(areas.shape).all(axis=1)
        rows = np.searchsorted(nodes, dependent.own_nodes).clip(max=len(nodes) - 1)
        shares = (covered * dependent.areas)[:, None] * (nodes[rows] == dependent.own_nodes)
        sums = np.bincount(rows.ravel(), shares.ravel(), len(nodes))
        duals = (
            np.linalg.solve(moments @ basis, moments) * (shares / np.maximum(sums[rows], 1e-300))[:, :, None]
        )
        columns = np.broadcast_to(np.arange(areas.size).reshape(-1, 1, areas.shape[1]), duals.shape)
        entries = np.repeat(rows, areas.shape[1]), columns.ravel()
        projection = coo_array((duals.ravel(), entries), shape=(len(nodes), areas.size)).tocsr()
        weights = csr_array(weights * (sums == 0)[:, None] + projection @ values)
    weights.data[np.abs(weights.data) < 1e-12] = 0  # the nodes behind a surface that is met exactly
    weights.eliminate_zeros()
    return nodes[is_tied], weights[is_tied]

"""Triangles and tetrahedra as plain arrays."""

from itertools import combinations
from math import factorial

import numpy as np

from pcbb_fem.formats.common.arrays import row_keys
from pcbb_fem.part.field import matching_rows


def signed_volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The signed area of each triangle, or the signed volume of each tetrahedron."""
    return np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) / factorial(points.shape[1])


def oriented(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The simplices, with corners swapped where needed to give each a positive volume."""
    swapped = cells[:, [1, 0, *range(2, cells.shape[1])]]
    return np.where(signed_volumes(points, cells)[:, None] < 0, swapped, cells)


def facets_of(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every facet of every cell, that cell, and the cell beyond or -1. Facets of positive cells face out."""
    local = {2: [[0], [1]], 3: [[0, 1], [1, 2], [2, 0]], 4: [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]]}
    size = cells.shape[1]
    facets = cells[:, local[size]].reshape(-1, size - 1)
    return (
        facets,
        np.arange(len(facets)) // size,
        matching_rows(row_keys(np.sort(facets, axis=1))) // np.int64(size),
    )


def skin(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The facets that only one cell has, and those cells."""
    facets, owners, beyond = facets_of(cells)
    return facets[beyond < 0], owners[beyond < 0]


def edges_of(cells: np.ndarray) -> np.ndarray:
    """Each cell's edges with their ends in rising order, shape (cells, edges, 2)."""
    ends = [cells[:, each] for each in zip(*combinations(range(cells.shape[1]), 2))]
    return np.stack([np.minimum(*ends), np.maximum(*ends)], axis=2)


def unique_edges(cells: np.ndarray) -> np.ndarray:
    """Every edge of some cells once, with its ends in rising order."""
    count = int(cells.max(initial=0)) + 1
    return np.column_stack(np.divmod(np.unique(edges_of(cells) @ [count, 1]), count))


def scattered(corners: np.ndarray, spacing: float) -> np.ndarray:
    """Points all over simplices that are given by their corners' coordinates, at most ``spacing`` apart."""
    pairs, found = (
        np.array(list(combinations(range(corners.shape[1]), 2))),
        [np.concatenate(corners.swapaxes(0, 1))],
    )
    while len(corners) and len(pairs):
        lengths = np.linalg.norm(corners[:, pairs[:, 0]] - corners[:, pairs[:, 1]], axis=2)
        long = lengths.max(axis=1) > spacing
        corners, ends = corners[long], pairs[lengths[long].argmax(axis=1)]
        found.append(np.take_along_axis(corners, ends[:, :, None], axis=1).mean(axis=1))
        corners = np.repeat(corners, 2, axis=0)
        corners[np.arange(len(corners)), ends.ravel()] = np.repeat(found[-1], 2, axis=0)
    return np.unique(np.vstack(found), axis=0)


def is_manifold(facets: np.ndarray) -> bool:
    """Whether a closed curve or triangulated surface has exactly two facets at each vertex or edge."""
    rims = np.sort(facets_of(facets)[0], axis=1)
    return bool(np.all(np.unique(row_keys(rims), return_counts=True)[1] == 2))


def crosses_itself(points: np.ndarray, facets: np.ndarray) -> bool:
    """Whether an edge of a curve or a triangulated surface passes through the inside of another facet."""
    from scipy.spatial import KDTree

    centres = points[facets].mean(axis=1)
    radii = np.linalg.norm(points[facets] - centres[:, None], axis=2).max(axis=1)
    near = KDTree(centres).query_ball_point(centres, 2 * radii)  # the larger of a pair finds the smaller
    pairs = np.column_stack([np.repeat(np.arange(len(near)), list(map(len, near))), np.concatenate(near)])
    pairs = pairs[np.linalg.norm(np.subtract(*centres[pairs.T]), axis=1) < radii[pairs].sum(axis=1)]
    piercing, pierced = facets[np.vstack([pairs, pairs[:, ::-1]]).T]
    for edges in edges_of(piercing).swapaxes(0, 1):
        apart = ~(edges[:, :, None] == pierced[:, None]).any(axis=(1, 2))
        ends, corners = points[edges[apart]], points[pierced[apart]]
        spans = np.concatenate([corners[:, 1:] - corners[:, :1], ends[:, :1] - ends[:, 1:]], axis=1)
        askew = np.abs(np.linalg.det(spans)) > 1e-6 * np.linalg.norm(spans, axis=2).prod(axis=1)
        # The facet's barycentric coordinates where the edge's line meets it, and the share of the edge.
        at = np.linalg.solve(spans[askew].swapaxes(1, 2), (ends - corners[:, :1])[askew, 0, :, None])[..., 0]
        if ((at > 0).all(axis=1) & (at[:, :-1].sum(axis=1) < 1) & (at[:, -1] < 1)).any():
            return True
    return False


def find_rows(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each row of vertices, the one in ``among`` that has the same in any order, or -1."""
    keys = row_keys(np.sort(np.vstack([rows, among]), axis=1))
    wanted, known = keys[: len(rows)], np.append(keys[len(rows) :], 2**62)
    order = np.argsort(known)
    found = order[np.searchsorted(known, wanted, sorter=order)]
    return np.where(known[found] == wanted, found, -1)


def components(count: int, links: np.ndarray) -> np.ndarray:
    """The connected component of each of ``count`` graph nodes, whose edges are the rows of ``links``."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(links), dtype=bool), links.T), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1]


def bends(points: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each facet's rims, that facet, the one beyond, and the angle in degrees by which that turns away.

    A rim that has one facet, or more than two, has -1 beyond it and the angle 180.
    """
    rims, owners, beyond = facets_of(facets)
    _, which, counts = np.unique(row_keys(np.sort(rims, axis=1)), return_inverse=True, return_counts=True)
    beyond = np.where(counts[which] == 2, beyond, -1)
    start, arms = points[rims[:, 0]], []
    along = points[rims[:, -1]] - start
    for side in owners, np.where(beyond < 0, owners, beyond):
        arm = points[facets[side].sum(axis=1) - rims.sum(axis=1)] - start
        arm -= along * (np.sum(arm * along, axis=1) / np.maximum(np.sum(along**2, axis=1), 1e-300))[:, None]
        arms.append(arm / np.linalg.norm(arm, axis=1)[:, None])
    return rims, owners, beyond, np.degrees(np.arccos(np.clip(-np.sum(arms[0] * arms[1], axis=1), -1, 1)))


def bisected(cells: np.ndarray, edges: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Simplices with some edges split, and the row that each came from.

    Edge i gets the vertex ``first + i``. Each simplex splits its edges in that order, so the pieces fit.
    """
    pairs = np.array(list(combinations(range(cells.shape[1]), 2)))
    touched = np.isin(cells, edges).sum(axis=1) > 1
    done = [(cells[~touched], np.flatnonzero(~touched))]
    cells, parents = cells[touched], np.flatnonzero(touched)
    while len(cells):
        numbers = find_rows(edges_of(cells).reshape(-1, 2), edges).reshape(len(cells), -1)
        numbers = np.where(numbers < 0, len(edges), numbers)
        whole = numbers.min(axis=1) == len(edges)
        done.append((cells[whole], parents[whole]))
        ends, middles = pairs[numbers[~whole].argmin(axis=1)], first + numbers[~whole].min(axis=1)
        cells, parents = np.repeat(cells[~whole], 2, axis=0), np.repeat(parents[~whole], 2)
        cells[np.arange(len(cells)), ends.ravel()] = np.repeat(middles, 2)
    pieces, rows = zip((cells, parents), *done)
    return np.concatenate(pieces), np.concatenate(rows)

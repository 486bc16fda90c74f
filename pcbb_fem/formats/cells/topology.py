"""How cells meet: overlaps, the boundary, and which edges and faces exist."""

import numpy as np

from pcbb_fem.formats.cells.geometry import refuse_cells
from pcbb_fem.formats.common.arrays import row_keys
from pcbb_fem.formats.common.shapes import EDGES, FACETS, Shape


def refuse_overlaps(points: np.ndarray, cells: np.ndarray, shape: Shape) -> None:
    """Refuse positively oriented cells that lie on the same side of a facet that they share."""
    facets = _entities(cells, FACETS[shape])
    turns = _turns(facets)
    facets.sort(axis=1)
    keys = 2 * row_keys(facets) + turns
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeated):
        suspects = cells[np.isin(keys, repeated).reshape(len(cells), -1).any(axis=1)]
        duplicate = np.ones(len(suspects), bool)
        duplicate[np.unique(row_keys(np.sort(suspects, axis=1)), return_index=True)[1]] = False
        refuse_cells(points, suspects, duplicate, "duplicated")
        refuse_cells(points, suspects, ~duplicate, "inverted or overlapped by a neighbour")


def boundary_facets(cells: np.ndarray, shape: Shape) -> np.ndarray:
    """The facets that belong to one cell only, each with its nodes in order round it."""
    facets = _entities(cells, FACETS[shape])
    _, first, counts = np.unique(row_keys(np.sort(facets, axis=1)), return_index=True, return_counts=True)
    return facets[first[counts == 1]]


def are_entities(candidates: np.ndarray, cells: np.ndarray, shape: Shape) -> np.ndarray:
    """Which rows of nodes are a node, an edge or a face of the cells. Node -1 is in no cell."""
    found = (candidates >= 0).all(axis=1)
    size = candidates.shape[1]
    if size == 1:
        return found
    local = EDGES[shape] if size == 2 else FACETS[shape]
    if len(local[0]) != size:
        return np.zeros_like(found)
    wanted = candidates[found]
    touched = np.zeros(cells.max() + 1, bool)
    touched[wanted] = True
    entities = _entities(cells[touched[cells].sum(axis=1) >= size], local)
    entities = entities[touched[entities].all(axis=1)]
    keys = row_keys(np.sort(np.concatenate([wanted, entities]), axis=1))
    found[found] = np.isin(keys[: len(wanted)], keys[len(wanted) :])
    return found


def _entities(cells: np.ndarray, local: list[list[int]]) -> np.ndarray:
    return np.take(cells.astype(np.int32), np.ravel(local), axis=1).reshape(-1, len(local[0]))


def _turns(facets: np.ndarray) -> np.ndarray:
    """A bit for each facet, which flips when its nodes are listed the other way round."""
    size = facets.shape[1]
    if size == 2:
        return facets[:, 0] < facets[:, 1]
    rows, lowest = np.arange(len(facets)), facets.argmin(axis=1)
    return facets[rows, (lowest + 1) % size] < facets[rows, lowest - 1]

"""Makes one solid of a level set: loose bits go, small pores close, and pieces that are needed are joined."""

from dataclasses import replace

import numpy as np

from pcbb_fem.part.background import BackgroundMesh
from pcbb_fem.part.level_set import BAND, LevelSet
from pcbb_fem.part.meshing import Sampled, sampled
from pcbb_fem.part.simplices import components, scattered, signed_volumes, unique_edges

_SPECK = 0.05  # the share of the solid, below which a piece with nothing kept or loaded in it is dropped
_PORE = 2.0  # spacings across
_ATTEMPTS = 4


def tidied(
    background: BackgroundMesh, level_set: LevelSet, radius: float, passable: np.ndarray, anchors: np.ndarray
) -> tuple[LevelSet, list[float]]:
    """The level set in as few pieces as can be; and the share of the solid in each bit that was dropped.

    Args:
        background: The design space.
        level_set: The shape.
        radius: That of a member which joins two pieces.
        passable: Flags on the background's vertices through which such a member may lead.
        anchors: Flags on its vertices, one of which a piece must have if nothing in it is kept.
    """
    grid, count = level_set.grid, len(background.points)
    dropped: list[float] = []
    for attempt in range(_ATTEMPTS):
        mesh = sampled(background, level_set)
        solid, labels, volumes = _pieces(background, mesh)
        shares = volumes / (volumes[np.unique(labels[solid])].sum() or 1)
        kept, anchored, is_open = (
            np.bincount(labels[vertices], minlength=len(volumes)) > 0
            for vertices in (np.flatnonzero(background.kept), np.flatnonzero(anchors), np.unique(mesh.walls))
        )
        needed = kept | (anchored & (shares > _SPECK)) | (volumes == volumes[labels[solid]].max(initial=0))
        specks = solid & ~needed[labels]
        pores = ~solid & ((volumes < (_PORE * grid.spacing) ** background.dim) & ~is_open)[labels]
        pores &= volumes[labels] > 0
        dropped += shares[np.unique(labels[specks])].tolist()
        coefficients = level_set.coefficients
        for flipped, alike, sign in (specks, solid, -1), (pores, ~solid, 1):
            if flipped.any():
                gaps, others = (grid.distances(mesh.points[f], BAND)[0] for f in (flipped, alike & ~flipped))
                turned = sign * np.maximum(sign * coefficients, np.minimum(others, 1) / 2)
                coefficients = np.where(gaps < others, turned, coefficients)
        pieces = np.where((solid & ~specks)[:count], labels[:count], -1)
        paths = _paths(background, pieces, mesh.values[:count], passable)
        if len(paths):
            gaps = grid.distances(grid.with_images(scattered(paths, grid.spacing / 2)), 3 * BAND)[0]
            coefficients = np.maximum(coefficients, radius / grid.spacing + 0.2 * (1 + attempt) - gaps)
        if coefficients is level_set.coefficients:
            break
        level_set = replace(level_set, coefficients=coefficients)
    return level_set, dropped


def _pieces(background: BackgroundMesh, mesh: Sampled) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flags on the solid vertices, each vertex's piece of solid or void, and each piece's volume."""
    cells = mesh.cells[~background.void[mesh.rows]]
    lumps = np.repeat(signed_volumes(mesh.points, cells) / cells.shape[1], cells.shape[1])
    lumps = np.bincount(cells.ravel(), lumps, len(mesh.points))
    solid, edges = (mesh.values > 0) & (lumps > 0), unique_edges(cells)
    labels = components(len(solid), edges[np.equal(*solid[edges.T])])
    return solid, labels, np.bincount(labels, lumps)


def _paths(
    background: BackgroundMesh, pieces: np.ndarray, values: np.ndarray, passable: np.ndarray
) -> np.ndarray:
    """The segments of short paths through the void that join the pieces, which are labels on the vertices."""
    from scipy.sparse import coo_array, csgraph

    count, solid, points = len(pieces), pieces >= 0, background.points
    edges = background.edges[(solid | passable)[background.edges].all(axis=1)]
    # Along a wall, half of a member would be cut away.
    tolls = np.where(solid, 1e-6, 1 + np.isin(np.arange(count), background.walls[background.outer]))
    costs = np.linalg.norm(np.subtract(*points[edges.T]), axis=1) * tolls[edges].sum(axis=1)
    deepest = np.flatnonzero(solid)[np.argsort(-values[solid], kind="stable")]
    ends = deepest[np.sort(np.unique(pieces[deepest], return_index=True)[1])]
    roots = ends[np.unique(components(count, edges)[ends], return_index=True)[1]]
    segments = [np.zeros((0, 2, background.dim))]
    if len(roots) < len(ends):
        graph = coo_array((costs, edges.T), shape=(count, count))
        before = csgraph.dijkstra(graph, False, roots, return_predecessors=True, min_only=True)[1]
        for end in np.setdiff1d(ends, roots):
            path = [end]
            while before[path[-1]] >= 0:
                path.append(before[path[-1]])
            line, within = points[path], solid[path]
            line[1:-1] = np.where(within[1:-1, None], line[1:-1], (line[:-2] + 2 * line[1:-1] + line[2:]) / 4)
            bridging = (pieces[path[1:]] != pieces[path[:-1]]) | ~within[1:]
            segments.append(np.stack([line[:-1], line[1:]], axis=1)[bridging])
    return np.concatenate(segments)

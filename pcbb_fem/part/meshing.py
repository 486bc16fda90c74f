"""The mesh of a level set: the background mesh is cut, and Mmg improves the cells."""

from dataclasses import dataclass

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.mesh.primitives import SHARP
from pcbb_fem.part.background import BackgroundMesh
from pcbb_fem.part.body import FREE, Body
from pcbb_fem.part.level_set import LevelSet
from pcbb_fem.part.quadratic import QuadraticCells
from pcbb_fem.part.remeshing import Features, Labelled, remeshed
from pcbb_fem.part.simplices import (
    bends,
    bisected,
    crosses_itself,
    facets_of,
    find_rows,
    is_manifold,
    skin,
    unique_edges,
)

# The share of an edge between a cut and either end, and whether Mmg may swap edges. Among thin slivers a swap
# can pinch the surface and stop it. Later attempts give a rougher surface, and the last gives poorer cells.
_ATTEMPTS = [*((margin, True) for margin in (0.04, 0.06, 0.025, 0.08, 0.015, 0.11, 0.2)), (0.1, False)]
_BISECTIONS = 4
_COARSE = 0.55  # of the design's cell size
_NONLINEAR = 0.25  # spacings, by which the level set may differ from its linear interpolant


@dataclass
class Sampled:
    """The background mesh, refined until the level set is nearly linear where it changes its sign.

    Attributes:
        points: The background mesh's vertices, then the new ones.
        values: The level set at each.
        cells: The simplices, with the background's simplex that each lies in as ``rows``.
        walls: The walls, with their ``patches``.
    """

    points: np.ndarray
    values: np.ndarray
    cells: np.ndarray
    rows: np.ndarray
    walls: np.ndarray
    patches: np.ndarray


def sampled(background: BackgroundMesh, level_set: LevelSet) -> Sampled:
    """The level set on the vertices of a mesh that resolves it."""
    points, cells, walls = background.points, background.cells, background.walls
    values, rows, patches = level_set(points), np.arange(len(cells)), background.surfaces.patches
    for _ in range(_BISECTIONS):
        near = np.abs(values[cells]).min(axis=1) * level_set.grid.spacing < 2 * background.sizes[rows]
        edges = unique_edges(cells[near & ~background.void[rows]])
        lengths = np.linalg.norm(np.subtract(*points[edges.T]), axis=1)
        middles = points[edges].mean(axis=1)
        between = level_set(middles)
        crossed = ((values[edges] > 0) != (between > 0)[:, None]).sum(axis=1)
        bent = np.abs(between - values[edges].mean(axis=1)) > _NONLINEAR
        split = np.flatnonzero(((crossed == 2) | (crossed == 1) & bent) & (lengths > level_set.grid.spacing))
        if not len(split):
            break
        split = split[np.argsort(-lengths[split], kind="stable")]
        cells, parents = bisected(cells, edges[split], len(points))
        walls, sources = bisected(walls, edges[split], len(points))
        points, values = np.vstack([points, middles[split]]), np.append(values, between[split])
        rows, patches = rows[parents], patches[sources]
    return Sampled(points, values, cells, rows, walls, patches)


def body_of(background: BackgroundMesh, level_set: LevelSet, size: float, *, with_void: bool) -> Body:
    """Mesh the solid and, ``with_void``, the rest too. The cells are straight, of about that ``size``."""
    from scipy.spatial import KDTree

    fine = _meshed(background, level_set, size, with_void)
    if not with_void and crosses_itself(fine.points, skin(fine.cells)[0]):
        # Mmg lets the two sides of a narrow slit cross, unless the slit has cells too.
        return body_of(background, level_set, size, with_void=True).without_void()
    on_wall, sources = fine.patches != FREE, np.full(len(fine.walls), -1)
    centres = fine.points[fine.walls[on_wall]].mean(axis=1)
    sources[on_wall] = background.sources[background.surfaces.nearest(centres, fine.patches[on_wall])]
    apart = 4 * np.ptp(background.points, axis=0).max()  # an axis of zones, on which all else is farther
    simplices = KDTree(np.column_stack([background.centres, apart * background.zones])).query(
        np.column_stack([fine.points[fine.cells].mean(axis=1), apart * (fine.labels // 2)])
    )[1]
    tolerance = 1e-6 * background.sizes.min()
    ours, theirs = (_with_sides(each.points, each.cells, tolerance / 4) for each in (fine, background))
    gaps, origins = KDTree(theirs).query(ours, distance_upper_bound=tolerance)
    twins = np.full(len(background.points), -1)
    twins[origins[np.isfinite(gaps)]] = np.flatnonzero(np.isfinite(gaps))
    return Body(
        nodes=QuadraticCells(fine.cells).straight(fine.points),
        cells=fine.cells,
        solid=fine.labels % 2 == 1,
        parents=background.parents[simplices],
        facets=fine.walls,
        patches=fine.patches,
        sources=sources,
        twins=twins,
    )


def _with_sides(points: np.ndarray, cells: np.ndarray, length: float) -> np.ndarray:
    """Each point, and a short vector into its cells, which tells apart those that coincide across a tie."""
    inward = np.zeros_like(points)
    np.add.at(inward, cells, points[cells].mean(axis=1, keepdims=True) - points[cells])
    return np.hstack([points, length * inward / (np.linalg.norm(inward, axis=1, keepdims=True) + 1e-300)])


def _meshed(background: BackgroundMesh, level_set: LevelSet, size: float, with_void: bool) -> Labelled:
    mesh = sampled(background, level_set)
    if not (mesh.values[mesh.cells[~background.void[mesh.rows]]] > 0).any():
        raise SolverError(
            "The design has no solid to make a part of. Run it to its end, or use a finer mesh."
        )
    for margin, swap in _ATTEMPTS:
        cut, origins = _cut(background, mesh, level_set, with_void, margin)
        try:
            # Where the design's cells are far larger than along its surface, the part's may be too.
            sizes = np.maximum(size, _COARSE * background.sizes[background.nearest(cut.points)])
            fine = remeshed(cut, _features(background, cut, origins), sizes, swap=swap)
            if is_manifold(skin(fine.cells[fine.labels % 2 == 1])[0]):
                return fine
            failure = SolverError("The part's surface touches itself. Use a finer mesh.")
        except SolverError as error:
            failure = error
    raise failure


def _cut(
    background: BackgroundMesh, mesh: Sampled, level_set: LevelSet, with_void: bool, margin: float
) -> tuple[Labelled, np.ndarray]:
    """A mesh split along the surface; and for each of its vertices the background's, or -1.

    A cell's label is twice its zone, and one more if it is solid.
    """
    inside, count = mesh.values > 0, len(mesh.values)
    wanted = np.flatnonzero(inside[mesh.cells].any(axis=1) & ~background.void[mesh.rows] | with_void)
    edges = unique_edges(mesh.cells[wanted][~background.void[mesh.rows[wanted]]])
    edges = edges[np.not_equal(*inside[edges.T])]
    start, along = mesh.points[edges[:, 0]], np.subtract(*mesh.points[edges.T[::-1]])
    shares = np.full(len(edges), 0.5)
    for step in 0.5 ** np.arange(2, 9):  # bisection
        shares += np.where(
            (level_set(start + shares[:, None] * along) > 0) == inside[edges[:, 0]], step, -step
        )
    points = np.vstack([mesh.points, start + np.clip(shares, margin, 1 - margin)[:, None] * along])
    cells, parents = bisected(mesh.cells[wanted], edges, count)
    rows = mesh.rows[wanted[parents]]
    solid = np.pad(inside, (0, len(edges)))[cells].any(axis=1) & ~background.void[rows]
    free = skin(cells[solid])[0]
    free = free[(free >= count).all(axis=1)]
    cells, labels = cells[solid | with_void], (2 * background.zones[rows] + solid)[solid | with_void]
    walls, sources = bisected(mesh.walls, edges, count)
    on_cells = find_rows(walls, facets_of(cells)[0]) >= 0
    patches = np.append(mesh.patches[sources[on_cells]], np.full(len(free), FREE))
    used, numbers = np.unique(cells), np.zeros(len(points), dtype=np.int64)
    numbers[used] = np.arange(len(used))
    cut = Labelled(points[used], numbers[cells], labels, numbers[np.vstack([walls[on_cells], free])], patches)
    return cut, np.where(used < len(background.points), used, -1)


def _features(background: BackgroundMesh, cut: Labelled, origins: np.ndarray) -> Features:
    """The ridges, corners and fixed entities of a cut mesh. Mmg itself would take slivers for ridges."""
    marks = background.marks
    numbers = np.full(len(background.points) + 1, -1)
    numbers[origins] = np.arange(len(origins))
    pinned = np.append(marks.pinned, False)[origins]
    rims, owners, beyond, angles = bends(cut.points, cut.walls)
    own = cut.patches[owners]
    sharp = (beyond < 0) | (own != cut.patches[beyond]) | ((own != FREE) & (angles > SHARP))
    corners = ridges = np.unique(np.sort(rims[sharp], axis=1), axis=0)
    if background.dim == 3:
        tips, _, _, turns = bends(cut.points, ridges)
        is_cut = np.isin(tips[:, 0], cut.walls[cut.patches == FREE]) & (turns < 180)
        corners = tips[(turns > SHARP) & ~is_cut]
    lines = numbers[marks.lines][(numbers[marks.lines] >= 0).all(axis=1)]
    fixed_walls = np.flatnonzero(pinned[cut.walls].all(axis=1))
    return Features(ridges, np.unique(corners), np.flatnonzero(pinned), lines, fixed_walls)

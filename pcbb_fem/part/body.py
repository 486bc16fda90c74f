"""The body-fitted mesh of a level set: the background mesh is cut, and Mmg improves the cells."""

from dataclasses import dataclass

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.part.background import FREE, BackgroundMesh
from pcbb_fem.part.level_set import LevelSet
from pcbb_fem.part.remeshing import Features, Labelled, remeshed
from pcbb_fem.part.simplices import (
    bends,
    bisected,
    components,
    crosses_itself,
    edges_of,
    facets_of,
    find_rows,
    skin,
)

# The share of an edge between a cut and either end, and whether Mmg may swap edges. Among thin slivers a swap
# can pinch the surface and stop it. Later attempts give a rougher surface, and the last gives poorer cells.
_ATTEMPTS = [*((margin, True) for margin in (0.04, 0.06, 0.025, 0.08, 0.015, 0.11, 0.2)), (0.1, False)]
_SHARP = 35.0  # degrees


@dataclass
class Body:
    """A body-fitted mesh of positively oriented simplices, and where they lie in the background mesh.

    Attributes:
        solid: Whether each cell is solid; void cells are there only if they were asked for.
        parents: For each cell, the design mesh's nearest cell in the same zone.
        facets: The body's facets on the design mesh's boundary.
        sources: For each of those facets, the design mesh's facet as a sorted row of vertices.
        twins: For each of the design mesh's vertices, the body's vertex at the same place, or -1.
    """

    points: np.ndarray
    cells: np.ndarray
    solid: np.ndarray
    parents: np.ndarray
    facets: np.ndarray
    sources: np.ndarray
    twins: np.ndarray

    def pieces(self) -> int:
        """How many solids there are that share no facet."""
        _, owners, beyond = facets_of(self.cells[self.solid])
        return 1 + int(components(self.solid.sum(), np.column_stack([owners, beyond])[beyond >= 0]).max())

    def without_void(self) -> "Body":
        """A copy of the body with only its solid cells."""
        cells, numbers = self.cells[self.solid], np.full(len(self.points) + 1, -1)
        used, outer = np.unique(cells), find_rows(self.facets, skin(cells)[0]) >= 0
        numbers[used] = np.arange(len(used))
        kept = (
            self.solid[self.solid],
            self.parents[self.solid],
            numbers[self.facets[outer]],
            self.sources[outer],
        )
        return Body(self.points[used], numbers[cells], *kept, numbers[self.twins])


def body_of(background: BackgroundMesh, level_set: LevelSet, *, with_void: bool) -> Body:
    """Mesh the region where the level set is positive and, ``with_void``, the rest too."""
    from scipy.spatial import KDTree

    if not (level_set.values > 0).any():
        raise SolverError(
            "The design has no solid to make a part of. Run it to its end, or use a finer mesh."
        )
    fine = _meshed(background, level_set, with_void)
    facets, _ = skin(fine.cells)
    if not with_void and crosses_itself(fine.points, facets):
        # Mmg lets the two sides of a narrow slit cross, unless the slit has cells too.
        return body_of(background, level_set, with_void=True).without_void()
    patches = np.append(fine.patches, FREE)[find_rows(facets, fine.walls)]
    outer = background.sources >= 0
    facets = facets[patches > FREE]
    patches = patches[patches > FREE]
    walls = _nearest(
        fine.points[facets], patches, background.points[background.walls[outer]], background.patches[outer]
    )
    simplices = _nearest(
        fine.points[fine.cells], fine.labels // 2, background.points[background.cells], background.zones
    )
    gaps, twins = KDTree(fine.points).query(
        background.points, distance_upper_bound=1e-6 * background.sizes.min()
    )
    sources = np.sort(background.boundary[background.sources[outer][walls]], axis=1)
    twins = np.where(np.isfinite(gaps), twins, -1)
    return Body(
        fine.points, fine.cells, fine.labels % 2 == 1, background.parents[simplices], facets, sources, twins
    )


def _meshed(background: BackgroundMesh, level_set: LevelSet, with_void: bool) -> Labelled:
    for margin, swap in _ATTEMPTS:
        cut, ends = _cut(background, level_set.values, with_void, margin)
        try:
            return remeshed(
                cut, _features(background, cut, ends), level_set.sizes[ends].mean(axis=1), swap=swap
            )
        except SolverError as error:
            failure = error
    raise failure


def _cut(
    background: BackgroundMesh, values: np.ndarray, with_void: bool, margin: float
) -> tuple[Labelled, np.ndarray]:
    """The background mesh split along the surface, and its two vertices that each new one lies between.

    A cell's label is twice its zone, and one more if it is solid.
    """
    inside, count = values > 0, len(values)
    wanted = np.flatnonzero(inside[background.cells].any(axis=1) | with_void)
    edges = edges_of(background.cells[wanted]).reshape(-1, 2)
    edges = np.unique(edges[np.not_equal(*inside[edges.T])], axis=0)
    start, end = values[edges.T]
    shares = np.clip(start / (start - end), margin, 1 - margin)[:, None]
    points = np.vstack(
        [
            background.points,
            (1 - shares) * background.points[edges[:, 0]] + shares * background.points[edges[:, 1]],
        ]
    )
    inside = np.pad(inside, (0, len(edges)))
    cells, parents = bisected(background.cells[wanted], edges, count)
    walls, sources = bisected(background.walls, edges, count)
    solid = inside[cells].any(axis=1)
    labels, on_kept = 2 * background.zones[wanted[parents]] + solid, inside[walls].any(axis=1) | with_void
    free = skin(cells[solid])[0]
    free = free[(free >= count).all(axis=1)]
    cells = cells[solid | with_void]
    labels = labels[solid | with_void]
    patches = np.concatenate([background.patches[sources[on_kept]], np.full(len(free), FREE)])
    used, numbers = np.unique(cells), np.zeros(len(points), dtype=np.int64)
    numbers[used] = np.arange(len(used))
    ends = np.vstack([np.repeat(np.arange(count), 2).reshape(-1, 2), edges])[used]
    return Labelled(
        points[used], numbers[cells], labels, numbers[np.vstack([walls[on_kept], free])], patches
    ), ends


def _features(background: BackgroundMesh, cut: Labelled, ends: np.ndarray) -> Features:
    """The ridges, corners and fixed entities of a cut mesh. Mmg itself would take slivers for ridges."""
    marks = background.marks
    is_old = ends[:, 0] == ends[:, 1]
    numbers = np.full(len(background.points), -1)
    numbers[ends[is_old, 0]] = np.flatnonzero(is_old)
    kept, pinned = (flags[ends[:, 0]] & is_old for flags in (marks.kept, marks.pinned))
    rims, owners, beyond, angles = bends(cut.points, cut.walls)
    own = cut.patches[owners]
    sharp = (beyond < 0) | (own != cut.patches[beyond]) | ((own != FREE) & (angles > _SHARP))
    corners = ridges = np.unique(np.sort(rims[sharp], axis=1), axis=0)
    if background.dim == 3:
        tips, _, _, turns = bends(cut.points, ridges)
        is_cut = np.isin(tips[:, 0], cut.walls[cut.patches == FREE]) & (turns < 180)
        corners = tips[(turns > _SHARP) & ~is_cut]
    lines = numbers[marks.lines][(numbers[marks.lines] >= 0).all(axis=1)]
    return Features(
        ridges, np.unique(corners), np.flatnonzero(pinned), lines, np.flatnonzero(kept[cut.walls].all(axis=1))
    )


def _nearest(corners: np.ndarray, labels: np.ndarray, among: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """For each simplex in ``corners``, the nearest one of ``among`` with the same label, by centres."""
    from scipy.spatial import KDTree

    centres = among.mean(axis=1)
    apart = 4 * np.ptp(centres, axis=0).max() + 1e-300  # an axis of labels, on which all else is farther
    tree = KDTree(np.column_stack([centres, apart * theirs]))
    return tree.query(np.column_stack([corners.mean(axis=1), apart * labels]))[1]

"""Divides a curved surface into charts, each of which is seen whole from one direction.

Clusters of facets are merged greedily, as by Garland, Willmott and Heckbert (2001), while the cone of their
normals stays narrow.
"""

import numpy as np

from pcbb_fem.part.simplices import components
from pcbb_fem.part.step.boundary import Shells

_STEEPEST = np.cos(np.radians(40))  # normal against the direction of view
_STEEPEST_TO_TIDY = np.cos(np.radians(52))  # where that rids the surface of a scrap or of a jagged border
_SCRAP = 6  # facets
_WIDEST = 20  # chart, in facets
_DIRECTIONS = 400
_SWEEPS = 8


def charts_of(shells: Shells, chosen: np.ndarray) -> np.ndarray:
    """A label for each facet. The ``chosen`` ones are gathered in charts, and the others stay alone."""
    sides = np.flatnonzero(shells.smooth & chosen[shells.pairs[:, 0]])
    visibility = _visibility(shells.normals)
    labels = _merged(shells, sides, visibility, np.arange(len(chosen)), _STEEPEST, len(chosen))
    labels = _merged(shells, sides, visibility, labels, _STEEPEST_TO_TIDY, _SCRAP)
    return _without_teeth(shells, sides, visibility, labels)


def view_of(normals: np.ndarray) -> np.ndarray:
    """The direction from which the steepest of some unit normals is least steep."""
    return _directions()[_visibility(normals.reshape(1, -1, 3)).argmax()]


def _directions() -> np.ndarray:
    """A Fibonacci lattice on the unit sphere."""
    heights = np.linspace(-1, 1, 2 * _DIRECTIONS + 1)[1::2]
    angles = np.pi * (1 + np.sqrt(5)) * np.arange(_DIRECTIONS)
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


def _visibility(normals: np.ndarray) -> np.ndarray:
    """For each row of normals and each direction, the cosine of the widest angle between them."""
    return (normals.astype(np.float32) @ _directions().T.astype(np.float32)).min(axis=1)


def _least(labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each label from 0, the least of its rows in each column."""
    order = np.argsort(labels)
    return np.minimum.reduceat(rows[order], np.flatnonzero(np.diff(labels[order], prepend=-1)))


def _merged(
    shells: Shells,
    sides: np.ndarray,
    visibility: np.ndarray,
    labels: np.ndarray,
    steepest: float,
    largest: int,
) -> np.ndarray:
    """Clusters merged across ``sides`` while the smaller of a pair has at most ``largest`` facets."""
    from scipy.sparse import coo_array

    lengths = np.linalg.norm(np.subtract(*shells.nodes[shells.sides.T[:2]]), axis=1)
    centres = shells.nodes[shells.facets].mean(axis=1)
    boxes = _least(labels, np.hstack([centres, -centres]))
    visibility = _least(labels, visibility)
    while True:
        ends = labels[shells.pairs]
        counts = np.bincount(labels)
        sizes = np.bincount(labels, shells.sizes) / counts
        perimeters = np.bincount(ends[:, 0], lengths * np.not_equal(*ends.T))
        between = sides[np.less(*ends[sides].T)]
        borders = coo_array((lengths[between], ends[between].T), shape=(len(counts),) * 2).tocsr().tocoo()
        pairs = np.array([borders.row, borders.col])
        cosines = np.minimum(*visibility[pairs]).max(axis=1)
        widths = np.linalg.norm(np.add(*np.split(np.minimum(*boxes[pairs]), 2, axis=1)), axis=1)
        allowed = (cosines >= steepest) & (counts[pairs].min(axis=0) <= largest)
        allowed &= widths <= _WIDEST * sizes[pairs].min(axis=0)
        if not allowed.any():
            return labels
        merits = borders.data / perimeters[pairs].min(axis=0) + 2 * cosines
        pairs = pairs.T[allowed][np.argsort(-merits[allowed], kind="stable")]
        firsts = np.unique(pairs, return_index=True)[1] // 2  # each cluster's best pair
        parents = components(len(counts), pairs[np.bincount(firsts, minlength=len(pairs)) == 2])
        labels = parents[labels]
        boxes = _least(parents, boxes)
        visibility = _least(parents, visibility)


def _without_teeth(
    shells: Shells, sides: np.ndarray, visibility: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """The labels after each facet has joined a chart that holds two of its neighbours."""
    views = _least(labels, visibility).argmax(axis=1)
    facets = np.arange(len(labels))
    neighbours = np.tile(facets[:, None], 3)
    neighbours.flat[sides] = shells.pairs[sides, 1]
    for _ in range(_SWEEPS):
        low, middle, high = np.sort(labels[neighbours], axis=1).T
        moving = ((low == middle) | (middle == high)) & (middle != labels)
        moving &= visibility[facets, views[middle]] >= _STEEPEST_TO_TIDY
        moving &= ~(moving[neighbours] & (neighbours < facets[:, None])).any(axis=1)
        labels = np.where(moving, middle, labels)
    return labels

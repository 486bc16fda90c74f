"""Which points of a regular lattice lie within a closed surface."""

import numpy as np

_ASKEW = np.array([1.1e-5, 2.7e-5, 4.3e-5])  # voxels, so that no line of centres meets an edge


def enclosed(
    corners: np.ndarray, lower: np.ndarray, spacing: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Flags on the voxels whose centres lie within outward-facing facets, by their winding number.

    Args:
        corners: The coordinates of each facet's corners.
        lower: The lowest corner of the first voxel.
        spacing: A voxel's length along each axis.
        shape: The number of voxels along each axis.
    """
    corners = (corners - lower) / spacing - 0.5 + _ASKEW[: len(shape)]
    across = corners[:, :, :-1]
    spans = across[:, 1:] - across[:, :1]
    signs = np.sign(np.round(np.linalg.det(spans), 12))
    first = np.maximum(np.ceil(across.min(axis=1)), 0).astype(int)
    widths = np.maximum(np.minimum(np.floor(across.max(axis=1)) + 1, shape[:-1]) - first, 0).astype(int)
    counts = widths.prod(axis=1) * (signs != 0)
    facets = np.repeat(np.arange(len(corners)), counts)
    places = np.arange(len(facets)) - np.repeat(np.cumsum(counts) - counts, counts)
    lines = first[facets] + np.column_stack(np.divmod(places, widths[facets, -1]))[:, 3 - len(shape) :]
    shares = np.linalg.solve(spans[facets].swapaxes(1, 2), (lines - across[facets, 0])[..., None])[..., 0]
    shares = np.column_stack([1 - shares.sum(axis=1), shares])
    hit = (shares >= 0).all(axis=1)
    heights = np.clip(np.ceil(np.sum(shares * corners[facets, :, -1], axis=1)), 0, shape[-1]).astype(int)
    steps = np.zeros((*shape[:-1], shape[-1] + 1), dtype=np.int32)
    np.add.at(steps, (*lines[hit].T, heights[hit]), signs[facets[hit]].astype(np.int32))
    return np.cumsum(steps, axis=-1)[..., :-1] != 0

"""Rectangles and boxes. Cells are numbered along x first, then y, then z."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pcbb_fem.mesh.build import build_mesh
from pcbb_fem.mesh.domain import require_room
from pcbb_fem.mesh.mesh import Mesh
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.launch import join
from pcbb_fem.runtime.parallel import Comm, block_starts

# How a brick, with corners numbered in binary, is cut into cells.
_CUTS = {
    "quadrilateral": [[0, 1, 2, 3]],
    "triangle": [[0, 1, 3], [0, 3, 2]],
    "hexahedron": [list(range(8))],
    "tetrahedron": [[0, first, first + second, 7] for first, second in itertools.permutations((1, 2, 4), 2)],
}


def rectangle(
    size: Sequence[float], divisions: Sequence[int], *, cell: str = "quadrilateral", comm: Comm | None = None
) -> Mesh:
    """A rectangle from the origin to ``size``, of quadrilaterals or of two triangles each."""
    return _grid(2, size, divisions, checks.choice("cell", cell, ("quadrilateral", "triangle")), join(comm))


def box(
    size: Sequence[float], divisions: Sequence[int], *, cell: str = "hexahedron", comm: Comm | None = None
) -> Mesh:
    """A box from the origin to ``size``, of hexahedra or of six tetrahedra each."""
    return _grid(3, size, divisions, checks.choice("cell", cell, ("hexahedron", "tetrahedron")), join(comm))


def _grid(dim: int, size: Sequence[float], divisions: Sequence[int], cell: str, comm: Comm) -> Mesh:
    lengths = checks.vector("size", size, dim, above=0)
    counts = [
        checks.whole_number("Each division", n, at_least=1) for n in checks.items("divisions", divisions, dim)
    ]
    shape = [n + 1 for n in counts]
    require_room(comm, math.prod(counts) * len(_CUTS[cell]), f"{counts} divisions")
    ranges = _own_block([(0, n) for n in counts], comm.rank, comm.size)
    index = [axis.ravel() for axis in np.meshgrid(*(np.arange(*r) for r in ranges), indexing="ij")]
    strides = np.cumprod([1, *shape[:-1]])
    corners = ((np.arange(2**dim)[:, None] >> np.arange(dim)) & 1) @ strides
    cuts = corners[_CUTS[cell]]
    cells = (np.ravel_multi_index(index, shape, order="F")[:, None, None] + cuts).reshape(-1, cuts.shape[1])
    ids = (np.ravel_multi_index(index, counts, order="F")[:, None] * len(cuts) + np.arange(len(cuts))).ravel()
    start, stop = block_starts(math.prod(shape), comm.size)[comm.rank : comm.rank + 2]
    nodes = np.unravel_index(np.arange(start, stop), shape, order="F")
    points = np.column_stack([np.linspace(0, lengths[a], shape[a])[nodes[a]] for a in range(dim)])
    return Mesh(build_mesh(comm, cell, cells, ids, points))


def _own_block(ranges: list[tuple[int, int]], rank: int, ranks: int) -> list[tuple[int, int]]:
    """This rank's bricks, by halving the longest side again and again."""
    while ranks > 1:
        axis = int(np.argmax([stop - start for start, stop in ranges]))
        start, stop = ranges[axis]
        lower = ranks // 2
        cut = start + round((stop - start) * lower / ranks)
        if rank < lower:
            ranges[axis], ranks = (start, cut), lower
        else:
            ranges[axis], rank, ranks = (cut, stop), rank - lower, ranks - lower
    return ranges

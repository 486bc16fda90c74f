"""Rectangles and boxes. In the input's order, cells and vertices are numbered along x first, then y, then z.

Each rank lays out its own block, in rows. DOLFINx's ``create_mesh`` would take six times as long, and number
the nodes in diagonal fronts, which slows every pass over the grid.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from pcbb_fem.mesh.domain import Domain, refuse_idle_ranks, require_room
from pcbb_fem.mesh.mesh import Mesh
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.launch import join
from pcbb_fem.runtime.parallel import Comm

_GHOST_TAG = 1418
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
    cuts = np.array(_CUTS[cell])
    require_room(comm, math.prod(counts) * len(cuts), f"{counts} divisions")
    blocks = np.array([_own_block([(0, n) for n in counts], rank, comm.size) for rank in range(comm.size)])
    refuse_idle_ranks(comm, np.ptp(blocks[comm.rank], axis=1).prod(), math.prod(counts) * len(cuts))
    lower, upper = np.clip(blocks[comm.rank].T + [[-1], [1]], 0, counts)
    shape = upper - lower + 1
    # Each brick is known by its lowest vertex. Those across a face of the own block are ghosts.
    places = np.indices(shape, dtype=np.int32).reshape(dim, -1).T + lower.astype(np.int32)
    beyond = _beyond(places, blocks[comm.rank])
    bricks = _own_first(beyond, (beyond <= 1) & (places < upper).all(axis=1))
    corners = np.ravel_multi_index((np.arange(2**dim) >> np.arange(dim)[:, None]) & 1, shape)
    cells = (bricks[:, None, None] + corners[cuts].astype(np.int32)).reshape(-1, cuts.shape[1])
    vertex_blocks = blocks + (blocks == np.array(counts)[:, None])
    is_used = np.bincount(cells.ravel(), minlength=len(places)) > 0
    vertices = _own_first(_beyond(places, vertex_blocks[comm.rank]), is_used)
    numbers = np.zeros(len(places), dtype=np.int32)
    numbers[vertices] = np.arange(len(vertices))
    cells, bricks, vertices = numbers[cells], places[bricks], places[vertices]

    kind, layout = dolfinx.mesh.to_type(cell), _layout(comm, vertices, vertex_blocks, 1)
    topology = dolfinx.cpp.mesh.Topology(
        kind,
        layout,
        _layout(comm, bricks, blocks, len(cuts)),
        dolfinx.graph.adjacencylist(cells)._cpp_object,
        _split(np.ravel_multi_index(bricks.T, counts, order="F"), len(cuts)),
    )
    geometry = dolfinx.mesh.create_geometry(
        layout,
        cells,
        dolfinx.fem.coordinate_element(kind, 1),
        np.column_stack([np.linspace(0, lengths[a], counts[a] + 1)[vertices[:, a]] for a in range(dim)]),
        np.ravel_multi_index(vertices.T, np.add(counts, 1), order="F"),
    )
    mesh = dolfinx.cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object)
    element = basix.ufl.element("Lagrange", cell, 1, shape=(dim,))
    return Mesh(Domain(dolfinx.mesh.Mesh(mesh, ufl.Mesh(element)), comm))


def _beyond(places: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Along how many axes each place lies outside a block."""
    return ((places < block[:, 0]) | (places >= block[:, 1])).sum(axis=1)


def _own_first(beyond: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    parts = [np.flatnonzero(wanted & (beyond == 0)), np.flatnonzero(wanted & (beyond > 0))]
    return np.concatenate(parts).astype(np.int32)


def _split(numbers: np.ndarray, each: int) -> np.ndarray:
    return (numbers[:, None] * each + np.arange(each)).ravel()


def _layout(comm: Comm, places: np.ndarray, blocks: np.ndarray, each: int) -> Any:
    """The index map of ``each`` things at each of some places, the own first. Each rank owns a block."""
    shapes = np.ptp(blocks, axis=2)
    sizes = shapes.prod(axis=1)
    ghosts = places[sizes[comm.rank] :]
    numbers, owners = np.zeros(len(ghosts), dtype=np.int64), np.zeros(len(ghosts), dtype=np.int32)
    for rank, (block, first) in enumerate(zip(blocks, np.cumsum(sizes) - sizes)):
        there = _beyond(ghosts, block) == 0
        numbers[there] = first + np.ravel_multi_index((ghosts[there] - block[:, 0]).T, shapes[rank])
        owners[there] = rank
    ghosted = _split(numbers, each), owners.repeat(each)
    return dolfinx.common.IndexMap(comm, sizes[comm.rank] * each, *ghosted, _GHOST_TAG)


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

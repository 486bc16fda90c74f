"""Quadratic cells for a file whose edges are curved."""

from dataclasses import replace

import basix
import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.arrays import row_keys
from pcbb_fem.formats.data import MeshData
from pcbb_fem.runtime.memory import batches


def with_curved_cells(data: MeshData) -> MeshData:
    """A file's content with the nodes of quadratic Lagrange cells, which follow its vertices.

    Those inside faces and cells are placed as the serendipity element places them.
    """
    assert data.bulges is not None
    shape, (edges, offsets) = basix.CellType[data.cell_type], data.bulges
    topology, element = basix.topology(shape), basix.create_element(basix.ElementFamily.P, shape, 2)
    size, order = len(data.points), np.argsort(keys := edges @ [len(data.points), 1])
    wanted = np.sort(data.cells[:, topology[1]], axis=2).astype(np.int64) @ [size, 1]
    rows = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    bulges = offsets[rows] * (keys[rows] == wanted)[:, :, None]
    points, cells = [data.points], [data.cells]
    for dim in (dim for dim in range(1, len(topology)) if element.entity_dofs[dim][0]):
        corners = data.cells[:, topology[dim]].reshape(-1, len(topology[dim][0]))
        _, first, which = np.unique(
            row_keys(np.sort(corners, axis=1)), return_index=True, return_inverse=True
        )
        own_edges = [[set(edge) <= set(entity) for edge in topology[1]] for entity in topology[dim]]
        moved = (np.array(own_edges) / 2 ** (dim - 1) @ bulges).reshape(len(corners), -1)
        cells.append(sum(map(len, points)) + which.reshape(len(data.cells), -1))
        points.append(data.points[corners[first]].mean(axis=1) + moved[first])
    curved = replace(data, points=np.vstack(points), cells=np.hstack(cells), bulges=None)
    slopes = element.tabulate(1, basix.make_quadrature(shape, 2)[0])[1:, :, :, 0].swapaxes(0, 1)
    for some in batches(len(curved.cells), 4096):
        nodes = curved.points[curved.cells[some]]
        if (is_folded := (np.linalg.det(slopes @ nodes[:, None]) <= 0).any(axis=1)).any():
            place = ", ".join(f"{x:.4g}" for x in nodes[is_folded][0].mean(axis=0))
            raise InputError(
                f"The quadratic cell at ({place}) is so curved that it folds over. Mesh that place again, or "
                "use straight cells: degree=1, or read_mesh without curved."
            )
    return curved

"""What a run hands to its output folder."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcbb_fem.runtime.parallel import Comm


@dataclass
class Grid:
    """One rank's share of a mesh. A rank may own nothing.

    Attributes:
        comm: The communicator.
        cell_type: ``"triangle"``, ``"quadrilateral"``, ``"tetrahedron"`` or ``"hexahedron"``.
        cell_ids: The positions of this rank's own cells in the mesh file's order.
        cells: Their corners as global point ids, in tensor-product order, either orientation.
        point_ids: The global ids of this rank's own points.
        points: Their coordinates, with two or three columns.
        num_cells: The number of cells on all ranks together.
        num_points: The number of points on all ranks together.
        file_cells: For each own cell, the cell of the mesh file that it was split from.
    """

    comm: Comm
    cell_type: str
    cell_ids: np.ndarray
    cells: np.ndarray
    point_ids: np.ndarray
    points: np.ndarray
    num_cells: int
    num_points: int
    file_cells: np.ndarray | None = None


@dataclass
class Checkpoint:
    """What a run needs in order to carry on.

    Attributes:
        cell_arrays: Arrays over this rank's own cells. They load on any number of ranks.
        rank_arrays: Vectors in this rank's own layout. They come back only if every rank owns
            the cells that it owned when they were saved.
        scalars: Anything that JSON can hold, and NaN and infinities. Rank 0's are stored.
        history: The history so far, by column. Rank 0's is stored.
    """

    cell_arrays: dict[str, np.ndarray] = field(default_factory=dict)
    rank_arrays: dict[str, np.ndarray] = field(default_factory=dict)
    scalars: dict[str, Any] = field(default_factory=dict)
    history: dict[str, np.ndarray] = field(default_factory=dict)

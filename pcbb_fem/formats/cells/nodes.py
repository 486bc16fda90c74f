"""From the file's node labels to consecutive numbers for the corners of its cells."""

import numpy as np

from pcbb_fem.formats.common.arrays import Numbering
from pcbb_fem.formats.common.raw import RawMesh
from pcbb_fem.formats.common.shapes import Shape
from pcbb_fem.formats.common.text import truncated


class Nodes:
    """The nodes that are corners of cells, in the file's order.

    Attributes:
        points: The corner nodes' coordinates.
        orphans: How many of the file's nodes are in no cell, not even mid-side.
        unreferenced: The rows of the file's nodes that are in no element of any dimension.
    """

    def __init__(self, raw: RawMesh, top: np.ndarray) -> None:
        count = len(raw.points)
        self._elements = elements = raw.elements
        self._numbering = Numbering(
            np.arange(count) if raw.labels is None else raw.labels, "node", raw.stand_ins
        )

        used = np.zeros(count, bool) if raw.stand_ins is None else raw.stand_ins != np.arange(count)
        used[self._rows(elements.all_nodes(top))] = True
        self.orphans = count - int(used.sum())
        lower = np.ones(len(elements), bool)
        lower[top] = False
        used[self._rows(elements.all_nodes(lower))] = True
        self.unreferenced = np.flatnonzero(~used)

        corner = np.zeros(count + 1, bool)  # the extra entry answers for row -1
        for code in np.flatnonzero(np.bincount(elements.shapes[top])).tolist():
            corner[self._rows(elements.corners(top[elements.shapes[top] == code], Shape(code)))] = True
        self._numbers = np.where(corner, np.cumsum(corner) - 1, -1)
        self.points = raw.points[corner[:-1]].astype(np.float64, copy=False)

    def numbers(self, labels: np.ndarray) -> np.ndarray:
        """The new number of each label, or -1 for a node that is dropped."""
        return self._numbers[self._numbering.rows(labels)]

    def corners(self, which: np.ndarray, shape: Shape) -> np.ndarray:
        """The new numbers of the corners of some elements of one shape."""
        return self.numbers(self._elements.corners(which, shape))

    def _rows(self, labels: np.ndarray) -> np.ndarray:
        rows = self._numbering.rows(labels)
        if rows.min(initial=0) < 0:
            raise truncated(f"an element refers to node {labels[rows < 0][0]}, which is not defined")
        return rows

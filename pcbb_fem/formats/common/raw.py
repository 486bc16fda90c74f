"""What a reader finds in a file, before any check or change."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from pcbb_fem.formats.common.arrays import ranges
from pcbb_fem.formats.common.shapes import CORNERS, Shape


@dataclass
class Elements:
    """Elements of any shapes, in the file's order.

    Element ``i`` has the shape ``shapes[i]`` and the nodes ``nodes[starts[i] : starts[i] + sizes[i]]``.
    """

    shapes: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray
    nodes: np.ndarray

    @classmethod
    def block(cls, shape: Shape, rows: np.ndarray) -> Self:
        """Elements of one shape, from a row of nodes each."""
        count, size = rows.shape
        return cls(
            np.full(count, shape, np.int8), np.arange(count) * size, np.full(count, size), rows.ravel()
        )

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        """Several lists of elements, one after the other."""
        parts = list(parts) or [cls.block(Shape.VERTEX, np.empty((0, 1), np.int64))]
        offsets = np.cumsum([0] + [len(part.nodes) for part in parts])
        return cls(
            np.concatenate([part.shapes for part in parts]),
            np.concatenate([part.starts + offset for part, offset in zip(parts, offsets)]),
            np.concatenate([part.sizes for part in parts]),
            np.concatenate([part.nodes for part in parts], dtype=np.int64, casting="unsafe"),
        )

    @classmethod
    def cornered(cls, shape: Shape, rows: np.ndarray, corners: list[int]) -> Self:
        """Elements of one shape, from rows of nodes whose corners are in the columns ``corners``."""
        return cls.block(shape, rows[:, corners + [n for n in range(rows.shape[1]) if n not in corners]])

    def __len__(self) -> int:
        return len(self.shapes)

    def in_order(self, positions: np.ndarray) -> Self:
        """These elements, sorted by the position that each has in the file."""
        order = np.argsort(positions)
        return type(self)(self.shapes[order], self.starts[order], self.sizes[order], self.nodes)

    def corners(self, which: np.ndarray, shape: Shape) -> np.ndarray:
        """The corner nodes of some elements of one shape, a row each."""
        return self.nodes[self.starts[which, None] + np.arange(CORNERS[shape])]

    def all_nodes(self, which: np.ndarray) -> np.ndarray:
        """The nodes of some elements, mid-side ones included, end to end."""
        return self.nodes[ranges(self.starts[which], self.sizes[which])]


class Selection(NamedTuple):
    """A set in the file: of elements by their position, or of nodes by their label."""

    name: str | None
    number: int | None
    members: np.ndarray
    warning: str | None = None  # why a support on it may not be what the file means
    alias: bool = False  # whether it only says another way what other sets say


@dataclass
class RawMesh:
    """A file's nodes, elements and sets.

    Attributes:
        points: Coordinates, a row for each node.
        elements: Elements of every dimension. They refer to nodes by label.
        labels: Each node's label; by default its row.
        element_sets: Sets of elements, which may mix dimensions.
        node_sets: Sets of nodes.
        listings: For formats that list a cell again for each group, the list that each element is in.
        end_marker: If the file stops among its elements with nothing to show that they are complete,
            the line that would show it.
        plane: What its 2D elements stand for, if not plane stress: "strain" or "axisymmetric".
        stand_ins: Where nodes are joined, the row that stands for each.
        analysis: What else the deck states, if that was asked for.
        notes: What the reader changed or left out.
    """

    points: np.ndarray
    elements: Elements
    labels: np.ndarray | None = None
    element_sets: list[Selection] = field(default_factory=list)
    node_sets: list[Selection] = field(default_factory=list)
    listings: np.ndarray | None = None
    end_marker: str | None = None
    plane: str | None = None
    notes: list[str] = field(default_factory=list)
    stand_ins: np.ndarray | None = None
    analysis: Any = None

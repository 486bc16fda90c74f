"""The bulk data that an analysis needs, to look things up in."""

from collections import defaultdict

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.arrays import Numbering
from pcbb_fem.formats.common.raw import RawMesh
from pcbb_fem.formats.common.shapes import FACETS, Shape
from pcbb_fem.formats.nastran.cards import Card
from pcbb_fem.formats.nastran.systems import Systems
from pcbb_fem.formats.statics.stated import refusal


class Bulk:
    """Nastran's bulk data for look-up: the mesh, its elements' numbers, and the other cards.

    Attributes:
        cards: The cards that are not plain mesh, by name.
    """

    def __init__(
        self, raw: RawMesh, element_numbers: np.ndarray, cards: list[Card], systems: Systems
    ) -> None:
        assert raw.labels is not None
        self.raw, self.nodes = raw, Numbering(raw.labels, "node")
        self._elements = Numbering(element_numbers, "element")
        self.cards: dict[str, list[Card]] = defaultdict(list)
        for card in cards:
            self.cards[card.name].append(card)
        self.systems = systems
        self.element_numbers = element_numbers

    def numbered(self, *names: str) -> dict[int, Card]:
        """The cards of some kinds that share their numbers, by number."""
        found: dict[int, Card] = {}
        for card in (card for name in names for card in self.cards[name]):
            with card.legible():
                if found.setdefault(card.whole(0), card).words(0) != card.words(0):
                    raise InputError(f"{card.source} repeats the number {card.whole(0)}. Renumber it.")
        return found

    def points(self, labels: list[int] | np.ndarray) -> np.ndarray:
        """The coordinates of some nodes."""
        if ((rows := self.nodes.rows(np.asarray(labels))) < 0).any():
            raise KeyError(labels)
        return self.raw.points[rows]

    def axes(self, card: Card, index: int, at: np.ndarray | None = None) -> np.ndarray:
        """The unit vectors, a row each, of the coordinate system that a field names, ``at`` a point.

        Without a point they are its rectangular ones.
        """
        frame = self.systems.frame(card.whole(index), card.source)
        return frame.axes if at is None else frame.at(at[None])[0]

    def face(self, card: Card) -> tuple[int, ...]:
        """The corners of a ``PLOAD4``'s face from G1 on, anticlockwise as seen from outside."""
        elements, (row,) = self.raw.elements, self._elements.rows(np.array([card.whole(1)]))
        if row < 0:
            raise KeyError(row)
        if (shape := Shape(elements.shapes[row])) < Shape.TETRAHEDRON:
            raise refusal(card.source, "presses on a shell, which is not supported")
        corners = elements.corners(np.array([row]), shape)[0]
        first, other, faces = card.whole(6), card.whole(7), [corners[face].tolist() for face in FACETS[shape]]
        turned = [face[face.index(first) :] + face[: face.index(first)] for face in faces if first in face]
        if shape == Shape.TETRAHEDRON:
            turned = [face for face in turned if other not in face]
        elif shape == Shape.PYRAMID:
            turned = [f for f in turned if (other in (0, f[2]) if len(f) == 4 else other in f)]
        else:
            turned = [f for f in turned if (other == f[2] if len(f) == 4 else other == 0)]
        if len(turned) != 1:
            raise InputError(f"{card.source} names no face of its element. Correct G1 and G3 or G4.")
        (face,) = turned
        points = self.points(face)
        normal = np.cross(points[2] - points[0], points[-1] - points[1])
        outwards = normal @ (points.mean(axis=0) - self.points(corners).mean(axis=0)) > 0
        return tuple(face if outwards else face[:1] + face[:0:-1])

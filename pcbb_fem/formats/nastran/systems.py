"""Nastran's coordinate systems, which may be defined in one another and by nodes."""

from collections.abc import Callable

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.frames import GLOBAL, Frame
from pcbb_fem.formats.nastran.cards import Card

_DEEPEST = 100


class Systems:
    """The systems of ``CORD1`` and ``CORD2`` cards, by number.

    ``stated`` gives, of a node's label, its system's number and its coordinates in that.
    """

    def __init__(self, cards: list[Card], stated: Callable[[int], tuple[int, np.ndarray]]) -> None:
        self._stated = stated
        self._frames = {0: GLOBAL}
        self._cards: dict[int, tuple[Card, int]] = {}
        for card in cards:
            for start in (0, 4) if card.name[4] == "1" and card[4] else (0,):
                with card.legible():
                    known, place = self._cards.setdefault(card.whole(start), (card, start))
                if (known.name, known.words(place)) != (card.name, card.words(start)):
                    raise InputError(f"{card.source} repeats the number {card.whole(start)}. Renumber it.")

    def frame(self, number: int, source: str, depth: int = 0) -> Frame:
        """The system that ``source`` names."""
        if number in self._frames:
            return self._frames[number]
        if number not in self._cards or depth > _DEEPEST:
            raise InputError(
                f"{source} uses the coordinate system {number}, which is not defined, or only by itself. "
                "Define it by a CORD1 or CORD2 card."
            )
        card, start = self._cards[number]
        with card.legible():
            if card.name[4] == "2":
                given = [(card.whole(1), card.vector(first)) for first in (2, 5, 8)]
            else:
                given = [self._stated(card.whole(start + place)) for place in (1, 2, 3)]
            a, b, c = (self.frame(system, card.source, depth + 1).place(x[None])[0] for system, x in given)
            self._frames[number] = Frame.through(card.name[5], a, b - a, c - a)
        return self._frames[number]

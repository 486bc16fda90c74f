"""The topology problem that a Nastran or OptiStruct deck states."""

from collections.abc import Iterator

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.job import Design, Quantity
from pcbb_fem.formats.nastran.bulk import Bulk
from pcbb_fem.formats.nastran.cards import Card, real
from pcbb_fem.formats.nastran.control import Subcase
from pcbb_fem.formats.statics.stated import Stated

VARIABLES = ("TOPVAR", "DVTREL1", "DTPL")
_KINDS = {
    **dict.fromkeys([b"COMP", b"CMPLNCE", b"WCOMP"], "compliance"),
    **dict.fromkeys([b"WEIGHT", b"MASS"], "mass"),
    **dict.fromkeys([b"FRMASS", b"MASSFRAC", b"VOLFRAC"], "fraction"),
    b"VOLUME": "volume",
    b"DISP": "displacement",
}
_AXES = {b"X": 0, b"Y": 1, b"Z": 2}


def read_design(
    stated: Stated, bulk: Bulk, properties: np.ndarray, subcases: list[Subcase], mass_factor: float
) -> Design | None:
    """The deck's problem, if it has design variables. Its ``cells`` are rows of the deck's elements.

    What cannot be honoured becomes its ``refusal``, since the analysis holds without it.
    """
    if not any(bulk.cards[name] for name in VARIABLES):
        return None
    reader = _Reader(stated, bulk, properties, mass_factor)
    try:
        reader.read(subcases)
    except InputError as error:
        reader.design.refusal = str(error)
    return reader.design


class _Reader:
    def __init__(self, stated: Stated, bulk: Bulk, properties: np.ndarray, mass_factor: float) -> None:
        self._stated = stated
        self._bulk = bulk
        self._properties = properties
        self._mass_factor = mass_factor
        self._designed = np.zeros(len(properties), dtype=bool)
        self._responses = bulk.numbered("DRESP1")
        self.design = Design(np.arange(len(properties)))

    def read(self, subcases: list[Subcase]) -> None:
        bulk, frozen = self._bulk, np.zeros_like(self._designed)
        for card in (card for name in VARIABLES for card in bulk.cards[name]):
            with card.legible():
                chosen = self._elements(card)
            (frozen if card.name == "DVTREL1" and card[3] == b"FROZEN" else self._designed)[chosen] = True
        self.design.cells = np.flatnonzero(self._designed & ~frozen)
        for card in (card for name in (*VARIABLES, "DMNCON", "DOPTPRM") for card in bulk.cards[name]):
            with card.legible():
                self._rules(card)
        for card in (
            card
            for name in ("DESVAR", "TOMVAR", "BEADVAR", "DSIZE", "DSHAPE", "DTPG")
            for card in bulk.cards[name]
        ):
            raise _refusal(card.source)
        objectives = {each.sets["DESOBJ"] for each in subcases if "DESOBJ" in each.sets}
        if len(objectives) != 1:
            raise InputError("it does not have one DESOBJ. Correct that, or state the problem by options.")
        ((number, source),) = objectives
        if "(MAX)" in source:
            raise _refusal(source)
        named = [each for each in subcases if "DESOBJ" in each.sets]
        self.design.objective = list(self._quantities(number, named, source))
        if (
            len({each.kind for each in self.design.objective}) != 1
            or self.design.objective[0].kind == "displacement"
        ):
            raise _refusal(source)
        for command in ("DESGLB", "DESSUB"):
            for selected in dict.fromkeys(each.sets[command] for each in subcases if command in each.sets):
                cases = [
                    each for each in subcases if command == "DESGLB" or each.sets.get(command) == selected
                ]
                self._limits(*selected, cases)

    def _elements(self, card: Card) -> np.ndarray:
        """Flags on the elements that a card of design variables is for."""
        if card.name == "TOPVAR":
            return self._properties == card.whole(7)
        if card.name == "DTPL":
            lines = [card.fields[start : start + 8] for start in range(8, len(card.fields), 8)]
            more = next((i for i, line in enumerate(lines) if line[0].strip()[:1].isalpha()), len(lines))
            listed = Card("", card.fields[2 : 8 + 8 * more], "").words(0)
            of_type = self._bulk.numbered(card[1].decode())
            return _among(self._properties, listed) if listed else np.isin(self._properties, list(of_type))
        group, chosen, kind = self._bulk.numbered("GROUP")[card.whole(2)], np.zeros_like(self._designed), b""
        lists: dict[bytes, list[bytes]] = {}
        for start in range(8, len(group.fields), 8):
            kind = group[start] or kind
            lists.setdefault(kind, []).extend(Card("", group.fields[start + 1 : start + 8], "").words(0))
        for kind, numbers in (b"ELEM", self._bulk.element_numbers), (b"PROP", self._properties):
            chosen |= _among(numbers, lists.get(kind, []))
        return chosen

    def _rules(self, card: Card) -> None:
        design = self.design
        if card.name == "DOPTPRM":
            words = card.words(0)
            for name, value in zip(words[::2], words[1::2]):
                if name in (b"TDMIN", b"MINDIM"):
                    design.min_member = design.min_member or real(value) or None
        elif card.name == "DMNCON" and card[1] == b"EXTC":
            design.extrusions.append(card.vector(8))
        elif card.name == "DMNCON" and card[1] != b"CHBC":  # against chequers, as the filter is
            raise _refusal(f"{card[1].decode(errors='replace')} of {card.source}")
        for start in range(8, len(card.fields), 8) if card.name in ("TOPVAR", "DTPL") else ():
            name = card[start]
            if name in (b"TDMIN", b"MEMBSIZ") and not card[start + 2]:
                design.min_member = card.number(start + 1)
            elif name == b"STRESS":
                design.limits.append(Quantity("stress", upper=card.number(start + 1)))
            elif name in (b"EXT", b"CAST") and card.name == "TOPVAR":
                word = card[start + 2]
                axis = self._bulk.axes(card, start + 1)[_AXES[word.strip(b"-")]]
                if name == b"EXT":
                    design.extrusions.append(axis)
                else:
                    design.dies.append(((-1) ** (b"-" in word) * axis, card.whole(start + 3) > 1))
            elif name[:1].isalpha() and name != b"MESH":
                raise _refusal(f"{name.decode(errors='replace')} of {card.source}")

    def _limits(self, number: int, source: str, subcases: list[Subcase]) -> None:
        union = self._bulk.numbered("DCONADD").get(number)
        with (union or Card("", [], source)).legible():
            numbers = set(map(int, union.words(1))) if union else {number}
            cards = [card for card in self._bulk.cards["DCONSTR"] if card.whole(0) in numbers]
        if not cards:
            raise InputError(f"{source} selects the constraints {number}, which are not defined. Correct it.")
        for card in cards:
            with card.legible():
                for quantity in self._quantities(card.whole(1), subcases, card.source):
                    scale = self._mass_factor if quantity.kind == "mass" else 1
                    bounds = [card.number(index, 1e20) for index in (2, 3)]
                    quantity.lower, quantity.upper = (scale * b if abs(b) < 1e19 else None for b in bounds)
                    self.design.limits.append(quantity)

    def _quantities(self, number: int, subcases: list[Subcase], source: str) -> Iterator[Quantity]:
        """What a response stands for in some subcases."""
        if not (card := self._responses.get(number)) or card[2] not in _KINDS:
            raise _refusal(
                f"{card[2].decode(errors='replace')} of {card.source}"
                if card
                else f"The response of {source}"
            )
        kind = _KINDS[card[2]]
        if kind in ("mass", "fraction", "volume"):
            with card.legible():
                if any(word != b"ALL" for word in card.words(7)) and not np.array_equal(
                    _among(self._properties, card.words(7)), self._designed | (kind != "fraction")
                ):
                    raise _refusal(f"The list of properties of {card.source}")
            yield Quantity(kind)
        elif kind == "compliance":
            yield from (Quantity(kind, each.name, weight=each.weight) for each in subcases)
        else:
            with card.legible():
                if card.whole(5) not in (1, 2, 3, 7):
                    raise _refusal(f"The component {card.whole(5)} of {card.source}")
                for label in map(int, card.words(7)):
                    at, frame = self._bulk.points([label]), self._stated.frames.get(label)
                    axes = [*(frame.at(at)[0] if frame else np.eye(3)), None]
                    direction = axes[min(card.whole(5) - 1, 3)]
                    yield from (Quantity(kind, each.name, label, at[0], direction) for each in subcases)


def _among(numbers: np.ndarray, words: list[bytes]) -> np.ndarray:
    """Flags on the numbers that some fields list, singly or by ``THRU``."""
    spans, rest = list[list[int]](), iter(words)
    for word in rest:
        if word == b"THRU":
            spans[-1][1] = int(next(rest, b""))
        else:
            spans.append([int(word)] * 2)
    firsts, lasts = np.sort(np.reshape(spans, (-1, 2)), axis=0).T
    return np.searchsorted(firsts, numbers, "right") > np.searchsorted(lasts, numbers)


def _refusal(source: str) -> InputError:
    return InputError(
        f"{source} is part of the deck's design problem, and is not supported. Take it out, or state the "
        "problem by options such as --volume-fraction."
    )

"""An Abaqus input file as keyword cards."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pcbb_fem.formats.abaqus.syntax import tidy
from pcbb_fem.formats.common.includes import load_deck
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.text import decode_name, numbers

_INCLUDE = re.compile(rb"(?:\n\*INCLUDE|(?P<keep>\n\*(?:NODE|ELEMENT)(?:,.*)?)),INPUT=(?P<name>.*)")
_KEYWORD = re.compile(rb"\n\*(.*)")
_OPTION = re.compile(r',([^,=]+)(?:=("[^"]*"|[^,]*))?')
_BLANK_FIELD = re.compile(rb",[ \t]*(?=,[ \t,]*[^\s,])")


@dataclass
class Card:
    """A keyword in upper case without spaces, its options by upper-case name, and its data lines."""

    keyword: str
    options: dict[str, str]
    data: bytes

    def rows(self, dtype: type) -> tuple[np.ndarray, np.ndarray]:
        """The numbers in the data, and how many each line holds. A blank field counts as 0."""
        text = _BLANK_FIELD.sub(b",0", self.data).translate(bytes.maketrans(b",dD", b" ee"))
        values = numbers(text, dtype, f"*{self.keyword}")
        characters = np.frombuffer(b"\n" + text + b"\n", np.uint8)
        blank = characters <= ord(" ")
        words = np.flatnonzero(blank[:-1] & ~blank[1:])
        counts = np.diff(np.searchsorted(words, np.flatnonzero(characters == ord("\n"))))
        return values, counts[counts > 0]


def read_cards(path: Path, budget: Budget, notes: list[str]) -> list[Card]:
    """The cards of a file and of those that it includes."""
    parts = _KEYWORD.split(load_deck(path, budget, _INCLUDE, tidy))
    cards = []
    for header, data in zip(parts[1::2], parts[2::2]):
        line = decode_name(header, notes)
        options = {key: value.strip('"') for key, value in _OPTION.findall(line)}
        cards.append(Card(line.partition(",")[0], options, data))
    return cards

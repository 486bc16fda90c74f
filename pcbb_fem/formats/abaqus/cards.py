"""An Abaqus input file as keyword cards."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.abaqus.syntax import tidy
from pcbb_fem.formats.common.includes import DeckText
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.text import decode_name, numbers, with_plain_exponents

_INCLUDE = re.compile(rb"(?:\n\*INCLUDE|(?P<keep>\n\*(?:NODE|ELEMENT)(?:,.*)?)),INPUT=(?P<name>.*)")
_KEYWORD = re.compile(rb"\n\*(.*)")
_OPTION = re.compile(r',([^,=]+)(?:=("[^"]*"|[^,]*))?')
_BLANK_FIELDS = re.compile(rb",[ \t]*,[ \t,]*+([^\s,]?)")


@dataclass
class Card:
    """A keyword in upper case without spaces, its options by upper-case name, and its data lines.

    ``source`` names the card and its line, for a message.
    """

    keyword: str
    options: dict[str, str]
    data: bytes
    source: str
    notes: list[str]

    def lines(self, *, blanks: bool = False) -> list[list[str]]:
        """The fields of each data line, without quotes, and without blank ones unless asked."""
        lines = decode_name(self.data, self.notes).replace('"', "").split("\n")
        rows = ([word.strip() for word in line.split(",")] for line in lines)
        return [row if blanks else list(filter(None, row)) for row in rows if any(row)]

    def rows(self, dtype: type) -> tuple[np.ndarray, np.ndarray]:
        """The numbers in the data, and how many each line holds. A blank field counts as 0."""
        text = _BLANK_FIELDS.sub(_with_zeros, self.data).replace(b",", b" ")
        try:
            values = numbers(text, dtype, f"*{self.keyword}")
        except InputError:  # only then, since looking for Fortran's exponents is slow
            values = numbers(with_plain_exponents(text), dtype, f"*{self.keyword}")
        characters = np.frombuffer(b"\n" + text + b"\n", np.uint8)
        blank = characters <= ord(" ")
        words = np.flatnonzero(blank[:-1] & ~blank[1:])
        counts = np.diff(np.searchsorted(words, np.flatnonzero(characters == ord("\n"))))
        return values, counts[counts > 0]


def _with_zeros(blanks: re.Match[bytes]) -> bytes:
    """Blank fields as zeros, unless they end their line."""
    return blanks[1] and b",0" * (blanks[0].count(b",") - 1) + b"," + blanks[1]


def number(field: str) -> float:
    """The number in a real field, which may be blank or have Fortran's exponent."""
    if not math.isfinite(value := float(with_plain_exponents(field.encode()) or 0)):
        raise ValueError(field)
    return value


def read_cards(path: Path, budget: Budget, notes: list[str]) -> list[Card]:
    """The cards of a file and of those that it includes."""
    deck = DeckText(path, budget, _INCLUDE, tidy)
    parts, cards = _KEYWORD.split(deck.text), []
    count = parts[0].count(b"\n") + 1
    for header, data in zip(parts[1::2], parts[2::2]):
        line = decode_name(header, notes)
        keyword = line.partition(",")[0]
        options = {key: value.strip('"') for key, value in _OPTION.findall(line)}
        cards.append(
            Card(keyword, options, data, f"*{options.pop('*', keyword)} on {deck.place(count)}", notes)
        )
        count += 1 + data.count(b"\n")
    return cards

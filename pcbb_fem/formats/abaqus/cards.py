"""An Abaqus input file as keyword cards."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pcbb_fem.formats.common.includes import load_deck
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.text import decode_name, numbers

_INCLUDE = re.compile(
    rb"(?:\n[ \t]*\*INCLUDE[ \t]*,|(?P<keep>\n[ \t]*\*(?:NODE|ELEMENT)[ \t]*,(?:.*,)?))"
    rb'[ \t]*INPUT[ \t]*=[ \t]*(?P<name>"[^"\n]*"|[^,\n]*),?[ \t]*(?=\n|\Z)',
    re.IGNORECASE,
)
_COMMENT = re.compile(rb"\n[ \t]*\*\*.*")
# The format has no end marker, so this comment serves as one.
_END_COMMENT = re.compile(rb"\n\*\*[ \t]*END\b.*\s*\Z", re.IGNORECASE)
# A keyword line that ends in a comma goes on, unless data follows.
_KEYWORD = re.compile(rb"\n[ \t]*\*(.*(?:(?<=,)\n[ \t]*[A-Za-z][\w \t]*=.*)*)")
_OPTION = re.compile(r',\s*([^,=]+)(?:=\s*("[^"]*"|[^,]*))?')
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
    text = load_deck(path, budget, _INCLUDE)
    closing = b"\n*End" if _END_COMMENT.search(text[-200:]) else b""
    parts = _KEYWORD.split(_COMMENT.sub(b"", text) + closing)
    del text
    cards = []
    for header, data in zip(parts[1::2], parts[2::2]):
        line = decode_name(header, notes)
        options = {key.strip().upper(): value.strip().strip('"') for key, value in _OPTION.findall(line)}
        cards.append(Card("".join(line.partition(",")[0].upper().split()), options, data))
    return cards

"""Nastran bulk data. meshio needs ENDDATA, skips constraints and ignores coordinate systems."""

import re
from array import array
from pathlib import Path

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.arrays import Numbering, positions_by_value
from pcbb_fem.formats.common.includes import DeckText
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import Elements, RawMesh, Selection
from pcbb_fem.formats.common.shapes import CORNERS, Shape
from pcbb_fem.formats.common.text import truncated
from pcbb_fem.formats.nastran.analysis import read_analysis
from pcbb_fem.formats.nastran.bulk import Bulk
from pcbb_fem.formats.nastran.cards import Card, cards, integer, real
from pcbb_fem.formats.nastran.control import read_control
from pcbb_fem.formats.nastran.supports import Supports
from pcbb_fem.formats.nastran.systems import Systems
from pcbb_fem.formats.statics.stated import refusal

_INCLUDE = re.compile(rb"\n[ \t]*INCLUDE[ \t]+(?P<name>'[^']*'|.*)", re.IGNORECASE)
_BEGIN = re.compile(rb"\n[ \t]*BEGIN\b(.*)")
_ELEMENTS = {
    name: (shape, int(CORNERS[shape]), most_nodes)
    for shape, most_nodes, names in [
        (Shape.LINE, 2, b"CROD CBAR CBEAM CTUBE"),
        (Shape.TRIANGLE, 3, b"CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRAX3"),
        (Shape.TRIANGLE, 6, b"CTRIA6 CPLSTN6 CPLSTS6 CTRAX6"),
        (Shape.QUADRILATERAL, 4, b"CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4 CQUADX4"),
        (Shape.QUADRILATERAL, 8, b"CQUAD8 CPLSTN8 CPLSTS8 CQUADX8"),
        (Shape.QUADRILATERAL, 9, b"CQUAD CQUAD9"),
        (Shape.TETRAHEDRON, 10, b"CTETRA"),
        (Shape.HEXAHEDRON, 20, b"CHEXA"),
        (Shape.WEDGE, 15, b"CPENTA"),
        (Shape.PYRAMID, 13, b"CPYRAM CPYRA"),
    ]
    for name in names.split()
}
_PLANES = {b"CPLSTN": "strain", b"CTRAX": "axisymmetric", b"CQUADX": "axisymmetric"}
_SYSTEM = re.compile(rb"CORD[12][RCS]")
_KINDS = None, "strain", "axisymmetric"
_CONNECTORS = re.compile(rb"C(BUSH|ELAS|DAMP|MASS|ONM|ONROD|GAP|WELD|FAST|VISC|BEND)\w*|RB(E\d|AR)|RROD|MPC")
# Cards that hold part of the mesh, so that skipping them would leave a hole. "=" repeats a card.
_UNREADABLE = re.compile(rb"C(TRI|QUAD|TET|HEX|PEN|PYR|TAXI|QAXI|TPSTN|QPSTN|PLST)|GRID |=")


def read(path: Path, budget: Budget, *, analysis: bool = False) -> RawMesh:
    """Read a Nastran deck's mesh, with a set for each property and SPC set, and if asked its analysis."""
    source = DeckText(path, budget, _INCLUDE)
    text = source.text = source.text.upper()
    begins = list(_BEGIN.finditer(text))
    if any(b"SUPER" in begin[1] for begin in begins):
        raise InputError(
            "it has superelements, which are not supported. Export the part as one bulk section."
        )
    deck, has_defaults = _Deck(source), analysis and b"GRDSET" in text
    name = b""
    start = begins[0].end() if begins else 0
    subcases, others = (
        read_control(text[: begins[0].start() if begins else 0], source) if analysis else ([], [])
    )
    for name, fields, line in cards(text[start:], text.count(b"\n", 0, start)):
        if name == b"ENDDATA":
            break
        try:
            deck.add(name, fields, line)
            if analysis and (has_defaults and name == b"GRID" or not _is_plain_mesh(name, fields)):
                title = name.decode(errors="replace")
                others.append(Card(title, fields, f"{title} on {source.place(line)}"))
        except InputError:
            raise
        except (ValueError, IndexError, OverflowError):
            card = b" ".join([name, *b" ".join(fields).split()[:12]]).decode(errors="replace")
            raise truncated(f"the card {card!r} is incomplete or out of its columns") from None
    raw = deck.mesh(budget)
    if name != b"ENDDATA":
        raw.notes.append("read it without an ENDDATA line")
        if not name.startswith((b"SPC", b"FORCE", b"PLOAD", b"MAT", b"PSOLID", b"PSHELL")):
            raw.end_marker = "ENDDATA"
    if analysis:
        bulk = Bulk(raw, np.asarray(deck.numbers), others, deck.systems)
        raw.analysis = read_analysis(bulk, deck.property_numbers(), deck.supports, subcases, budget)
        if len(np.unique(deck.planes())) > 1:
            raise refusal("it", "mixes plane strain and plane stress, which is not supported")
        if np.isin(raw.elements.shapes, (Shape.QUADRILATERAL, Shape.HEXAHEDRON, Shape.WEDGE)).any():
            raw.notes.append(
                "solved it with fully integrated Lagrange elements, whose answer differs from Nastran's"
            )
    elif deck.skipped:
        raw.notes.append(f"left out {', '.join(sorted(deck.skipped))} cards")
    return raw


def _is_plain_mesh(name: bytes, fields: list[bytes]) -> bool:
    """Whether the mesh holds all that a card means. A shell's offset or own thickness is more than that."""
    if name == b"GRID":
        return not b"".join(fields[6:7]).strip() and not integer(b"".join(fields[5:6]))
    if name not in _ELEMENTS:
        return name in (b"SPC", b"SPC1", b"SPCADD")
    shape, _, most_nodes = _ELEMENTS[name]
    if shape == Shape.LINE or name == b"CSHEAR" or _PLANES.get(name[:-1]) == "axisymmetric":
        return False
    angle = 14 if name == b"CQUAD8" else 2 + most_nodes
    return not any(
        real(field) for place, field in enumerate(fields) if place >= 2 + most_nodes and place != angle
    )


class _Deck:
    """Gathers the cards that describe a mesh."""

    def __init__(self, source: DeckText) -> None:
        self.labels, self.coordinates = array("q"), array("d")
        self.shapes, self.sizes, self.nodes, self.properties = array("b"), array("q"), array("q"), array("q")
        self.numbers = array("q")
        self.supports = Supports(source.place)
        self._place = source.place
        self.node_systems = array("q")  # -1 for the default
        self.default_system = 0
        self.system_cards: list[Card] = []
        self.turned: list[int] = []
        self.own_planes = array("b")  # by element, a position in _KINDS
        self.strained: list[int] = []  # the properties that mean plane strain
        self.skipped: set[str] = set()

    def add(self, name: bytes, fields: list[bytes], line: int) -> None:
        if name in _ELEMENTS:
            shape, corners, most_nodes = _ELEMENTS[name]
            nodes = list(map(int, fields[2 : 2 + corners]))
            nodes += filter(None, map(int, filter(bytes.strip, fields[2 + corners : 2 + most_nodes])))
            self.numbers.append(integer(fields[0]))
            self.shapes.append(shape)
            self.sizes.append(len(nodes))
            self.nodes.extend(nodes)
            self.properties.append(integer(fields[1]))
            self.own_planes.append(_KINDS.index(_PLANES.get(name[:-1])))
        elif name == b"GRDSET":
            self.default_system = integer(fields[1])
        elif _SYSTEM.fullmatch(name):
            self.system_cards.append(Card(name.decode(), fields, f"{name.decode()} on {self._place(line)}"))
        elif name == b"GRID":
            self.labels.append(int(fields[0]))
            self.node_systems.append(int(fields[1].strip() or -1))
            self.coordinates.extend((real(fields[2]), real(fields[3]), real(fields[4])))
            self.turned += [int(fields[0])] if fields[5:] and integer(fields[5]) > 0 else []
        elif name in (b"SPC", b"SPC1", b"SPCADD"):
            self.supports.add(name, fields, line)
        elif name == b"PLPLANE" or (name == b"PSHELL" and fields[3].strip() == b"-1"):
            self.strained.append(int(fields[0]))
        elif _CONNECTORS.fullmatch(name):
            self.skipped.add(name.decode())
        elif _UNREADABLE.match(name):
            raise InputError(
                f"the card {name.decode(errors='replace')!r} is unsupported, misaligned or truncated. "
                "Export the mesh again with standard elements."
            )

    def property_numbers(self) -> np.ndarray:
        """Each element's. A blank one is the element's own number."""
        return np.where(self.properties, self.properties, self.numbers)

    def planes(self) -> np.ndarray:
        """For each element, the position in ``_KINDS`` of what it or its property says of the third axis."""
        return np.maximum(self.own_planes, np.isin(self.property_numbers(), self.strained)).astype(int)

    def mesh(self, budget: Budget) -> RawMesh:
        labels, sizes = np.asarray(self.labels), np.asarray(self.sizes)
        elements = Elements(np.asarray(self.shapes), np.cumsum(sizes) - sizes, sizes, np.asarray(self.nodes))
        numbering, stated = Numbering(labels, "node"), np.asarray(self.coordinates).reshape(-1, 3)
        numbers = np.where(np.less(self.node_systems, 0), self.default_system, self.node_systems)

        def node(label: int) -> tuple[int, np.ndarray]:
            if (row := numbering.rows(np.array([label]))[0]) < 0:
                raise KeyError(label)
            return int(numbers[row]), stated[row]

        self.systems = Systems(self.system_cards, node)
        raw = RawMesh(stated.copy() if numbers.any() else stated, elements, labels)
        for number, rows in positions_by_value(numbers) if numbers.any() else ():
            raw.points[rows] = self.systems.frame(number, f"GRID {labels[rows[0]]}").place(stated[rows])
        raw.plane = _KINDS[self.planes().max(initial=0)]
        properties = {n: members for n, members in positions_by_value(np.asarray(self.properties)) if n}
        raw.node_sets += self.supports.selections(numbering, self.turned, properties, budget)
        supports = {selection.number for selection in raw.node_sets}
        for number, members in properties.items():
            raw.element_sets.append(Selection(None, number, members))
            if number in supports:
                raw.element_sets.append(Selection(f"property {number}", None, members, alias=True))
        return raw

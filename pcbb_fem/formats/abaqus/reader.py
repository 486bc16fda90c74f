"""Abaqus and CalculiX input. meshio lacks common element types, and silently garbles assemblies."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.abaqus.analysis import read_analysis
from pcbb_fem.formats.abaqus.assembly import Scope, place, scopes_of
from pcbb_fem.formats.abaqus.cards import Card, read_cards
from pcbb_fem.formats.abaqus.sets import Sets
from pcbb_fem.formats.abaqus.ties import join_tied
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import Elements, RawMesh
from pcbb_fem.formats.common.shapes import Shape, unsupported
from pcbb_fem.formats.common.text import truncated
from pcbb_fem.formats.statics.stated import refusal

_SOLID = re.compile(r"(?:D?C|DCC|AC|Q|EC|F)3D(\d+)|SC(\d)R")
_PLANE = re.compile(r"(?:CPS|CPEG?|D?CAX|(?:DC|DCC|AC)2D|(?:M|SFM|R)3D|STRI|D?S)(\d)")
_SHELL = re.compile(r"(?:M|SFM|R)3D|STRI|D?S\d")
_LINE = re.compile(r"T[23]D[23]|DC1D[23]|R2D2|RB[23]D2|(?:B|PIPE)[23]\d")
_CONNECTOR = re.compile(r"SPRING|DASHPOT|MASS|ROTARYI|CONN|DCOUP|GAP|HEATCAP|JOINT")
_SOLID_SHAPES = {
    Shape.TETRAHEDRON: (4, 10),
    Shape.HEXAHEDRON: (8, 20, 27),
    Shape.WEDGE: (6, 15),
    Shape.PYRAMID: (5, 13),
}
_PLANE_SHAPES = {Shape.TRIANGLE: (3, 6), Shape.QUADRILATERAL: (4, 8, 9)}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}
_COUPLINGS = {
    "EQUATION",
    "MPC",
    "COUPLING",
    "CONTACTPAIR",
    "RIGIDBODY",
    "EMBEDDEDELEMENT",
    "MODELCHANGE",
    "IMPERFECTION",
}


def read(path: Path, budget: Budget, *, analysis: bool = False) -> RawMesh:
    """Read an Abaqus deck's instances, node sets, element sets and surfaces, and if asked its analysis."""
    notes: list[str] = []
    cards = read_cards(path, budget, notes)
    if cards and "ELEMENT".startswith(cards[-1].keyword) and not cards[-1].data.strip():
        raise truncated("it stops at a keyword line")
    scopes = scopes_of(cards, budget)
    raw, sets = _mesh(scopes, budget, notes, analysis)
    ties = [card for card in cards if card.keyword == "TIE"]
    loose = join_tied(raw, sets, ties) if ties else []
    if analysis:
        kinds = _solid_kinds(scopes, raw)
        plane_stress = all(kind.startswith("CPS") for kind in kinds)
        raw.analysis = read_analysis(scopes, sets, budget, loose, plane_stress=plane_stress)
    else:
        notes += [
            f"ignored *{card.keyword}" for card in loose + [c for c in cards if c.keyword in _COUPLINGS]
        ]
    if cards and cards[-1].keyword in ("NODE", "ELEMENT"):
        raw.end_marker = "** End"
    return raw


def _mesh(scopes: list[Scope], budget: Budget, notes: list[str], analysis: bool) -> tuple[RawMesh, Sets]:
    node_labels, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    element_labels, blocks = [np.empty(0, np.int64)], []
    declared = []
    shells = [np.empty(0, bool)]
    plane = None
    connectors: dict[int, tuple[Card, list[int]]] = {}
    for scope, card in ((owner, card) for owner in scopes for card in owner.cards):
        local_nodes = card.keyword == "NODE" and not card.options.get("SYSTEM", "R").upper().startswith("R")
        if local_nodes or (card.keyword in _GENERATORS and card.data.strip()):
            raise InputError(
                f"it generates or transforms its mesh with {card.source}, which is not supported. "
                "Export it with every node and element written out in global coordinates."
            )
        if card.keyword == "ELEMENT" and {"OFFSET", "FILE"} & card.options.keys():
            raise InputError("its *ELEMENT has OFFSET or FILE, which is not supported. List every node.")
        if card.keyword == "NODE":
            labels, coordinates = _nodes(card)
            node_labels.append(labels + scope.offset)
            points.append(place(coordinates, scope.instance) if scope.instance else coordinates)
            declared.append(("NSET", scope, card.options.get("NSET"), node_labels[-1]))
        elif (
            card.keyword == "ELEMENT" and analysis and _CONNECTOR.match(card.options.get("TYPE", "").upper())
        ):
            own = {
                int(label) + scope.offset: (card, [_node_label(scopes, scope, n) for n in nodes])
                for label, *nodes in card.lines()
            }
            connectors |= own
            declared.append(("ELSET", scope, card.options.get("ELSET"), np.array(list(own), dtype=np.int64)))
        elif card.keyword == "ELEMENT" and (kind := _element_type(card, notes)):
            if len(scopes) > 1 and not scope.instance:
                raise InputError("its assembly has elements beside its instances. Move them into a part.")
            labels, block = _elements(card, *kind)
            element_labels.append(labels + scope.offset)
            blocks.append(replace(block, nodes=block.nodes + scope.offset) if scope.offset else block)
            name = card.options["TYPE"].upper()
            shells.append(np.full(len(labels), bool(_SHELL.match(name))))
            plane = "strain" if name.startswith("CPE") else "axisymmetric" if "AX" in name else plane
            declared.append(("ELSET", scope, card.options.get("ELSET"), element_labels[-1]))
            if len(scopes) > 2:
                declared.append(("ELSET", scopes[-1], scope.name, element_labels[-1]))
    raw = RawMesh(
        np.concatenate(points), Elements.join(blocks), np.concatenate(node_labels), plane=plane, notes=notes
    )
    sets = Sets(raw, scopes, np.concatenate(element_labels), np.concatenate(shells), budget, connectors)
    sets.collect(declared)
    return raw, sets


def _node_label(scopes: list[Scope], scope: Scope, word: str) -> int:
    """The label of a node, whose number may follow an instance's name."""
    name, _, label = word.upper().rpartition(".")
    return int(label) + (next(each for each in scopes if each.name.upper() == name) if name else scope).offset


def _solid_kinds(scopes: list[Scope], raw: RawMesh) -> list[str]:
    """The cells' types. It refuses any whose mechanics are not ours, and notes those formulated otherwise."""
    cards = [
        card for scope in scopes for card in scope.cards if card.keyword == "ELEMENT" and card.data.strip()
    ]
    kinds = {card.options.get("TYPE", "").upper(): card for card in cards}
    solid = any(_SOLID.match(kind) for kind in kinds)
    cells = [kind for kind in kinds if (_SOLID if solid else _PLANE).match(kind)]
    for kind in cells:
        if not re.fullmatch(r"(C3D|CPS|CPE|M3D|S|STRI)\d+(R|I|H|RH|IH|M|MH|R5)?", kind):
            raise refusal(f"TYPE={kind} of {kinds[kind].source}")
        if kind.startswith("CPE") != cells[0].startswith("CPE"):
            raise refusal(kinds[kind].source, "mixes plane strain and plane stress, which is not supported")
        if not re.fullmatch(r"C3D(4|8|10)|CP[SE][346]", kind):
            raw.notes.append(f"solved {kind} as fully integrated Lagrange elements, whose answer differs")
    return cells


def _nodes(card: Card) -> tuple[np.ndarray, np.ndarray]:
    values, counts = card.rows(np.float64)
    starts = np.cumsum(counts) - counts
    points = np.zeros((len(counts), 3))
    for axis in range(3):
        given = counts > axis + 1
        points[given, axis] = values[starts[given] + axis + 1]
    return values[starts].astype(np.int64), points


def _element_type(card: Card, notes: list[str]) -> tuple[Shape, int] | None:
    """The shape and node count of a card's elements; None for an empty card, springs and the like."""
    name = card.options.get("TYPE", "").upper()
    if not card.data.strip():
        return None
    if _CONNECTOR.match(name):
        notes.append(f"left out {name} elements")
        return None
    if _LINE.match(name):
        return Shape.LINE, 2
    if "AX" in name:
        notes.append("read axisymmetric elements as plane ones")
    for pattern, shapes in (_SOLID, _SOLID_SHAPES), (_PLANE, _PLANE_SHAPES):
        if match := pattern.match(name):
            size = int(match[match.lastindex or 0])
            for shape, sizes in shapes.items():
                if size in sizes:
                    return shape, size
    raise unsupported(name or "unstated")


def _elements(card: Card, shape: Shape, size: int) -> tuple[np.ndarray, Elements]:
    values, counts = card.rows(np.int64)
    line_starts = np.cumsum(counts) - counts
    if shape == Shape.LINE and counts.min() > size:  # a beam may list a middle and an orientation node
        middle = bool(re.match(r"\w+D3|(B|PIPE)\d2", card.options["TYPE"].upper())) and counts.min() > 3
        return values[line_starts], Elements.block(shape, values[line_starts[:, None] + [1, 2 + middle]])
    # An element may run over several lines, but each starts on a new one.
    if len(values) % (size + 1) or np.count_nonzero(line_starts % (size + 1) == 0) != len(values) // (
        size + 1
    ):
        raise truncated(f"not every {card.options['TYPE']} element has {size} nodes")
    rows = values.reshape(-1, size + 1)
    return rows[:, 0].copy(), Elements.block(shape, rows[:, 1:])

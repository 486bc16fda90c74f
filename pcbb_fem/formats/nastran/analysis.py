"""The materials, couplings and subcases of a Nastran deck. What it cannot honour, it refuses."""

import re

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.arrays import positions_by_value
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.nastran.bulk import Bulk
from pcbb_fem.formats.nastran.cards import Card, components, real
from pcbb_fem.formats.nastran.control import Subcase
from pcbb_fem.formats.nastran.loads import LOADS, Loads
from pcbb_fem.formats.nastran.supports import Supports
from pcbb_fem.formats.statics.stated import BYTES_AN_ENTRY, Coupling, Section, Stated, Step, refusal

_READ = {"GRID", "GRDSET", "PARAM", "RBE2", "RBE3", *LOADS}
# Data that acts only through a card or a command that is read or refused.
_IDLE = re.compile(
    r"MAT\w+|P(SOLID|SHELL|PLANE|LPLANE|LSOLID|COMPG?|BARL?|BEAML?|ROD|TUBE|BUSH|ELAS|DAMP|MASS|GAP)|PLOTEL"
    r"|CORD[12][RCS]|TEMP\w*|MPC(ADD)?|EIG[RBC]L?|NLPARM|TAB\w+|SET[13]?|MDLPRM|FREQ\d?|[RT]LOAD[12]|DLOAD|DAREA"
)
# The parameters that change a static answer, with the values that do not.
_PLAIN_PARAMETERS = {b"INREL": 0, b"LGDISP": -1, b"CK1": 1, b"CK2": 1, b"CM1": 1, b"CM2": 1, b"CP1": 1}


def read_analysis(
    bulk: Bulk, properties: np.ndarray, supports: Supports, subcases: list[Subcase], budget: Budget
) -> Stated:
    """The sections, couplings and subcases of a Nastran deck. ``properties`` has each element's number."""
    for name, cards in bulk.cards.items():
        if cards and name not in _READ and not _IDLE.fullmatch(name):
            raise refusal(cards[0].source)
    stated, loads = Stated(_sections(bulk, properties)), Loads(bulk, budget)
    for card in bulk.cards["RBE2"] + bulk.cards["RBE3"]:
        with card.legible():
            stated.couplings.append(_coupling(card, bulk, budget))
    always, turned = dict[int, tuple[list[int], str]](), dict[int, str]()
    for card in bulk.cards["GRDSET"] + bulk.cards["GRID"]:
        with card.legible():
            assert bulk.raw.labels is not None
            labels = [card.whole(0)] if card.name == "GRID" else bulk.raw.labels.tolist()
            budget.spend(BYTES_AN_ENTRY * len(labels))
            always |= {label: (components(card[6]), card.source) for label in labels if card[6]}
            turned |= {label: card.source * bool(card.whole(5)) for label in labels if card[5]}
    permanent = {(label, axis): (0.0, source) for label, (axes, source) in always.items() for axis in axes}
    for subcase in subcases:
        step = Step(subcase.name, dict(permanent), {}, [], [])
        if "SPC" in subcase.sets:
            step.held |= supports.held(*subcase.sets["SPC"], bulk.nodes, budget)
        if "LOAD" in subcase.sets:
            loads.add(step, *subcase.sets["LOAD"])
        budget.spend(BYTES_AN_ENTRY * len(step.held))
        for label, axis in step.held:
            kin = (step.held.get((label, axis // 3 * 3 + other), (1,))[0] for other in range(3))
            if turned.get(label) and any(kin):
                raise refusal(turned[label], "is held in a local coordinate system, which is not supported")
        stated.steps.append(step)
    return stated


def _mass_factor(bulk: Bulk) -> float:
    factor = 1.0
    for card in bulk.cards["PARAM"]:
        with card.legible():
            if card[0] == b"WTMASS":
                factor = card.number(1)
            elif card[0] in _PLAIN_PARAMETERS and card.number(1) != _PLAIN_PARAMETERS[card[0]]:
                raise refusal(f"{card[0].decode()} of {card.source}")
    return factor


def _sections(bulk: Bulk, properties: np.ndarray) -> list[Section]:
    cards = bulk.numbered("PSOLID", "PSHELL", "PPLANE")
    materials = bulk.numbered("MAT1")
    sections = []
    factor = _mass_factor(bulk)
    for number, elements in positions_by_value(properties):
        if number not in cards:
            raise InputError(
                f"elements have the property {number}, which is no PSOLID, PSHELL or PPLANE. Add it."
            )
        with (card := cards[number]).legible():
            if card.whole(1) not in materials:
                raise refusal(card.source, f"has the material {card.whole(1)}, which is not a MAT1")
            solid = card.name == "PSOLID"
            if card[6] not in (b"", b"SMECH") if solid else card.number(7 if card.name == "PSHELL" else 3):
                raise refusal(card.source, "is a fluid or has non-structural mass, which is not supported")
            material, thickness = materials[card.whole(1)], None if solid else card.number(2, 1.0)
        with material.legible():
            young, shear, poisson, density = (material.number(index) for index in range(1, 5))
        if not material[3] and young and shear:
            poisson = young / (2 * shear) - 1
        young = young or 2 * shear * (1 + poisson)
        name = f"MAT1 {card.whole(1)}"
        sections.append(
            Section(material.source, elements, young, poisson, factor * density or None, thickness, name)
        )
    return sections


def _coupling(card: Card, bulk: Bulk, budget: Budget) -> Coupling:
    if card.name == "RBE2":
        listed = _spelt_out(card.words(3), bulk, budget)
        nodes = [int(word) for word in listed if b"." not in word]  # a real is an expansion
        coupling, coupled = Coupling(card.source, card.whole(1), True, nodes), [card[2]]
    else:
        nodes = []
        weights = []
        coupled = [card[3]]
        weight = 1.0
        words = iter(_spelt_out(card.words(4), bulk, budget))
        for word in words:
            if word in (b"UM", b"ALPHA"):
                break
            if b"." in word:
                weight = real(word)
                coupled.append(next(words, b""))
            else:
                nodes.append(int(word))
                weights.append(weight)
        coupling = Coupling(card.source, card.whole(2), False, nodes, weights)
        coupling.components = set(components(card[3]))
    if any(components(word)[:3] != [0, 1, 2] for word in coupled):
        raise refusal(card.source, "couples only some of the translations, which is not supported")
    return coupling


def _spelt_out(words: list[bytes], bulk: Bulk, budget: Budget) -> list[bytes]:
    """A card's fields, with the nodes that each ``THRU`` stands for in its place."""
    spelt, rest = list[bytes](), iter(words)
    for word in rest:
        if word == b"THRU":
            labels = bulk.nodes.between(int(spelt.pop()), int(next(rest, b"")))
            budget.spend(BYTES_AN_ENTRY * len(labels))
            spelt += [b"%d" % label for label in labels.tolist()]
        else:
            spelt.append(word)
    return spelt

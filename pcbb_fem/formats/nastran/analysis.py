"""The materials and subcases of a Nastran deck. What it cannot honour, it refuses."""

import re
from dataclasses import replace

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.arrays import positions_by_value
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.frames import GLOBAL
from pcbb_fem.formats.nastran.bulk import Bulk
from pcbb_fem.formats.nastran.cards import components
from pcbb_fem.formats.nastran.control import Subcase
from pcbb_fem.formats.nastran.design import VARIABLES, read_design
from pcbb_fem.formats.nastran.joints import JOINTS, add_joints, equations
from pcbb_fem.formats.nastran.loads import LOADS, Loads
from pcbb_fem.formats.nastran.supports import Supports
from pcbb_fem.formats.statics.stated import (
    BYTES_AN_ENTRY,
    NodalValues,
    Section,
    Sourced,
    Stated,
    Step,
    refusal,
)

_READ = {"GRID", "GRDSET", "PARAM", *JOINTS, *LOADS, *VARIABLES}
# Data that acts only through a card or a command that is read or refused.
_IDLE = re.compile(
    r"MAT\w+|P(SOLID|SHELL|PLANE|LPLANE|LSOLID|COMPG?|BARL?|BEAML?|ROD|TUBE|BUSH|ELAS|DAMP|MASS|GAP)|PLOTEL"
    r"|CORD[12][RCS]|TEMP\w*|MPC(ADD)?|EIG[RBC]L?|NLPARM|TAB\w+|SET[13]?|MDLPRM|FREQ\d?|[RT]LOAD[12]|DLOAD|DAREA"
    r"|DRESP[123]|DCONSTR|DCONADD|DOPTPRM|DSCREEN|DMRLAW|DMNCON|DEQATN|DTABLE|GROUP|SUPORT1|CDAMP[12]|CVISC|PVISC"
)
# The parameters that change a static answer, with the values that do not.
_PLAIN_PARAMETERS = {b"LGDISP": -1, b"CK1": 1, b"CK2": 1, b"CM1": 1, b"CM2": 1, b"CP1": 1}


def read_analysis(
    bulk: Bulk, properties: np.ndarray, supports: Supports, subcases: list[Subcase], budget: Budget
) -> Stated:
    """The sections, joints and subcases of a Nastran deck. ``properties`` has each element's number."""
    parameters = _parameters(bulk)
    (factor, _), (relief, source) = parameters.get(b"WTMASS", (1.0, "")), parameters.get(b"INREL", (0, ""))
    for name, cards in bulk.cards.items():
        if cards and name not in _READ and not _IDLE.fullmatch(name) and not (relief and name == "SUPORT"):
            raise refusal(cards[0].source)
    stated, loads = (
        Stated(_sections(bulk, properties, factor), inertia_relief=bool(relief)),
        Loads(bulk, budget),
    )
    if relief == -1:
        stated.warnings.append(
            f"With INREL of {source} Nastran measures displacements from the SUPORT. Here they are from axes "
            "that move with the mass, as with -2; stresses and compliance are the same. Give -2."
        )
    permanent = _node_data(stated, bulk, budget)
    heated = any("TEMP" in subcase.sets for subcase in subcases)
    add_joints(stated, bulk, budget, factor, heated=heated)
    if selected := _common(subcases, "MPC"):
        stated.equations = equations(bulk, *selected)
    for card in (
        bulk.cards["MATT1"] if any(key[:4] == "TEMP" for each in subcases for key in each.sets) else ()
    ):
        raise refusal(card.source, "depends on the temperature, which is not supported")
    if heated and (selected := _common(subcases, "TEMP(INIT)")):
        stated.initial = _temperatures(bulk, *selected, budget)
        stated.sections = [replace(section, reference=0.0) for section in stated.sections]
    for subcase in subcases:
        step = Step(subcase.name, dict(permanent), {}, [], [])
        if "SPC" in subcase.sets:
            step.held |= supports.held(*subcase.sets["SPC"], bulk.nodes, budget)
        if "LOAD" in subcase.sets:
            loads.add(step, *subcase.sets["LOAD"])
        if "TEMP" in subcase.sets:
            step.temperatures = _temperatures(bulk, *subcase.sets["TEMP"], budget)
        budget.spend(BYTES_AN_ENTRY * len(step.held))
        stated.steps.append(step)
    stated.design = read_design(stated, bulk, properties, subcases, factor)
    return stated


def _common(subcases: list[Subcase], command: str) -> tuple[int, str] | None:
    """The set that a command selects, which has to be the same in all subcases."""
    selected = [each.sets[command] for each in subcases if command in each.sets]
    if selected and (len(selected) < len(subcases) or len({number for number, _ in selected}) > 1):
        raise refusal(selected[-1][1], "is not the same in all subcases, which is not supported")
    return selected[0] if selected else None


def _node_data(stated: Stated, bulk: Bulk, budget: Budget) -> Sourced:
    """Give the nodes their systems, and return their permanent supports."""
    always = dict[int, tuple[list[int], str]]()
    for card in bulk.cards["GRDSET"] + bulk.cards["GRID"]:
        with card.legible():
            assert bulk.raw.labels is not None
            labels = [card.whole(0)] if card.name == "GRID" else bulk.raw.labels.tolist()
            budget.spend(BYTES_AN_ENTRY * len(labels))
            always |= {label: (components(card[6]), card.source) for label in labels if card[6]}
            if card[5]:
                stated.frames |= dict.fromkeys(labels, bulk.systems.frame(card.whole(5), card.source))
    stated.frames = {label: frame for label, frame in stated.frames.items() if frame is not GLOBAL}
    return {(label, axis): (0.0, source) for label, (axes, source) in always.items() for axis in axes}


def _parameters(bulk: Bulk) -> dict[bytes, tuple[float, str]]:
    """The values of ``WTMASS`` and ``INREL``, each with its card."""
    found = {}
    for card in bulk.cards["PARAM"]:
        with card.legible():
            if card[0] == b"WTMASS" or card[0] == b"INREL" and card.number(1) in (0, -1, -2):
                found[card[0]] = card.number(1), card.source
            elif (
                card[0] == b"INREL"
                or card[0] in _PLAIN_PARAMETERS
                and card.number(1) != _PLAIN_PARAMETERS[card[0]]
            ):
                raise refusal(f"{card[0].decode()} of {card.source}")
    return found


def _sections(bulk: Bulk, properties: np.ndarray, factor: float) -> list[Section]:
    cards = bulk.numbered("PSOLID", "PSHELL", "PPLANE")
    materials = bulk.numbered("MAT1")
    sections = []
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
            young, shear, poisson, density, *thermal = (material.number(index) for index in range(1, 7))
        if not material[3] and young and shear:
            poisson = young / (2 * shear) - 1
        young = young or 2 * shear * (1 + poisson)
        name = f"MAT1 {card.whole(1)}"
        sections.append(
            Section(
                material.source, elements, young, poisson, factor * density or None, thickness, name, *thermal
            )
        )
    return sections


def _temperatures(bulk: Bulk, number: int, source: str, budget: Budget) -> NodalValues:
    """The temperature set ``number``, which ``source`` selects. It has to have a value for every node."""
    found = NodalValues()
    budget.spend(BYTES_AN_ENTRY * len(bulk.cards["TEMP"]) + len(bulk.raw.points))
    for card in (card for name, cards in bulk.cards.items() if name.startswith("TEMP") for card in cards):
        with card.legible():
            if card.name == "TEMPD":
                pairs = {card.whole(start): card.number(start + 1) for start in range(0, 8, 2)}
                found.default = pairs.get(number, found.default)
            elif card.whole(0) == number and card.name != "TEMP":
                raise refusal(card.source)
            elif card.whole(0) == number:
                found.values |= {
                    card.whole(start): card.number(start + 1) for start in (1, 3, 5) if card[start]
                }
    labels = np.unique(bulk.raw.elements.nodes)
    if len(bare := labels[np.isnan(found.of(labels))]):
        raise InputError(f"{source} selects no temperature for the node {bare[0]}. Add a TEMPD card.")
    return found

"""The materials and sections of an Abaqus or CalculiX deck. What it cannot honour, it refuses."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.abaqus.assembly import Scope
from pcbb_fem.formats.abaqus.cards import Card, number
from pcbb_fem.formats.abaqus.joints import COUPLINGS, JointCards
from pcbb_fem.formats.abaqus.keywords import HARMLESS, OF_ANALYSIS, OF_MESH, PLAIN_VALUES
from pcbb_fem.formats.abaqus.sets import Sets
from pcbb_fem.formats.abaqus.steps import Steps
from pcbb_fem.formats.abaqus.ties import tied_pairs
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.statics.stated import Section, Stated, refusal

_ZERO = re.compile(r"[+-]?(0++\.?|\.0)0*+([EDed][+-]?\d+)?")


def read_analysis(
    scopes: list[Scope], sets: Sets, budget: Budget, ties: list[Card], *, plane_stress: bool
) -> Stated:
    """What an Abaqus deck's cards state, for its kind of cells. ``ties`` are those that are not yet met."""
    cards = [(card, scope) for scope in scopes for card in scope.cards]
    for card, _ in cards:
        _screen(card)
    stated = Stated(has_local_forces=True)
    joints = JointCards(scopes, sets, budget, stated)
    for (card, scope), following in zip(cards, [*(card for card, _ in cards[1:]), None]):
        with _legible(card):
            if card.keyword in COUPLINGS:
                joints.take_coupling(card, following, scope)
    for card, scope in sorted(cards, key=lambda pair: pair[0].keyword != "TRANSFORM"):
        with _legible(card):
            joints.take(card, scope)
    joints.finish()
    for card in ties:
        with _legible(card):
            stated.ties += tied_pairs(card, sets)
    steps = Steps(sets, budget, stated, joints)
    for card, scope in cards:
        with _legible(card):
            steps.take(card, scope)
    steps.finish()
    materials, heated = _materials(scopes), any(step.temperatures for step in stated.steps)
    for card, scope in cards:
        with _legible(card):
            if card.keyword in ("SOLIDSECTION", "SHELLSECTION"):
                elements = sets.elements(scope, card, card.options["ELSET"])
                stated.sections.append(_section(card, elements, materials, plane_stress, heated))
    return stated


@contextmanager
def _legible(card: Card) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (KeyError, IndexError, ValueError):
        raise InputError(f"{card.source} lacks a parameter or a number. Correct it.") from None


def _screen(card: Card) -> None:
    keyword, options = card.keyword, card.options
    if keyword in OF_MESH or keyword in HARMLESS:
        return
    if keyword not in OF_ANALYSIS:
        raise refusal(card.source)
    for name, value in options.items():
        plain = "0" if _ZERO.fullmatch(value) else value.upper()
        if name not in OF_ANALYSIS[keyword].split() or plain not in PLAIN_VALUES.get(
            (keyword, name), [plain]
        ):
            raise refusal(f"{name}{f'={value}' * bool(value)} of {card.source}")


def _materials(scopes: list[Scope]) -> dict[str, dict[str, Card]]:
    """Each material's cards by keyword, under the material's name in upper case."""
    materials: dict[str, dict[str, Card]] = {}
    current: dict[str, Card] = {}
    for card in (card for scope in scopes for card in scope.cards):
        if card.keyword == "MATERIAL":
            current = materials[card.options.get("NAME", "").upper()] = {}
        elif card.keyword in ("ELASTIC", "DENSITY", "EXPANSION"):
            current[card.keyword] = card
    return materials


def _section(
    card: Card, elements: np.ndarray, materials: dict[str, dict[str, Card]], plane_stress: bool, heated: bool
) -> Section:
    cards = materials.get(card.options["MATERIAL"].upper(), {})
    if "ELASTIC" not in cards:
        raise InputError(f"{card.source} names a material with no *ELASTIC. Define it.")

    def constants(keyword: str, count: int) -> tuple[float, ...]:
        with _legible(cards[keyword]):
            rows = {tuple(map(number, [*line, ""][:count])) for line in cards[keyword].lines(blanks=True)}
            if len(rows) > 1:
                raise refusal(cards[keyword].source, "depends on the temperature, which is not supported")
            return rows.pop()

    is_isotropic = cards["ELASTIC"].options.get("TYPE", "ISO").upper().startswith("ISO")
    young, poisson = constants("ELASTIC", 2) if is_isotropic else _in_plane(cards["ELASTIC"], plane_stress)
    density = constants("DENSITY", 1)[0] if "DENSITY" in cards else None
    thickness = next((number(line[0]) for line in card.lines()), None)
    section = Section(card.source, elements, young, poisson, density, thickness, card.options["MATERIAL"])
    if heated and (expansion := cards.get("EXPANSION")):
        kind = expansion.options.get("TYPE", "ISO").upper()[:3]
        along = constants("EXPANSION", 2 if kind == "ORT" and plane_stress else 1)
        if expansion.options.keys() - {"TYPE", "ZERO"} or kind != "ISO" and along != (along[0],) * 2:
            raise refusal(expansion.source, "is not isotropic, which is not supported")
        section.expansion = along[0]
    return section


def _in_plane(card: Card, plane_stress: bool) -> tuple[float, float]:
    """The modulus and Poisson's ratio of engineering constants that are isotropic in a plate's plane."""
    with _legible(card):
        first, *rest = card.lines(blanks=True)
        young, across, _, poisson, *through, shear = map(number, first[:7])
    isotropic = np.allclose([across, (2 + 2 * poisson) * shear], young, rtol=1e-6, atol=0)
    if not (plane_stress and isotropic and through == [0, 0] and len(rest) == 1):
        raise refusal(f"TYPE=ENGINEERING CONSTANTS of {card.source}")
    return young, poisson

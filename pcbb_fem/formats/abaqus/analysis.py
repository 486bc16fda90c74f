"""The materials, sections and couplings of an Abaqus or CalculiX deck. What it cannot honour, it refuses."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.abaqus.assembly import Scope
from pcbb_fem.formats.abaqus.cards import Card, number
from pcbb_fem.formats.abaqus.keywords import HARMLESS, OF_ANALYSIS, OF_MESH, PLAIN_VALUES
from pcbb_fem.formats.abaqus.sets import Sets
from pcbb_fem.formats.abaqus.steps import Steps
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.statics.stated import Coupling, Section, Stated, refusal

_ZERO = re.compile(r"[+-]?(0++\.?|\.0)0*+([EDed][+-]?\d+)?")


def read_analysis(scopes: list[Scope], sets: Sets, budget: Budget, *, plane_stress: bool) -> Stated:
    """The sections, couplings and steps that an Abaqus deck's cards state, for its kind of cells."""
    for scope in scopes:
        for card in scope.cards:
            _screen(card)
    stated = Stated()
    materials = _materials(scopes)
    turners = dict[int, int]()
    steps = Steps(sets, budget, stated, turners)
    for scope in scopes:
        for card, following in zip(scope.cards, [*scope.cards[1:], None]):
            with _legible(card):
                if card.keyword in ("SOLIDSECTION", "SHELLSECTION"):
                    elements = sets.elements(scope, card, card.options["ELSET"])
                    stated.sections.append(_section(card, elements, materials, plane_stress))
                elif card.keyword in ("COUPLING", "DISTRIBUTINGCOUPLING", "KINEMATICCOUPLING", "RIGIDBODY"):
                    stated.couplings.append(coupling := _coupling(card, following, scope, sets))
                    if "ROTNODE" in card.options:
                        turners[_one_node(card, "ROTNODE", scope, sets)] = coupling.reference
    for scope in scopes:
        for card in scope.cards:
            with _legible(card):
                steps.take(card, scope)
    steps.finish()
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
    # Without a *TEMPERATURE to follow, the first temperatures strain nothing.
    idle = keyword == "INITIALCONDITIONS" and options.get("TYPE", "").upper() == "TEMPERATURE"
    if keyword in OF_MESH or keyword in HARMLESS or idle:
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
        elif card.keyword in ("ELASTIC", "DENSITY"):
            current[card.keyword] = card
    return materials


def _section(
    card: Card, elements: np.ndarray, materials: dict[str, dict[str, Card]], plane_stress: bool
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
    return Section(card.source, elements, young, poisson, density, thickness, card.options["MATERIAL"])


def _in_plane(card: Card, plane_stress: bool) -> tuple[float, float]:
    """The modulus and Poisson's ratio of engineering constants that are isotropic in a plate's plane."""
    with _legible(card):
        first, *rest = card.lines(blanks=True)
        young, across, _, poisson, *through, shear = map(number, first[:7])
    isotropic = np.allclose([across, (2 + 2 * poisson) * shear], young, rtol=1e-6, atol=0)
    if not (plane_stress and isotropic and through == [0, 0] and len(rest) == 1):
        raise refusal(f"TYPE=ENGINEERING CONSTANTS of {card.source}")
    return young, poisson


def _coupling(card: Card, following: Card | None, scope: Scope, sets: Sets) -> Coupling:
    source, options = card.source, card.options
    if card.keyword == "DISTRIBUTINGCOUPLING":
        groups = [(sets.nodes(scope, card, line[0]), number(line[1])) for line in card.lines()]
        nodes, weights = np.concatenate([g[0] for g in groups]), [w for nodes, w in groups for _ in nodes]
        reference = sets.coupled_node(scope, options["ELSET"])
        return Coupling(source, reference, False, nodes.tolist(), weights, balanced=False)
    reference = _one_node(card, "REFNODE", scope, sets)
    if card.keyword == "RIGIDBODY":
        names = [options[name] for name in ("NSET", "TIENSET", "PINNSET") if name in options]
        nodes = np.concatenate([sets.nodes(scope, card, name) for name in names])
        return Coupling(source, reference, True, nodes[nodes != reference].tolist())
    if card.keyword == "KINEMATICCOUPLING":
        _require_translations(card, [line[1:] for line in card.lines()])
        nodes = np.unique(np.concatenate([sets.nodes(scope, card, line[0]) for line in card.lines()]))
        return Coupling(source, reference, True, nodes.tolist())
    if following is None or following.keyword not in ("DISTRIBUTING", "KINEMATIC"):
        raise InputError(f"{source} is followed by neither *DISTRIBUTING nor *KINEMATIC. Add one.")
    surface = options["SURFACE"]
    if following.keyword == "KINEMATIC":
        _require_translations(following, following.lines())
        return Coupling(source, reference, True, sets.surface_nodes(surface).tolist())
    coupling = Coupling(source, reference, False, faces=sets.surface_faces(surface))
    coupling.components = {0, 1, 2} | _components(following.lines())  # forces are distributed in any case
    if not coupling.faces:
        coupling.nodes, coupling.weights = (each.tolist() for each in sets.weighted_nodes(surface))
    return coupling


def _components(spans: list[list[str]]) -> set[int]:
    """The degrees of freedom, from 0, between the first and the last of each span; all if there is none."""
    ends = [(int(span[0]), int(span[-1])) if span else (1, 6) for span in spans or [[]]]
    return {axis for axis in range(6) for first, last in ends if first <= axis + 1 <= last}


def _require_translations(card: Card, spans: list[list[str]]) -> None:
    if not {0, 1, 2} <= _components(spans):
        raise refusal(card.source, "couples only some of the translations, which is not supported")


def _one_node(card: Card, parameter: str, scope: Scope, sets: Sets) -> int:
    (label,) = sets.nodes(scope, card, card.options[parameter]).tolist()
    return label

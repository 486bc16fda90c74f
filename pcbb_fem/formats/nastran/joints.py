"""Nastran's rigid elements, multi-point constraints, springs and masses."""

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.frames import Frame, following
from pcbb_fem.formats.nastran.bulk import Bulk
from pcbb_fem.formats.nastran.cards import Card, components, real
from pcbb_fem.formats.statics.stated import BYTES_AN_ENTRY, Coupling, Linear, PointMass, Stated, refusal

JOINTS = ("RBE2", "RBE3", "CELAS1", "CELAS2", "CBUSH", "CONM2")
_COINCIDENT = 1e-4  # the distance within which Nastran takes a bushing's nodes for one


def add_joints(stated: Stated, bulk: Bulk, budget: Budget, mass_factor: float, *, heated: bool) -> None:
    """Add the elements that join nodes. A rigid one must not expand if the deck is ``heated``."""
    bushings, springs = bulk.numbered("PBUSH"), _spring_constants(bulk)
    for card in (card for name in JOINTS for card in bulk.cards[name]):
        with card.legible():
            if card.name.startswith("RBE"):
                stated.couplings.append(_coupling(card, bulk, budget, heated))
            elif card.name == "CONM2":
                stated.masses.append(_mass(card, bulk, mass_factor))
            elif card.name == "CBUSH":
                stated.springs += _bushing(card, bushings[card.whole(1) or card.whole(0)], bulk, stated)
            else:
                stiffness = (
                    card.number(1) if card.name == "CELAS2" else springs[card.whole(1) or card.whole(0)]
                )
                terms = [
                    _term(card, start, sign) for start, sign in ((2, 1.0), (4, -1.0)) if card.whole(start)
                ]
                stated.springs.append(Linear(card.source, terms, stiffness, is_local=True))
    for spring in stated.springs:
        if spring.value < 0:
            raise refusal(spring.source, "has a negative stiffness")


def equations(bulk: Bulk, number: int, source: str) -> list[Linear]:
    """The equations of the MPC set ``number``, which ``source`` selects."""
    found, numbers = [], set[int]()
    for card in bulk.cards["MPCADD"]:
        with card.legible():
            numbers |= set(map(int, card.words(1))) if card.whole(0) == number else set()
    missing = set(numbers := numbers or {number})
    for card in bulk.cards["MPC"]:
        with card.legible():
            if card.whole(0) in numbers:
                missing.discard(card.whole(0))
                starts = [line + place for line in range(0, len(card.fields), 8) for place in (1, 4)]
                terms = [_term(card, start, card.number(start + 2)) for start in starts if card[start]]
                found.append(Linear(card.source, terms, is_local=True))
    if missing:
        raise InputError(f"{source} selects the MPC set {min(missing)}, which is not defined. Correct it.")
    return found


def _term(card: Card, start: int, coefficient: float) -> tuple[int, int, float]:
    if not 1 <= card.whole(start + 1) <= 6:
        raise refusal(card.source, "has a scalar point, which is not supported")
    return card.whole(start), card.whole(start + 1) - 1, coefficient


def _spring_constants(bulk: Bulk) -> dict[int, float]:
    constants: dict[int, float] = {}
    for card in bulk.cards["PELAS"]:
        with card.legible():
            constants |= {card.whole(start): card.number(start + 1) for start in (0, 4) if card[start]}
    return constants


def _coupling(card: Card, bulk: Bulk, budget: Budget, heated: bool) -> Coupling:
    if card.name == "RBE2":
        listed = _spelt_out(card.words(3), bulk, budget)
        expansion = next((real(word) for word in listed if b"." in word), 0.0)
        coupling = Coupling(
            card.source, card.whole(1), True, [int(word) for word in listed if b"." not in word]
        )
        coupling.components = set(components(card[2]))
    else:
        listed, weight, axes = _spelt_out(card.words(4), bulk, budget), 1.0, [0, 1, 2]
        expansion = real(listed[listed.index(b"ALPHA") + 1]) if b"ALPHA" in listed else 0.0
        coupling = Coupling(card.source, card.whole(2), False, components=set(components(card[3])))
        words = iter(listed)
        for word in words:
            if word in (b"UM", b"ALPHA"):
                break
            if b"." in word:
                weight, axes = real(word), [axis for axis in components(next(words, b"")) if axis < 3]
                continue
            coupling.partial |= {len(coupling.nodes): axes} if len(axes) < 3 else {}
            coupling.nodes.append(int(word))
            coupling.weights.append(weight)
    if heated and expansion:
        raise refusal(card.source, "expands with the temperature, which is not supported")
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


def _mass(card: Card, bulk: Bulk, factor: float) -> PointMass:
    at, is_absolute = bulk.points([card.whole(1)])[0], card.whole(2) == -1
    axes = np.eye(3) if is_absolute else bulk.axes(card, 2, at)
    xx, xy, yy, xz, yz, zz = (card.number(index) for index in range(8, 14))
    inertia = axes.T @ [[xx, -xy, -xz], [-xy, yy, -yz], [-xz, -yz, zz]] @ axes
    if card.number(3) < 0:
        raise refusal(card.source, "is negative")
    offset = card.vector(4) @ axes - at * is_absolute
    return PointMass(card.source, card.whole(1), factor * card.number(3), offset, factor * inertia)


def _bushing(card: Card, constants: Card, bulk: Bulk, stated: Stated) -> list[Linear]:
    """Six springs at one point, which is joined rigidly to each of the two nodes."""
    labels = [label for label in (card.whole(2), card.whole(3)) if label]
    points = bulk.points(labels)
    line = next((start for start in range(1, len(constants.fields), 8) if constants[start] == b"K"), None)
    with constants.legible():
        stiffnesses = [0.0 if line is None else constants.number(line + 1 + axis) for axis in range(6)]
    along = points[-1] - points[0]
    if card[7]:
        axes = bulk.axes(card, 7, points[0])
    elif np.linalg.norm(along) < _COINCIDENT:
        raise InputError(f"{card.source} has no length, and so needs a CID. Add one.")
    elif card[4]:
        own = stated.frames[labels[0]].at(points[:1])[0] if labels[0] in stated.frames else np.eye(3)
        across = (
            card.vector(4) @ own
            if b"." in card[4] or card[5]
            else bulk.points([card.whole(4)])[0] - points[0]
        )
        axes = Frame.through("R", points[0], np.cross(along, across), along).axes
    elif any(stiffnesses[axis] for axis in (1, 2, 4, 5)):
        raise InputError(
            f"{card.source} has stiffness across its axis, and so needs an orientation. Add one."
        )
    else:
        axes = np.tile(along / np.linalg.norm(along), (3, 1))
    at = points[0] + card.number(8, 0.5) * along
    if card[9] and card.whole(9) >= 0:
        at = points[0] + card.vector(10) @ bulk.axes(card, 9, points[0])
    turns = np.broadcast_to(np.eye(6)[3:], (len(labels), 3, 6))
    motions = np.concatenate([axes @ following(at - points), axes @ turns], axis=1)
    return [
        Linear(
            card.source,
            [(n, k, sign * v) for n, sign, row in zip(labels, (1, -1), rows) for k, v in enumerate(row) if v],
            stiffness,
        )
        for rows, stiffness in zip(motions.swapaxes(0, 1).tolist(), stiffnesses)
        if stiffness
    ]

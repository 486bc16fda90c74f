"""The steps of an Abaqus or CalculiX deck, and what carries over from one to the next.

Within a step, loads on one place add up. They replace what earlier steps put there, and the rest stays,
unless ``OP=NEW`` removes all of its kind. A perturbation step takes over only the supports, at rest, and
leaves nothing.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.abaqus.assembly import Scope
from pcbb_fem.formats.abaqus.cards import Card, number
from pcbb_fem.formats.abaqus.sets import Sets
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.text import truncated
from pcbb_fem.formats.statics.stated import (
    BYTES_AN_ENTRY,
    Acceleration,
    Dof,
    Pressure,
    Stated,
    Step,
    refusal,
    spin,
)

_NAMED_SUPPORTS = {
    "ENCASTRE": (0, 1, 2, 3, 4, 5),
    "PINNED": (0, 1, 2),
    "XSYMM": (0, 4, 5),
    "YSYMM": (1, 3, 5),
    "ZSYMM": (2, 3, 4),
    "XASYMM": (1, 2, 3),
    "YASYMM": (0, 2, 4),
    "ZASYMM": (0, 1, 5),
}


@dataclass
class _State:
    """The supports and loads in force, by place. A distributed load comes with the keyword that gave it."""

    held: dict[Dof, tuple[float, str]] = field(default_factory=dict)
    forces: dict[Dof, tuple[float, str]] = field(default_factory=dict)
    spread: dict[Any, tuple[str, list[Pressure | Acceleration]]] = field(default_factory=dict)

    def then(self, later: "_State") -> "_State":
        return _State(self.held | later.held, self.forces | later.forces, self.spread | later.spread)

    def copy(self) -> "_State":
        return self.then(_State())


class Steps:
    """Reads a deck's cards in their order, and adds a step to ``stated`` for each load case.

    ``turners`` maps a node whose translations are a rigid body's rotations to that body's reference node.
    """

    def __init__(self, sets: Sets, budget: Budget, stated: Stated, turners: dict[int, int]) -> None:
        self._sets = sets
        self._budget = budget
        self._stated = stated
        self._turners = turners
        self._earlier, self._own, self._common, self._base = _State(), _State(), _State(), _State()
        self._dropped: dict[str, Card] = {}  # by keyword, the card of another that removed its loads
        self._step: Card | None = None
        self._case: Card | None = None
        self._seen: set[str] = set()
        self._count = 0

    def take(self, card: Card, scope: Scope) -> None:
        """Read the next card; those that state no step, support or load are passed over."""
        keyword = card.keyword
        if keyword == "STEP":
            self._begin(card)
        elif keyword in ("ENDSTEP", "LOADCASE", "ENDLOADCASE", "CLOAD", "DLOAD", "DSLOAD") and not self._step:
            raise InputError(f"{card.source} stands outside of a step. Put it between *STEP and *END STEP.")
        elif keyword == "ENDSTEP":
            self._end()
        elif keyword == "LOADCASE":
            self._case, self._common, self._own = card, self._own, self._own.copy()
        elif keyword == "ENDLOADCASE":
            self._add()
            self._own = self._common
        elif keyword in ("BOUNDARY", "CLOAD", "DLOAD", "DSLOAD"):
            self._renew(card)
            read = {"BOUNDARY": self._dirichlet, "CLOAD": self._load}.get(keyword, self._spread)
            for line in card.lines(blanks=True):
                read(card, scope, line + [""] * 9)

    def finish(self) -> None:
        """Raise if a step is still open."""
        if self._step:
            raise truncated(f"{self._step.source} has no *END STEP")

    def _begin(self, card: Card) -> None:
        self.finish()
        self._earlier, self._own = self._earlier.then(self._own), _State()
        self._step = card
        self._case = None
        self._seen = set()
        self._count = self._count + 1
        if "PERTURBATION" in card.options:
            earlier = self._earlier
            if earlier.forces or earlier.spread or any(value for value, _ in earlier.held.values()):
                raise refusal(card.source, "is a perturbation of a loaded state, which is not supported")
            self._base = earlier.copy()

    def _end(self) -> None:
        assert self._step is not None
        if not self._case:
            self._add()
        while self._dropped:
            keyword, card = self._dropped.popitem()
            self._warn(card, f"also removes the earlier *{keyword}", "Abaqus would keep it")
        if "PERTURBATION" in self._step.options:
            self._earlier, self._own = self._base, _State()
        self._step = None

    def _add(self) -> None:
        assert self._step is not None
        now, name = self._earlier.then(self._own), (self._case or self._step).options.get("NAME")
        loads = [load for _, some in now.spread.values() for load in some]
        self._budget.spend(BYTES_AN_ENTRY * (len(now.held) + len(now.forces) + len(loads)))
        pressures = [load for load in loads if isinstance(load, Pressure)]
        accelerations = [load for load in loads if isinstance(load, Acceleration)]
        self._stated.steps.append(
            Step(name or f"step {self._count}", now.held, now.forces, pressures, accelerations)
        )

    def _renew(self, card: Card) -> None:
        kind, earlier = card.keyword.replace("DS", "D"), self._earlier
        first = kind not in self._seen
        self._seen.add(kind)
        if card.options.get("OP", "").upper() != "NEW":
            return
        carried: dict = getattr(earlier, {"BOUNDARY": "held", "CLOAD": "forces", "DLOAD": "spread"}[kind])
        self._dropped.pop(card.keyword, None)
        if not first:
            if carried:
                raise refusal(card.source, "has OP=NEW after another of its kind, which solvers read unlike")
            return
        if kind == "DLOAD":
            self._dropped = {
                keyword: card for keyword, _ in earlier.spread.values() if keyword != card.keyword
            }
        carried.clear()

    def _warn(self, card: Card, what: str, otherwise: str) -> None:
        self._stated.warnings.append(
            f"{card.source} {what}, as in CalculiX; {otherwise}. Give OP=NEW on every kind of load in that "
            "step, and state all that is to act."
        )

    def _dofs(self, card: Card, scope: Scope, word: str, axes: Any) -> list[Dof]:
        labels, turners = self._sets.nodes(scope, card, word).tolist(), self._turners
        self._budget.spend(BYTES_AN_ENTRY * len(labels) * len(axes))
        return [
            (turners[n], axis + 3) if n in turners else (n, axis)
            for n in labels
            for axis in axes
            if axis < 3 or n not in turners
        ]

    def _dirichlet(self, card: Card, scope: Scope, line: list[str]) -> None:
        word, first, last, value = line[:4]
        axes = _NAMED_SUPPORTS.get(first.upper()) or range(int(first) - 1, min(int(last or first), 7))
        if not axes or min(axes) < 0 or max(axes) > 5:
            raise refusal(card.source, f"holds the degree of freedom {last or first}, which is no motion")
        self._own.held.update(
            dict.fromkeys(self._dofs(card, scope, word, axes), (number(value), card.source))
        )

    def _load(self, card: Card, scope: Scope, line: list[str]) -> None:
        if not 1 <= int(line[1]) <= 6:
            raise refusal(card.source, f"loads the degree of freedom {line[1]}, which is no motion")
        forces, value = self._own.forces, number(line[2])
        for dof in self._dofs(card, scope, line[0], [int(line[1]) - 1]):
            forces[dof] = (forces.get(dof, (0.0,))[0] + value, card.source)

    def _spread(self, card: Card, scope: Scope, line: list[str]) -> None:
        word, kind, value, sets = line[0], line[1].upper(), number(line[2]), self._sets
        given = np.array([number(field) for field in line[3:9]])
        loads: dict[Any, Pressure | Acceleration]
        if (
            kind == "P"
            and (faces := sets.surface_faces(word))
            or (
                kind[:1] == "P"
                and kind[1:].isdigit()
                and (faces := sets.sides(scope, card, word, int(kind[1:])))
            )
        ):
            loads = {frozenset(face): Pressure(card.source, face, (value,) * len(face)) for face in faces}
        elif card.keyword == "DLOAD" and kind in ("GRAV", "CENTRIF"):
            elements = sets.elements(scope, card, word) if word else None
            if kind == "CENTRIF":
                loads = {(kind, word.upper()): spin(card.source, elements, value, given[:3], given[3:])}
            else:
                along = given[:3] / (np.linalg.norm(given[:3]) or 1)
                key = (kind, word.upper(), *along.round(9))
                loads = {key: Acceleration(card.source, elements, value * along, np.zeros((3, 3)))}
                if any(
                    old != key and isinstance(old, tuple) and old[:2] == key[:2]
                    for old in self._earlier.spread
                ):
                    self._warn(
                        card, "adds to an earlier gravity in another direction", "Abaqus may replace it"
                    )
        else:
            raise refusal(f"The load type {kind} on {word} of {card.source}")
        self._budget.spend(4 * BYTES_AN_ENTRY * len(loads))
        for key, load in loads.items():
            self._own.spread[key] = (card.keyword, [*self._own.spread.get(key, ("", []))[1], load])

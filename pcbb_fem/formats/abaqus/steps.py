"""The steps of an Abaqus or CalculiX deck, and what carries over from one to the next.

Within a step, loads on one place add up. They replace what earlier steps put there, and the rest stays,
unless ``OP=NEW`` removes all of its kind. A perturbation step takes over only the supports, at rest, and
leaves nothing. A ``*FREQUENCY`` or ``*BUCKLE`` step is a load case only in a deck without a static one.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.abaqus.assembly import Scope
from pcbb_fem.formats.abaqus.cards import Card, number
from pcbb_fem.formats.abaqus.joints import JointCards
from pcbb_fem.formats.abaqus.sets import Sets
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.text import truncated
from pcbb_fem.formats.statics.stated import (
    BYTES_AN_ENTRY,
    Acceleration,
    Dof,
    NodalValues,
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

_KEPT_IN = {"BOUNDARY": "held", "CLOAD": "forces", "DLOAD": "spread", "TEMPERATURE": "temperatures"}
_UNSOLVED = ("SENSITIVITY", "FEASIBLEDIRECTION", "REFINEMESH")
_RENEW = "Give OP=NEW on every kind of load in that step, and state all that is to act."


@dataclass
class _State:
    """The supports and loads in force, by place. A distributed load comes with the keyword that gave it."""

    held: dict[Dof, tuple[float, str]] = field(default_factory=dict)
    forces: dict[Dof, tuple[float, str]] = field(default_factory=dict)
    spread: dict[Any, tuple[str, list[Pressure | Acceleration]]] = field(default_factory=dict)
    temperatures: dict[int, float] = field(default_factory=dict)

    def then(self, later: "_State") -> "_State":
        return _State(*(own | other for own, other in zip(vars(self).values(), vars(later).values())))

    def copy(self) -> "_State":
        return self.then(_State())


class Steps:
    """Reads a deck's cards in their order, and adds a step to ``stated`` for each load case."""

    def __init__(self, sets: Sets, budget: Budget, stated: Stated, joints: JointCards) -> None:
        self._sets = sets
        self._budget = budget
        self._stated = stated
        self._turners = joints.turners
        self._masses = joints.masses
        self._relief: Card | None = None
        self._earlier, self._own, self._common, self._base = _State(), _State(), _State(), _State()
        self._dropped: dict[str, Card] = {}  # by keyword, the card of another that removed its loads
        self._step: Card | None = None
        self._case: Card | None = None
        self._seen: set[str] = set()
        self._count = 0
        self._is_idle = False  # whether the present step solves nothing that is read
        self._modal: Card | None = None  # the present step's *FREQUENCY or *BUCKLE
        self._modal_steps: list[Step] = []
        self._disturbing: Card | None = None  # such a card, whose step has changed what acts after it

    def take(self, card: Card, scope: Scope) -> None:
        """Read the next card; those that state no step, support or load are passed over."""
        keyword = card.keyword
        if keyword == "STEP":
            self._begin(card)
        elif (
            keyword in ("ENDSTEP", "LOADCASE", "ENDLOADCASE", "CLOAD", "DLOAD", "DSLOAD", "TEMPERATURE")
            and not self._step
        ):
            raise InputError(f"{card.source} stands outside of a step. Put it between *STEP and *END STEP.")
        elif keyword == "ENDSTEP":
            self._end()
        elif keyword in ("FREQUENCY", "BUCKLE") and self._step:
            self._begin_modal(card)
        elif keyword in _UNSOLVED:
            self._is_idle |= keyword != "REFINEMESH"
            card.notes.append(f"passed over {card.source.partition(' on ')[0]}")
        elif keyword == "INERTIARELIEF":
            if (
                self._stated.steps
                and not self._relief
                or {w for line in card.lines() for w in line} not in (set(), set("123456"))
            ):
                raise refusal(card.source, "is for only some steps or directions, which is not supported")
            self._relief, self._stated.inertia_relief = card, True
        elif keyword in ("TEMPERATURE", "INITIALCONDITIONS"):
            self._heat(card, scope)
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
        """Follow the last card."""
        self._require_no_step()
        self._stated.steps = self._stated.steps or self._modal_steps

    def _require_no_step(self) -> None:
        if self._step:
            raise truncated(f"{self._step.source} has no *END STEP")

    def _begin(self, card: Card) -> None:
        self._require_no_step()
        self._earlier, self._own = self._earlier.then(self._own), _State()
        self._step = card
        self._case = self._modal = None
        self._is_idle = False
        self._seen = set()
        self._count = self._count + 1
        if "PERTURBATION" in card.options:
            self._base = self._earlier.copy()

    def _begin_modal(self, card: Card) -> None:
        assert self._step is not None
        self._modal, earlier = card, self._earlier
        card.notes.append(f"did not solve *{card.keyword}: state a limit for that")
        if card.keyword == "BUCKLE" or "PERTURBATION" in self._step.options:
            self._disturbing = card if earlier.forces or earlier.spread else self._disturbing
            self._earlier = _State(earlier.held)

    def _end(self) -> None:
        assert self._step is not None
        if not (self._case or self._is_idle):
            self._add()
        while self._dropped:
            keyword, card = self._dropped.popitem()
            self._warn(card.source, f"also removes the earlier *{keyword}", "Abaqus would keep it")
        if "PERTURBATION" in self._step.options and self._modal:
            self._own = _State(self._own.held)
        elif "PERTURBATION" in self._step.options:
            self._earlier, self._own = self._base, _State()
        if self._modal and self._own != _State():
            self._disturbing = self._modal
        self._step = None

    def _add(self) -> None:
        assert self._step is not None
        if not self._modal:
            self._screen_static(self._step)
        self._replace_distributed()
        now, name = self._earlier.then(self._own), (self._case or self._step).options.get("NAME")
        loads = [load for _, some in now.spread.values() for load in some]
        self._budget.spend(
            BYTES_AN_ENTRY * (len(now.held) + len(now.forces) + len(loads) + len(now.temperatures))
        )
        pressures = [load for load in loads if isinstance(load, Pressure)]
        accelerations = [load for load in loads if isinstance(load, Acceleration)]
        step = Step(name or f"step {self._count}", now.held, now.forces, pressures, accelerations)
        step.temperatures = NodalValues(now.temperatures) if now.temperatures else None
        step.vibrates = bool(self._modal and self._modal.keyword == "FREQUENCY")
        (self._modal_steps if self._modal else self._stated.steps).append(step)

    def _screen_static(self, card: Card) -> None:
        base = self._base
        is_loaded = "PERTURBATION" in card.options and (
            base.forces or base.spread or base.temperatures or any(value for value, _ in base.held.values())
        )
        if is_loaded:
            raise refusal(card.source, "is a perturbation of a loaded state, which is not supported")
        if self._disturbing:
            what = "changes the loads or supports of later steps"
            self._warn(self._disturbing.source, what, "in Abaqus it would not", "Put that step last.")

    def _replace_distributed(self) -> None:
        """A load on a distributing coupling's reference node replaces all earlier ones there."""
        own, earlier = self._own.forces, self._earlier.forces
        for coupling in self._stated.couplings:
            dofs = [(coupling.reference, axis) for axis in range(6)]
            source = next((own[dof][1] for dof in dofs if dof in own), None)
            dropped = [dof for dof in dofs if dof not in own and earlier.get(dof, (0,))[0]]
            if source and dropped and coupling.balanced and not coupling.rigid:
                own |= dict.fromkeys(dropped, (0.0, source))
                self._warn(source, "replaces all earlier loads on a coupling", "Abaqus would keep the others")

    def _renew(self, card: Card) -> None:
        kind, earlier = card.keyword.replace("DS", "D"), self._earlier
        first = kind not in self._seen
        self._seen.add(kind)
        if card.options.get("OP", "").upper() != "NEW":
            return
        carried: dict = getattr(earlier, _KEPT_IN[kind])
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

    def _warn(self, source: str, what: str, otherwise: str, cure: str = _RENEW) -> None:
        self._stated.warnings.append(f"{source} {what}, as in CalculiX; {otherwise}. {cure}")

    def _warn_of_repeats(self, card: Card, word: str) -> None:
        what = f"loads the members of {word} as often as they are listed"
        self._warn(card.source, what, "Abaqus would load them once", "List each once.")

    def _warn_of_other_axes(self, card: Card, key: tuple[Any, ...]) -> None:
        def has_another(state: _State) -> bool:
            return any(old != key and isinstance(old, tuple) and old[:2] == key[:2] for old in state.spread)

        if key[0] == "GRAV" and has_another(self._earlier):
            self._warn(
                card.source, "adds to an earlier gravity in another direction", "Abaqus may replace it"
            )
        elif key[0] == "CENTRIF" and (has_another(self._earlier) or has_another(self._own)):
            self._stated.warnings.append(
                f"{card.source} adds to a spin about another axis. Solvers may apply only one of them. "
                + _RENEW
            )

    def _dofs(self, card: Card, scope: Scope, word: str, axes: Any) -> list[tuple[Dof, float]]:
        """Some components of a set's nodes, each with how often the set lists its node."""
        labels, counts = self._sets.loaded_nodes(scope, card, word)
        turners = self._turners
        inert = {*turners, *turners.values()}  # a rigid body with a ROT NODE has no other rotations
        self._budget.spend(BYTES_AN_ENTRY * len(labels) * len(axes))
        if card.keyword == "CLOAD" and axes[0] >= 3 and not inert.isdisjoint(labels.tolist()):
            raise refusal(
                card.source, "puts a moment on a rigid body that takes it as a force on its ROT NODE"
            )
        return [
            ((turners[n], axis + 3) if n in turners else (n, axis), count)
            for n, count in zip(labels.tolist(), counts.tolist())
            for axis in axes
            if axis < 3 or n not in inert
        ]

    def _dirichlet(self, card: Card, scope: Scope, line: list[str]) -> None:
        word, first, last, value = line[:4]
        axes = _NAMED_SUPPORTS.get(first.upper()) or range(int(first) - 1, min(int(last or first), 7))
        if not axes or min(axes) < 0 or max(axes) > 5:
            raise refusal(card.source, f"holds the degree of freedom {last or first}, which is no motion")
        dofs = [dof for dof, _ in self._dofs(card, scope, word, axes)]
        self._own.held.update(dict.fromkeys(dofs, (number(value), card.source)))

    def _load(self, card: Card, scope: Scope, line: list[str]) -> None:
        if not 1 <= int(line[1]) <= 6:
            raise refusal(card.source, f"loads the degree of freedom {line[1]}, which is no motion")
        forces, value = self._own.forces, number(line[2])
        dofs = self._dofs(card, scope, line[0], [int(line[1]) - 1])
        for dof, count in dofs:
            forces[dof] = (forces.get(dof, (0.0,))[0] + count * value, card.source)
        if any(count != 1 for _, count in dofs):
            self._warn_of_repeats(card, line[0])

    def _heat(self, card: Card, scope: Scope) -> None:
        values = self._stated.initial.values
        if card.keyword == "TEMPERATURE":
            if self._step and "PERTURBATION" in self._step.options:
                raise refusal(card.source, "is in a perturbation step, which solvers read unlike")
            self._renew(card)
            values = self._own.temperatures
        for word, value, *_ in ([*line, ""] for line in card.lines(blanks=True)):
            labels = self._sets.nodes(scope, card, word).tolist()
            self._budget.spend(BYTES_AN_ENTRY * len(labels))
            values.update(dict.fromkeys(labels, number(value)))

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
            counts = Counter(faces)
            loads = {frozenset(f): Pressure(card.source, f, (n * value,) * len(f)) for f, n in counts.items()}
            if len(counts) < len(faces):
                self._warn_of_repeats(card, word)
        elif card.keyword == "DLOAD" and kind in ("GRAV", "CENTRIF", "CENT", "BX", "BY", "BZ"):
            elements = sets.elements(scope, card, word) if word else None
            direction, origin = (given[3:], given[:3]) if kind[0] == "C" else (given[:3], np.zeros(3))
            direction = np.eye(3)["XYZ".index(kind[1])] if kind[0] == "B" else direction
            along = direction / (np.linalg.norm(direction) or 1)
            key = (kind, word.upper(), *np.round([*along, *np.cross(origin, along)], 9))
            body = Acceleration(card.source, elements, value * along, np.zeros((3, 3)))
            body = spin(card.source, elements, value, origin, direction) if kind[0] == "C" else body
            body.per_volume = kind not in ("GRAV", "CENTRIF")
            if word or body.per_volume:
                labels = [] if body.per_volume else sets.connector_labels(scope, word)
                body.masses = [self._masses[label] for label in labels if label in self._masses]
            loads = {key: body}
            self._warn_of_other_axes(card, key)
        else:
            raise refusal(f"The load type {kind} on {word} of {card.source}")
        self._budget.spend(4 * BYTES_AN_ENTRY * len(loads))
        for key, load in loads.items():
            self._own.spread[key] = (card.keyword, [*self._own.spread.get(key, ("", []))[1], load])

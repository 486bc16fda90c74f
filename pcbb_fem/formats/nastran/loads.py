"""Nastran's sets of static loads."""

from collections import defaultdict

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.nastran.bulk import Bulk
from pcbb_fem.formats.nastran.cards import Card, components, real
from pcbb_fem.formats.statics.stated import BYTES_AN_ENTRY, Acceleration, Pressure, Step, refusal, spin

# Those after SPCD are refused, but only where a subcase selects them.
LOADS = """LOAD FORCE MOMENT PLOAD4 GRAV RFORCE SPCD FORCE1 FORCE2 MOMENT1 MOMENT2 PLOAD PLOAD1 PLOAD2 PLOADX1
    PLOADE1 ACCEL ACCEL1 RFORCE1 SLOAD""".split()  # noqa: SIM905


class Loads:
    """A Nastran deck's load sets, which it adds to the steps that select them."""

    def __init__(self, bulk: Bulk, budget: Budget) -> None:
        self._bulk = bulk
        self._budget = budget
        self._sets = defaultdict(list)
        for card in (card for name in LOADS for card in bulk.cards[name]):
            with card.legible():
                self._sets[card.whole(0)].append(card)

    def add(self, step: Step, number: int, source: str, scale: float | None = None) -> None:
        """Add the load set ``number``, which ``source`` selects. ``scale`` is its factor in a combination."""
        if number not in self._sets:
            raise InputError(f"{source} selects the load set {number}, which is not defined. Correct it.")
        self._budget.spend(4 * BYTES_AN_ENTRY * len(self._sets[number]))
        for card in self._sets[number]:
            with card.legible():
                if card.name != "LOAD":
                    self._add_card(step, card, 1.0 if scale is None else scale)
                elif scale is not None:
                    raise refusal(card.source, "is part of another LOAD, which Nastran does not allow")
                else:
                    words = card.words(2)
                    for factor, part in zip(words[::2], words[1::2], strict=True):
                        self.add(step, int(part), card.source, card.number(1) * real(factor))

    def _add_card(self, step: Step, card: Card, scale: float) -> None:
        bulk, source = self._bulk, card.source
        if card.name in ("FORCE", "MOMENT"):
            vector = (
                scale * card.number(3) * card.vector(4) @ bulk.axes(card, 2, bulk.points([card.whole(1)])[0])
            )
            for axis, value in enumerate(vector.tolist(), 3 * (card.name == "MOMENT")):
                dof = (card.whole(1), axis)
                step.forces[dof] = (step.forces.get(dof, (0.0,))[0] + value, source)
        elif card.name == "PLOAD4":
            corners, along = bulk.face(card), card.vector(9)
            values = tuple(scale * card.number(2 + place, card.number(2)) for place in range(len(corners)))
            axes = bulk.axes(card, 8, bulk.points(list(corners)).mean(axis=0))
            direction = tuple(along @ axes / np.linalg.norm(along)) if along.any() else None
            step.pressures.append(Pressure(source, corners, values, direction))
        elif card.name == "GRAV":
            if bulk.systems.frame(card.whole(1), source).kind != "R":
                raise refusal(source, "is in a system that is not rectangular, which is not supported")
            vector = scale * card.number(2) * card.vector(3) @ bulk.axes(card, 1)
            step.accelerations.append(Acceleration(source, None, vector, np.zeros((3, 3))))
        elif card.name == "RFORCE" and not card.number(8) and not card.whole(10):
            origin = bulk.points([card.whole(1)])[0] if card.whole(1) else np.zeros(3)
            turn = 2 * np.pi * card.number(3) * card.vector(4) @ bulk.axes(card, 2, origin)
            step.accelerations.append(spin(source, None, scale * turn @ turn, origin, turn))
        elif card.name == "SPCD":
            for start in (1, 4):
                for dof in ((card.whole(start), axis) for axis in components(card[start + 1])):
                    if dof not in step.held:
                        raise InputError(f"{source} moves what the subcase's SPC set does not hold. Add it.")
                    value, earlier = step.held[dof]
                    value = value * earlier.startswith("SPCD") + scale * card.number(start + 2)
                    step.held[dof] = (value, source)
        else:
            raise refusal(source)

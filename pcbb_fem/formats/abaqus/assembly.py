"""The instances that an Abaqus model is made of, and where it puts them."""

from dataclasses import dataclass

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.abaqus.cards import Card
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.text import truncated

_LABELS = 10**10  # more than a scope can have


@dataclass
class Scope:
    """Cards whose labels and names are their own: an instance's, the assembly's, or those of a flat file.

    Attributes:
        offset: What is added to the scope's labels, to tell them from those of other scopes.
        instance: The ``*Instance`` card, if the scope has one.
    """

    cards: list[Card]
    offset: int = 0
    instance: Card | None = None

    @property
    def name(self) -> str:
        """The name of the scope's instance; empty if it has none."""
        return self.instance.options.get("NAME", "") if self.instance else ""


def scopes_of(cards: list[Card], budget: Budget) -> list[Scope]:
    """Sort a deck's cards into a scope for each instance, and a last scope that holds the steps."""
    outer: list[Card] = []
    parts: dict[str, list[Card]] = {}
    instances: list[tuple[Card, list[Card]]] = []
    current, unclosed = outer, []
    for card in cards:
        if card.keyword in ("PART", "ASSEMBLY", "INSTANCE"):
            unclosed.append(card.keyword)
        elif unclosed and card.keyword == f"END{unclosed[-1]}":
            unclosed.pop()
            current = outer
        if card.keyword == "PART":
            current = parts.setdefault(card.options.get("NAME", "").upper(), [])
        elif card.keyword == "INSTANCE":
            current = []
            instances.append((card, current))
        else:
            current.append(card)
    if unclosed:
        raise truncated(f"*{unclosed[-1].title()} has no *End {unclosed[-1].title()}")
    if not instances:
        if len(parts) > 1:
            raise InputError(
                f"it has {len(parts)} parts, but no assembly that places them. Export it with its instances."
            )
        return [Scope([card for part in parts.values() for card in part] + outer)]
    scopes = []
    for number, (instance, own) in enumerate(instances):
        part = parts.get(instance.options.get("PART", "").upper(), [])
        budget.spend(sum(len(card.data) + 100 for card in part) if number else 0)
        scopes.append(Scope(part + own, number * _LABELS, instance))
    return [*scopes, Scope(outer, len(scopes) * _LABELS)]


def place(points: np.ndarray, instance: Card) -> np.ndarray:
    """Apply an instance's translation, and then its rotation about an axis through two points."""
    values, counts = instance.rows(np.float64)
    if len(counts) == 0:
        return points
    points = points + np.pad(values[: counts[0]], (0, 3 - counts[0]))
    if len(counts) == 1:
        return points
    from scipy.spatial.transform import Rotation  # slow to import, and seldom needed

    origin, tip, (degrees,) = np.split(values[counts[0] :], [3, 6])
    turn = Rotation.from_rotvec(degrees * (tip - origin) / np.linalg.norm(tip - origin), degrees=True)
    return origin + turn.apply(points - origin)

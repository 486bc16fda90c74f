"""The one part that an Abaqus model is made of, and where its instance puts it."""

from dataclasses import dataclass, field

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.abaqus.cards import Card
from pcbb_fem.formats.common.text import truncated


@dataclass
class Model:
    """The cards of a model, sorted by what they belong to.

    Attributes:
        part: The cards that define the mesh and its own sets.
        outer: If there is an instance, the cards of the assembly and the steps.
        instance: The ``*Instance`` card, if there is one.
    """

    part: list[Card]
    outer: list[Card] = field(default_factory=list)
    instance: Card | None = None


def single_part(cards: list[Card]) -> Model:
    """Pick the part out of a flat file, a file with one part, or an assembly of one instance."""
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
    if (count := len(instances) or len(parts)) > 1:
        raise InputError(
            f"it is an assembly of {count} {'instances' if instances else 'parts'}, which is not supported. "
            "Merge them into one part, or export one alone."
        )
    if not instances:
        return Model([card for part in parts.values() for card in part] + outer)
    instance, own = instances[0]
    return Model(parts.get(instance.options.get("PART", "").upper(), []) + own, outer, instance)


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

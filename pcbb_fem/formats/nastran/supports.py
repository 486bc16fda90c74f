"""Nastran's sets of single-point constraints, as node sets."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.arrays import Numbering
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import Selection
from pcbb_fem.formats.nastran.cards import components, integer, real
from pcbb_fem.formats.statics.stated import BYTES_AN_ENTRY, Dof


class Supports:
    """Gathers ``SPC``, ``SPC1`` and ``SPCADD`` cards. ``place`` says where a line is."""

    def __init__(self, place: Callable[[int], str]) -> None:
        # By set: spans of nodes, each with a bit for every component that is held, the value and the line.
        self._spans: dict[int, list[tuple[int, int, int, float, int]]] = defaultdict(list)
        self._place = place
        self._unions: dict[int, list[int]] = {}
        self._moved: set[int] = set()

    def add(self, name: bytes, fields: list[bytes], line: int) -> None:
        """Record an ``SPC``, ``SPC1`` or ``SPCADD`` card."""
        number, words = int(fields[0]), [field.strip() for field in fields[1:]]
        if name == b"SPCADD":
            self._unions.setdefault(number, []).extend(int(word) for word in words if word)
        elif name == b"SPC":
            for node, digits, value in (words[:3], (words + [b""] * 3)[3:6]):
                if integer(node):
                    self._spans[number].append((int(node), int(node), _bits(digits), real(value), line))
                    self._moved |= {number} if real(value) else set()
        else:
            spans, listed = self._spans[number], iter(word for word in words[1:] if word)
            for word in listed:
                first, last = (spans.pop()[0], next(listed, b"")) if word == b"THRU" else (word, word)
                if int(last):
                    spans.append((int(first), int(last), _bits(words[0]), 0.0, line))

    def held(
        self, number: int, source: str, nodes: Numbering, budget: Budget
    ) -> dict[Dof, tuple[float, str]]:
        """The prescribed values of the SPC set ``number``, which ``source`` selects, each with its card."""
        held: dict[Dof, tuple[float, str]] = {}
        for part in self._unions.get(number, [number]):
            if not self._spans.get(part):
                raise InputError(f"{source} selects the SPC set {part}, which is not defined. Correct it.")
            for first, last, bits, value, line in self._spans[part]:
                labels, entry = nodes.between(first, last).tolist(), (value, f"SPC on {self._place(line)}")
                budget.spend(BYTES_AN_ENTRY * (1 + len(labels)))
                if first == last and not labels:
                    raise InputError(f"{entry[1]} holds the node {first}, which is not defined. Correct it.")
                held |= {(label, axis): entry for label in labels for axis in range(6) if bits >> axis & 1}
        return held

    def selections(
        self, nodes: Numbering, turned: list[int], properties: Collection[int], budget: Budget
    ) -> Iterator[Selection]:
        """A node set for each SPC number, and named sets where the number does not say what is fixed.

        Args:
            nodes: The nodes that exist.
            turned: The nodes whose components are in a local system.
            properties: The properties' numbers, which Nastran keeps apart from the SPC numbers.
            budget: The size limit, towards which the nodes that a short card stands for count.
        """
        for number in sorted({*self._spans, *self._unions}):
            parts = self._unions.get(number, [number])
            labels, bits = self._nodes(
                [span[:3] for part in parts for span in self._spans[part]], nodes, budget
            )
            kinds = {f"SPC {number} {_letters(kind)}": labels[bits == kind] for kind in np.unique(bits)}
            warning = None
            if len(kinds) > 1:
                warning = (
                    f"holds unlike components at its nodes. Hold its parts: {', '.join(map(repr, kinds))}"
                )
                yield from (Selection(name, None, members, alias=True) for name, members in kinds.items())
            elif self._moved.intersection(parts):
                warning = "moves its nodes in the file. Give those displacements as the support's values"
            elif np.isin(labels, turned).any():
                warning = "holds components of a local coordinate system. Check the axes of the support"
            warning = warning and f"The SPC set {number} {warning}."
            yield Selection(None, number, labels, warning, alias=number in self._unions)
            if number in properties:
                yield Selection(f"SPC {number}", None, labels, warning, alias=True)

    @staticmethod
    def _nodes(
        spans: list[tuple[int, int, int]], nodes: Numbering, budget: Budget
    ) -> tuple[np.ndarray, np.ndarray]:
        table = np.array(spans, dtype=np.int64).reshape(-1, 3)
        single = table[:, 0] == table[:, 1]
        budget.spend(len(table))
        labels, bits = [table[single, 0]], [table[single, 2]]
        for first, last, kind in table[~single]:
            labels.append(nodes.between(first, last))
            bits.append(np.full(len(labels[-1]), kind))
            budget.spend(len(labels[-1]))
        distinct, which = np.unique(np.concatenate(labels), return_inverse=True)
        joined = np.zeros(len(distinct), dtype=np.int64)
        np.bitwise_or.at(joined, which, np.concatenate(bits))
        return distinct, joined & 7


def _bits(digits: bytes) -> int:
    return sum(1 << axis for axis in components(digits))


def _letters(bits: int) -> str:
    return "".join(axis for place, axis in enumerate("xyz") if bits >> place & 1) or "rotations"

"""Abaqus's node sets, element sets and surfaces."""

import re
from collections import defaultdict

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.abaqus.assembly import Model
from pcbb_fem.formats.abaqus.cards import Card
from pcbb_fem.formats.common.arrays import Numbering, distinct, positions_by_value
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import Elements, RawMesh, Selection
from pcbb_fem.formats.common.shapes import FACETS, Shape
from pcbb_fem.formats.common.text import decode_name, truncated

_FACET_SHAPES = {2: Shape.LINE, 3: Shape.TRIANGLE, 4: Shape.QUADRILATERAL}
_NONE = np.empty(0, np.int64)

# A set's kind (NSET, ELSET or SURFACE), whether it is the assembly's, and its name in upper case.
_Key = tuple[str, bool, str]


class Sets:
    """Resolves the sets of a model, whose names ignore case and may refer to earlier sets."""

    def __init__(self, raw: RawMesh, element_labels: np.ndarray, shells: np.ndarray, budget: Budget) -> None:
        assert raw.labels is not None
        self._raw, self._shells, self._budget = raw, shells, budget
        self._numbering = {
            "NSET": Numbering(raw.labels, "node"),
            "ELSET": Numbering(element_labels, "element"),
        }
        self._members: dict[_Key, list[np.ndarray]] = defaultdict(list)
        self._names: dict[_Key, str] = {}
        self._behind_surfaces: set[_Key] = set()
        self._facets: list[Elements] = []
        self._element_count = len(raw.elements)
        self._instance = ""

    def collect(self, model: Model, declared: list[tuple[str, str | None, np.ndarray]]) -> None:
        """Add the model's sets to the mesh, after those ``declared`` on its node and element cards."""
        self._instance = model.instance.options.get("NAME", "") if model.instance else ""
        for kind, name, labels in declared:
            if name:
                self._add(kind, False, name, labels)
        for outer, cards in (False, model.part), (True, model.outer):
            for card in cards:
                if card.keyword in ("NSET", "ELSET"):
                    self._add(card.keyword, outer, card.options[card.keyword], self._listed(card, outer))
            for card in cards:
                if card.keyword == "SURFACE":
                    self._add_surface(card, outer)
        self._raw.elements = Elements.join([self._raw.elements, *self._facets])
        for key, name in self._names.items():
            if not (name.startswith("_") and key in self._behind_surfaces):
                self._publish(key, name)

    def _add(self, kind: str, outer: bool, name: str, members: np.ndarray) -> None:
        self._names.setdefault((kind, outer, name.upper()), name)
        self._members[kind, outer, name.upper()].append(members)

    def _publish(self, key: _Key, name: str) -> None:
        kind, outer, upper = key
        if not outer and (kind, True, upper) in self._names:
            name = f"{self._instance}.{name}"
        members = np.concatenate(self._members[key])
        if kind != "SURFACE":
            rows = self._numbering[kind].rows(members)
            if (rows < 0).any():
                self._raw.notes.append(f"left undefined members out of the set {name}")
            members = rows[rows >= 0] if kind == "ELSET" else members
        (self._raw.node_sets if kind == "NSET" else self._raw.element_sets).append(
            Selection(name, None, members)
        )

    def _listed(self, card: Card, outer: bool) -> np.ndarray:
        kind = card.keyword
        if kind == "NSET" and "ELSET" in card.options:
            rows = self._numbering["ELSET"].rows(self._resolve("ELSET", outer, card.options["ELSET"]))
            return self._raw.elements.all_nodes(rows[rows >= 0])
        # Without an instance, the assembly's numbers mean its own reference points.
        inside = not outer or "INSTANCE" in card.options
        if re.search(rb"[^\d\s,]", card.data):
            words = [word for line in self._lines(card) for word in line]
            return np.concatenate([self._resolve(kind, not inside, word) for word in words])
        if not inside:
            return _NONE
        values, counts = card.rows(np.int64)
        if "GENERATE" not in card.options or len(values) == 0:
            return values
        if not np.isin(counts, (2, 3)).all():
            raise truncated("a GENERATE line is not 'first, last, step'")
        spans = np.split(values, np.cumsum(counts)[:-1])
        return np.concatenate([self._charged(self._numbering[kind].between(*span)) for span in spans])

    def _resolve(self, kind: str, outer: bool, word: str) -> np.ndarray:
        """The labels behind a label or a set's name, either of which may follow the instance's name."""
        name = word.upper()
        if self._instance and name.startswith(prefix := f"{self._instance.upper()}."):
            outer, name = False, name.removeprefix(prefix)
        if name.isdigit():
            return _NONE if outer else np.array([int(name)])
        for key in (kind, outer, name), (kind, not outer, name):
            if key in self._members:
                return self._charged(distinct(np.concatenate(self._members[key])))
        self._raw.notes.append(f"left out the undefined set {word}")
        return _NONE

    def _charged(self, labels: np.ndarray) -> np.ndarray:
        """A short line can stand for many labels, so they count towards the size limit."""
        self._budget.spend(len(labels))
        return labels

    def _add_surface(self, card: Card, outer: bool) -> None:
        name, kind = card.options["NAME"], card.options.get("TYPE", "ELEMENT").upper()
        lines = self._lines(card)
        derived = {"COMBINE", "CROP"} & card.options.keys()
        if "NODE".startswith(kind) and not derived:
            self._add(
                "NSET",
                outer,
                name,
                np.concatenate([_NONE, *(self._resolve("NSET", outer, line[0]) for line in lines)]),
            )
            return
        if (
            derived
            or not "ELEMENT".startswith(kind)
            or not all(len(line) == 2 and re.fullmatch(r"[SE][1-6]", line[1].upper()) for line in lines)
        ):
            self._raw.notes.append(f"left out the surface {name}, which does not list element faces")
            return
        by_side = defaultdict(list)
        for word, side in lines:
            by_side[side.upper()].append(self._resolve("ELSET", outer, word))
            self._behind_surfaces.add(("ELSET", outer, word.upper()))
        first = self._element_count
        for side, labels in by_side.items():
            rows = self._numbering["ELSET"].rows(np.concatenate(labels))
            if (rows < 0).any():
                raise truncated(f"the surface {name} refers to an element that is not defined")
            # CalculiX numbers a shell's two faces first, and then its edges.
            shell, index = self._shells[rows] & (side[0] == "S"), int(side[1]) - 1
            self._add_facets(name, rows[~shell], index)
            if index >= 2:
                self._add_facets(name, rows[shell], index - 2)
            elif shell.any():
                self._raw.notes.append(f"left the faces of shells out of the surface {name}")
        self._add("SURFACE", outer, name, np.arange(first, self._element_count))

    def _add_facets(self, name: str, rows: np.ndarray, side: int) -> None:
        elements = self._raw.elements
        for code, positions in positions_by_value(elements.shapes[rows]):
            if (sides := FACETS.get(Shape(code))) is None:
                continue
            if side >= len(sides):
                raise InputError(f"the surface {name} names a side that its elements lack. Correct it.")
            corners = elements.corners(rows[positions], Shape(code))[:, sides[side]]
            self._facets.append(Elements.block(_FACET_SHAPES[corners.shape[1]], corners))
            self._element_count += len(corners)

    def _lines(self, card: Card) -> list[list[str]]:
        lines = decode_name(card.data, self._raw.notes).replace('"', "").split("\n")
        return [
            words for line in lines if (words := [word.strip() for word in line.split(",") if word.strip()])
        ]

"""Abaqus's node sets, element sets and surfaces."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.abaqus.assembly import Scope
from pcbb_fem.formats.abaqus.cards import Card, number
from pcbb_fem.formats.common.arrays import Numbering, distinct, positions_by_value
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import Elements, RawMesh, Selection
from pcbb_fem.formats.common.shapes import CORNERS, EDGES, FACETS, Shape
from pcbb_fem.formats.common.text import truncated

_FACET_SHAPES = {2: Shape.LINE, 3: Shape.TRIANGLE, 4: Shape.QUADRILATERAL}
_NONE = np.empty(0, np.int64)
_NODE_SURFACE = "SURFACE OF NODES"

# A set's kind (NSET, ELSET, SURFACE or the above), its scope's offset, and its name in upper case.
_Key = tuple[str, int, str]
# Labels, and how often each is listed; on a surface of nodes, its weight.
type Counted = tuple[np.ndarray, np.ndarray]


class Sets:
    """Resolves the sets of a model, whose names ignore case and may refer to earlier sets.

    Attributes:
        outer: The scope of the assembly and the steps.
        connectors: By label, the card and the nodes of each spring, mass and the like.
    """

    def __init__(
        self,
        raw: RawMesh,
        scopes: list[Scope],
        element_labels: np.ndarray,
        shells: np.ndarray,
        budget: Budget,
        connectors: dict[int, tuple[Card, list[int]]],
    ) -> None:
        assert raw.labels is not None
        self._raw = raw
        self._scopes = scopes
        self._shells = shells
        self._budget = budget
        self.outer = scopes[-1]
        self.connectors = connectors
        self._instances = {scope.name.upper(): scope for scope in scopes[:-1]}
        self._numbering = {
            "NSET": Numbering(raw.labels, "node"),
            "ELSET": Numbering(element_labels, "element"),
        }
        self._all_elements = (
            Numbering(np.append(element_labels, np.array(list(connectors), dtype=np.int64)), "element")
            if connectors
            else self._numbering["ELSET"]
        )
        self._unsorted: set[_Key] = set()
        self._members: dict[_Key, list[Counted]] = defaultdict(list)
        self._names: dict[_Key, tuple[Scope, str]] = {}
        self._behind_surfaces: set[_Key] = set()
        self._facets: list[Elements] = []
        self._owners = [_NONE]  # the element of each of those facets
        self._element_count = len(raw.elements)
        self._incomplete: set[_Key] = set()

    def collect(self, declared: list[tuple[str, Scope, str | None, np.ndarray]]) -> None:
        """Add the model's sets to the mesh, after those ``declared`` on its node and element cards."""
        for kind, scope, name, labels in declared:
            if name:
                self._add(kind, scope, name, _once(labels))
        for scope in self._scopes:
            for card in scope.cards:
                if card.keyword in ("NSET", "ELSET"):
                    self._add_set(card, scope)
            for card in scope.cards:
                if card.keyword == "SURFACE":
                    self._add_surface(card, scope)
        self._raw.elements = Elements.join([self._raw.elements, *self._facets])
        for key, (scope, name) in self._names.items():
            if not (name.startswith("_") and key in self._behind_surfaces):
                self._publish(key, scope, name)

    def nodes(self, scope: Scope, card: Card, word: str) -> np.ndarray:
        """The labels of a node or a set that the analysis names. They must all be defined."""
        return self._defined("NSET", scope, card, word)[0]

    def ordered_nodes(self, scope: Scope, card: Card, word: str) -> np.ndarray:
        """Those labels in the set's own order, which is the rising one unless it is ``UNSORTED``."""
        labels, key = self.nodes(scope, card, word), self._key("NSET", *self.scoped(scope, word))
        return _joined(self._members[key])[0] if key in self._unsorted else labels

    def nodes_of(self, scope: Scope, card: Card, word: str) -> np.ndarray:
        """The labels of the nodes of some elements."""
        return distinct(self._raw.elements.all_nodes(self.elements(scope, card, word)))

    def loaded_nodes(self, scope: Scope, card: Card, word: str) -> Counted:
        """Those labels, and how often the set lists each."""
        return self._defined("NSET", scope, card, word)

    def elements(self, scope: Scope, card: Card, word: str) -> np.ndarray:
        """The rows of an element or an element set that the analysis names, but for ``connectors``."""
        return self._numbering["ELSET"].rows(self._defined("ELSET", scope, card, word)[0])

    def sides(self, scope: Scope, card: Card, word: str, side: int) -> list[tuple[int, ...]]:
        """The corners of one side, counted from 1, of each of some elements, as often as it is listed."""
        rows = self._numbering["ELSET"].rows(self._repeated(self._defined("ELSET", scope, card, word)))
        if side < 1 or self._shells[rows].any():
            return []
        return [
            tuple(face) for _, faces in self._sides(card.source, rows, side - 1) for face in faces.tolist()
        ]

    def surface_faces(self, word: str) -> list[tuple[int, ...]]:
        """The corners of each face of a surface; none unless it is one of element faces."""
        elements, rows = self._raw.elements, self._surface(word)
        return [
            tuple(face)
            for code, alike in positions_by_value(elements.shapes[rows])
            for face in elements.corners(rows[alike], Shape(code)).tolist()
        ]

    def surface_nodes(self, word: str) -> np.ndarray:
        """The labels of a surface's nodes, those in the middle of its edges too."""
        elements, rows = self._raw.elements, self._surface(word)
        if not len(rows):
            return self.weighted_nodes(word)[0]
        owners = np.concatenate(self._owners)[rows - len(self._shells)]
        found = [elements.all_nodes(rows)]
        for code, alike in positions_by_value(elements.shapes[owners]):
            for place, edge in enumerate(EDGES[Shape(code)], start=int(CORNERS[code])):
                curved = alike[elements.sizes[owners[alike]] > place]
                ends = elements.corners(owners[curved], Shape(code))[:, edge]
                starts, sizes = elements.starts[rows[curved], None], elements.sizes[rows[curved], None]
                face = elements.nodes[starts + np.arange(4) % sizes]
                on_face = (ends[:, :, None] == face[:, None]).any(axis=2).all(axis=1)
                found.append(elements.nodes[elements.starts[owners[curved[on_face]]] + place])
        return distinct(np.concatenate(found))

    def weighted_nodes(self, word: str) -> Counted:
        """The labels and the weights of a surface of nodes, or else of the node set of that name."""
        scoped = self.scoped(self.outer, word)
        key = self._key(_NODE_SURFACE, *scoped) or self._key("NSET", *scoped)
        return self._counted(key) if key else _once(_NONE)

    def connector_labels(self, scope: Scope, word: str) -> list[int]:
        """The labels of the ``connectors`` that an element's number or a set stands for."""
        scope, name = self.scoped(scope, word)
        key = self._key("ELSET", scope, name)
        labels = self._labels(key).tolist() if key else [int(name) + scope.offset] if name.isdigit() else []
        return [label for label in labels if label in self.connectors]

    def position(self, label: int) -> np.ndarray:
        """The coordinates of a node. Raises KeyError if it is not defined."""
        if (row := self._numbering["NSET"].rows(np.array([label]))[0]) < 0:
            raise KeyError(label)
        return self._raw.points[row]

    def _surface(self, word: str) -> np.ndarray:
        key = self._key("SURFACE", *self.scoped(self.outer, word))
        return self._labels(key) if key and key not in self._incomplete else _NONE

    def _defined(self, kind: str, scope: Scope, card: Card, word: str) -> Counted:
        scope, name = self.scoped(scope, word)
        key = None if name.isdigit() else self._key(kind, scope, name)
        single = np.array([int(name) + scope.offset] if name.isdigit() else [])
        labels, counts = self._counted(key) if key else _once(single)
        if kind == "ELSET" and self.connectors:
            others = [label not in self.connectors for label in labels.tolist()]
            labels, counts = labels[others], counts[others]
        if (
            not (key or name.isdigit())
            or key in self._incomplete
            or (self._numbering[kind].rows(labels) < 0).any()
        ):
            what = "nodes" if kind == "NSET" else "solid elements"
            raise InputError(
                f"{card.source} names {word!r}, not all of which is defined as {what}. Correct it."
            )
        return labels, counts

    def _add(self, kind: str, scope: Scope, name: str, members: Counted) -> None:
        self._names.setdefault((kind, scope.offset, name.upper()), (scope, name))
        self._members[kind, scope.offset, name.upper()].append(members)

    def _publish(self, key: _Key, scope: Scope, name: str) -> None:
        kind, _, upper = key
        if scope.instance and (len(self._instances) > 1 or (kind, self.outer.offset, upper) in self._names):
            name = f"{scope.name}.{name}"
        if kind == _NODE_SURFACE:
            kind, name = "NSET", f"surface {name}" if ("NSET", *key[1:]) in self._names else name
        members = _joined(self._members[key])[0]
        if kind != "SURFACE":
            rows = self._numbering[kind].rows(members)
            if kind == "ELSET" and self.connectors and (rows < 0).all():
                return
            if ((self._all_elements.rows(members) if kind == "ELSET" else rows) < 0).any():
                self._raw.notes.append(f"left undefined members out of the set {name}")
            members = rows[rows >= 0] if kind == "ELSET" else members
        (self._raw.node_sets if kind == "NSET" else self._raw.element_sets).append(
            Selection(name, None, members)
        )

    def _add_set(self, card: Card, scope: Scope) -> None:
        name = card.options[card.keyword]
        if "UNSORTED" in card.options:
            self._unsorted.add((card.keyword, scope.offset, name.upper()))
        self._add(
            card.keyword, scope, name, self._listed(card, scope, (card.keyword, scope.offset, name.upper()))
        )

    def _listed(self, card: Card, scope: Scope, key: _Key) -> Counted:
        kind = card.keyword
        if kind == "NSET" and "ELSET" in card.options:
            rows = self._numbering["ELSET"].rows(self._resolve("ELSET", scope, card.options["ELSET"], key)[0])
            return _once(distinct(self._raw.elements.all_nodes(rows[rows >= 0])))
        # Without an instance, the assembly's numbers mean its own reference points.
        scope = self._instances.get(card.options.get("INSTANCE", "*").upper(), scope)
        if re.search(rb"[^\d\s,]", card.data):
            return _joined([self._resolve(kind, scope, word, key) for line in card.lines() for word in line])
        values, counts = card.rows(np.int64)
        if "GENERATE" not in card.options or len(values) == 0:
            return _once(values + scope.offset)
        if not np.isin(counts, (2, 3)).all():
            raise truncated("a GENERATE line is not 'first, last, step'")
        spans = np.split(values, np.cumsum(counts)[:-1])
        between = (self._all_elements if kind == "ELSET" else self._numbering[kind]).between
        return _joined(
            [_once(self._budgeted(between(*span[:2] + scope.offset, *span[2:]))) for span in spans]
        )

    def scoped(self, scope: Scope, word: str) -> tuple[Scope, str]:
        """The scope and upper-case name of a label or a set, which may follow an instance's name."""
        name = word.upper()
        for dot in re.finditer(r"\.", name[:256]):
            if name[: dot.start()] in self._instances:
                return self._instances[name[: dot.start()]], name[dot.end() :]
        return scope, name

    def _key(self, kind: str, scope: Scope, name: str) -> _Key | None:
        others = self._scopes if len(self._scopes) == 2 else [self.outer]
        kinds = (kind, _NODE_SURFACE) if kind == "NSET" else (kind,)
        keys = ((each, owner.offset, name) for each in kinds for owner in (scope, *others))
        return next(filter(self._members.__contains__, keys), None)

    def _labels(self, key: _Key) -> np.ndarray:
        return self._counted(key)[0]

    def _counted(self, key: _Key) -> Counted:
        listed, counts = _joined(self._members[key])
        labels = self._budgeted(distinct(listed))
        return labels, np.bincount(np.searchsorted(labels, listed), counts, len(labels))

    def _repeated(self, members: Counted) -> np.ndarray:
        labels, counts = members
        self._budget.spend(int(min(8 * (counts - 1).sum(), 2.0**62)))
        return np.repeat(labels, counts.astype(np.int64))

    def _resolve(self, kind: str, scope: Scope, word: str, into: _Key) -> Counted:
        """The labels behind a label or a set's name, which go into another set."""
        scope, name = self.scoped(scope, word)
        if name.isdigit():
            return _once(np.array([int(name) + scope.offset]))
        key = self._key(kind, scope, name)
        if key is None or key in self._incomplete:
            self._incomplete.add(into)
        if key is None:
            self._raw.notes.append(f"left out the undefined set {word}")
        return self._counted(key) if key else _once(_NONE)

    def _budgeted(self, labels: np.ndarray) -> np.ndarray:
        """Count labels towards the size limit, since a short line can stand for many, and return them."""
        self._budget.spend(len(labels))
        return labels

    def _add_surface(self, card: Card, scope: Scope) -> None:
        name, kind = card.options["NAME"], card.options.get("TYPE", "ELEMENT").upper()
        lines, derived = card.lines(), {"COMBINE", "CROP"} & card.options.keys()
        if "NODE".startswith(kind) and not derived:
            key, listed = (_NODE_SURFACE, scope.offset, name.upper()), [_once(_NONE)]
            for word, weight, *_ in ([*line, "1"] for line in lines):
                nodes = self._resolve("NSET", scope, word, key)[0]
                listed.append((nodes, np.full(len(nodes), _weight(card, weight))))
            self._add(_NODE_SURFACE, scope, name, _joined(listed))
            return
        if (
            derived
            or not "ELEMENT".startswith(kind)
            or not all(len(line) == 2 and re.fullmatch(r"[SE][1-6]", line[1].upper()) for line in lines)
        ):
            self._raw.notes.append(f"left out the surface {name}, which does not list element faces")
            return
        by_side, key = defaultdict(list), ("SURFACE", scope.offset, name.upper())
        for word, side in lines:
            by_side[side.upper()].append(self._repeated(self._resolve("ELSET", scope, word, key)))
            self._behind_surfaces.add(("ELSET", scope.offset, word.upper()))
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
                self._incomplete.add(key)
                self._raw.notes.append(f"left the faces of shells out of the surface {name}")
        self._add("SURFACE", scope, name, _once(np.arange(first, self._element_count)))

    def _add_facets(self, name: str, rows: np.ndarray, side: int) -> None:
        for owners, corners in self._sides(f"the surface {name}", rows, side):
            self._facets.append(Elements.block(_FACET_SHAPES[corners.shape[1]], corners))
            self._owners.append(owners)
            self._element_count += len(corners)

    def _sides(self, source: str, rows: np.ndarray, side: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each shape its elements, and the corners of that side of each."""
        elements = self._raw.elements
        for code, positions in positions_by_value(elements.shapes[rows]):
            if (sides := FACETS.get(Shape(code))) is None:
                continue
            if side >= len(sides):
                raise InputError(f"{source} names a side that its elements lack. Correct it.")
            yield rows[positions], elements.corners(rows[positions], Shape(code))[:, sides[side]]


def _once(labels: np.ndarray) -> Counted:
    return labels, np.broadcast_to(1.0, len(labels))


def _joined(parts: list[Counted]) -> Counted:
    labels, counts = zip(*parts)
    return np.concatenate(labels), np.concatenate(counts)


def _weight(card: Card, field: str) -> float:
    try:
        return number(field)
    except ValueError:
        raise InputError(f"{card.source} has {field[:40]!r} where a weight belongs. Correct it.") from None

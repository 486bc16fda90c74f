"""The couplings, equations, springs, masses and local systems of an Abaqus or CalculiX deck."""

from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.abaqus.assembly import Scope, place
from pcbb_fem.formats.abaqus.cards import Card, number
from pcbb_fem.formats.abaqus.sets import Sets
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.frames import GLOBAL, Frame
from pcbb_fem.formats.statics.stated import BYTES_AN_ENTRY, Coupling, Linear, PointMass, Stated, refusal

COUPLINGS = ("COUPLING", "DISTRIBUTINGCOUPLING", "KINEMATICCOUPLING", "RIGIDBODY")


class JointCards:
    """Reads the cards that state joints into ``stated``: first all the couplings, then the others.

    Attributes:
        turners: For each node whose translations are a rigid body's rotations, that body's reference node.
        masses: The point masses, by their elements' labels.
    """

    def __init__(self, scopes: list[Scope], sets: Sets, budget: Budget, stated: Stated) -> None:
        self._sets = sets
        self._budget = budget
        self._stated = stated
        self.turners: dict[int, int] = {}
        self.masses: dict[int, PointMass] = {}
        self._orientations = {
            (scope.offset, card.options.get("NAME", "").upper()): (card, scope)
            for scope in scopes
            for card in scope.cards
            if card.keyword == "ORIENTATION"
        }
        self._stated_elements: set[int] = set()

    def take_coupling(self, card: Card, following: Card | None, scope: Scope) -> None:
        """Read a card that starts a coupling."""
        sets, source, options, couplings = self._sets, card.source, card.options, self._stated.couplings
        if card.keyword == "DISTRIBUTINGCOUPLING":
            groups = [(sets.nodes(scope, card, line[0]), number(line[1])) for line in card.lines()]
            nodes, weights = np.concatenate([g[0] for g in groups]), [w for nodes, w in groups for _ in nodes]
            ((_, (reference,)),) = self._elements(card, scope, "DCOUP")
            couplings.append(Coupling(source, reference, False, nodes.tolist(), weights, balanced=False))
        elif card.keyword == "RIGIDBODY":
            listed = [
                sets.nodes(scope, card, options[name])
                for name in ("NSET", "TIENSET", "PINNSET")
                if name in options
            ]
            nodes = np.concatenate(
                listed + [sets.nodes_of(scope, card, options[n]) for n in {"ELSET"} & options.keys()]
            )
            reference = self._one_node(card, "REFNODE", scope) if "REFNODE" in options else int(nodes[0])
            couplings.append(Coupling(source, reference, True, nodes.tolist(), frame=GLOBAL))
            if "ROTNODE" in options:
                self.turners[self._one_node(card, "ROTNODE", scope)] = reference
        elif card.keyword == "KINEMATICCOUPLING":
            reference, frame = self._one_node(card, "REFNODE", scope), self._orientation(card, scope)
            by_components: dict[frozenset[int], list[int]] = {}
            for word, *span in card.lines():
                by_components.setdefault(frozenset(_components([span])), []).extend(
                    sets.nodes(scope, card, word).tolist()
                )
            for components, labels in by_components.items():
                couplings.append(
                    Coupling(source, reference, True, labels, components=set(components), frame=frame)
                )
        else:
            couplings.append(self._coupling(card, following, scope))
        self._budget.spend(BYTES_AN_ENTRY * (len(couplings[-1].nodes) + len(couplings[-1].faces)))

    def take(self, card: Card, scope: Scope) -> None:
        """Read any other card; those that state no joint are passed over."""
        if card.keyword == "TRANSFORM":
            labels = self._sets.nodes(scope, card, card.options["NSET"]).tolist()
            self._budget.spend(BYTES_AN_ENTRY * len(labels))
            frame = _frame(card, scope, card.options.get("TYPE", "R"), _numbers(card)[:6])
            self._stated.frames |= dict.fromkeys(labels, frame)
        elif card.keyword == "EQUATION":
            self._equations(card, scope)
        elif card.keyword == "SPRING":
            self._springs(card, scope)
        elif card.keyword == "MASS":
            (mass,) = _numbers(card)
            if mass < 0:
                raise refusal(card.source, "is negative")
            for label, (node,) in self._elements(card, scope, "MASS"):
                self.masses[label] = PointMass(card.source, node, mass)

    def finish(self) -> None:
        """Follow the last card."""
        stated = self._stated
        stated.masses = list(self.masses.values())
        for label, (card, _) in self._sets.connectors.items():
            if label not in self._stated_elements and not card.options["TYPE"].upper().startswith("DASHPOT"):
                raise refusal(
                    f"TYPE={card.options['TYPE']} of {card.source}", "has no property that is supported"
                )
        for coupling in stated.couplings:
            frames = {stated.frames.get(n) for n, body in self.turners.items() if body == coupling.reference}
            if frames - {stated.frames.get(coupling.reference)}:
                raise refusal(coupling.source, "has its REF NODE and its ROT NODE in unlike systems")

    def _one_node(self, card: Card, parameter: str, scope: Scope) -> int:
        (label,) = self._sets.nodes(scope, card, card.options[parameter]).tolist()
        return label

    def _orientation(self, card: Card, scope: Scope) -> Frame:
        """The system that a card's ``ORIENTATION`` names, or else the global one."""
        if "ORIENTATION" not in card.options:
            return GLOBAL
        owner, name = self._sets.scoped(scope, card.options["ORIENTATION"])
        card, owner = (
            self._orientations.get((owner.offset, name)) or self._orientations[self._sets.outer.offset, name]
        )
        if card.options.get("DEFINITION", "COORDINATES").upper() != "COORDINATES":
            raise refusal(f"DEFINITION of {card.source}")
        first, *turns = ([number(field) for field in line] for line in card.lines(blanks=True))
        frame = _frame(card, owner, card.options.get("SYSTEM", "R"), np.array(first))
        if not turns or not (angle := np.radians([*turns[0], 0][1])):
            return frame
        if frame.kind != "R":
            raise refusal(card.source, "turns a system that is not rectangular")
        axes, (one, other) = frame.axes.copy(), (int(turns[0][0]) + np.arange(2)) % 3
        axes[[one, other]] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]] @ axes[
            [one, other]
        ]
        return Frame("R", frame.origin, axes)

    def _coupling(self, card: Card, following: Card | None, scope: Scope) -> Coupling:
        if following is None or following.keyword not in ("DISTRIBUTING", "KINEMATIC"):
            raise InputError(f"{card.source} is followed by neither *DISTRIBUTING nor *KINEMATIC. Add one.")
        sets, surface, is_rigid = self._sets, card.options["SURFACE"], following.keyword == "KINEMATIC"
        coupling = Coupling(card.source, self._one_node(card, "REFNODE", scope), is_rigid)
        coupling.frame, coupling.components = self._orientation(card, scope), _components(following.lines())
        if is_rigid:
            coupling.nodes = sets.surface_nodes(surface).tolist()
            if not coupling.nodes:
                raise refusal(card.source, "has a surface with no nodes")
            return coupling
        coupling.components |= {0, 1, 2}  # forces are distributed in any case
        coupling.faces = sets.surface_faces(surface)
        if not coupling.faces:
            coupling.nodes, coupling.weights = (each.tolist() for each in sets.weighted_nodes(surface))
        if not np.allclose(coupling.frame.at(sets.position(coupling.reference)[None]), np.eye(3)):
            self._stated.frames[coupling.reference] = coupling.frame
            self._stated.warnings.append(
                f"{card.source} takes the loads on its reference node in its ORIENTATION, as in CalculiX; "
                "Abaqus would take them in that node's own system. Leave ORIENTATION out."
            )
        return coupling

    def _term(self, label: int, axis: int, coefficient: float) -> tuple[int, int, float]:
        if not 0 <= axis < 6:
            raise ValueError(axis)
        return (
            (self.turners[label], axis + 3, coefficient)
            if label in self.turners
            else (label, axis, coefficient)
        )

    def _equations(self, card: Card, scope: Scope) -> None:
        """Sets that stand for a node give an equation for each of their members, in their order."""
        lines = iter(card.lines())
        for (count,) in lines:
            fields: list[str] = []
            while len(fields) < 3 * int(count):
                fields += next(lines, ["?"])
            groups = [self._sets.ordered_nodes(scope, card, word) for word in fields[::3]]
            terms = list(zip(map(int, fields[1::3]), map(number, fields[2::3]), strict=True))
            if any(axis > 6 for axis, _ in terms):
                raise refusal(card.source, "has a degree of freedom that is no motion")
            self._budget.spend(BYTES_AN_ENTRY * len(terms) * max(map(len, groups)))
            for labels in np.transpose(np.broadcast_arrays(*groups)).tolist():
                row = [self._term(label, axis - 1, value) for label, (axis, value) in zip(labels, terms)]
                self._stated.equations.append(Linear(card.source, row, is_local=True))

    def _springs(self, card: Card, scope: Scope) -> None:
        lines, frame = card.lines(), self._orientation(card, scope)
        for label, nodes in self._elements(card, scope, "SPRING"):
            is_axial = self._sets.connectors[label][0].options["TYPE"].upper() == "SPRINGA"
            if (
                len(constants := {number(line[0]) for line in lines[not is_axial :]}) > 1
                or min(constants) < 0
            ):
                raise refusal(
                    card.source, "is negative or depends on the temperature, which is not supported"
                )
            points = np.array([self._sets.position(node) for node in nodes])
            axes = [0, 0] if is_axial else [int(word) - 1 for word in lines[0][: len(nodes)]]
            vectors: Any = [frame.at(at[None])[0, axis % 3] for at, axis in zip(points, axes, strict=True)]
            if is_axial:
                if not (length := np.linalg.norm(points[1] - points[0])):
                    raise refusal(card.source, "has an element of no length, and so of no direction")
                vectors = [(points[1] - points[0]) / length] * 2
            terms = [
                self._term(node, axis // 3 * 3 + component, sign * value)
                for node, axis, vector, sign in zip(nodes, axes, vectors, (1, -1))
                for component, value in enumerate(vector.tolist())
            ]
            self._stated.springs.append(Linear(card.source, terms, min(constants)))
            if not is_axial and frame is GLOBAL and not self._stated.frames.keys().isdisjoint(nodes):
                self._stated.warnings.append(
                    f"{card.source} acts along a global axis, as in CalculiX; Abaqus would follow its node's "
                    "*TRANSFORM. Give it an ORIENTATION."
                )

    def _elements(self, card: Card, scope: Scope, kind: str) -> list[tuple[int, list[int]]]:
        """The label and the nodes of each element of a card's set, which must all be of one kind."""
        found = [
            (label, *self._sets.connectors[label])
            for label in self._sets.connector_labels(scope, card.options["ELSET"])
        ]
        if not found or not all(owner.options["TYPE"].upper().startswith(kind) for _, owner, _ in found):
            raise InputError(f"{card.source} needs a set of {kind} elements. Correct it.")
        self._budget.spend(4 * BYTES_AN_ENTRY * len(found))
        self._stated_elements.update(label for label, *_ in found)
        return [(label, nodes) for label, _, nodes in found]


def _numbers(card: Card) -> np.ndarray:
    """The numbers on a card's first data line."""
    line = card.lines(blanks=True)[0]
    return np.array([number(field) for field in line[: max(i for i, field in enumerate(line) if field) + 1]])


def _frame(card: Card, scope: Scope, kind: str, given: np.ndarray) -> Frame:
    """The system through the points a and b, and for a rectangular one its origin c."""
    if (kind := kind.upper()[:1]) not in ("R", "C"):
        raise refusal(card.source, "is neither rectangular nor cylindrical, which is not supported")
    points = np.pad(given[:9], (0, 9 - len(given[:9]))).reshape(3, 3)
    a, b, c = place(points, scope.instance) if scope.instance else points
    if kind == "R":
        return Frame.through(kind, c, np.cross(a - c, b - c), a - c)
    return Frame.through(kind, a, b - a, np.eye(3)[np.abs(b - a).argmin()])


def _components(spans: list[list[str]]) -> set[int]:
    """The degrees of freedom, from 0, between the first and the last of each span; all if there is none."""
    ends = [(int(span[0]), int(span[-1])) if span else (1, 6) for span in spans or [[]]]
    return {axis for axis in range(6) for first, last in ends if first <= axis + 1 <= last}

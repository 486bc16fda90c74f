"""From a deck's couplings, equations, springs, masses and ties to linear functions of its nodes' motions."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from pcbb_fem.formats.frames import GLOBAL, Frame, following, in_space
from pcbb_fem.formats.job import Functions, Joints, Rigid, Tie
from pcbb_fem.formats.statics.places import Places
from pcbb_fem.formats.statics.spreading import forces_on, sizes_of
from pcbb_fem.formats.statics.stated import (
    Coupling,
    Dof,
    Linear,
    PointMass,
    Sourced,
    Stated,
    Step,
    Surface,
    refusal,
)


class JointResolver:
    """Places a deck's joints on the mesh. It takes their nodes' supports and loads out of the steps.

    A rigid coupling whose reference node every step holds in full becomes a support of its nodes.
    """

    def __init__(self, stated: Stated, places: Places, warnings: list[str]) -> None:
        self._stated = stated
        self._places = places
        self._warnings = warnings
        self._freedoms = (0, 1, 5) if places.dim == 2 else tuple(range(6))
        self._index: dict[int, int] = {}
        self._turning: set[int] = set()
        linear = [*stated.equations, *stated.springs]
        terms = [(each.source, label, axis) for each in linear for label, axis, _ in each.terms]
        terms += [(mass.source, mass.node, 3 * mass.can_turn) for mass in stated.masses]
        used = {label for _, label, _ in terms}
        self._clamps = [
            each for each in stated.couplings if each.reference not in used and self._is_clamp(each)
        ]
        couplings = [each for each in stated.couplings if not any(each is clamp for clamp in self._clamps)]
        for source, label, axis in terms + [(each.source, each.reference, 3) for each in couplings]:
            self._use(source, label, axis)
        self.joints = Joints()
        self._equations = list(stated.equations)
        for coupling in couplings:
            (self._rigid if coupling.rigid else self._distributing)(coupling)
        self.joints.equations.append(self._functions(self._equations))
        self.joints.springs = [self._functions(stated.springs)]
        self.joints.masses = [self._functions(row for mass in stated.masses for row in _inertia(mass))]
        self.joints.ties = [
            Tie(
                tie.source,
                self._nodes(tie.source, tie.dependent),
                self._facets(tie.dependent),
                self._facets(tie.other),
                tie.gap,
            )
            for tie in stated.ties
        ]

    def take(self, step: Step, held: Sourced, forces: Sourced) -> tuple[list[Linear], list[Linear]]:
        """Take what acts on reference nodes out of a step's supports and forces, and give it."""
        for clamp in self._clamps:
            self._clamp(clamp, held, forces)
        supports = [Linear(held[dof][1], [(*dof, 1.0)], held.pop(dof)[0], True) for dof in self._among(held)]
        is_local = self._stated.has_local_forces
        loads = [
            Linear(forces[dof][1], [(*dof, 1.0)], forces.pop(dof)[0], is_local) for dof in self._among(forces)
        ]
        for each in loads if self._places.dim == 2 else ():
            if each.terms[0][1] not in self._freedoms:
                raise refusal(each.source, "acts out of the plane of a 2D part")
        for acceleration in step.accelerations:
            for mass in self._stated.masses if acceleration.masses is None else acceleration.masses:
                centre = in_space(self._position(mass.node)) + mass.offset
                force = mass.mass * (acceleration.constant + acceleration.slope @ centre)
                # A spin's moment on the inertia is the vector of the skew part of its product with the slope.
                product = acceleration.slope @ (np.trace(mass.inertia) / 2 * np.eye(3) - mass.inertia)
                couple = (product - product.T)[[2, 0, 1], [1, 2, 0]]
                amounts = np.append(force, np.cross(mass.offset, force) + couple)
                loads.append(
                    Linear(acceleration.source, _terms(mass.node, amounts[: 3 + 3 * mass.can_turn]), 1.0)
                )
        return supports, [each for each in loads if each.terms]

    def add_case(self, case: int, supports: list[Linear], loads: list[Linear]) -> None:
        """Add what ``take`` gave as that of a load case."""
        self.joints.equations.append(self._functions(supports, case))
        self.joints.loads.append(self._functions(loads, case))
        for name, stated in ("held", supports), ("loaded", loads):
            labels = {label for each in stated for label, *_ in each.terms}
            for coupling in self._stated.couplings:
                if coupling.reference in labels:
                    self.joints.vertices[name].append(self._places.nodes(coupling.labels()).ravel())
                    self._warn_of(coupling, name, stated)

    def finished(self, names: dict[str, int]) -> Joints:
        """The joints, once all load cases are added. ``names`` are those of single nodes."""
        joints, labels = self.joints, np.array(list(self._index), dtype=np.int64)
        joints.nodes = self._places.nodes(labels)
        joints.points = self._places.positions(labels)
        joints.is_reference = (joints.nodes[:, 0] < 0) | np.isin(labels, list(self._turning))
        names = {f"node {label}": label for label in labels[joints.is_reference].tolist()} | names
        joints.names = {
            name: self._index[label] for name, label in names.items() if self._is_reference(label)
        }
        equated = np.array(
            [label for each in self._stated.equations for label, *_ in each.terms], dtype=np.int64
        )
        joints.equated = self._spanned(self._places.nodes(equated))
        joints.is_serendipity = self._places.quadratic
        return joints

    def _use(self, source: str, label: int, axis: int) -> None:
        if label not in self._index:
            if self._places.position(label) is None:
                raise refusal(source, f"has the node {label}, which is not defined")
            self._index[label] = len(self._index)
        if axis >= 3:
            self._turning.add(label)

    def _position(self, label: int) -> np.ndarray:
        return self._places.positions(np.array([label]))[0]

    def _is_on_solid(self, label: int) -> bool:
        return bool(self._places.nodes(np.array([label]))[0, 0] >= 0)

    def _is_reference(self, label: int) -> bool:
        return label in self._index and (label in self._turning or not self._is_on_solid(label))

    def _among(self, entries: Sourced) -> list[Dof]:
        """The entries' components that only reference nodes have."""
        dofs = [dof for dof in entries if dof[0] in self._index]
        return [
            (n, axis) for n, axis in dofs if (axis >= 3 and n in self._turning) or not self._is_on_solid(n)
        ]

    def _frame(self, label: int) -> Frame:
        return self._stated.frames.get(label, GLOBAL)

    def _functions(self, rows: Iterable[Linear], case: int | None = None) -> Functions:
        """Some rows with their terms along the global axes."""
        rows, entries = list(rows), [np.zeros((0, 3))]
        for number, each in enumerate(rows):
            for label, axis, coefficient in each.terms:
                first, frame = (
                    6 * self._index[label] + axis // 3 * 3,
                    self._frame(label) if each.is_local else GLOBAL,
                )
                vector = GLOBAL.axes if frame is GLOBAL else frame.at(self._position(label)[None])[0]
                entries.append(
                    np.column_stack([[number] * 3, first + np.arange(3), coefficient * vector[axis % 3]])
                )
        table = np.vstack(entries)
        table = table[table[:, 2] != 0]
        places = table[:, :2].astype(np.int64)
        return Functions(
            [each.source for each in rows], places, table[:, 2], np.array([each.value for each in rows]), case
        )

    def _is_clamp(self, coupling: Coupling) -> bool:
        labels, others = coupling.labels(), self._stated.couplings
        return (
            coupling.rigid
            and {0, 1, 2} <= coupling.components
            and all(
                (coupling.reference, axis) in step.held
                for step in self._stated.steps
                for axis in self._freedoms
            )
            and self._stated.frames.keys().isdisjoint([coupling.reference, *labels.tolist()])
            and self._places.position(coupling.reference) is not None
            and bool(np.all(self._places.nodes(labels) >= 0))
            and all(
                each is coupling or coupling.reference not in (each.reference, *each.nodes) for each in others
            )
        )

    def _clamp(self, coupling: Coupling, held: Sourced, forces: Sourced) -> None:
        reference, labels = coupling.reference, coupling.labels()
        motion = np.array([held.get((reference, axis), (0.0,))[0] for axis in range(6)])
        moved = following(self._places.positions(labels) - self._position(reference)) @ motion
        for axis in range(self._places.dim):
            held.update(
                {(n, axis): (value, coupling.source) for n, value in zip(labels.tolist(), moved[:, axis])}
            )
        for axis in range(6):
            forces.pop((reference, axis), None)

    def _rigid(self, coupling: Coupling) -> None:
        source, reference, by_frame = coupling.source, coupling.reference, defaultdict(list)
        for label in coupling.labels().tolist():
            frame = coupling.frame or self._frame(label)
            if label != reference and self._is_on_solid(label):
                by_frame[frame].append(label)
            if label != reference and (label in self._turning or not self._is_on_solid(label)):
                self._follow(coupling, label, frame)
        translations = sorted(coupling.components & {0, 1, 2})
        for frame, labels in by_frame.items():
            nodes = self._places.nodes(np.array(labels))
            self.joints.rigid.append(
                Rigid(source, self._index[reference], nodes, self._places.exact, frame, translations)
            )

    def _follow(self, coupling: Coupling, label: int, frame: Frame) -> None:
        """Add the equations that make another reference node follow that of a rigid coupling."""
        at = self._position(label) if self._places.position(label) is not None else np.zeros(3)
        axes, arm = frame.at(at[None])[0], in_space(at) - in_space(self._position(coupling.reference))
        for axis in sorted(coupling.components):
            self._use(coupling.source, label, axis)
            own = np.roll(np.pad(axes[axis % 3], (0, 3)), axis // 3 * 3)
            leading = axes[axis] @ following(arm[None])[0] if axis < 3 else own
            terms = _terms(label, own) + _terms(coupling.reference, -leading)
            self._equations.append(Linear(coupling.source, terms))

    def _distributing(self, coupling: Coupling) -> None:
        """The reference node has the rigid motion that fits the nodes' best, by weighted least squares."""
        places, (labels, weights) = self._places, self._weights(coupling)
        points, is_solid = in_space(places.positions(labels)), places.nodes(labels)[:, 0] >= 0
        at = in_space(self._position(coupling.reference))
        reach = np.ptp(np.vstack([points, at]), axis=0).max() or 1.0
        scales, components = (
            np.repeat([1, 1 / reach], 3),
            sorted(coupling.components.intersection(self._freedoms)),
        )
        motions = following((points - at) * coupling.balanced)[:, : places.dim] * scales
        weighted = weights[:, : places.dim, : places.dim] @ motions
        fit = np.linalg.pinv(gram := np.einsum("nci,ncj->ij", motions, weighted), 1e-11, hermitian=True)
        frame = (coupling.frame or self._frame(coupling.reference)).at(at[None])[0]
        loads = np.kron(np.eye(2), frame)[components]
        # Nodes on a line take only some of the loads.
        _, lost, combinations = np.linalg.svd((loads - loads @ fit @ gram).T)
        loads = combinations[lost < 1e-5] @ loads if lost.max(initial=0) >= 1e-5 else loads
        rows, spread, exact = [], [], places.exact and not (coupling.faces and places.quadratic)
        for load in loads:
            forces, terms = weighted @ (fit @ load), _terms(coupling.reference, load / scales)
            for label, force in zip(labels[~is_solid].tolist(), forces[~is_solid]):
                self._use(coupling.source, label, 0)
                terms += _terms(label, -force)
            rows.append(Linear(coupling.source, terms))
            if is_solid.any():
                spread.append(
                    forces_on(places, places.nodes(labels[is_solid]), -forces[is_solid], exact=exact)
                )
        self.joints.equations.append(self._functions(rows))
        self.joints.equations[-1].spread = spread

    def _weights(self, coupling: Coupling) -> tuple[np.ndarray, np.ndarray]:
        """A distributing coupling's labels, which may repeat, and for each a matrix of weights."""
        labels = [np.array(coupling.nodes, dtype=np.int64)]
        if (self._places.rows(labels[0]) < 0).any():
            raise refusal(coupling.source, "has nodes that are not defined")
        weights = [np.array(coupling.weights or np.ones(len(coupling.nodes)))[:, None, None] * np.eye(3)]
        for row, axes in coupling.partial.items():
            vectors = self._frame(coupling.nodes[row]).at(self._position(coupling.nodes[row])[None])[0][axes]
            weights[0][row] = weights[0][row] @ vectors.T @ vectors
        for count in {len(face) for face in coupling.faces}:
            corners = np.array([face for face in coupling.faces if len(face) == count])
            sizes = sizes_of(self._places.positions(corners.ravel()).reshape(*corners.shape, -1))
            labels.append(corners.ravel())
            weights.append(np.repeat(sizes / count, count)[:, None, None] * np.eye(3))
        if not sum(map(np.sum, weights)) > 0:
            raise refusal(coupling.source, "has no nodes, or none with a weight")
        return np.concatenate(labels), np.concatenate(weights)

    def _warn_of(self, coupling: Coupling, kind: str, stated: list[Linear]) -> None:
        """Warn where the programs would treat a support or a load on a reference node unlike."""
        if kind == "held" and coupling.faces and not coupling.rigid:
            self._warnings.append(
                f"{coupling.source} is held at its reference node, as in Abaqus; CalculiX would ignore that "
                "support. Use *KINEMATIC, or take the support out."
            )
        if kind == "loaded" and not coupling.balanced:
            force = np.zeros(6)
            for each in stated:
                for label, axis, coefficient in each.terms:
                    force[axis] += each.value * coefficient * (label == coupling.reference)
            points = self._places.positions(coupling.labels())
            arm = self._position(coupling.reference) - np.average(
                self._places.positions(np.array(coupling.nodes)), 0, coupling.weights
            )
            if (
                np.linalg.norm(np.cross(in_space(arm), force[:3]))
                > 1e-3 * np.linalg.norm(force) * np.ptp(points, axis=0).max()
            ):
                self._warnings.append(
                    f"{coupling.source} passes its force on without the moment of its reference node's "
                    "offset, as CalculiX does; Abaqus would add it. Use *COUPLING with *DISTRIBUTING if the "
                    "moment is meant."
                )

    def _nodes(self, source: str, surface: Surface) -> np.ndarray:
        nodes = self._places.nodes(surface.nodes)
        if nodes.min(initial=0) < 0 or not len(nodes):
            raise refusal(source, "has a surface that is empty, or not on the solid")
        return nodes

    def _facets(self, surface: Surface) -> np.ndarray:
        """The mesh's boundary facets of a surface: its faces, or else those that its nodes span."""
        places, found = self._places, [self._places.boundary[:0]]
        for count in {len(face) for face in surface.faces}:
            facets = places.facets(
                places.nodes(np.array([f for f in surface.faces if len(f) == count]))[..., 0]
            )
            found.append(facets[places.on_boundary(facets)])
        return np.vstack(found) if surface.faces else self._spanned(places.nodes(surface.nodes))

    def _spanned(self, nodes: np.ndarray) -> np.ndarray:
        if not len(nodes):
            return np.zeros((0, self._places.dim), dtype=np.int64)
        boundary = self._places.boundary
        return boundary[np.isin(boundary, nodes[nodes[:, 0] == nodes[:, 1]]).all(axis=1)]


def _terms(label: int, coefficients: np.ndarray) -> list[tuple[int, int, float]]:
    return [(label, axis, value) for axis, value in enumerate(coefficients.tolist()) if value]


def _inertia(mass: PointMass) -> Iterator[Linear]:
    """A mass matrix as masses at three translations of the centre, and at three rotations."""
    for row in following(mass.offset[None])[0]:
        yield Linear(mass.source, _terms(mass.node, row), mass.mass)
    moments, axes = np.linalg.eigh(mass.inertia)
    for moment, axis in zip(moments[moments > 0], axes.T[moments > 0]):
        yield Linear(mass.source, _terms(mass.node, np.pad(axis, (3, 0))), moment)

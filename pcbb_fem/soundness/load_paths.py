"""Whether a body of cells joins the loads to the supports. The equations say where those are."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.pieces import Pieces
from pcbb_fem.physics.joints.motions import free_motions, rigid_motions
from pcbb_fem.physics.model import DirichletCondition
from pcbb_fem.runtime.parallel import anywhere, total
from pcbb_fem.solve.analysis import Analysis

_WEAK = 2e-3  # of the solid's stiffness, below which the void carries nothing
_ROUNDING = 1e-13  # of the largest nodal load
_LEAK = 0.1  # of a piece's load, which may act along a motion that nothing holds


@dataclass
class Miss:
    """A load that a body does not take to a support: which, and how much of it, from 0 to 1."""

    what: str
    share: float


class LoadPaths:
    """Making one is collective, and leaves the analysis at another design.

    Attributes:
        matter: Whether the void carries nothing, so that the body has to hang together.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._mesh, model = analysis, analysis.mesh, analysis.model
        vectors = [leaf for leaf in model.leaves if tuple(leaf[0].value_shape) == (self._mesh.dim,)]
        self._space, dofs = (vectors or model.leaves)[0]
        self._dofs = dofs.reshape(-1, self._space.dofmap.bs)
        self._own = self._dofs[: self._space.dofmap.index_map.size_local]
        self._nodes = np.zeros(0, dtype=int)  # those that are loaded or held, for which all below has rows
        self._loads: list[np.ndarray] = []
        self.matter = model.is_flow
        cools_itself = any(robin.is_inside for robin in model.robin_conditions)
        if spaces.is_lagrange(self._space) and not model.is_flow and not cools_itself:
            with suppress(SolverError):  # forms that are not finite at density 0 say nothing
                self._read_equations()

    def loaded_cells(self) -> np.ndarray:
        """For each own cell, whether it touches a node on which a load or a joint acts."""
        loaded = self._cells_at(np.any(self._loads, axis=(0, 2)) if self._loads else False)
        return loaded | self._analysis.model.joined_cells()

    def misses(self, body: Pieces) -> list[Miss]:
        """What the body leaves without support, the worst first."""
        if not self.matter:
            return []
        if not any(anywhere(self._mesh.comm, load.any()) for load in self._loads):
            return self._unlinked(body)
        found, pieces = [], spaces.labels_at_nodes(self._space, body.labels)
        for case, load in enumerate(self._loads):
            self._extend_by_rigid_bodies(pieces, case)
            at_nodes = pieces[self._nodes]
            sizes = np.linalg.norm(load, axis=1)
            lost = ~np.append(self._holds(body, pieces, load, case), False)[at_nodes]
            patches = Pieces(self._mesh, self._cells_at(sizes > 0))
            labels = spaces.labels_at_nodes(self._space, patches.labels)[self._nodes]
            whole = patches.sums(labels, sizes)
            shares, *centres = (
                patches.sums(labels, sizes * part) / whole for part in (lost, *self._points.T)
            )
            cases = len(self._analysis.cases)
            what = "mass" if case == cases else f"load of case {case + 1}" if cases > 1 else "load"
            found += [
                Miss(f"the {what} near {self._mesh.place(centre)}", float(share))
                for centre, share in zip(np.transpose(centres), shares)
                if share > 0
            ]
        return sorted(found, key=lambda miss: (-round(miss.share, 6), miss.what))

    def _read_equations(self) -> None:
        analysis, comm, own = self._analysis, self._mesh.comm, self._own
        equation, model, penalty = analysis.equation, analysis.model, float(analysis.penalty.value)
        points = spaces.node_points(self._mesh, self._space)
        lower, upper = self._mesh.bounding_box

        def scaled(points: np.ndarray) -> np.ndarray:
            return (points - (lower + upper) / 2) / np.linalg.norm(upper - lower)

        def modes(points: np.ndarray) -> np.ndarray:
            if own.shape[1] == self._mesh.dim:
                return rigid_motions(scaled(points))
            return np.tile(np.eye(own.shape[1]), (len(points), 1, 1))

        def forces(motion: np.ndarray) -> np.ndarray:
            weights = np.zeros(len(model.fixed))
            weights[self._dofs] = motion
            return np.abs(equation.by_state(weights)[own])

        ripple = np.sin(1e4 * scaled(points) @ np.array([1.0, 2.3, 5.7])[: self._mesh.dim] + 1)[:, None] ** 2
        analysis.set_design(0.0, penalty)
        analysis.u.x.array[:] = model.level
        void, loads = forces(ripple), [-equation.reactions(case)[own] for case in analysis.cases]
        if model.solid and model.solid.masses:  # they have to be held in every direction
            lumps = sum(spaces.add_up(model.space, *rows) for rows in model.solid.masses)
            loads.append(np.asarray(lumps)[own])
        for load in loads:
            load[np.abs(load) < _ROUNDING * max(comm.allgather(np.abs(load).max(initial=0)))] = 0
        analysis.set_design(1.0, penalty)
        solid = forces(ripple)
        weak, loaded, count = total(
            comm,
            np.array([(void <= _WEAK * solid).all(axis=1).sum(), np.any(loads, axis=(0, 2)).sum(), len(own)]),
        )
        # A source in every cell acts in the void by design.
        if weak < count / 2 or loaded > 0.9 * count:
            return
        # Springs, films and walls show as forces against a rigid motion.
        bedded, noise = np.zeros(own.shape, dtype=bool), 1e-9 * comm.allreduce(solid.sum()) / count
        # A rigid motion is affine, so its values at the origin and the unit points give all.
        corners = modes(
            (lower + upper) / 2 + np.linalg.norm(upper - lower) * np.eye(len(lower) + 1, len(lower), -1)
        )
        for origin, *ends in np.moveaxis(corners, 2, 0):
            bedded |= forces(origin + scaled(points) @ (np.array(ends) - origin)) > noise
        holds = [bedded | model.dirichlet_of(case).fixed[own] for case in (*analysis.cases, 0)]
        self._nodes = nodes = np.flatnonzero(np.any(holds, axis=(0, 2)) | np.any(loads, axis=(0, 2)))
        self._points, self._modes, self.matter = points[nodes], modes(points[nodes]), True
        self._modes_at = modes
        self._held = [held[nodes] for held in holds]
        self._loads = [np.where(held, 0.0, load[nodes]) for held, load in zip(self._held, loads)]

    def _condition(self, case: int) -> DirichletCondition:
        return self._analysis.model.dirichlet_of(case % len(self._analysis.cases))

    def _extend_by_rigid_bodies(self, pieces: np.ndarray, case: int) -> None:
        """Give the own nodes in the void of a rigid body a piece that the body is attached to."""
        if joints := self._condition(case).multipoint:
            labels, of_bodies = joints.nodes.labels(pieces), np.full(len(joints.points), -1)
            np.maximum.at(of_bodies, joints.bodies, labels)
            first = joints.nodes.own.start // joints.nodes.block
            pieces[joints.nodes.local] = np.where(labels < 0, of_bodies[joints.bodies], labels)[first:][
                : len(joints.nodes.local)
            ]

    def _holds(self, body: Pieces, pieces: np.ndarray, load: np.ndarray, case: int) -> np.ndarray:
        """For each piece, whether supports and joints stop every rigid motion that its loads would drive.

        ``pieces`` has that of each own node. Under inertia relief the largest piece stands for the support.
        """
        held, at_nodes, comm = self._held[case], pieces[self._nodes], self._mesh.comm
        condition = self._condition(case)
        used = (at_nodes >= 0) & (held.any(axis=1) | load.any(axis=1))
        labels, modes, count = at_nodes[used], self._modes[used], self._modes.shape[2]
        grams, work = np.zeros((body.count, count, count)), np.zeros((body.count, count))
        np.add.at(grams, labels, modes.swapaxes(1, 2) @ (modes * held[used, :, None]))
        np.add.at(work, labels, np.einsum("nc,ncm->nm", load[used], modes))
        grams, joined = total(comm, grams), None
        if not body.count:
            return np.zeros(0, dtype=bool)
        if condition.free is not None:
            grams[body.volumes.argmax()] += np.eye(count)
        if (joints := condition.multipoint) and joints.restrains:
            joined = joints, joints.nodes.labels(pieces), self._modes_at(joints.points)
        free = free_motions(grams, joined)
        leaks = np.linalg.norm((free @ (total(comm, work).ravel() @ free)).reshape(work.shape), axis=1)
        return leaks <= _LEAK * body.sums(labels, np.linalg.norm(load[used], axis=1))

    def _cells_at(self, flags: Any) -> np.ndarray:
        marks = np.zeros(len(self._analysis.states[0]))
        marks[self._own[self._nodes, 0]] = flags
        everywhere = self._analysis.with_ghosts(marks)[self._dofs[:, 0]] > 0
        return everywhere[self._space.dofmap.list[: self._mesh.num_own]].any(axis=1)

    def _unlinked(self, body: Pieces) -> list[Miss]:
        """With no load, prescribed values drive the state: a flow needs every inlet, and a link one pair."""
        model = self._analysis.model
        touches = np.array(
            [body.sums(body.labels[attachment.cells], 1.0) > 0 for attachment in model.attachments]
        )
        driven = [
            (attachment, own) for attachment, own in zip(model.attachments, touches) if attachment.driven
        ]
        loose = [
            Miss(attachment.name, 1.0)
            for attachment, own in driven
            if not np.any(own & (touches.sum(axis=0) > 1))
        ]
        return loose if len(model.attachments) > 1 and (model.is_flow or len(loose) == len(driven)) else []

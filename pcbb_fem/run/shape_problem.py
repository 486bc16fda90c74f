"""The subproblem of one round of the shape stage."""

from typing import Any

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.optim.constrained import Evaluation, Weigh
from pcbb_fem.part.body import Body
from pcbb_fem.responses.response import Response
from pcbb_fem.run.evaluation import respond
from pcbb_fem.runtime.parallel import collective
from pcbb_fem.shape.map import Restraint, ShapeMap
from pcbb_fem.shape.peeling import peeled
from pcbb_fem.shape.pruning import pruned
from pcbb_fem.verify.trial import Trial

_ADJOINT_FACTOR = 3.0  # on the tolerance: an adjoint only gives a direction, and its guess is poor
_TIGHT = 0.25  # the slack of a local limit, below which it would not bear a notch


class ShapeProblem:
    """A trial's objective and limits, as functions of variables that move its nodes. It is collective.

    Args:
        trial: The shape at which all variables are 0.
        objective: What is minimised.
        exponent: That of the p-norms.
        margin: How far inside its limits the part is to be, relatively.
        restraint: What holds the change of shape back.

    Attributes:
        variables: The place on the spline's grid of each of this rank's variables. Rank 0 has them all.
        shares: Each own node's weight in a local constraint.
    """

    def __init__(
        self, trial: Trial, objective: Response, exponent: float, margin: float, restraint: Restraint
    ) -> None:
        self.trial = trial
        self.reach = restraint.reach
        self._objective = objective.overall(trial.analysis)
        self._exponent = exponent
        self._margin = margin
        self._map: Any = None
        with collective(trial.mesh.comm):
            if trial.mesh.comm.rank == 0:
                self._map = ShapeMap(trial.source.space, trial.shape, trial.body, restraint)
        self.variables: np.ndarray = self._map.variables if self._map else np.zeros(0, dtype=int)
        elements = trial.body.quadratic.elements
        self.shares = np.bincount(elements.ravel())[trial.own_nodes] / elements.size

    def __call__(
        self, x: np.ndarray, weigh: Weigh | None, tolerance: float
    ) -> tuple[Evaluation, np.ndarray] | None:
        """The evaluation at some variables, and the merit's derivative by them; None if a solve fails."""
        trial = self.trial
        moved = self._map and self._map(x)
        nodes, regularisation = trial.mesh.comm.bcast(moved and (moved.nodes, moved.regularisation))
        try:
            trial.solve(nodes, tolerance)
            evaluation, by_nodes = respond(
                self._objective,
                trial.constraints,
                weigh,
                regularisation=regularisation,
                exponent=self._exponent,
                margins=[self._margin] * len(trial.constraints),
                adjoint_tolerance=_ADJOINT_FACTOR * tolerance,
            )
        except SolverError:
            return None
        by_nodes = trial.at_all_nodes(by_nodes.reshape(-1, trial.mesh.dim))
        self._local = evaluation.constraints.local
        self._by_nodes = by_nodes * trial.volume / (evaluation.scale or 1)
        return evaluation, moved.backward(by_nodes, evaluation.scale) if moved else x

    def trimmed(self, shape: np.ndarray, moved: Body) -> np.ndarray:
        """A shape without what the last evaluation found idle: dead ends, and material at the walls."""
        trial, source = self.trial, self.trial.source
        if trial.design.solid:
            stress = trial.latest_stress()
            shape = source.on_first_rank(lambda: pruned(source.space, shape, moved, stress))
        tight = trial.at_all_nodes(
            np.max([np.full(len(self.shares), -np.inf), *self._local], axis=0) > -_TIGHT
        )
        return source.on_first_rank(lambda: peeled(source.space, shape, trial.body, self._by_nodes, tight))

    def moved(self, x: np.ndarray) -> tuple[np.ndarray, Body]:
        """The shape at some variables, and the mesh that has followed it."""
        moved = self._map and self._map(x)
        shape, nodes = self.trial.mesh.comm.bcast(moved and (moved.shape, moved.nodes))
        return shape, self.trial.body.with_nodes(nodes)

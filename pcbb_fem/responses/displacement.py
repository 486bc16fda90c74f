"""The mean displacement of a region."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.regions import Region, describe
from pcbb_fem.physics.loads import Site, force
from pcbb_fem.physics.model import DirichletCondition, Model
from pcbb_fem.responses.evaluator import CaseEvaluator, Evaluator
from pcbb_fem.responses.response import Response, with_case
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.parallel import anywhere, total
from pcbb_fem.solve.analysis import Analysis

type _Affine = tuple[np.ndarray, np.ndarray]  # rows over the own unknowns, and a constant for each


def displacement(
    region: Region,
    direction: Sequence[float] | str | None = None,
    case: int | None = None,
    *,
    at: Sequence[float] | None = None,
) -> Response:
    """The mean displacement of a region; or that of a deck's reference node, named by its set.

    Args:
        region: Where to measure it.
        direction: A vector, whose length multiplies the value, or one of ``"x"``, ``"-x"`` and so on. As an
            objective it drives the region the other way. By default the value is the mean's length.
        case: The load case, from 0; by default all.
        at: A remote point to measure instead, which follows the region's mean translation and rotation.
    """
    return _Displacement(region, direction, case, at)


class _Displacement(Response):
    def __init__(
        self, region: Region, direction: Sequence[float] | str | None, case: int | None, at: Any
    ) -> None:
        self.region = region
        self.direction = direction
        self.at = at
        self._case = case
        self.name = with_case("displacement", case)

    def evaluator(self, analysis: Analysis) -> Evaluator:
        model, dim = analysis.model, analysis.mesh.dim
        axes = (
            np.eye(dim)
            if self.direction is None
            else checks.direction("direction", self.direction, dim)[None]
        )
        reference = model.linkage.references.get(self.region) if model.linkage and self.at is None else None
        if reference is None:
            functions = [(_weights(model, self.region, axes, self.at), np.zeros(len(axes)))]
        else:
            functions = [_of_reference(model, each, reference, axes) for each in model.dirichlet_conditions]
        moving = sum(
            np.abs(weights[:, ~condition.fixed[: weights.shape[1]]]).sum()
            for (weights, _), condition in zip(cycle(functions), model.dirichlet_conditions)
        )
        if not anywhere(model.mesh.comm, moving > 1e-12 * np.abs(axes).max()):
            raise InputError(
                f"The region {describe(self.region)} is held in that direction, so its displacement is "
                "the same for every design. Watch a region that can move."
            )
        return _MeanDisplacement(analysis, self._case, functions)


class _MeanDisplacement(CaseEvaluator):
    """For each load case, or for all, ``functions`` has the components as affine functions of the state."""

    def __init__(self, analysis: Analysis, case: int | None, functions: list[_Affine]) -> None:
        super().__init__(analysis, case)
        self._functions = functions

    def of_case(self, case: int, state: np.ndarray) -> tuple[float, np.ndarray, float]:
        comm, (rows, shifts) = self.analysis.mesh.comm, self._functions[case % len(self._functions)]
        shares, along = rows @ state[: rows.shape[1]] + shifts / comm.size, np.ones(1)
        if len(rows) > 1:
            mean = total(comm, shares)
            along = mean / (np.linalg.norm(mean) or 1)
        return along @ shares, along @ rows, 0.0


def _weights(model: Model, region: Region, axes: np.ndarray, at: Any) -> np.ndarray:
    """A row over the own unknowns for each of some directions: the nodal loads of a unit force."""
    mesh = model.mesh
    vectors = [leaf for leaf in model.leaves if tuple(leaf[0].value_shape) == (mesh.dim,)]
    if not vectors or not spaces.is_lagrange(vectors[0][0]):
        raise InputError("displacement(...) needs a state with a vector field. Write the objective as UFL.")
    space, dofs = vectors[0]
    weights, site = np.zeros((len(axes), spaces.num_owned(model.space))), Site(mesh, space, 1.0, region)
    at = None if at is None else checks.vector("at", at, mesh.dim).tolist()
    weights[:, dofs[: spaces.num_owned(space)]] = [force(along, at).nodal(site) for along in axes]
    return weights


def _of_reference(
    model: Model, condition: DirichletCondition, unknowns: np.ndarray, axes: np.ndarray
) -> _Affine:
    """The components of a reference node's translation, whose unknowns these are."""
    joints, linkage = condition.multipoint, model.linkage
    assert joints and linkage
    weights, rows = np.zeros((spaces.num_owned(model.space), len(axes))), unknowns - linkage.num_nodal
    joints.nodes.put((axes @ joints.motion[rows]).T, weights)
    return weights.T, axes @ joints.shift[rows]

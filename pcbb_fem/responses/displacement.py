"""The mean displacement of a region."""

from collections.abc import Sequence

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.quadrature import shares_of
from pcbb_fem.mesh.regions import Region, describe
from pcbb_fem.physics.model import Model
from pcbb_fem.responses.evaluator import CaseEvaluator, Evaluator
from pcbb_fem.responses.response import Response, with_case
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.parallel import anywhere, total
from pcbb_fem.solve.analysis import Analysis


def displacement(
    region: Region, direction: Sequence[float] | str | None = None, case: int | None = None
) -> Response:
    """The mean displacement of a region.

    Args:
        region: Where to measure it.
        direction: A vector, whose length multiplies the value, or one of ``"x"``, ``"-x"`` and so on. As an
            objective it drives the region the other way. By default the value is the mean's length.
        case: The load case, from 0; by default all.
    """
    return _Displacement(region, direction, case)


class _Displacement(Response):
    def __init__(self, region: Region, direction: Sequence[float] | str | None, case: int | None) -> None:
        self.region, self.direction, self._case = region, direction, case
        self.name = with_case("displacement", case)

    def evaluator(self, analysis: Analysis) -> Evaluator:
        return _MeanDisplacement(analysis, self._case, _weights(analysis.model, self.region, self.direction))


class _MeanDisplacement(CaseEvaluator):
    def __init__(self, analysis: Analysis, case: int | None, weights: np.ndarray) -> None:
        super().__init__(analysis, case)
        self._weights = weights

    def of_case(self, case: int, state: np.ndarray) -> tuple[float, np.ndarray, float]:
        state, weights = state[: self._weights.shape[1]], self._weights[0]
        if len(self._weights) > 1:
            mean = total(self.analysis.mesh.comm, self._weights @ state)
            weights = mean / (np.linalg.norm(mean) or 1) @ self._weights
        return weights @ state, weights, 0.0


def _weights(model: Model, region: Region, direction: Sequence[float] | str | None) -> np.ndarray:
    """A row over the own unknowns for the direction, or for each axis."""
    mesh = model.mesh
    vectors = [leaf for leaf in model.leaves if tuple(leaf[0].value_shape) == (mesh.dim,)]
    if not vectors or not spaces.is_lagrange(vectors[0][0]):
        raise InputError("displacement(...) needs a state with a vector field. Write the objective as UFL.")
    axes = np.eye(mesh.dim) if direction is None else checks.direction("direction", direction, mesh.dim)[None]
    space, dofs = vectors[0]
    shares = shares_of(mesh, space, region)
    weights = np.zeros((len(axes), spaces.num_owned(model.space)))
    weights[:, dofs[: spaces.num_owned(space)]] = [shares.assemble(space, along) for along in axes]
    moving = sum(
        np.abs(weights[:, ~condition.fixed[: weights.shape[1]]]).sum()
        for condition in model.dirichlet_conditions
    )
    if not anywhere(mesh.comm, moving > 1e-12 * np.abs(axes).max()):
        raise InputError(
            f"The region {describe(region)} is held in that direction, so its displacement is "
            "the same for every design. Watch a region that can move."
        )
    return weights

"""The mean displacement of a region."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.regions import Region, describe
from pcbb_fem.physics.model import Model
from pcbb_fem.responses.response import CaseMeter, Meter, Response
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.solve.analysis import Analysis


def displacement(region: Region, direction: Sequence[float] | str) -> Response:
    """The objective: the mean over a region of the displacement along ``direction``.

    It is minimised, so the region is driven the other way. ``direction`` is a vector, whose length
    multiplies the objective, or one of ``"x"``, ``"-x"`` and so on.
    """
    return _Displacement(region, direction)


@dataclass
class _Displacement(Response):
    region: Region
    direction: Sequence[float] | str
    name = "displacement"

    def meter(self, analysis: Analysis) -> Meter:
        return _Gauge(analysis, _weights(analysis.model, self.region, self.direction))


class _Gauge(CaseMeter):
    def __init__(self, analysis: Analysis, weights: np.ndarray) -> None:
        super().__init__(analysis)
        self._weights = weights

    def of_case(self, case: int, state: np.ndarray) -> tuple[float, np.ndarray, float]:
        return self._weights @ state[: len(self._weights)], self._weights, 0.0


def _weights(model: Model, region: Region, direction: Sequence[float] | str) -> np.ndarray:
    mesh = model.mesh
    vectors = [leaf for leaf in model.leaves if tuple(leaf[0].value_shape) == (mesh.dim,)]
    if not vectors or not spaces.is_lagrange(vectors[0][0]):
        raise InputError("displacement(...) needs a state with a vector field. Write the objective as UFL.")
    along = checks.direction("direction", direction, mesh.dim)
    space, dofs = vectors[0]
    own = spaces.shares_of(mesh, space, region).assemble(space, along)
    weights = np.zeros(spaces.num_owned(model.space))
    weights[dofs[: len(own)]] = own
    moving = np.abs(weights[~model.fixed[: len(weights)]]).sum()
    if not anywhere(mesh.comm, moving > 1e-12 * np.abs(along).max()):
        raise InputError(
            f"The region {describe(region)} is held in that direction, so its displacement is "
            "the same for every design. Watch a region that can move."
        )
    return weights

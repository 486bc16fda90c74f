"""The amount of material."""

import numpy as np

from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, Evaluator, ResponseValue
from pcbb_fem.responses.response import Response
from pcbb_fem.solve.analysis import Analysis


def mass() -> Response:
    """The mass of the design, without the ``masses`` attached to it. Without a density, its volume."""
    return _Amount("mass")


def volume_fraction() -> Response:
    """The mean physical density."""
    return _Amount("volume_fraction")


class _Amount(Response):
    def __init__(self, name: str) -> None:
        self.name = name

    def evaluator(self, analysis: Analysis) -> Evaluator:
        mesh, solid = analysis.mesh, analysis.model.solid
        if self.name == "volume_fraction":
            return _WeightedVolume(
                analysis, mesh.cell_volumes / (mesh.origin.mesh if mesh.origin else mesh).volume
            )
        return _WeightedVolume(analysis, solid.cell_masses() if solid else mesh.cell_volumes)


class _WeightedVolume(Evaluator):
    depends_on_density, depends_on_state = True, False

    def __init__(self, analysis: Analysis, weights: np.ndarray) -> None:
        super().__init__(analysis)
        self._weights = weights

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        weights, analysis = self._weights, self.analysis
        value = np.array([analysis.mesh.comm.allreduce(weights @ analysis.density)])
        return ResponseValue(value, lambda factors, partials: partials.add(factors[0], weights), value)

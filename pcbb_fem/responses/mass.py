"""The amount of material."""

import numpy as np

from pcbb_fem.responses.meter import FOCUS, Meter, Reading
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

    def meter(self, analysis: Analysis) -> Meter:
        mesh, solid = analysis.mesh, analysis.model.solid
        if self.name == "volume_fraction":
            return _Scales(analysis, mesh.cell_volumes / (mesh.origin.mesh if mesh.origin else mesh).volume)
        return _Scales(analysis, solid.cell_masses() if solid else mesh.cell_volumes)


class _Scales(Meter):
    sees_density, needs_state = True, False

    def __init__(self, analysis: Analysis, weights: np.ndarray) -> None:
        super().__init__(analysis)
        self._weights = weights

    def read(self, focus: float = FOCUS) -> Reading:
        weights, analysis = self._weights, self.analysis
        value = np.array([analysis.mesh.comm.allreduce(weights @ analysis.density)])
        return Reading(value, lambda factors, partials: partials.add(factors[0], weights), value)

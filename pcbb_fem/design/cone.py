"""The cone density filter of Bruns and Tortorelli (2001) and Bourdin (2001)."""

import numpy as np

from pcbb_fem.design.maps import Backward, Map, MapParameters
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.solve.local_mean import LocalMean


class ConeFilter(Map):
    """The mean density round each cell, weighted by cell volume times max(0, radius − distance)."""

    def __init__(self, mesh: Domain, radius: float) -> None:
        too_large = (
            f"A cone filter of radius {radius:g} would need {{}} here. Use a smaller radius, or "
            'filter="helmholtz", whose memory does not depend on it.'
        )
        self._mean = LocalMean(mesh, radius, lambda distances: 1 - distances, too_large)

    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        return self._mean.apply(x)

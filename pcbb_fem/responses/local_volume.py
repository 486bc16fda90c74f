"""The local volume of Wu, Aage, Westermann and Sigmund (2018), a limit on which gives bone-like infill."""

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.responses.ball_means import BallMeans
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, Evaluator, ResponseValue, p_norm
from pcbb_fem.responses.peak import Regions, counted_cells
from pcbb_fem.responses.response import Response
from pcbb_fem.runtime import checks
from pcbb_fem.solve.analysis import Analysis, Partials
from pcbb_fem.solve.local_mean import LocalMean


def local_volume(radius: float, *, region: Regions = None, exclude: Regions = None) -> Response:
    """The largest mean density within a distance of any cell's centre. An upper limit on it gives infill.

    Only the design space counts in a mean. On a part, it is the share of that space which the part fills.

    Args:
        radius: The distance, in the mesh's units.
        region: The cells round which the mean is taken; by default all.
        exclude: Cells round which it is not, such as those in and near a region that is kept solid.
    """
    return _LocalVolume(checks.number("The radius of local_volume", radius, above=0), region, exclude)


class _LocalVolume(Response):
    name = "local_volume"
    case_reduction = "max"

    def __init__(self, radius: float, region: Regions, exclude: Regions) -> None:
        self._radius = radius
        self._exclude = exclude
        self.region = region

    @property
    def kind(self) -> str:
        return f"local_volume(radius={self._radius!r})"

    def evaluator(self, analysis: Analysis) -> Evaluator:
        mesh = analysis.mesh.origin.mesh if analysis.mesh.origin else analysis.mesh
        counted, _ = counted_cells(mesh, self.region, self._exclude, "local_volume()")
        if self._radius < mesh.cell_size * (1 - 1e-9):
            raise InputError(
                f"The radius of local_volume, {self._radius:g}, is below the cell size, "
                f"{mesh.cell_size:.3g}. It is in the mesh's units, not in cells, and should span several."
            )
        if analysis.mesh.origin:
            return _LargestMean(analysis, mesh, BallMeans(analysis.mesh, self._radius), counted)
        too_large = (
            f"local_volume({self._radius:g}) would need {{}} here. Use a smaller radius, or fewer cells."
        )
        # A centre at just that distance counts, however it is rounded.
        means = LocalMean(mesh, self._radius + mesh.tolerance, np.ones_like, too_large)
        return _LargestMean(analysis, mesh, means, counted)


class _LargestMean(Evaluator):
    """The peak of the means round the ``counted`` cells of the design's ``mesh``."""

    depends_on_density = True
    depends_on_state = is_smooth_sum = False

    def __init__(
        self, analysis: Analysis, mesh: Domain, means: LocalMean | BallMeans, counted: np.ndarray
    ) -> None:
        super().__init__(analysis)
        self._mesh = mesh
        self._means = means
        self._counted = counted
        self.has_cells = mesh is analysis.mesh  # the local constraints of a part are at its nodes

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        means, derivative = self._means.apply(self.analysis.density)
        self._latest = means = self._counted * means
        norm, shares = p_norm(self._mesh.comm, means, exponent)
        exact = max(self._mesh.comm.allgather(means.max()))

        def backward(weights: np.ndarray, partials: Partials) -> None:
            partials.add(1.0, derivative(self._counted * weights[0]))

        each = ResponseValue(means[None], backward, means[None]) if self.has_cells else None
        return ResponseValue(
            np.array([norm]), lambda w, into: backward(w[:, None] * shares, into), np.array([exact]), each
        )

    def place(self) -> tuple[float, ...]:
        cell = self._latest.argmax()
        own = self._latest[cell], tuple(self._mesh.centres[cell].tolist())
        return max(self._mesh.comm.allgather(own))[1]

    def hint(self) -> str:
        return (
            f" The fullest place is round {self._mesh.place(self.place())}. If it is kept solid, as under a "
            "load, use local_volume(exclude=near(...)). Otherwise use a larger radius, or a finer mesh."
        )

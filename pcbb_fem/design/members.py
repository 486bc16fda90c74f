"""The least member size: only material near a core counts.

The core is Wang, Lazarov and Sigmund's eroded design, where the filtered one exceeds 3/4. The filter is so
wide that a member needs the full size to have one. While a run shapes the design, the physics sees the
material round the cores, but all material counts in the volume. So a thinner member is of no use, a stout one
is seen as it is, and one solve serves any response.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcbb_fem.design.halo import Halo, Nearest
from pcbb_fem.design.maps import Map, MapParameters
from pcbb_fem.design.passive import Passive
from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.parallel import anywhere

_EROSION_THRESHOLD = 0.75
_RADIUS = {"cone": 1.05, "helmholtz": 1.3}  # at which a wall of unit thickness just has a core
_SPARE, _STEPS = 1.05, 0.25  # times the size and the centres' spacing: a member is aimed at their sum
_SHARPEST = 40.0  # a core that is lost must still feel the gradient
_NEAR = 0.18  # the filtered core is 1/4 on the surface of a thick wall
# How much more it takes under a gentle step. A fixed volume has to give up members early; a free one grows.
_EARLY = {True: 2.5, False: 1.0}
_FLOOR = 0.08  # what is seen of a thin member, lest a design with too little material fall apart


class Members:
    """The rule, for members of ``width``. Making one is collective, and so are its methods."""

    def __init__(self, mesh: Domain, width: float, void: np.ndarray) -> None:
        self._mesh, self.width = mesh, checks.number("min_member", width, above=0)
        cells = {"triangle": 1.5, "tetrahedron": 1.25}.get(mesh.cell_type, 2)
        if width < cells * mesh.cell_size * (1 - 1e-6):
            raise InputError(
                f"min_member={width:g} is below what the mesh resolves: its cells measure "
                f"{mesh.cell_size:.3g}. Give at least {cells * mesh.cell_size * 1.005:.3g}, or use cells of "
                f"{width / cells:.3g}."
            )
        self._aim = _SPARE * self.width + _STEPS * mesh.mean(mesh.cell_volumes ** (1 / mesh.dim))
        outside = np.vstack([mesh.beyond_boundary(), mesh.centres[void]])
        self._fits = _distances(mesh, outside, 0.499 * self.width) == np.inf
        if not anywhere(mesh.comm, self._fits.any()):
            raise InputError(
                f"No member of min_member={self.width:g} fits into the mesh, beside its void regions. "
                f"{mesh.extent()} Give a smaller size, in the mesh's units."
            )

    def filter_radius(self, kind: str) -> float:
        """That which gives this size."""
        return _RADIUS[kind] * self._aim

    def grown(self, cells: np.ndarray) -> np.ndarray:
        """Some cells, with the nearest balls that fit into the mesh."""
        mesh = self._mesh
        inner = Nearest(mesh, mesh.centres[cells], 2 * self.width, among=self._fits)
        middles = inner.scatter_add(np.ones(np.count_nonzero(cells))) > 0
        return _distances(mesh, mesh.centres[cells | middles], self._aim / 2) < np.inf

    def opening(self, passive: Passive, smoothing: Map, *, fixed_volume: bool) -> "Opening":
        """For these, all beyond the boundary counts as void."""
        mesh, aim = self._mesh, self._aim
        cells = np.nonzero(mesh.neighbours.cells < 0)[0]
        walls = (mesh.beyond_boundary() + mesh.centres[cells]) / 2
        depths = np.minimum(_distances(mesh, walls, aim) / aim, 1)
        # Where the mesh itself is thinner than a member, it may still be filled.
        roomy = _distances(mesh, mesh.centres[self._fits], self.width) < np.inf
        return Opening(1 - roomy * (1 - depths) ** 2 / 2, smoothing, passive.active, _EARLY[fixed_volume])


class Opening:
    """Use ``Members.opening`` to make one. ``shares`` are those of the filter that lie in the mesh."""

    def __init__(self, shares: np.ndarray, smoothing: Map, active: np.ndarray, early: float) -> None:
        self._shares, self._smoothing, self._active, self._early = shares, smoothing, active, early

    def opened(
        self, density: np.ndarray, smooth: np.ndarray, parameters: MapParameters
    ) -> tuple[np.ndarray, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]]:
        """The material near the cores of the ``smooth`` density, which is that before the step.

        Also returns the map from a derivative by it to those by the two densities.
        """
        sharpness = min(parameters.sharpness, _SHARPEST)
        below, above = (
            math.tanh(sharpness * _EROSION_THRESHOLD),
            math.tanh(sharpness * (1 - _EROSION_THRESHOLD)),
        )
        step = np.tanh(sharpness * (self._shares * smooth - _EROSION_THRESHOLD))
        rough = replace(parameters, tolerance=10 * parameters.tolerance)  # most of what it gives is clipped
        blurred, through_filter = self._smoothing.apply((below + step) / (below + above), rough)
        enough = _NEAR + self._early / (1 + parameters.sharpness)
        share = np.where(self._active, np.clip(blurred / enough, 0, 1), 1)
        near = _FLOOR + (1 - _FLOOR) * share**2 * (3 - 2 * share)

        def backward(gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            by_eroded = through_filter(gradient * density * share * (1 - share) * (6 * (1 - _FLOOR) / enough))
            return gradient * near, by_eroded * (sharpness / (below + above)) * self._shares * (1 - step**2)

        return density * near, backward


def _distances(mesh: Domain, points: np.ndarray, reach: float) -> np.ndarray:
    """From each own cell to the nearest of all ranks' points; infinite beyond ``reach``."""
    from scipy.spatial import KDTree  # slow to import

    centres, reach = mesh.centres, reach * (1 + 1e-7)
    near = Halo(mesh.comm, points, centres.min(axis=0) - reach, centres.max(axis=0) + reach).centres
    return KDTree(near).query(centres, distance_upper_bound=reach)[0]

"""The minimum member size, by a morphological opening: only material near the eroded design counts.

The eroded design is that of Wang, Lazarov and Sigmund (2011), where the filtered density exceeds 3/4. The
filter radius is such that only a member of the full size survives erosion. During optimisation the physics
sees the opened design, which is the material round the eroded one, but all material counts in the volume. So
a thinner member is of no use, a full-sized one is analysed as it is, and one solve serves any response.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcbb_fem.design.maps import Map, MapParameters
from pcbb_fem.design.passive import Passive
from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.mesh.halo import Halo, Nearest
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.parallel import anywhere

_EROSION_THRESHOLD = 0.75
_RADIUS = {"cone": 1.05, "helmholtz": 1.3}  # at which a wall of unit thickness just survives erosion
_SPARE, _STEPS = 1.05, 0.25  # times the size and the centres' spacing: a member is aimed at their sum
_MAX_EROSION_SHARPNESS = 40.0  # a member that erodes away must still have a sensitivity
_DILATION_THRESHOLD = 0.18  # the eroded design, filtered again, is 1/4 on the surface of a thick wall
# How much higher that threshold is at a low sharpness, by whether the volume is fixed. A fixed volume has to
# give up members early; a free one grows.
_EARLY = {True: 2.5, False: 1.0}
_FLOOR = 0.08  # the share of a thin member that is analysed, lest a design short of material fall apart


class Members:
    """The minimum member size ``width`` on a mesh. Making one is collective, and so are its methods."""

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
        """The radius at which a ``"cone"`` or ``"helmholtz"`` filter gives the minimum member size."""
        return _RADIUS[kind] * self._aim

    def grown(self, cells: np.ndarray) -> np.ndarray:
        """Flags on ``cells`` and on the nearest balls of the minimum size that fit into the mesh."""
        mesh = self._mesh
        inner = Nearest(mesh, mesh.centres[cells], 2 * self.width, among=self._fits)
        middles = inner.scatter_add(np.ones(np.count_nonzero(cells))) > 0
        return _distances(mesh, mesh.centres[cells | middles], self._aim / 2) < np.inf

    def opening(self, passive: Passive, smoothing: Map, *, fixed_volume: bool) -> "Opening":
        """The morphological opening for this member size. All beyond the boundary counts as void."""
        mesh, aim = self._mesh, self._aim
        cells = np.nonzero(mesh.neighbours.cells < 0)[0]
        walls = (mesh.beyond_boundary() + mesh.centres[cells]) / 2
        depths = np.minimum(_distances(mesh, walls, aim) / aim, 1)
        # Where the mesh itself is thinner than a member, it may still be filled.
        roomy = _distances(mesh, mesh.centres[self._fits], self.width) < np.inf
        return Opening(1 - roomy * (1 - depths) ** 2 / 2, smoothing, passive.active, _EARLY[fixed_volume])


class Opening:
    """A smooth morphological opening: an erosion, then a dilation. Use ``Members.opening`` to make one.

    ``shares`` gives for each cell the part of the filter's weight that lies inside the mesh.
    """

    def __init__(self, shares: np.ndarray, smoothing: Map, active: np.ndarray, early: float) -> None:
        self._shares = shares
        self._smoothing = smoothing
        self._active = active
        self._early = early

    def opened(
        self, density: np.ndarray, smooth: np.ndarray, parameters: MapParameters
    ) -> tuple[np.ndarray, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]]:
        """The part of ``density`` near the erosion of ``smooth``, which is the density before projection.

        Also returns the function that carries a sensitivity back to ``density`` and to ``smooth``.
        """
        sharpness = min(parameters.sharpness, _MAX_EROSION_SHARPNESS)
        below = math.tanh(sharpness * _EROSION_THRESHOLD)
        above = math.tanh(sharpness * (1 - _EROSION_THRESHOLD))
        tanh = np.tanh(sharpness * (self._shares * smooth - _EROSION_THRESHOLD))
        rough = replace(parameters, tolerance=10 * parameters.tolerance)  # most of what it gives is clipped
        blurred, through_filter = self._smoothing.apply((below + tanh) / (below + above), rough)
        cutoff = _DILATION_THRESHOLD + self._early / (1 + parameters.sharpness)
        share = np.where(self._active, np.clip(blurred / cutoff, 0, 1), 1)
        mask = _FLOOR + (1 - _FLOOR) * share**2 * (3 - 2 * share)

        def backward(gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            by_eroded = through_filter(gradient * density * share * (1 - share) * (6 * (1 - _FLOOR) / cutoff))
            return gradient * mask, by_eroded * (sharpness / (below + above)) * self._shares * (1 - tanh**2)

        return density * mask, backward


def _distances(mesh: Domain, points: np.ndarray, reach: float) -> np.ndarray:
    """The distance from each own cell to the nearest of all ranks' points; infinite beyond ``reach``."""
    from scipy.spatial import KDTree  # slow to import

    centres, reach = mesh.centres, reach * (1 + 1e-7)
    near = Halo(mesh.comm, points, centres.min(axis=0) - reach, centres.max(axis=0) + reach).centres
    return KDTree(near).query(centres, distance_upper_bound=reach)[0]

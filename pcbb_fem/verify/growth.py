"""Where the surface of a part should move, so that it comes to meet its limits.

At an optimum, material is worth the same all over the surface. So mending a part by moving its surface costs
little more than optimising again would, and it mends the part that was analysed.
"""

import numpy as np

from pcbb_fem.part.level_set import LevelSet
from pcbb_fem.part.simplices import facets_of, find_rows
from pcbb_fem.responses.limits import Gauge, Strain
from pcbb_fem.runtime.parallel import collective
from pcbb_fem.verify.trial import MET, Trial
from pcbb_fem.verify.workshop import Workshop

_FARTHEST = 0.7  # cell sizes in one round
_WARM = 0.93  # of the limit; a cell above it may be the next mesh's peak
_GAIN = 1.5  # cell sizes for each relative overshoot of a peak
_RADIUS = 3.0  # cell sizes round a peak
_NEIGHBOURS = 8


def grow(workshop: Workshop, trial: Trial, most: float, rounds: int) -> None:
    """Move the workshop's surface. Collective.

    Args:
        workshop: It holds the trial's shape.
        trial: A part that misses a limit.
        most: The volume that it may have.
        rounds: How many went before. A peak that has lasted needs material further from it.
    """
    comm, wishes = trial.mesh.comm, []
    for gauge, strain in zip(trial.gauges, trial.strains):
        if strain.overshoot > MET / 2:
            cells = _ratios(gauge) if gauge.is_local else _benefits(trial, strain)
            wishes.append((gauge.is_local, strain.overshoot, trial.mesh.gather(cells)))
    with collective(comm):
        if comm.rank == 0:
            level_set, surface = workshop.level_set, _Surface(trial, workshop.stock.points)
            moves = [
                surface.round_peaks(cells, level_set, _RADIUS * (1 + rounds / 4))
                if is_local
                else surface.by_benefit(cells, overshoot, level_set)
                for is_local, overshoot, cells in wishes
                if cells is not None and len(surface.cells)
            ] or [0.3 * level_set.sizes]
            both = np.max(moves, axis=0).clip(min=0) + np.min(moves, axis=0).clip(max=0)
            level_set.grow(both.clip(-_FARTHEST * level_set.sizes, _FARTHEST * level_set.sizes), most)


def _ratios(gauge: Gauge) -> np.ndarray:
    """Each own cell's value as a share of the limit."""
    cells, bound = gauge.meter.read().cells, gauge.limit.bound
    assert cells is not None
    return 1 + (cells.values.max(axis=0) - bound) / (abs(bound) or 1)


def _benefits(trial: Trial, strain: Strain) -> np.ndarray:
    """How far the overshoot falls for each unit of volume that is added at each own cell."""
    partials, weights = trial.analysis.no_partials(), np.maximum(strain.excess, 0)
    strain.backward(
        weights / weights.sum() if weights.any() else 1.0 * (strain.excess == strain.excess.max()), partials
    )
    return -trial.analysis.derivative(partials)[1] / trial.mesh.cell_volumes


class _Surface:
    """The solid cells on a trial's free surface, as the vertices of the stock see them."""

    def __init__(self, trial: Trial, vertices: np.ndarray) -> None:
        body = trial.body
        facets, owners, beyond = facets_of(body.cells)
        outer = body.solid[owners] & ~np.append(body.solid, False)[beyond]
        self.cells = owners[outer][find_rows(facets[outer], body.facets) < 0]
        self._centres, self._vertices = body.points[body.cells].mean(axis=1), vertices

    def round_peaks(self, ratios: np.ndarray, level_set: LevelSet, radius: float) -> np.ndarray:
        from scipy.spatial import KDTree

        moves, sizes = np.zeros(len(self._vertices)), level_set.sizes
        # Level by level, so that a hot cell is not hidden behind warm ones that are nearer.
        for level in _WARM + (ratios.max() - _WARM) * np.array([0, 0.15, 0.3, 0.5, 0.8]):
            hot = np.flatnonzero(ratios > level)
            depths = KDTree(self._centres[self.cells]).query(self._centres[hot])[0]
            gaps, nearest = _nearest(self._centres[hot], self._vertices)
            fading = (
                np.maximum(1 - ((gaps - depths[nearest]).clip(min=0) / (radius * sizes[:, None])) ** 2, 0)
                ** 2
            )
            wanted = np.minimum(_GAIN * (ratios[hot][nearest] - _WARM), _FARTHEST)
            moves = np.maximum(moves, sizes * (wanted * fading).max(axis=1))
        return moves

    def by_benefit(self, benefits: np.ndarray, overshoot: float, level_set: LevelSet) -> np.ndarray:
        own = benefits[self.cells]
        near = own[_nearest(self._centres[self.cells], self._vertices)[1]].mean(axis=1)
        sign = 1 if own.clip(min=0).sum() > 0.2 * np.abs(own).sum() else -1  # a limit on mass wants less
        speeds = sign * np.clip(sign * near / (np.percentile(np.abs(own), 90) or 1), 0, 1)
        gain = level_set.areas @ (speeds * near)
        return speeds * overshoot / gain if gain > 0 else 0 * speeds


def _nearest(points: np.ndarray, to: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.spatial import KDTree

    return KDTree(points).query(to, list(range(1, min(_NEIGHBOURS, len(points)) + 1)))

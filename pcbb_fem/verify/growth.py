"""Where the surface of a part should move, so that it comes to meet its limits.

At an optimum, material is worth the same all over the surface. So mending a part by moving its surface costs
little more than optimising again would, and it mends the part that was analysed.
"""

from typing import Any

import numpy as np

from pcbb_fem.part.body import Body
from pcbb_fem.part.level_set import LevelSet
from pcbb_fem.part.simplices import facets_of, find_rows
from pcbb_fem.responses.limits import Constraint, ConstraintValue
from pcbb_fem.runtime.parallel import collective
from pcbb_fem.verify.reconstruction import Reconstruction
from pcbb_fem.verify.trial import MET, Trial

_SHORTEST, _LONGEST = 0.3, 0.6  # the bound on a step, in cell sizes, for a small and a large miss
_WARM = 0.06  # how far below the limit a cell may be, and yet be the next mesh's peak
_RADIUS, _NEIGHBOURS = 1.5, 30  # cell sizes and cells, over which the benefit is averaged
_EVENING = 0.6  # the power of the benefit that gives the speed, so that a peak does not take it all
_ROUGH = 1e-2  # the tolerance of the adjoints
_RETREAT = 0.7  # the speed inwards over that outwards, since a member that is cut is lost


def grow(reconstruction: Reconstruction, trial: Trial, most: float) -> None:
    """Move the reconstruction's surface, which is the trial's, up to a volume of ``most``. Collective."""
    comm, wishes = trial.mesh.comm, []
    for constraint, constraint_value in zip(trial.constraints, trial.constraint_values):
        if constraint_value.violation > MET / 2:
            need, benefits = _benefits(trial, constraint, constraint_value)
            wishes.append((need, trial.mesh.gather(benefits)))
    with collective(comm):
        if comm.rank == 0:
            level_set = reconstruction.level_set
            reach = np.clip(1.2 * trial.violation, _SHORTEST, _LONGEST) * level_set.sizes
            cells, averages = _free_surface(trial.body, reconstruction.background.points, level_set.sizes)
            moves = [
                _move(level_set, averages @ benefits[cells], need, reach)
                for need, benefits in wishes
                if benefits is not None
            ] or [reach / 2]  # a part in pieces may grow together
            level_set.grow(np.max(moves, axis=0).clip(min=0) + np.min(moves, axis=0).clip(max=0), most)


def _benefits(
    trial: Trial, constraint: Constraint, constraint_value: ConstraintValue
) -> tuple[float, np.ndarray]:
    """How far a measure of the miss has to fall, and how far it does for a unit of volume at each own cell.

    At a density of 1 and a penalty of 1, the derivative by the density is that by the shape.
    """
    partials, mesh = trial.analysis.no_partials(), trial.mesh
    if constraint.is_local and (cells := constraint.evaluator.read().cells):
        size = abs(constraint.limit.bound) or 1.0
        excess = np.maximum((cells.values - constraint.limit.bound) / size + _WARM, 0)
        weights = excess**2 * mesh.cell_volumes
        cells.backward(weights / size, partials)
        need = 1.3 * mesh.comm.allreduce(np.sum(weights * excess))
    else:
        weights = np.maximum(scaled := constraint_value.scaled, 0) + 1e-9 * (scaled == scaled.max())
        constraint_value.backward(weights / weights.sum(), partials)
        need = constraint_value.violation
    return need, -trial.analysis.derivative(partials, _ROUGH)[1] / mesh.cell_volumes


def _free_surface(body: Body, vertices: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, Any]:
    """The solid cells on the surface that was cut, and the matrix that averages them at some vertices."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    facets, owners, beyond = facets_of(body.cells)
    outer = body.solid[owners] & ~np.append(body.solid, False)[beyond]
    cells = owners[outer][find_rows(facets[outer], body.facets) < 0]
    if not (count := min(_NEIGHBOURS, len(cells))):
        return cells, np.zeros((len(vertices), 0))
    gaps, nearest = KDTree(body.points[body.cells[cells]].mean(axis=1)).query(
        vertices, [*range(1, count + 1)]
    )
    weights = np.exp((gaps[:, :1] ** 2 - gaps**2) / (_RADIUS * sizes[:, None]) ** 2)
    rows = (
        (weights / weights.sum(axis=1, keepdims=True)).ravel(),
        nearest.ravel(),
        count * np.arange(len(vertices) + 1),
    )
    return cells, csr_array(rows, shape=(len(vertices), len(cells)))


def _move(level_set: LevelSet, benefits: np.ndarray, need: float, reach: np.ndarray) -> np.ndarray:
    """The distance at each vertex that meets the need to first order, or goes as far as it may."""
    shares = benefits / (np.abs(benefits[level_set.areas > 0]).max(initial=0) or 1)
    speeds = np.where(shares < 0, -_RETREAT, 1) * np.minimum(np.abs(shares), 1) ** _EVENING
    gain = level_set.areas @ (speeds * benefits)
    return speeds * np.minimum(need / gain, reach) if gain > 0 else 0 * speeds

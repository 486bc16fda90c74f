"""Does a part's stress hold on finer meshes?"""

from dataclasses import dataclass, field

import numpy as np

from pcbb_fem.verify.trial import Trial

_NEAR = 0.8  # of a limit, from which a node's cells are halved
_RISING = 1.07  # of a peak over one halving; at a right-angled inner corner it is 1.37
_MOST_HALVINGS = 3
_TOLERANCE = 1e-4  # the solver's, a hundredth of what a halving changes


@dataclass
class Convergence:
    """What finer meshes of a part show.

    Attributes:
        cells: The number of cells of each.
        limits: For each limit, on the finer mesh that comes nearest to missing it: the relative violation,
            the value, and a sentence on where that is.
        amplification: For each stress in a limit and each node of the part, how much higher it is near there.
        rising: A place where the stress kept rising, and its values from mesh to mesh.
        failure: Why a finer mesh could not be analysed, if it could not.
    """

    cells: list[int] = field(default_factory=list)
    limits: list[tuple[float, float, str]] = field(default_factory=list)
    amplification: list[np.ndarray] = field(default_factory=list)
    rising: tuple[str, list[float]] | None = None
    failure: str | None = None


def converged(trial: Trial) -> Convergence:
    """Halve the cells wherever a stress is near its limit, and again wherever that raised it much."""
    found, coarse = Convergence(), trial
    if not trial.stresses():
        return found
    trial.solve()
    levels = [
        constraint.limit.bound if constraint.evaluator is stress else stress.read().exact.max()
        for constraint, stress in trial.stresses()
    ]
    stresses, judged = _nodal(trial)
    own, peaks = stresses, stresses.copy()
    wanted = (stresses * judged > _NEAR * np.array(levels)[:, None]).any(axis=0)
    ancestors = np.arange(len(wanted))
    history: list[np.ndarray] = []
    while wanted.any() and len(found.cells) < _MOST_HALVINGS:
        elements, source = coarse.body.quadratic.elements, trial.source
        body, interpolation = source.refined(coarse.body, trial.shape, wanted[elements].any(axis=1))
        weights = interpolation.data.reshape(len(body.nodes), -1)
        nearest = interpolation.indices[interpolation.indptr[:-1] + weights.argmax(axis=1)]
        guess = interpolation @ coarse.states()
        fine = Trial(
            source, trial.shape, body, trial.limits, trial.options, guess=guess, tolerance=_TOLERANCE
        )
        if fine.failure:
            found.failure = fine.failure
            return found
        _record(found, fine)
        around = np.zeros_like(stresses)
        for row, out in zip(stresses, around):
            np.maximum.at(out, elements, row[elements].max(axis=1, keepdims=True))
        stresses, judged = _nodal(fine)
        ancestors, history = ancestors[nearest], [earlier[:, nearest] for earlier in (*history, around)]
        for row, highest in zip(stresses * judged, peaks):
            np.maximum.at(highest, ancestors, row)
        rising = (stresses * judged > _NEAR * np.array(levels)[:, None]) & (stresses > _RISING * history[-1])
        wanted, coarse = rising.any(axis=0), fine
    found.amplification = list(peaks / np.maximum(own, 1e-300))
    if wanted.any():
        at = np.unravel_index((stresses * rising).argmax(), rising.shape)
        found.rising = fine.mesh.place(fine.body.nodes[at[1]]), [float(h[at]) for h in (*history, stresses)]
    return found


def _nodal(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    """For each stress and each node, the largest value in any load case, and whether it counts."""
    terms = [stress for _, stress in trial.stresses()]
    for stress in terms:
        stress.read()
    own = np.array([[stress.latest.max(axis=0), stress.judged] for stress in terms])
    values, judged = trial.at_all_nodes(own.T).T.swapaxes(0, 1)
    return values, judged > 0


def _record(found: Convergence, fine: Trial) -> None:
    rows = [(v.violation, v.value, c.evaluator.hint()) for c, v in zip(fine.constraints, fine.values)]
    found.limits = list(map(max, rows, found.limits or rows))
    found.cells.append(len(fine.body.cells))

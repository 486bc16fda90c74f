"""What a run remembers of its limits, and how it closes in on them."""

from typing import Any

import numpy as np

from pcbb_fem.optim import Status
from pcbb_fem.optim.lagrangian import Lagrangian
from pcbb_fem.optim.rounds import Rounds
from pcbb_fem.responses.formulation import Score, Terms
from pcbb_fem.responses.limits import MET
from pcbb_fem.run.stages import Stage
from pcbb_fem.run.study import Study

_TOLERANCE = 0.8 * MET  # the rest is for what the last, accurate evaluation may change
_EARLY_TOL_FACTOR, _LAST_TOL_FACTOR = 10, 2
_EARLY_SLACK = 0.02
# A sharp design can shed cells but hardly grow them, since a new one is overstressed before it is of use.
# So limits on cells are approached from inside, by a margin that closes as the design sharpens.
_MARGIN = 0.08
_LAST_MARGIN = 0.03
_NEAR = 0.15  # the violation up to which a second approach is worth while


class LimitKeeper:
    """The multipliers, margins and rounds of a study's limits. A peak as the objective has rounds too.

    Attributes:
        rounds: Those of the present stage.
    """

    def __init__(self, study: Study) -> None:
        self._shares, count = study.formulation.shares, len(study.limits)
        self._lagrangian, self.rounds = Lagrangian(self._shares, study.comm), Rounds(_TOLERANCE)
        self._excesses: list[np.ndarray] = []
        self._record: dict[str, Any] = {"biases": [0.0] * count, "margins": [0.0] * count, "approach": 1}

    def terms(self, stage: Stage) -> Terms:
        """What ``Study.evaluate`` needs to count the limits."""
        record, inside = self._record, _MARGIN * self._record["approach"] * (1 - stage.closing**6)
        margins = [own + inside * (share is not None) for own, share in zip(record["margins"], self._shares)]
        return Terms(self._lagrangian, record["biases"], margins, stage.closing)

    def begin_stage(self) -> None:
        """Forget the iterates, as the problem has changed. The multipliers stay."""
        self.rounds = Rounds(_TOLERANCE)

    def accept(self, score: Score, offset: float) -> None:
        """Take the score of the present iterate."""
        self._excesses = [constraint_value.excess for constraint_value in score.limits]
        self._record["latest"] = [
            [constraint_value.bias, constraint_value.violation] for constraint_value in score.limits
        ]
        self._record["size"] = abs(score.objective - offset)

    def note(self, x: np.ndarray, score: Score, offset: float) -> bool:
        """Take a new iterate. Returns whether it is the best."""
        self.accept(score, offset)
        return self.rounds.note(
            x,
            score.objective,
            max((constraint_value.violation for constraint_value in score.limits), default=0),
        )

    def close_round(self, stage: Stage, *, last: bool) -> None:
        """Update the multipliers, and what makes up for the smoothing of peaks."""
        record, late = self._record, stage.closing**2
        self.rounds.close()
        self._lagrangian.update(
            record["size"], self._excesses, _TOLERANCE, firmness=0.7 + 2 * late, kept=0.7 * late
        )
        for group, (bias, violation) in enumerate(record["latest"]):
            record["biases"][group] = bias
            if last and self.rounds.miss and violation > _TOLERANCE:
                record["margins"][group] = min(
                    record["margins"][group] + 0.3 * min(violation, 0.01), _LAST_MARGIN
                )

    def status(self, tol: float, *, last: bool) -> Status | None:
        """Why the present stage is done, if it is. An early one only has to come near."""
        gain = tol * self._lagrangian.record["scale"]
        return self.rounds.status(
            *((_LAST_TOL_FACTOR * gain,) if last else (_EARLY_TOL_FACTOR * gain, _EARLY_SLACK))
        )

    @property
    def may_approach_again(self) -> bool:
        """Whether a miss is near, and the first."""
        return self.rounds.miss <= _NEAR and self._record["approach"] == 1

    def approach_again(self) -> None:
        """Widen the margin, and let go of the multipliers that the miss drove up."""
        misses = (violation for _, violation in self._record["latest"])
        margins = [min(max(m, 0.0), _LAST_MARGIN) * (s is None) for m, s in zip(misses, self._shares)]
        self._record.update(approach=2, margins=margins)
        self._lagrangian.relax()

    def save(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Arrays with a row for each own cell, and plain data."""
        lagrangian, cells = self._lagrangian, {"limits_best_x": self.rounds.best_x}
        scalars = {"own": self._record, "rounds": self.rounds.record, "lagrangian": lagrangian.record}
        for group, (share, excess) in enumerate(zip(self._shares, self._excesses)):
            pair = np.array([np.broadcast_to(lagrangian.multipliers[group], excess.shape), excess])
            if share is None:
                scalars[f"limit_{group}"] = pair.tolist()
            else:
                cells[f"limit_{group}"] = np.ascontiguousarray(pair.T)
        return cells, scalars

    def restore(self, cells: dict[str, np.ndarray], scalars: dict[str, Any]) -> None:
        """Take up what ``save`` gave."""
        self._record, self._lagrangian.record = scalars["own"], scalars["lagrangian"]
        self.rounds.record, self.rounds.best_x = scalars["rounds"], cells["limits_best_x"]
        names = [f"limit_{group}" for group in range(len(self._shares))]
        pairs = [np.array(cells[name].T if name in cells else scalars[name], order="C") for name in names]
        self._lagrangian.multipliers, self._excesses = ([pair[i] for pair in pairs] for i in (0, 1))

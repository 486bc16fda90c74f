"""The shape stage: the part itself is optimised, on a mesh that fits it.

A round solves one subproblem of the method of multipliers on one mesh, whose nodes move. At first the shape
is smoothed and meshed afresh after each round. Once it has settled the mesh is kept, and the rounds go on
until the part meets its limits on finer meshes too.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.optim.constrained import Evaluation
from pcbb_fem.part.body import Body
from pcbb_fem.responses.response import Limit, Response
from pcbb_fem.run.shape_problem import ShapeProblem
from pcbb_fem.run.shape_round import Descent, descended
from pcbb_fem.shape.pillars import propped
from pcbb_fem.verify.convergence import Convergence, converged
from pcbb_fem.verify.findings import geometry_of
from pcbb_fem.verify.reconstruction import Reconstruction
from pcbb_fem.verify.trial import Trial

DEFAULT_MAX_ITER = 240
# In spacings of the spline: how far the surface may move in a round, at first and once the mesh is kept.
_REACH, _LAST_REACHES = 0.8, (0.25, 0.12)
_SETTLED = 0.012  # the objective's change over three rounds, and then the merit's in one
_FIRST_SHARE = 0.45  # of the iterations, after which the mesh is kept even if the shape has not settled
_KEPT_ROUNDS = 3  # on that mesh, before the closing rounds
_NEAR = 0.2  # the violation that the last rounds can mend
_CHECKED_FROM = 0.03  # the violation at which the finer meshes are first asked
_MOST_LAG = 0.1  # spacings, by which crushed cells may hold the surface back before it is meshed afresh
_MOST_AMPLIFICATION = 1.6, 1.15  # and if a peak keeps rising, since only smoothing removes a notch
_MOST_NOTCHES = 4  # checks that find one, after which it is taken to be in the design space
_MARGIN_STEPS, _MOST_MARGIN = (0.001, 0.005), 0.05
_EXPONENTS = 12.0, 100.0
_PRESSURES = 10.0, 200.0
_PATIENCE = 6  # rounds on the last mesh without a smaller violation


@dataclass
class Candidate:
    """A part that the stage has come to.

    Attributes:
        shape: Its coefficients.
        body: Its mesh.
        violation: That of its limits, with what finer meshes were last seen to add; 0 if it meets them.
        objective: The objective's true value.
        convergence: What its own finer meshes show, if they were made.
    """

    shape: np.ndarray
    body: Body
    violation: float = math.inf
    objective: float = math.inf
    convergence: Convergence | None = None


@dataclass
class ShapeState:
    """All that the stage needs to carry on. It is the same on every rank.

    Attributes:
        present: The part from which the next round starts.
        best: The part that is delivered if the stage ends now.
        descent: What the optimiser keeps from round to round.
        objectives: The objective after each round.
        settled: For how many rounds the mesh has been kept, or 0.
        violations: The violation after each closing round, whose only aim is to meet the limits.
        reach: How far the surface may move in the next round.
        margin: How far inside its limits the part is to be, relatively.
        pressure: The weight of the penalty on broken rules.
        amplification: For each stress and node, how much higher the finer meshes had it.
        notches: How many checks have found a peak that keeps rising.
        finished: Whether ``best`` is verified, or no further round would help.
    """

    present: Candidate
    best: Candidate
    descent: Descent = field(default_factory=Descent)
    objectives: list[float] = field(default_factory=list)
    settled: int = 0
    violations: list[float] = field(default_factory=list)
    reach: float = _REACH
    margin: float = 0.0
    pressure: float = _PRESSURES[0]
    amplification: list[np.ndarray] = field(default_factory=list)
    notches: int = 0
    finished: bool = False


class ShapeStage:
    """Advances a ``ShapeState``, a round at a time. All methods are collective.

    Args:
        source: The geometry.
        objective: What is minimised.
        limits: What has to hold.
        options: The linear solver's.
        state: Where to carry on from, if not from the design.

    Attributes:
        trial: The analysis of the state's present part.
    """

    def __init__(
        self,
        source: Reconstruction,
        objective: Response,
        limits: Sequence[Limit],
        options: Any,
        state: ShapeState | None = None,
    ) -> None:
        self._source = source
        self._objective = objective
        self._limits = limits
        self._options = options
        first = (
            state.present if state else Candidate(*source.meshed(source.first_shape, coarse=True, tell=True))
        )
        self.state = state or ShapeState(first, first)
        self.trial = self._analysed(first.shape, first.body)
        if not state and not self.trial.failure:
            first.violation, first.objective = max(self.trial.violation, 0), self._objective_of(self.trial)
        self.state.finished |= bool(self.trial.failure)

    def best(self) -> Trial:
        """The analysis of the best part."""
        best = self.state.best
        return self.trial if best.body is self.trial.body else self._analysed(best.shape, best.body)

    def advance(self, max_iter: int, go_on: Callable[[], bool]) -> None:
        """Do a round. It is cut short at ``max_iter`` iterations in all, or once ``go_on`` says no."""
        state, source = self.state, self._source
        for row, (_, stress) in zip(state.amplification, self.trial.stresses()):
            stress.amplification = row[self.trial.own_nodes]
        exponent = min(_EXPONENTS[0] * 1.3 ** len(state.objectives), _EXPONENTS[1])
        problem = ShapeProblem(
            self.trial, self._objective, exponent, state.margin, state.reach, state.pressure
        )
        x, reached = descended(problem, state.descent, len(state.violations), max_iter, go_on)
        state.objectives.append(reached.exact_objective)
        shape, moved = problem.moved(x)
        shape = source.on_first_rank(lambda: source.space.near_bounds(shape))
        closes = state.settled and (
            state.settled >= _KEPT_ROUNDS or state.violations or state.descent.gain < _least_gain(reached)
        )
        if state.settled or self._has_settled(reached) or state.descent.iterations >= _FIRST_SHARE * max_iter:
            state.settled += 1
            state.reach = min(state.reach, _LAST_REACHES[bool(closes)])
        self._move_to(problem, shape, source.fitted(moved, shape), reached)
        state.present = Candidate(self.trial.shape, self.trial.body, self._violation())
        state.present.objective = self._objective_of(self.trial)
        if closes:
            self._tighten(may_check=go_on())
        if state.finished and not state.present.violation or _rank(state.present) <= _rank(state.best):
            state.best = state.present

    def _move_to(self, problem: ShapeProblem, shape: np.ndarray, moved: Body, reached: Evaluation) -> None:
        """Analyse a round's shape on a new mesh, or on the moved one. If neither serves, it is dropped."""
        state, source, trial = self.state, self._source, None
        lags = source.on_first_rank(lambda: source.space.lag(moved, shape)) > _MOST_LAG
        if state.settled <= 1 or (state.present.convergence and state.present.convergence.rising):
            peeled = shape if state.settled else problem.peeled(shape)
            trial = self._remeshed(
                source.on_first_rank(lambda: source.space.faired(propped(source.space, peeled, moved))),
                reached,
            )
        if lags and not trial:
            trial = self._remeshed(shape, reached)
        if trial:
            state.descent.follow(moved.nodes, trial.body.nodes)
            state.amplification, state.violations = [], []
        elif not lags:
            trial = self._analysed(shape, moved)
        if trial and not trial.failure:
            self.trial = trial
            state.reach = state.reach if state.settled else min(1.5 * state.reach, _REACH)
        else:
            state.reach /= 2

    def _analysed(self, shape: np.ndarray, body: Body) -> Trial:
        return Trial(self._source, shape, body, self._limits, self._options)

    def _objective_of(self, trial: Trial) -> float:
        evaluator = self._objective.overall(trial.analysis)
        trial.solve()
        return float(evaluator.read().exact[0])

    def _remeshed(self, shape: np.ndarray, reached: Evaluation) -> Trial | None:
        """A shape on a new mesh; None if that fails, or breaks a member."""
        try:
            trial = self._analysed(*self._source.meshed(shape, coarse=not self.state.settled))
        except SolverError:
            return None
        if trial.failure or self._objective_of(trial) > reached.exact_objective + reached.scale / 2:
            return None
        # One hot spot, as in a thin neck, is for the next round to mend.
        before = [*reached.constraints.exact, *reached.constraints.local]
        after = [row for value in trial.values for row in (value.scaled if value.is_local else value.exact)]
        return trial if _excess(trial, after) < 2 * _excess(trial, before) + _NEAR / 2 else None

    def _has_settled(self, reached: Evaluation) -> bool:
        objectives, firm = self.state.objectives, self.state.descent.is_firm or not reached.constraints.local
        steady = len(objectives) > 3 and np.ptp(objectives[-3:]) < 1.5 * _least_gain(reached) * reached.scale
        return bool(firm and steady and reached.violation < _NEAR) and not self._breaks_rules()

    def _breaks_rules(self) -> bool:
        """Whether the present part breaks a rule that a greater penalty may yet mend; which it then gets."""
        broken = self.state.pressure < _PRESSURES[1] and bool(geometry_of(self.trial)[1])
        self.state.pressure *= 1.5 if broken else 1
        return broken

    def _violation(self) -> float:
        """That of the present trial, with what the finer meshes were last seen to add."""
        trial, worst = self.trial, max(self.trial.violation, 0)
        trial.solve()
        for row, (constraint, stress) in zip(self.state.amplification, trial.stresses()):
            if constraint.evaluator is stress and constraint.limit.upper:
                stress.read()
                peak = (row * trial.at_all_nodes(stress.latest.max(axis=0) * stress.judged)).max()
                worst = max(worst, float(peak / constraint.limit.bound - 1))
        return worst

    def _tighten(self, *, may_check: bool) -> None:
        """Check the present part in full if it promises to pass, and aim further inside where it does not."""
        state, trial, present = self.state, self.trial, self.state.present
        uncalibrated = trial.stresses() and not state.amplification
        broken = self._breaks_rules()
        if may_check and not broken and present.violation <= (_CHECKED_FROM if uncalibrated else 0):
            present.convergence = check = converged(trial)
            most = _MOST_AMPLIFICATION[bool(check.rising)]
            state.amplification = [np.minimum(row, most) for row in check.amplification]
            present.violation = max([trial.violation, 0, *(violation for violation, *_ in check.limits)])
            state.notches += bool(check.rising)
            present.violation = max(present.violation, _CHECKED_FROM * bool(check.rising or check.failure))
            state.finished = not present.violation or state.notches >= _MOST_NOTCHES
            state.best.violation = math.inf if not state.best.convergence else state.best.violation
        if present.violation:
            state.margin = min(state.margin + np.clip(present.violation / 2, *_MARGIN_STEPS), _MOST_MARGIN)
        state.violations.append(present.violation)
        recent = state.violations[-_PATIENCE:]
        state.finished |= len(recent) == _PATIENCE and min(recent[1:]) > max(0.9 * recent[0], _CHECKED_FROM)
        present.violation += _CHECKED_FROM * broken


def _excess(trial: Trial, constraints: list[Any]) -> float:
    """The sum of the mean violations of constraints, each a number or a row for the own nodes."""
    own = sum(np.maximum(row, 0).mean() for row in constraints)
    return float(trial.mesh.comm.allreduce(own)) / trial.mesh.comm.size


def _least_gain(reached: Evaluation) -> float:
    """The relative gain that is worth another round. New local multipliers always bring a little."""
    return _SETTLED * (1 if reached.constraints.local else 0.4)


def _rank(candidate: Candidate) -> tuple[float, float]:
    return candidate.violation, candidate.objective

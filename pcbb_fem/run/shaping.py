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
from pcbb_fem.responses.buckling import buckling, rough_factors
from pcbb_fem.responses.response import Limit, Response
from pcbb_fem.run.shape_problem import ShapeProblem
from pcbb_fem.run.shape_round import Descent, descended
from pcbb_fem.shape.map import Restraint
from pcbb_fem.shape.pillars import propped
from pcbb_fem.verify.convergence import Convergence, converged
from pcbb_fem.verify.findings import geometry_of, has_nominal_loads
from pcbb_fem.verify.reconstruction import Reconstruction
from pcbb_fem.verify.trial import ACCURATE, ROUGH, Trial

DEFAULT_MAX_ITER = 240
# In spacings of the spline: how far the surface may move in a round at first, once the mesh is kept, and
# once the limits are all but met.
_FIRST_REACH, _KEPT_REACH, _LAST_REACH = 0.8, 0.25, 0.12
_SETTLED = 0.012  # the objective's change over three rounds, and then the merit's in one
_FEWEST_ROUNDS = 6  # before that, since the objective also rests where it turns
_FIRST_SHARE = 0.45  # of the iterations, after which the mesh is kept even if the shape has not settled
_KEPT_ROUNDS = 3  # on that mesh, before the closing rounds
# The violations that those rounds can mend, at which finer meshes are first asked, and that are all but met.
_MENDABLE, _CHECKED_FROM, _SLIGHT = 0.1, 0.06, 0.02
# In spacings, how far crushed cells may hold the surface back before it is meshed afresh; and if it stalls.
_MOST_LAG = 0.35, 0.1
_PROGRESS = 0.8  # the ratio of two rounds' violations, above which it does
_DAMPING = 2.0  # in the closing rounds, where idle moves would wear the mesh out
_MOST_DOUBLINGS = 5
_MOST_AMPLIFICATION = 1.6
_FAIRED_AMPLIFICATION = 1.1  # on the free surface, once a notch in it has been faired or meshed away
_MOST_NOTCHES = 4  # checks that find one, after which it is taken to be in the design space
_MARGIN_STEPS, _MOST_MARGIN = (0.001, 0.004), 0.05
_EXPONENTS = 12.0, 100.0
_PRESSURES = 10.0, 200.0
_NEAR_BUCKLING = 1.25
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
        closing: How many of those were closing rounds, whose only aim is to meet the limits.
        violations: The violation after each closing round since the last check or new mesh.
        reach: How far the surface may move in the next round.
        margin: How far inside its limits the part is to be, relatively.
        pressure: The weight of the penalty on broken rules.
        amplification: For each stress and node, how much higher the finer meshes had it.
        notches: How many checks have found a peak that keeps rising.
        buckling_cases: The load cases in which the stage has had to limit buckling.
        finished: Whether ``best`` is verified, or no further round would help.
    """

    present: Candidate
    best: Candidate
    descent: Descent = field(default_factory=Descent)
    objectives: list[float] = field(default_factory=list)
    settled: int = 0
    closing: int = 0
    violations: list[float] = field(default_factory=list)
    reach: float = _FIRST_REACH
    margin: float = 0.0
    pressure: float = _PRESSURES[0]
    amplification: list[np.ndarray] = field(default_factory=list)
    notches: int = 0
    buckling_cases: list[int] = field(default_factory=list)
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
        """The accurate analysis of the best part."""
        best = self.state.best
        if best.body is self.trial.body and self.trial.tolerance == ACCURATE:
            return self.trial
        return Trial(self._source, best.shape, best.body, self.trial.limits, self._options)

    def advance(self, max_iter: int, go_on: Callable[[], bool]) -> None:
        """Do a round. It is cut short at ``max_iter`` iterations in all, or once ``go_on`` says no."""
        state, source = self.state, self._source
        problem = self._problem()
        penalty_factor = 2.0 ** min(state.closing, _MOST_DOUBLINGS)
        x, reached = descended(problem, state.descent, penalty_factor, max_iter, go_on)
        state.objectives.append(reached.exact_objective)
        shape, moved = problem.moved(x)
        shape = source.on_first_rank(lambda: source.space.near_bounds(source.space.enclosing(shape, moved)))
        is_idle = state.descent.gain < _least_gain(reached)
        closes = state.closing or state.settled >= _KEPT_ROUNDS or (state.settled and is_idle)
        is_late = state.descent.iterations >= _FIRST_SHARE * max_iter
        if state.settled or ((self._has_settled(reached) or is_late) and not self._limit_buckling()):
            state.settled += 1
            state.reach = min(state.reach, _KEPT_REACH)
        self._move_to(problem, shape, source.fitted(moved, shape), reached)
        state.present = Candidate(self.trial.shape, self.trial.body, self._violation())
        state.present.objective = self._objective_of(self.trial)
        if closes:
            self._tighten(may_check=go_on())
        if state.finished and not state.present.violation or _rank(state.present) <= _rank(state.best):
            state.best = state.present

    def _problem(self) -> ShapeProblem:
        """The next round's subproblem."""
        state = self.state
        for row, (_, stress) in zip(state.amplification, self.trial.stresses()):
            stress.amplification = row[self.trial.own_nodes]
        exponent = min(_EXPONENTS[0] * 1.3 ** len(state.objectives), _EXPONENTS[1])
        is_nearly_met = state.closing and state.present.violation < _SLIGHT
        reach = min(state.reach, _LAST_REACH) if is_nearly_met else state.reach
        restraint = Restraint(reach, state.pressure, _DAMPING * bool(state.closing))
        return ShapeProblem(self.trial, self._objective, exponent, state.margin, restraint)

    def _move_to(self, problem: ShapeProblem, shape: np.ndarray, moved: Body, reached: Evaluation) -> None:
        """Analyse a round's shape on a new mesh, or on the moved one. If neither serves, it is dropped."""
        state, source, trial = self.state, self._source, None
        stalls = len(state.violations) > 1 and state.violations[-1] > _PROGRESS * state.violations[-2]
        lags = source.on_first_rank(lambda: source.space.lag(moved, shape)) > _MOST_LAG[stalls]
        fairs = state.settled <= 1 or self._has_first_notch()
        if fairs:
            trimmed = shape if state.settled else problem.trimmed(shape, moved)
            faired = source.on_first_rank(lambda: source.space.faired(propped(source.space, trimmed, moved)))
            trial = self._remeshed(faired, reached)
        if (fairs or lags) and not trial:  # fairing may have parted a thin neck
            trial = self._remeshed(shape, reached)
        if trial:
            self._carry_over(moved, trial.body)
        elif not lags:
            trial = self._analysed(shape, moved, self.trial.states())
        if trial and not trial.failure:
            self.trial = trial
            state.reach = min(1.5 * state.reach, _KEPT_REACH if state.settled else _FIRST_REACH)
        else:
            state.reach /= 2

    def _has_first_notch(self) -> bool:
        """Whether a peak has just been seen to keep rising, for the first time.

        Fairing removes a notch of the shape. Later ones are mostly of the mesh, and a new one has others.
        """
        check = self.state.present.convergence
        return bool(check and check.rising) and self.state.notches == 1

    def _carry_over(self, old: Body, new: Body) -> None:
        """Take what is known at the nodes of one mesh to those of the next."""
        from scipy.spatial import KDTree

        state, nearest = self.state, KDTree(old.nodes).query(new.nodes, 4)[1]
        state.descent.follow(nearest)
        state.amplification = [_faired(row[nearest].mean(axis=1), new) for row in state.amplification]
        state.violations = []

    def _analysed(self, shape: np.ndarray, body: Body, guess: np.ndarray | None = None) -> Trial:
        limits = [*self._limits, *(buckling(case) >= 1 for case in self.state.buckling_cases)]
        tolerance = ACCURATE if self.state.settled else ROUGH
        return Trial(self._source, shape, body, limits, self._options, guess=guess, tolerance=tolerance)

    def _limit_buckling(self) -> bool:
        """Limit buckling in each load case that comes near to it. Returns whether a limit was added."""
        state, trial = self.state, self.trial
        if not trial.design.solid or has_nominal_loads(trial):
            return False
        factors = rough_factors(trial.analysis, _NEAR_BUCKLING)
        cases = np.setdiff1d(np.flatnonzero(factors < _NEAR_BUCKLING), state.buckling_cases).tolist()
        if cases:
            trial.design.mesh.note(
                "the part comes near to buckling, so its factor is held at 1 or more. For a margin, "
                "state a limit such as buckling() >= 2"
            )
            state.buckling_cases += cases
            state.best.violation = math.inf
        return bool(cases)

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
        values = trial.values[: len(self.trial.values)]
        after = [row for value in values for row in (value.scaled if value.is_local else value.exact)]
        return trial if _excess(trial, after) < 2 * _excess(trial, before) + _MENDABLE else None

    def _has_settled(self, reached: Evaluation) -> bool:
        objectives, firm = self.state.objectives, self.state.descent.is_firm or not reached.constraints.local
        steady = np.ptp(objectives[-3:]) < 1.5 * _least_gain(reached) * reached.scale
        settled = len(objectives) >= _FEWEST_ROUNDS and firm and steady and reached.violation < _MENDABLE
        return bool(settled) and not self._press_rules()

    def _press_rules(self) -> bool:
        """Raise the penalty on the rules if the present part breaks one. Returns whether it was raised."""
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
        broken = self._press_rules()
        if may_check and not broken and present.violation <= (_CHECKED_FROM if uncalibrated else 0):
            self._check()
        if present.violation:
            state.margin = min(state.margin + np.clip(present.violation / 4, *_MARGIN_STEPS), _MOST_MARGIN)
        state.closing += 1
        state.violations.append(present.violation)
        recent = state.violations[-_PATIENCE:]
        state.finished |= len(recent) == _PATIENCE and min(recent[1:]) > max(0.9 * recent[0], 2 * _SLIGHT)
        present.violation += _SLIGHT * broken

    def _check(self) -> None:
        """Analyse the present part on finer meshes, and allow for what they add from now on."""
        state, trial, present = self.state, self.trial, self.state.present
        present.convergence = check = converged(trial)
        state.notches += bool(check.rising)
        rows = np.minimum(check.amplification, _MOST_AMPLIFICATION)
        # A place that has been relieved is not refined again, and must not be forgotten.
        rows = np.maximum(rows, state.amplification) if state.amplification and len(rows) else rows
        state.amplification = [_faired(row, trial.body) if self._has_first_notch() else row for row in rows]
        unsound = _SLIGHT * bool(check.rising or check.failure)
        present.violation = max(trial.violation, unsound, *(violation for violation, *_ in check.limits))
        state.finished = not present.violation or state.notches >= _MOST_NOTCHES
        state.violations = []
        if not state.best.convergence:
            state.best.violation = math.inf


def _faired(amplification: np.ndarray, body: Body) -> np.ndarray:
    """What is left of an amplification when the free surface is meshed afresh. That at the walls stays."""
    left, free = amplification.copy(), body.free_nodes()
    left[free] = np.minimum(left[free], _FAIRED_AMPLIFICATION)
    return left


def _excess(trial: Trial, constraints: list[Any]) -> float:
    """The sum of the mean violations of constraints, each a number or a row for the own nodes."""
    own = sum(np.maximum(row, 0).mean() for row in constraints)
    return float(trial.mesh.comm.allreduce(own)) / trial.mesh.comm.size


def _least_gain(reached: Evaluation) -> float:
    """The relative gain that is worth another round. New local multipliers always bring a little."""
    return _SETTLED * (1 if reached.constraints.local else 0.4)


def _rank(candidate: Candidate) -> tuple[float, float]:
    return candidate.violation, candidate.objective

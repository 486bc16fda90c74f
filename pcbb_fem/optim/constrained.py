"""The driver of every constrained problem: the method of multipliers (Hestenes 1969, Powell 1969), on arrays.

An inner method takes a few steps on the augmented Lagrangian, within the bounds and the volume. Then the
multipliers are updated, and the optimality (KKT) residuals say whether to go on.
"""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pcbb_fem.optim.lagrangian import Constraints, Lagrangian
from pcbb_fem.optim.loop import Answer, Optimiser
from pcbb_fem.optim.ranks import Ranks
from pcbb_fem.optim.result import Status
from pcbb_fem.optim.stopping import DEFAULT_TOL

SUBPROBLEM_ITERATIONS = 6
BREAKDOWNS = (Status.UNSUITED, Status.NOT_FINITE)  # of the inner method, which no further subproblem cures
_PATIENCE = 8  # subproblems without progress
_WARM_PATIENCE = 3  # after a warm start, once the limits are all but met. With 2, a design is 9% heavier.
_COMPLEMENTARITY, _STATIONARITY = 5.0, 2.0  # the residuals that count as converged, in multiples of tol


@dataclass(frozen=True)
class Evaluation:
    """What a problem's functions give at one point.

    Attributes:
        objective: The function to minimise, with any peak smoothed and any regularisation added.
        exact_objective: The objective that the user stated.
        scale: The size of the objective, against which changes are measured.
        constraints: The constraints as the inner method sees them.
        violation: The largest relative violation of a stated limit; negative if all are slack.
        details: Anything else that the caller wants back with the best point.
    """

    objective: float
    exact_objective: float
    scale: float
    constraints: Constraints = field(default_factory=Constraints)
    violation: float = 0.0
    details: dict[str, Any] = field(default_factory=dict)


# From the scale and the constraints at a point to the merit's derivatives by those constraints.
type Weigh = Callable[[float, Constraints], list[np.ndarray]]
# From a point, a Weigh and the relative error allowed, to an evaluation and the merit's gradient; or None
# if there is no value. The weights come first, so that one adjoint solve serves all constraints.
type Evaluate = Callable[[np.ndarray, Weigh, float], tuple[Evaluation, np.ndarray] | None]


@dataclass(frozen=True)
class Residuals:
    """How far an iterate is from the KKT conditions. All are relative, and 0 at a solution.

    Attributes:
        feasibility: The largest violation of a limit.
        complementarity: Σ λ |g| over the slack constraints: what taking up their slack would gain.
        stationarity: What the merit fell by in the last subproblem, or promises to in the next step if that
            is more. Unlike a projected gradient, this is not swamped by a few cells of huge curvature.
    """

    feasibility: float = math.inf
    complementarity: float = math.inf
    stationarity: float = math.inf


@dataclass
class ConstrainedState:
    """All that a ``ConstrainedOptimiser`` needs to carry on.

    Attributes:
        best_x: The best feasible iterate or, while there is none, the least infeasible. At first, the start.
        tol: The relative gain that is not worth further iterations; 0 to go on while a step is possible.
        progress: How far a continuation has come, from 0 to 1.
        best: The evaluation at ``best_x``; None until the present problem has been evaluated.
        best_complementarity: That of ``best``, under the multipliers with which it was found.
        latest: The evaluation at the present iterate.
        residuals: The KKT residuals of the present iterate, with the last subproblem's stationarity.
        lagrangian: The multipliers and penalty parameters of the present subproblem.
        inner: The inner method's ``State``, in a snapshot.
        first_step: The step size for the inner method to start with; NaN for its own.
        merits: The merit at each iterate of the present subproblem.
        outcomes: At the end of each recent subproblem, the violation and the best objective.
        evaluations: The number of calls of the problem's functions.
        status: Why the present problem is finished, if it is.
        is_warm: Whether the start is near a solution. It then has greater penalties, and settles sooner.
    """

    best_x: np.ndarray
    tol: float = DEFAULT_TOL
    progress: float = 1.0
    best: Evaluation | None = None
    best_complementarity: float = math.inf
    latest: Evaluation | None = None
    residuals: Residuals = field(default_factory=Residuals)
    lagrangian: Lagrangian | None = None
    inner: Any = None
    first_step: float = math.nan
    merits: list[float] = field(default_factory=list)
    outcomes: list[list[float]] = field(default_factory=list)
    evaluations: int = 0
    status: Status | None = None
    is_warm: bool = False


class ConstrainedOptimiser:
    """Advances a ``ConstrainedState``, an iteration at a time. All methods are collective.

    Args:
        evaluate: The problem.
        state: A new state, or a snapshot.
        feasibility_tol: The violation up to which a point is feasible.
        smooth: Whether the problem is smooth and has no constraints. It is then its own only subproblem,
            and ends by the inner method's test.
        shares: The weight of each own cell in a local constraint.
        settings: The keyword arguments of the inner ``Optimiser``.

    Attributes:
        inner: The inner method; None before the first step.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        state: ConstrainedState,
        *,
        feasibility_tol: float,
        smooth: bool = False,
        shares: Any = None,
        **settings: Any,
    ) -> None:
        self.state = state
        self._evaluate = evaluate
        self._feasibility_tol = feasibility_tol
        self._smooth = smooth
        self._shares = shares
        self._settings = settings
        self._ranks = Ranks(settings["comm"])
        self.inner: Any = self._new_inner() if state.inner else None
        state.inner = None

    def snapshot(self) -> ConstrainedState:
        """The state, with the inner method's."""
        return replace(self.state, inner=self.inner and self.inner.state())

    def step(self, max_eval: float = math.inf) -> bool:
        """Do the next piece of work within ``max_eval`` evaluations. Returns whether it gave an iterate."""
        state, inner = self.state, self.inner
        if state.status or state.evaluations >= max_eval:
            return False
        moved = state.best is None
        if inner is None:
            self.inner = self._new_inner()
        elif not state.merits:
            inner.refresh()
        elif not (moved := inner.step(inner.nfev + max_eval - state.evaluations)):
            if inner.status:
                self._end_subproblem()
            return False
        self._accept()
        if self.inner.status or (len(state.merits) > SUBPROBLEM_ITERATIONS and not self._smooth):
            self._end_subproblem()
        return moved

    def restart(
        self, tol: float, progress: float, x: np.ndarray | None, first_step: float = math.nan
    ) -> None:
        """Go on to a problem that has changed, with the same multipliers.

        The inner method starts afresh from ``x``. Without one, it keeps its iterate and its memory.
        """
        state = self.state
        if len(state.merits) > 1 and not self._smooth:
            self._end_subproblem()
        state.tol, state.progress = tol, progress
        state.best = state.status = None
        state.merits, state.outcomes = [], []
        if x is not None:
            self.inner = None
            state.best_x = x
            state.first_step = first_step

    def best_residuals(self) -> Residuals:
        """The residuals of the best point, under its own multipliers or the present ones, if better."""
        if not self.state.best:
            return self.state.residuals
        found = self._residuals(self.state.best)
        return replace(found, complementarity=min(found.complementarity, self.state.best_complementarity))

    def offer(self, x: np.ndarray) -> bool:
        """Evaluate a point within the bounds, and keep it if it is the best. Returns if it is feasible."""
        evaluation = self._merit(x).details
        if evaluation:
            self._keep_if_best(x, evaluation)
        return bool(evaluation) and evaluation.violation <= self._feasibility_tol

    def _new_inner(self) -> Optimiser:
        state, tol = self.state, self.state.tol if self._smooth else 0
        return Optimiser(
            self._merit, state.best_x, tol=tol, state=state.inner, step=state.first_step, **self._settings
        )

    def _lagrangian(self, scale: float, constraints: Constraints) -> Lagrangian:
        return self.state.lagrangian or Lagrangian.first(scale, constraints, warm=self.state.is_warm)

    def _merit(self, x: np.ndarray) -> Answer:
        def weigh(scale: float, constraints: Constraints) -> list[np.ndarray]:
            return self._lagrangian(scale, constraints).weights(constraints, self._shares)

        found = self._evaluate(x, weigh, self._accuracy())
        self.state.evaluations += 1
        if found is None:
            return Answer(math.inf, np.zeros_like(x), None)
        evaluation, gradient = found
        lagrangian = self._lagrangian(evaluation.scale, evaluation.constraints)
        added, _ = lagrangian.terms(evaluation.constraints, self._shares, self._ranks)
        return Answer(evaluation.objective + added, gradient, evaluation)

    def _accuracy(self) -> float:
        """The relative gain of the last steps, at most 1%, and less after each trial that is refused."""
        merits = np.array(self.state.merits[-4:])
        gain = 0.001 if self.state.latest else 0.01
        if len(merits) > 1:
            gain = min(statistics.median_low(np.abs(np.diff(merits))) / (np.abs(merits).max() or 1), 0.01)
        return gain / 4 ** (self.inner.refusals if self.inner else 0)

    def _accept(self) -> None:
        state, inner = self.state, self.inner
        state.merits.append(inner.f)
        state.latest = latest = inner.details or state.latest  # a point without a value ends the problem
        assert latest
        state.lagrangian = self._lagrangian(latest.scale, latest.constraints)
        state.residuals = self._residuals(latest)
        self._keep_if_best(inner.x, latest)

    def _residuals(self, evaluation: Evaluation) -> Residuals:
        assert self.state.lagrangian
        _, complementarity = self.state.lagrangian.terms(evaluation.constraints, self._shares, self._ranks)
        return Residuals(max(evaluation.violation, 0.0), complementarity, self.state.residuals.stationarity)

    def _keep_if_best(self, x: np.ndarray, evaluation: Evaluation) -> None:
        def rank(each: Evaluation) -> tuple[float, float]:
            objective = each.objective if self._smooth else each.exact_objective
            return max(each.violation, self._feasibility_tol), objective

        if self.state.best is None or rank(evaluation) <= rank(self.state.best):
            self.state.best_x, self.state.best = x, evaluation
            self.state.best_complementarity = self._residuals(evaluation).complementarity

    def _end_subproblem(self) -> None:
        state, inner = self.state, self.inner
        if self._smooth or inner.status in BREAKDOWNS:
            state.status = inner.status
            return
        latest, lagrangian, best = state.latest, state.lagrangian, state.best
        assert latest and lagrangian and best
        decrease = max(state.merits[0] - min(state.merits), 0 if inner.status else inner.predicted_decrease())
        state.residuals = replace(state.residuals, stationarity=decrease / lagrangian.scale)
        feasible_best = best.exact_objective if best.violation <= self._feasibility_tol else math.inf
        state.outcomes = [*state.outcomes[-_PATIENCE:], [latest.violation, feasible_best]]
        state.status = self._status(lagrangian.scale)
        state.lagrangian = lagrangian.updated(
            latest.scale, latest.constraints, self._feasibility_tol, state.progress
        )
        state.merits = []

    def _status(self, scale: float) -> Status | None:
        residuals, tol = self.state.residuals, self.state.tol
        feasible = residuals.feasibility <= self._feasibility_tol
        stationary = residuals.stationarity <= _STATIONARITY * tol
        if feasible and stationary and residuals.complementarity <= _COMPLEMENTARITY * tol:
            return Status.CONVERGED
        is_near = self.state.best and self.state.best.violation <= 2 * self._feasibility_tol
        patience = _WARM_PATIENCE if self.state.is_warm and is_near else _PATIENCE
        violations, objectives = np.array(self.state.outcomes[-patience - 1 :]).T
        if len(violations) <= patience or (not feasible and violations[-1] < 0.95 * violations[:-1].min()):
            return None
        if objectives[-1] == math.inf:
            return Status.INFEASIBLE
        idle = objectives[0] - objectives[-1] <= _STATIONARITY * tol * scale
        return Status.SETTLED if idle and (tol or stationary) else None

"""One round of the shape stage: a subproblem of the constrained driver, whose variables are new each time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.optim.constrained import (
    SUBPROBLEM_ITERATIONS,
    ConstrainedOptimiser,
    ConstrainedState,
    Evaluation,
    Weigh,
)
from pcbb_fem.optim.lagrangian import Constraints, Lagrangian
from pcbb_fem.run.shape_problem import ShapeProblem

# If a part is a little thicker all over, its stress falls as its mass rises. So the local multipliers add
# up to about 1 at an optimum. Far more would thicken the whole part for the sake of one notch.
_TOTAL_MULTIPLIER = 2.0
_LOCAL_PENALTIES, _SHARED_PENALTY = (5.0, 1000.0), 40.0
_TOLERANCES = 1e-3, 1e-2  # of the solvers; between these, the gain of the last steps
# A hot spot of a few nodes needs a multiplier of hundreds, so a node's penalty rises with its multiplier.
_PENALTY_PER_MULTIPLIER = 15.0
_FORGOTTEN = 2 * SUBPROBLEM_ITERATIONS  # the first steps, whose hot spots are those of the design's cells
_FAR = 0.2  # a violation that says nothing of the multiplier, and would wind it up for many rounds
_MOST_REFUSALS = 4  # trial points of one step, after which a new mesh promises more


@dataclass
class Descent:
    """What the optimiser keeps from round to round. It is the same on every rank.

    Attributes:
        lagrangian: The multipliers and penalty parameters. Its local rows cover all nodes.
        inner: The inner method's state, with the curvature that it has learnt.
        variables: The places on the spline's grid of that state's variables.
        reach: The length that those variables are in units of.
        gain: What the merit fell by in the last round, relatively.
        iterations: The number of steps so far.
        evaluations: The number of analyses so far.
    """

    lagrangian: Lagrangian | None = None
    inner: Any = None
    variables: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    reach: float = 1.0
    gain: float = math.inf
    iterations: int = 0
    evaluations: int = 0

    @property
    def is_firm(self) -> bool:
        """Whether the local penalty has reached its usual height."""
        return bool(self.lagrangian and self.lagrangian.local_penalty >= _LOCAL_PENALTIES[1])

    def follow(self, nearest: np.ndarray) -> None:
        """Carry the multipliers to a new mesh, each of whose nodes has a row of the ``nearest`` old ones."""
        assert self.lagrangian
        rows = [row[nearest].mean(axis=1) for row in self.lagrangian.local_multipliers]
        self.lagrangian = replace(self.lagrangian, local_multipliers=rows)


def descended(
    problem: ShapeProblem, descent: Descent, penalty_factor: float, max_iter: int, go_on: Callable[[], bool]
) -> tuple[np.ndarray, Evaluation]:
    """The variables at the end of a subproblem, and the evaluation there. Collective.

    A ``penalty_factor`` above 1 is a factor on the usual penalty parameters. The subproblem is cut short at
    ``max_iter`` iterations in all, or once ``go_on`` says no.
    """
    trial, comm = problem.trial, problem.trial.mesh.comm
    state = ConstrainedState(np.zeros(len(problem.variables)), tol=0, inner=_inner_state(problem, descent))

    def evaluate(x: np.ndarray, weigh: Weigh, accuracy: float) -> Any:
        def weigh_from_start(scale: float, constraints: Constraints) -> list[np.ndarray]:
            state.lagrangian = state.lagrangian or _lagrangian(
                problem, descent, penalty_factor, scale, constraints
            )
            return weigh(scale, constraints)

        found = problem(x, weigh_from_start, float(np.clip(accuracy, *_TOLERANCES)))
        if not found and not state.latest:
            raise SolverError("The derivative by the part's shape could not be found.")
        return found

    optimiser = ConstrainedOptimiser(
        evaluate, state, feasibility_tol=0, shares=problem.shares, bounds=(-1, 1), comm=comm, stiff=True
    )
    optimiser.step()
    steps, inner = 0, optimiser.inner
    while state.merits and descent.iterations + steps < max_iter and not (state.status or inner.refusals):
        if not go_on():
            break
        steps += optimiser.step(state.evaluations + _MOST_REFUSALS)
    if state.merits:
        optimiser.restart(0, 1, None)  # which updates the multipliers
    assert state.lagrangian and state.latest
    descent.iterations += max(steps, 1)
    descent.evaluations += state.evaluations
    descent.lagrangian = state.lagrangian
    descent.gain = state.residuals.stationarity if steps else 0.0
    rows = state.lagrangian.local_multipliers if descent.is_firm or descent.iterations > _FORGOTTEN else []
    descent.lagrangian = replace(state.lagrangian, local_multipliers=list(map(trial.at_all_nodes, rows)))
    descent.inner, descent.variables = comm.bcast((inner.state() if steps else None, problem.variables))
    descent.reach = problem.reach
    return inner.x, state.latest


def _inner_state(problem: ShapeProblem, descent: Descent) -> Any:
    """The inner method's last state, for a problem's variables and at their origin."""
    if not descent.inner:
        return None
    arrays, scalars = descent.inner
    rows = np.minimum(np.searchsorted(descent.variables, problem.variables), len(descent.variables) - 1)
    known, ratio = descent.variables[rows] == problem.variables, problem.reach / descent.reach
    factors = {"s_": 1 / ratio, "y_": ratio}  # of the steps and the changes of the gradient
    moved = {name: known * values[rows] * factors.get(name[:2], 1) for name, values in arrays.items()}
    moved["rate"][~known] = np.median(arrays["rate"])
    return moved | dict.fromkeys(("x", "best_x"), np.zeros(len(rows))), scalars


def _lagrangian(
    problem: ShapeProblem, descent: Descent, penalty_factor: float, scale: float, constraints: Constraints
) -> Lagrangian:
    """The parameters of a subproblem, from those of the last and the constraints at its start."""
    first, trial = Lagrangian.first(scale, constraints), problem.trial
    lowest, highest = _LOCAL_PENALTIES
    shared = [_SHARED_PENALTY] * len(first.penalties)
    last = descent.lagrangian or replace(first, penalties=shared, local_penalty=lowest, local_multipliers=[])
    excess = trial.mesh.comm.allreduce(sum(problem.shares @ np.maximum(row, 0) for row in constraints.local))
    most = max(2.5 * last.local_penalty, 10 * lowest)
    penalty = min(max(min(_TOTAL_MULTIPLIER / max(excess, 1e-9), most), last.local_penalty), highest)
    multipliers = np.where(np.greater(last.violations, _FAR), 0, last.multipliers).tolist()
    rows = [row[trial.own_nodes] for row in last.local_multipliers] or first.local_multipliers
    total = trial.mesh.comm.allreduce(sum(problem.shares @ row for row in rows))
    known = len(multipliers)  # the stage may have added a limit
    return replace(
        last,
        multipliers=multipliers + first.multipliers[known:],
        penalties=[penalty_factor * each for each in shared]
        if penalty_factor > 1
        else last.penalties + shared[known:],
        violations=last.violations + first.violations[known:],
        shifts=np.subtract(constraints.exact, constraints.shared).tolist(),
        local_multipliers=[row * min(1, _TOTAL_MULTIPLIER / max(total, 1e-9)) for row in rows],
        penalty_per_multiplier=_PENALTY_PER_MULTIPLIER,
        local_penalty=penalty_factor * highest if penalty_factor > 1 else float(penalty),
    )

"""Takes the optimiser through the stages of a continuation, an iteration at a time."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pcbb_fem.design.greyness import non_discreteness
from pcbb_fem.errors import SolverError
from pcbb_fem.optim import Status
from pcbb_fem.optim.constrained import BREAKDOWNS, ConstrainedOptimiser, Evaluation, Weigh
from pcbb_fem.responses.limits import MET
from pcbb_fem.run.continuation import SETTLED
from pcbb_fem.run.evaluation import evaluate
from pcbb_fem.run.history import History
from pcbb_fem.run.settings import Settings
from pcbb_fem.run.state import RunState
from pcbb_fem.run.study import Study
from pcbb_fem.solve.newton import NewtonError
from pcbb_fem.store.packing import pack
from pcbb_fem.store.records import Checkpoint

# The objective's error is about the square of the solver's tolerance, times what the preconditioner
# overlooks. This factor keeps it near a hundredth of a step's gain.
_TOLERANCE_FACTOR = 0.03
_EARLY_TOL_FACTOR = 4  # an early stage only has to come near its minimum
_FEASIBLE = 0.8 * MET  # the rest is for what the last, accurate evaluation may change
_PERTURBATION = 0.4  # of a design that stays uniform. Without it, 3 of 24 seeded runs fail.
_INHERITED_STEP = 0.4  # of the step size, under the next sharpness. A fresh start takes 4% more evaluations.
# The shares of the way to the solid that are tried. Without them the nearest design to an unreachable limit
# has up to 140 times the stress.
_THICKENINGS = 2.0 ** np.arange(-6, 1)
_MOST_SETBACKS = 2  # without them, 7 of 24 seeded fine L-brackets fail
# A violation that a setback or the shape stage can cure. The nodes of any design's first part show as much.
_NEAR = 0.5


class Search:
    """A run in progress. The start of a stage counts as an iteration, and has a row in the history.

    Attributes:
        state: What a checkpoint holds of the run.
        optimiser: What advances the optimiser's part of that state.
        history: The rows so far.
        started: When the run would have begun, had it never been stopped.
    """

    def __init__(self, study: Study, settings: Settings, x0: Any, checkpoint: Checkpoint | None) -> None:
        self._study, self._settings = study, settings
        self._max_eval = settings.max_eval or math.inf
        self.history = History(checkpoint.history if checkpoint else None)
        self.started = time.perf_counter()
        if checkpoint:
            self.state = RunState.stored(study, checkpoint)
            study.analysis.restore(checkpoint.rank_arrays, checkpoint.scalars)
            self.started -= self.history.last("seconds")[0]
        else:
            self.state = RunState.first(study, x0, settings.warm_up)
            study.analysis.reset()
        self.state.optimiser.tol = self._tol()  # a resumed run may be given another
        self.optimiser = ConstrainedOptimiser(
            self._evaluate,
            self.state.optimiser,
            feasibility_tol=_FEASIBLE,
            smooth=not study.is_constrained,
            shares=study.shares,
            weights=study.design.weights,
            volume=study.design.volume,
            bounds=study.design.bounds,
            method=settings.method,
            options=settings.options,
            comm=study.comm,
            stiff=study.is_ill_conditioned,
            noisy=study.is_constrained,
        )
        # Stated stages share a tight limit. Hurrying any others would spoil the design, so they are cut off.
        shared = not study.is_constrained and not study.stages[-1].automatic
        limits = [settings.max_iter, self._max_eval] if shared else [math.inf, math.inf]
        continuation = self.state.continuation
        if (not self._outcome() and continuation.rewind(limits, self._spent())) or not continuation.ends:
            self._start_stage(self.state.optimiser.best_x)

    @property
    def best(self) -> Evaluation:
        """The evaluation at the best design of the present stage."""
        best = self.state.optimiser.best or self.state.optimiser.latest
        assert best
        return best

    def adopt(self, summary: dict[str, Any]) -> None:
        """Take from its summary whether a run of format 1 or 2 had come to an end of its own."""
        if not (message := summary["message"]).startswith("Stopped"):
            del self.state.continuation.stages[1:]
            self.state.optimiser.status = (
                Status.STALLED if message.startswith("Stalled") else Status.CONVERGED
            )

    def ending(self) -> Status | None:
        """Why the run cannot go on, if it cannot."""
        optimiser = self.state.optimiser
        if outcome := self._outcome():
            return outcome
        if optimiser.evaluations >= self._max_eval:
            return Status.MAX_EVAL
        return Status.MAX_ITER if self.history.iterations >= self._settings.max_iter else None

    def advance(self) -> dict[str, Any] | None:
        """Take a step, or start the next stage. Returns the history's new row, if any."""
        timings, continuation, state = self.state.timings, self.state.continuation, self.state.optimiser
        before = time.perf_counter() - timings["evaluations"]
        if not continuation.is_last and self._stage_is_over():
            self._next_stage()
        limit = self._max_eval if continuation.is_last else min(self._max_eval, continuation.ends[1])
        row = self._add_row() if self.optimiser.step(limit) else None
        if continuation.is_last and row and not state.merits and self.best.violation > _FEASIBLE:
            # Hot spots hop from cell to cell, so the peak stays a little above what each cell aims at.
            continuation.tighten(self._local_violation(state.latest))
        if continuation.is_last and state.status is Status.INFEASIBLE:
            if self._may_step_back():
                self._step_back()
            else:
                self._restore_feasibility()
        timings["optimiser"] += time.perf_counter() - timings["evaluations"] - before
        return row

    def checkpoint(self) -> Checkpoint:
        """What lets another process carry on from here."""
        data, cells = pack(replace(self.state, optimiser=self.optimiser.snapshot()))
        warm_starts, counts = self._study.analysis.save()
        x = self.optimiser.inner.x if self.optimiser.inner else self.state.optimiser.best_x
        return Checkpoint(cells | {"x": x}, warm_starts, {"state": data, **counts}, self.history.columns())

    def _spent(self) -> tuple[int, int]:
        return self.history.iterations, self.state.optimiser.evaluations

    def _tol(self) -> float:
        return self._settings.tol * (1 if self.state.continuation.is_last else _EARLY_TOL_FACTOR)

    def _outcome(self) -> Status | None:
        """How the stated problem was finished, if it was."""
        continuation, status = self.state.continuation, self.state.optimiser.status
        if not continuation.is_last:
            return None
        # Under the sharpest projection a design is black and white, and has nothing left to gain.
        if continuation.stage.automatic and not self._study.is_constrained and self._settings.tol:
            return Status.CONVERGED if self._stage_is_over() and status not in BREAKDOWNS else status
        return status

    def _stage_is_over(self) -> bool:
        continuation, state = self.state.continuation, self.state.optimiser
        if state.best is None:
            return False
        spent = np.greater_equal(self._spent(), continuation.ends).any()
        if state.status or (spent and not continuation.is_last):
            return True
        stage = continuation.stage
        if not stage.automatic or self._error() > SETTLED:
            return False
        return stage.sharpens or self._study.is_constrained or not self._is_uniform()

    def _error(self) -> float:
        """How far the present stage is from being solved: by its objective's change, and by its residuals."""
        state: Any = self.state.optimiser
        rows = 5 if self._study.is_constrained else 3  # under limits the objective does not fall steadily
        values = self.history.last("objective", rows)
        change = float(np.ptp(values)) / (state.latest.scale or 1) if len(values) == rows else math.inf
        return max(change, state.residuals.feasibility / 2, 2 * state.residuals.complementarity)

    def _local_violation(self, evaluation: Any) -> float:
        """The largest relative violation of a limit on cells."""
        pairs = zip(self._study.formulation.constraints, evaluation.details["limits"])
        local = [limit for constraint, limit in pairs if constraint.is_local]
        return max(((each["value"] - each["limit"]) / (abs(each["limit"]) or 1) for each in local), default=0)

    def _is_uniform(self) -> bool:
        """Whether the design may only rest on a saddle. A process soon shapes any that is not quite even."""
        x, least = self.state.optimiser.best_x, 0.02 if self._study.design.making.is_ill_conditioned else 0.6
        return self._study.mesh.mean((x < 0.1) | (x > 0.9)) <= least

    def _exploited_greyness(self, evaluation: Evaluation) -> float:
        """The mean of 4 ρ (1 − ρ) over that of ρ, if a peak or a mode counts: only those gain by grey."""
        study, density = self._study, evaluation.details["density"]
        binding = [
            constraint.evaluator
            for constraint, limit in zip(study.formulation.constraints, evaluation.details["limits"])
            if not limit["met"] or math.isclose(limit["value"], limit["limit"], rel_tol=0.3)
        ]
        if all(evaluator.is_smooth_sum for evaluator in (study.formulation.objective, *binding)):
            return 0.0
        return non_discreteness(study.mesh, density) / (study.mesh.mean(density) or 1)

    def _next_stage(self) -> None:
        mesh, continuation, inner = self._study.mesh, self.state.continuation, self.optimiser.inner
        latest: Any = self.state.optimiser.latest
        # Nothing is gained by lingering where the limits are out of reach.
        error = 0.0 if self.state.optimiser.status is Status.INFEASIBLE else self._error()
        continuation.advance(error, self._exploited_greyness(latest), self._is_uniform())
        if continuation.stage.perturbed:
            self._start_stage(inner.best_x + _PERTURBATION * (mesh.random(0) - 0.5))
        elif not continuation.stage.sharpens:
            self._start_stage(inner.best_x)
        elif self._study.is_constrained:
            self._start_stage(None)  # so slight a change that the secants still serve
        else:
            self._start_stage(inner.best_x, _INHERITED_STEP * inner.last_step)

    def _start_stage(self, x: np.ndarray | None, first_step: float = math.nan) -> None:
        self.state.continuation.allot(self._spent(), converges=self._settings.tol > 0)
        self.optimiser.restart(self._tol(), self.state.continuation.stage.progress, x, first_step)

    def _may_step_back(self) -> bool:
        """Whether a hot spot has stayed just over its limit: in so sharp a design no cell can grow."""
        continuation = self.state.continuation
        if not continuation.stage.sharpens or continuation.setbacks >= _MOST_SETBACKS:
            return False
        return _FEASIBLE < self._local_violation(self.best) < _NEAR and not self._is_left_to_shaping()

    def _step_back(self) -> None:
        state: Any = self.state.optimiser
        self.state.abandoned.append(state.best_x)
        self.state.continuation.step_back()
        self._start_stage(state.best_x)
        state.lagrangian = state.lagrangian.renewed(self.state.continuation.setbacks)

    def _is_left_to_shaping(self) -> bool:
        """Whether a shape stage will add material, and only where it is needed."""
        return self._settings.verify and self.best.violation < _NEAR

    def _remedies(self) -> Iterator[np.ndarray]:
        """The designs that setbacks left behind; then the nearest of all, moved towards the solid.

        A sharp design can hardly grow by its gradient, since a new cell is overstressed before it is of use.
        Thickening ends with the solid, so the nearest design is never worse than that.
        """
        state = self.state.optimiser
        yield from self.state.abandoned
        # After a warm start, a run from the uniform design is the better cure.
        if self._study.most_material == 1 and not self._is_left_to_shaping() and not state.is_warm:
            nearest, upper = state.best_x, self._study.design.bounds[1]
            yield from (nearest + share * (upper - nearest) for share in _THICKENINGS)

    def _restore_feasibility(self) -> None:
        """Go on from the first remedy that meets the limits. If none does, the nearest design is kept."""
        state = self.state.optimiser
        for x in self._remedies():
            if state.evaluations >= self._max_eval:
                state.status = None  # for a resumed run to go on
                return
            if self.optimiser.offer(x):
                self._start_stage(state.best_x, _INHERITED_STEP * self.optimiser.inner.last_step)
                return

    def _evaluate(self, x: np.ndarray, weigh: Weigh, accuracy: float) -> tuple[Evaluation, np.ndarray] | None:
        started = time.perf_counter()
        tolerance = max(_TOLERANCE_FACTOR * math.sqrt(accuracy), 1e-9)
        try:
            return evaluate(self._study, x, self.state.continuation.stage, tolerance, weigh)
        except SolverError as error:
            # Under limits or rules a trial may be a design in pieces. The line search then shortens the step.
            if self.optimiser.inner and (self._study.is_ill_conditioned or isinstance(error, NewtonError)):
                return None
            raise
        finally:
            self.state.timings["evaluations"] += time.perf_counter() - started

    def _add_row(self) -> dict[str, Any]:
        inner, stage, latest = (
            self.optimiser.inner,
            self.state.continuation.stage,
            self.state.optimiser.latest,
        )
        assert latest
        row = {
            "iteration": self.history.iterations + 1,
            "stage": self.state.continuation.number,
            "objective": latest.exact_objective,
            "volume": inner.volume,
            "volume_fraction": self._study.mesh.mean(latest.details["density"]),
            "evaluations": self.state.optimiser.evaluations,
            "step": inner.last_step,
            "penalty": stage.penalty,
            "sharpness": stage.sharpness,
            "coarse": int(stage.coarse),
            "seconds": self._study.comm.bcast(time.perf_counter() - self.started),
            **{name: limit["value"] for name, limit in zip(self._study.columns, latest.details["limits"])},
        }
        self.history.append(row)
        return row

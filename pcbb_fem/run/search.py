"""Takes the optimiser through the stages, an iteration at a time."""

import copy
import math
import statistics
import time
from dataclasses import astuple
from typing import Any

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.optim import Optimiser, Status
from pcbb_fem.responses.limits import LimitResult
from pcbb_fem.run.history import History
from pcbb_fem.run.limit_keeper import LimitKeeper
from pcbb_fem.run.result import DesignResult
from pcbb_fem.run.schedule import Schedule
from pcbb_fem.run.settings import Settings
from pcbb_fem.run.start import starting_design
from pcbb_fem.run.study import Study
from pcbb_fem.solve.newton import NewtonError
from pcbb_fem.soundness.after import grey_share
from pcbb_fem.store.records import Checkpoint

_LOOSEST, _TIGHTEST = 3e-3, 1e-9
# The objective's error is about the square of the solver's tolerance, times what the
# preconditioner overlooks. This factor keeps it near a hundredth of a step's gain.
_TOLERANCE_FACTOR = 0.03
_SAVED = ("evaluations", "offset", "stale", "merits", "before", "best")
_AT_REST = (Status.STALLED, Status.NO_DESCENT)
_CRISP = 0.1  # of the material in grey cells
_SHAKE = 0.4
_SHORTER = 0.4  # of the step size, under the next sharpness
_EARLY_TOL_FACTOR = 4  # an early stage only has to come near its minimum


class Search:
    """All of a run that a checkpoint holds. Moving on to a stage counts as an iteration, and has a row.

    Attributes:
        timings: Seconds spent so far, by purpose.
        started: When the run would have begun, had it never been stopped.
    """

    def __init__(self, study: Study, settings: Settings, x0: Any, checkpoint: Checkpoint | None) -> None:
        self._study, self._settings = study, settings
        self._optimiser: Any = None
        self._limits = LimitKeeper(study) if study.is_stiff else None
        self._evaluations = 0
        self._merits: list[float] = []  # of the iterates of the present stage, or round
        self._before = math.inf  # the last merit of the stage before
        self._best: dict[str, Any] = {}
        self._accepted, self._solved = (
            -1,
            False,
        )  # the analysis' version at the iterate; whether it is still there
        self._offset = 0.0  # kept from the optimiser, whose tests are relative
        self._trials = 0  # in the present iteration
        self._density = self._best_density = np.zeros(0)
        self._solver_start = study.analysis.solver_iterations
        self._stale = False  # whether the optimiser's memory is of another function
        self.history = History(checkpoint.history if checkpoint else None)
        self.started = time.perf_counter()
        self.timings = {"set_up": study.set_up_seconds, "evaluations": 0.0, "optimiser": 0.0}
        if checkpoint:
            self._restore(checkpoint)
        else:
            self._x0 = starting_design(study, x0)
            study.analysis.reset()
            self._schedule = Schedule.planned(study, settings.warm_up)

    @property
    def solver_iterations(self) -> int:
        """How many the linear solver has taken in this process."""
        return self._study.analysis.solver_iterations - self._solver_start

    def ending(self) -> Status | None:
        """Why the run cannot go on, if it cannot."""
        if self._optimiser is None:
            return None
        if self._schedule.is_last and (status := self._status()) and not self._tries_again(status):
            # Under the sharpest step a design that cannot move is simply black and white.
            return Status.CONVERGED if self._schedule.stage.sharpens and status in _AT_REST else status
        if self.history.iterations >= self._settings.max_iter:
            return Status.MAX_ITER
        return Status.MAX_EVAL if self._evaluations >= (self._settings.max_eval or math.inf) else None

    def advance(self) -> dict[str, Any] | None:
        """Take a step, or start the next round or stage. Returns the history's new row, if any."""
        started, evaluating = time.perf_counter(), self.timings["evaluations"]
        self._trials, moved = 0, True
        optimiser, schedule = self._optimiser, self._schedule
        spent = (self._settings, self.history.iterations, self._evaluations)
        status = optimiser and self._status()
        if optimiser is None or status or (not schedule.is_last and schedule.is_over(*spent)):
            self._end_stage(status)
            schedule.advance(*spent, self._has_shape)
            self._start_stage()
        elif self._stale:
            self._start_optimiser(optimiser.best_x)
        elif self._limits and self._limits.rounds.is_due(optimiser):
            self._limits.close_round(schedule.stage, last=schedule.is_last)
            self._solved, moved = self._accepted == self._study.analysis.version, False
            self._refresh()
            self._limits.accept(self._score, self._offset)
        else:
            left = schedule.evaluation_limit(self._settings) - self._evaluations
            moved = optimiser.step(None if left == math.inf else optimiser.nfev + left)
        self.timings["optimiser"] += (
            time.perf_counter() - started - (self.timings["evaluations"] - evaluating)
        )
        return self._add_row() if moved else None

    def result(self) -> DesignResult:
        """The best of the present stage so far."""
        return DesignResult(
            x=self._best_x.copy(),
            fun=self._best["objective"],
            nit=self.history.iterations,
            nfev=self._evaluations,
            success=False,
            message="Running.",
            history=self.history.columns(),
            density=self._best_density.copy(),
            warnings=list(self._study.warnings),
            constraints=[LimitResult(*row) for row in self._best["limits"]],
            mesh=self._study.mesh,
        )

    def checkpoint(self) -> Checkpoint:
        """What lets another process carry on from here."""
        arrays, scalars = self._optimiser.state()
        cells = {f"optimiser_{name}": values for name, values in arrays.items()} | {"x": self._optimiser.x}
        starts, counts = self._study.analysis.save()
        run = {"optimiser": scalars, **self._schedule.save(), **counts, "timings": dict(self.timings)}
        run |= {name: getattr(self, f"_{name}") for name in _SAVED}
        if self._limits:
            on_cells, run["limits"] = self._limits.save()
            cells |= on_cells
        return Checkpoint(cells, starts, copy.deepcopy(run), self.history.columns())

    def _restore(self, checkpoint: Checkpoint) -> None:
        run, prefix = checkpoint.scalars, "optimiser_"
        self._schedule, self.timings = Schedule.restored(run), run["timings"]
        self._study.analysis.restore(checkpoint.rank_arrays, run)
        self.started -= self.history.last("seconds")[0]
        arrays = {
            name.removeprefix(prefix): a for name, a in checkpoint.cell_arrays.items() if prefix in name
        }
        self._start_optimiser(arrays["x"], (arrays, run["optimiser"]))
        if "merits" not in run:  # format 1, whose merit was the objective
            run["merits"] = (self.history.last("objective", self._optimiser.nit + 1) - run["offset"]).tolist()
            run["best"] = {"objective": self._optimiser.best_f + run["offset"], "limits": []}
            run |= {"stale": self._study.formulation.objective.revised, "before": math.inf}
        for name in _SAVED:
            setattr(self, f"_{name}", run[name])
        if self._limits:
            self._limits.restore(checkpoint.cell_arrays, run["limits"])
        self._best_density = self._study.physical(self._best_x)

    @property
    def _best_x(self) -> np.ndarray:
        return self._limits.rounds.best_x if self._limits else self._optimiser.best_x

    def _status(self) -> Status | None:
        """Why the present stage is done, if it is."""
        optimiser, schedule, settings = self._optimiser, self._schedule, self._settings
        if self._limits:
            if optimiser.status in (Status.UNSUITED, Status.NOT_FINITE):
                return optimiser.status
            return self._limits.status(settings.tol, last=schedule.is_last)
        if optimiser.status or not schedule.stage.enough * settings.tol:
            return optimiser.status
        values = np.array([self._before, *self._merits])
        return Status.CONVERGED if schedule.has_had_enough(settings, values, self._has_shape) else None

    def _tries_again(self, status: Status) -> bool:
        missed = status is Status.INFEASIBLE and self._schedule.stage.sharpens
        return bool(missed and self._limits and self._limits.may_approach_again)

    def _has_shape(self) -> bool:
        x = self._optimiser.best_x if self._optimiser else self._x0
        # A rule soon shapes any design that is not even.
        return self._study.mesh.mean((x < 0.1) | (x > 0.9)) > (
            0.02 if self._study.design.making.is_ill_conditioned else 0.6
        )

    def _start_stage(self) -> None:
        stage, last = self._schedule.stage, self._optimiser
        x = last.best_x if last else self._x0
        if stage.shake:
            x = x + _SHAKE * (self._study.mesh.random(0) - 0.5)
        if self._limits:
            self._limits.begin_stage()
        if self._limits and last and stage.sharpens:
            self._refresh()  # so slight a change that the method's memory still serves
        else:
            self._start_optimiser(x, step=last.last_step * _SHORTER if last and stage.sharpens else math.nan)

    def _end_stage(self, status: Status | None) -> None:
        """Settle what an early stage, or a last one that missed the limits, leaves to those after it."""
        if not self._limits or self._optimiser is None:
            return
        schedule = self._schedule
        if self._limits.rounds.record["steps"]:
            self._limits.close_round(schedule.stage, last=False)
        if schedule.is_last:
            schedule.repeat_closing()
            self._limits.approach_again()
        elif (
            status is Status.INFEASIBLE
            and grey_share(self._study.mesh, self._study.physical(self._best_x, schedule.stage)) < _CRISP
        ):
            schedule.skip_to_last()  # sharpening will gain it nothing

    def _refresh(self) -> None:
        self._optimiser.refresh()
        self._merits = []

    def _start_optimiser(self, x0: np.ndarray, state: Any = None, step: float = math.nan) -> None:
        design, settings = self._study.design, self._settings
        self._optimiser, self._before, self._merits = None, [math.inf, *self._merits][-1], []
        self._optimiser = Optimiser(
            self._objective,
            x0,
            weights=design.weights,
            volume=design.volume,
            bounds=design.bounds,
            method=settings.method,
            tol=0 if self._limits else settings.tol * (1 if self._schedule.is_last else _EARLY_TOL_FACTOR),
            comm=self._study.comm,
            options=settings.options,
            state=state,
            step=step,
            stiff=self._study.is_ill_conditioned,
        )

    def _objective(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        started, stage = time.perf_counter(), self._schedule.stage
        terms = self._limits.terms(stage) if self._limits else None
        try:
            self._score, gradient, self._density = self._study.evaluate(
                x, stage, self._tolerance(), terms, solved=self._solved
            )
            if self._evaluations == 0 or self._stale:
                self._offset, self._stale = self._study.formulation.objective.offset, False
            value = self._score.merit - self._offset
        except SolverError as error:
            # Under limits or rules a trial may be a design in pieces.
            if self._optimiser is None or not (
                self._study.is_ill_conditioned or isinstance(error, NewtonError)
            ):
                raise
            value, gradient = math.inf, np.zeros_like(x)  # the line search shortens the step
        self._evaluations += 1
        self._trials, self._solved = self._trials + 1, False
        self.timings["evaluations"] += time.perf_counter() - started
        return value, gradient

    def _tolerance(self) -> float:
        """Follows the gain of this stage's last steps, and tightens when trial points are refused."""
        tolerance = _LOOSEST / (3 if self._schedule.index else 1)
        if len(values := np.array(self._merits[-4:])) > 1:
            gain = statistics.median_low(np.abs(np.diff(values))) / (np.abs(values).max() or 1)
            tolerance = min(_TOLERANCE_FACTOR * math.sqrt(gain), _LOOSEST)
        return max(tolerance / 2**self._trials, _TIGHTEST)

    def _add_row(self) -> dict[str, Any]:
        optimiser, stage, score = self._optimiser, self._schedule.stage, self._score
        self._merits.append(optimiser.f)
        self._accepted = self._study.analysis.version
        limits = [
            constraint.result(constraint_value)
            for constraint, constraint_value in zip(self._study.formulation.constraints, score.limits)
        ]
        if (
            self._limits.note(optimiser.x, score, self._offset)
            if self._limits
            else optimiser.f == optimiser.best_f
        ):
            self._best = {"objective": score.objective, "limits": list(map(astuple, limits))}
            self._best_density = self._density
        row = {
            "iteration": self.history.iterations + 1,
            "stage": self._schedule.index,
            "objective": score.objective,
            "volume": optimiser.volume,
            "volume_fraction": self._study.mesh.mean(self._density),
            "evaluations": self._evaluations,
            "step": optimiser.last_step,
            "penalty": stage.penalty,
            "sharpness": stage.sharpness,
            "coarse": int(stage.coarse),
            "seconds": self._study.comm.bcast(time.perf_counter() - self.started),
            **{name: limit.value for name, limit in zip(self._study.columns, limits)},
        }
        self.history.append(row)
        return row

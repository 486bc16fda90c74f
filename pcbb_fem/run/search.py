"""Takes the optimiser through the stages, an iteration at a time."""

import math
import statistics
import time
from typing import Any

import numpy as np

from pcbb_fem.optim import Optimiser, Status
from pcbb_fem.run.history import History
from pcbb_fem.run.result import DesignResult
from pcbb_fem.run.schedule import Schedule
from pcbb_fem.run.settings import Settings
from pcbb_fem.run.start import starting_design
from pcbb_fem.run.study import Study
from pcbb_fem.solve.newton import NewtonError
from pcbb_fem.store.records import Checkpoint

_LOOSEST, _TIGHTEST = 3e-3, 1e-9
# The objective's error is about the square of the solver's tolerance, times what the
# preconditioner overlooks. This factor keeps it near a hundredth of a step's gain.
_TOLERANCE_FACTOR = 0.03
_AT_REST = (Status.STALLED, Status.NO_DESCENT)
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
        self._evaluations = 0
        self._offset = 0.0  # kept from the optimiser, whose tests are relative
        self._trials = 0  # in the present iteration
        self._density = self._best_density = np.zeros(0)
        self._solver_start = study.analysis.equation.solver.iterations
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
        return self._study.analysis.equation.solver.iterations - self._solver_start

    def ending(self) -> Status | None:
        """Why the run cannot go on, if it cannot."""
        if self._optimiser is None:
            return None
        if self._schedule.is_last and (status := self._status()):
            # Under the sharpest step a design that cannot move is simply black and white.
            return Status.CONVERGED if self._schedule.stage.sharpens and status in _AT_REST else status
        if self.history.iterations >= self._settings.max_iter:
            return Status.MAX_ITER
        return Status.MAX_EVAL if self._evaluations >= (self._settings.max_eval or math.inf) else None

    def advance(self) -> dict[str, Any] | None:
        """Take a step, or start the next stage. Returns the new row of the history, if there is one."""
        started, evaluating = time.perf_counter(), self.timings["evaluations"]
        self._trials = 0
        optimiser, schedule = self._optimiser, self._schedule
        spent = (self._settings, self.history.iterations, self._evaluations)
        if optimiser is None or (not schedule.is_last and (self._status() or schedule.is_over(*spent))):
            schedule.advance(*spent, self._has_shape)
            self._start_stage()
            moved = True
        elif self._stale:
            self._start_optimiser(optimiser.best_x)
            moved = True
        else:
            left = schedule.evaluation_limit(self._settings) - self._evaluations
            moved = optimiser.step(None if left == math.inf else optimiser.nfev + left)
        self.timings["optimiser"] += (
            time.perf_counter() - started - (self.timings["evaluations"] - evaluating)
        )
        return self._add_row() if moved else None

    def result(self) -> DesignResult:
        """The best of the present stage so far."""
        best, history = self._optimiser, self.history
        return DesignResult(
            x=best.best_x.copy(),
            fun=best.best_f + self._offset,
            nit=history.iterations,
            nfev=self._evaluations,
            success=False,
            message="Running.",
            history=history.columns(),
            density=self._best_density.copy(),
            warnings=list(self._study.doubts),
            mesh=self._study.mesh,
        )

    def checkpoint(self) -> Checkpoint:
        """What lets another process carry on from here."""
        arrays, scalars = self._optimiser.state()
        cells = {f"optimiser_{name}": values for name, values in arrays.items()} | {"x": self._optimiser.x}
        starts, counts = self._study.analysis.save()
        own = {
            "evaluations": self._evaluations,
            "offset": self._offset,
            "stale": self._stale,
            "timings": dict(self.timings),
        }
        run = {"optimiser": scalars, **self._schedule.save(), **counts, **own}
        return Checkpoint(cells, starts, run, self.history.columns())

    def _status(self) -> Status | None:
        """Why the present stage is done, if it is."""
        optimiser, schedule = self._optimiser, self._schedule
        if optimiser.status or not schedule.stage.enough * self._settings.tol:
            return optimiser.status
        values = self.history.last("objective", optimiser.nit + 2) - self._offset
        values = np.pad(values, (optimiser.nit + 2 - len(values), 0), constant_values=np.inf)
        return Status.CONVERGED if schedule.has_had_enough(self._settings, values, self._has_shape) else None

    def _has_shape(self) -> bool:
        x = self._optimiser.best_x if self._optimiser else self._x0
        return self._study.mesh.mean((x < 0.1) | (x > 0.9)) > 0.6

    def _start_stage(self) -> None:
        stage, last = self._schedule.stage, self._optimiser
        x = last.best_x if last else self._x0
        if stage.shake:
            x = x + _SHAKE * (self._study.mesh.random(0) - 0.5)
        self._start_optimiser(x, step=last.last_step * _SHORTER if last and stage.sharpens else math.nan)

    def _restore(self, checkpoint: Checkpoint) -> None:
        run = checkpoint.scalars
        self._schedule = Schedule.restored(run)
        self._study.analysis.restore(checkpoint.rank_arrays, run)
        self._evaluations, self._offset, self.timings = run["evaluations"], run["offset"], run["timings"]
        self.started -= self.history.last("seconds")[0]
        prefix = "optimiser_"
        arrays = {name.removeprefix(prefix): a for name, a in checkpoint.cell_arrays.items() if name != "x"}
        self._start_optimiser(arrays["x"], (arrays, run["optimiser"]))
        self._stale = run.get("stale", self._study.goal.objective.revised)  # format 1 does not say
        self._best_density = self._study.physical(self._optimiser.best_x)

    def _start_optimiser(self, x0: np.ndarray, state: Any = None, step: float = math.nan) -> None:
        design, settings = self._study.design, self._settings
        self._optimiser = None
        self._optimiser = Optimiser(
            self._objective,
            x0,
            weights=design.weights,
            volume=design.volume,
            bounds=design.bounds,
            method=settings.method,
            tol=settings.tol * (1 if self._schedule.is_last else _EARLY_TOL_FACTOR),
            comm=self._study.comm,
            options=settings.options,
            state=state,
            step=step,
        )

    def _objective(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        started = time.perf_counter()
        try:
            value, gradient, self._density = self._study.evaluate(x, self._schedule.stage, self._tolerance())
            if self._evaluations == 0 or self._stale:
                self._offset, self._stale = self._study.goal.objective.offset, False
        except NewtonError:
            if self._optimiser is None:
                raise
            value, gradient = math.inf, np.zeros_like(x)  # the line search shortens the step
        self._evaluations += 1
        self._trials += 1
        self.timings["evaluations"] += time.perf_counter() - started
        return value - self._offset, gradient

    def _tolerance(self) -> float:
        """Follows the gain of this stage's last steps, and tightens when trial points are refused."""
        steps = 0 if self._optimiser is None else min(self._optimiser.nit, 3)
        tolerance = _LOOSEST / (3 if self._schedule.index else 1)
        if steps:
            values = self.history.last("objective", steps + 1) - self._offset
            gain = statistics.median_low(np.abs(np.diff(values))) / (np.abs(values).max() or 1)
            tolerance = min(_TOLERANCE_FACTOR * math.sqrt(gain), _LOOSEST)
        return max(tolerance / 2**self._trials, _TIGHTEST)

    def _add_row(self) -> dict[str, Any]:
        optimiser, stage = self._optimiser, self._schedule.stage
        if optimiser.f == optimiser.best_f:
            self._best_density = self._density
        row = {
            "iteration": self.history.iterations + 1,
            "stage": self._schedule.index,
            "objective": optimiser.f + self._offset,
            "volume": optimiser.volume,
            "volume_fraction": self._study.mesh.mean(self._density),
            "evaluations": self._evaluations,
            "step": optimiser.last_step,
            "penalty": stage.penalty,
            "sharpness": stage.sharpness,
            "coarse": int(stage.coarse),
            "seconds": self._study.comm.bcast(time.perf_counter() - self.started),
        }
        self.history.append(row)
        return row

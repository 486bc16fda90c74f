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
from pcbb_fem.solve.equations import NewtonError
from pcbb_fem.store.records import Checkpoint

_LOOSEST, _TIGHTEST = 3e-3, 1e-9
# The objective's error is about the square of the solver's tolerance, times what the
# preconditioner overlooks. This factor keeps it near a hundredth of a step's gain.
_TOLERANCE_FACTOR = 0.03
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
        self.history = History(checkpoint.history if checkpoint else None)
        self.started = time.perf_counter()
        self.timings = {"set_up": study.set_up_seconds, "evaluations": 0.0, "optimiser": 0.0}
        if checkpoint:
            self._restore(checkpoint)
        else:
            self._x0 = starting_design(study, x0)
            study.analysis.reset()
            self._schedule = Schedule.planned(study, settings.warm_up)

    def ending(self) -> Status | None:
        """Why the run cannot go on, if it cannot."""
        if self._optimiser is None:
            return None
        if self._schedule.is_last and self._optimiser.status:
            return self._optimiser.status
        if self.history.iterations >= self._settings.max_iter:
            return Status.MAX_ITER
        return Status.MAX_EVAL if self._evaluations >= (self._settings.max_eval or math.inf) else None

    def advance(self) -> dict[str, Any] | None:
        """Take a step, or start the next stage. Returns the new row of the history, if there is one."""
        started, evaluating = time.perf_counter(), self.timings["evaluations"]
        self._trials = 0
        optimiser, schedule = self._optimiser, self._schedule
        spent = (self._settings, self.history.iterations, self._evaluations)
        if optimiser is None or (not schedule.is_last and (optimiser.status or schedule.is_over(*spent))):
            schedule.advance(*spent)
            self._start_optimiser(self._x0 if optimiser is None else optimiser.best_x)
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
        )

    def checkpoint(self) -> Checkpoint:
        """What lets another process carry on from here."""
        arrays, scalars = self._optimiser.state()
        cells = {f"optimiser_{name}": values for name, values in arrays.items()} | {"x": self._optimiser.x}
        starts, counts = self._study.analysis.save()
        own = {"evaluations": self._evaluations, "offset": self._offset, "timings": dict(self.timings)}
        run = {"optimiser": scalars, **self._schedule.save(), **counts, **own}
        return Checkpoint(cells, starts, run, self.history.columns())

    def _restore(self, checkpoint: Checkpoint) -> None:
        run = checkpoint.scalars
        self._schedule = Schedule.restored(run)
        self._study.analysis.restore(checkpoint.rank_arrays, run)
        self._evaluations, self._offset, self.timings = run["evaluations"], run["offset"], run["timings"]
        self.started -= self.history.last("seconds")[0]
        prefix = "optimiser_"
        arrays = {name.removeprefix(prefix): a for name, a in checkpoint.cell_arrays.items() if name != "x"}
        self._start_optimiser(arrays["x"], (arrays, run["optimiser"]))
        self._best_density = self._study.physical(self._optimiser.best_x)

    def _start_optimiser(self, x0: np.ndarray, state: Any = None) -> None:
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
        )

    def _objective(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        started = time.perf_counter()
        try:
            value, gradient, self._density = self._study.evaluate(x, self._schedule.stage, self._tolerance())
            if self._evaluations == 0:
                self._offset = self._study.goal.objective.offset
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

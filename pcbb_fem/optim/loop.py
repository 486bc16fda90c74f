"""The one loop that every method runs in, an iteration at a time."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.optim.checks import NON_NEGATIVE, NONE, one_of, real_array, vector
from pcbb_fem.optim.feasible import Bounds, FeasibleSet, Metric, Volume
from pcbb_fem.optim.method import Point, Trial
from pcbb_fem.optim.methods import METHODS
from pcbb_fem.optim.methods.secant import SecantSpectral
from pcbb_fem.optim.projection import nearest, unit_step
from pcbb_fem.optim.ranks import Comm, Ranks
from pcbb_fem.optim.result import Status
from pcbb_fem.optim.stopping import DEFAULT_TOL, Progress

type Objective = Callable[[np.ndarray], tuple[float, np.ndarray] | Answer]
type State = tuple[dict[str, np.ndarray], dict[str, Any]]

_SHORTEST_FRACTION = 1e-12
_LEVEL_TRIALS, _LEVEL = 4, 0.9  # so many refusals, of which the last rises that share of the one before


class Answer(NamedTuple):
    """An objective's value and derivative, with details that are to stay with the point."""

    value: float
    derivative: np.ndarray
    details: Any


def check_settings(method: str, options: Mapping[str, Any] | None = None, tol: float | None = None) -> None:
    """Raise InputError unless the settings are usable. Nothing is evaluated or communicated."""
    one_of(*METHODS).check("method", method)
    METHODS[method].settings.parse(method, options)
    (NON_NEGATIVE | NONE).check("tol", tol)


class Optimiser:
    """A run that its owner advances, limits and saves. The arguments are those of ``minimize``.

    The constructor projects ``x0`` and evaluates it, unless it is given a ``state`` to continue from.
    ``step`` is the step size that suited a similar function. A ``stiff`` function makes ``"auto"`` use
    secants. On a ``noisy`` one a line search gives up once shorter steps rise no less: the iterate's own
    value is then too low.

    Attributes:
        status: None while the run can go on.
        best_x: The iterate of the least value, ``best_f``.
        last_step: The step size that led to ``x``; NaN at the start.
    """

    def __init__(
        self,
        fun: Objective,
        x0: Any,
        *,
        weights: Any = None,
        volume: Volume | None = None,
        bounds: Bounds = (0, 1),
        method: str = "auto",
        metric: Metric = "l2",
        tol: float | None = None,
        atol: float = 0,
        comm: Comm = None,
        options: Mapping[str, Any] | None = None,
        state: State | None = None,
        step: float = math.nan,
        stiff: bool = False,
        noisy: bool = False,
    ) -> None:
        self._ranks = Ranks(comm)
        with self._ranks.checking():
            _check_objective(fun, comm)
            check_settings(method, options, tol)
            NON_NEGATIVE.check("atol", atol)
            start = vector("x0", x0)
        self._fun, self._name, self._atol, self._noisy = fun, method, atol, noisy
        self._feasible = FeasibleSet(start, weights, volume, bounds, metric, self._ranks)
        kind = SecantSpectral if stiff and method == "auto" else METHODS[method]
        self._method = kind(self._feasible, kind.settings.parse(method, options))
        self.status: Status | None = None
        self.nit, self.nfev, self.last_step = 0, 0, math.nan
        self._refused: list[float] = []  # the values of this iteration's trials so far
        tol = DEFAULT_TOL if tol is None else tol
        if state is None:
            self._begin(nearest(self._feasible, start), tol)
            if step > 0:
                self._method.inherit(step)
        else:
            self._restore(state, tol)

    @property
    def x(self) -> np.ndarray:
        """The current iterate. It is never changed in place, and must not be."""
        return self._point.x

    @property
    def f(self) -> float:
        """The objective at ``x``."""
        return self._point.f

    @property
    def details(self) -> Any:
        """The details that the objective gave at ``x``; None unless it was evaluated in this process."""
        return self._point.details

    @property
    def refusals(self) -> int:
        """How many trial points the present line search has refused."""
        return len(self._refused)

    @property
    def best_f(self) -> float:
        """The least objective of any iterate."""
        return self._progress.record["best"][-1]

    def step(self, max_eval: float | None = None) -> bool:
        """Try one iteration, without letting ``nfev`` exceed ``max_eval``.

        Returns:
            Whether there is a new iterate; if so, the objective was last called there. If not, either
            ``status`` says why, or the limit was reached and a later call takes up the same search.
        """
        limit = math.inf if max_eval is None else max_eval
        if self.status is not None or self.nfev >= limit:
            return False
        point, method = self._point, self._method
        trial = method.propose(point)
        if isinstance(trial, Status):
            self.status = trial
            return False
        for f in self._refused:
            trial = method.backtrack(point, trial, f)
        while self._worth_trying(trial):
            if self.nfev >= limit:
                return False
            new = self._evaluate(trial.x)
            if math.isfinite(new.f) and method.accepts(point, trial, new.f):
                self._accept(trial, new)
                return True
            self._refused.append(new.f)
            trial = method.backtrack(point, trial, new.f)
        undefined = self._refused and math.isinf(self._refused[-1])
        failure = Status.NOT_FINITE if undefined else Status.NO_DESCENT if self._refused else Status.STALLED
        self.status = self._progress.at_dead_end(point, trial.multiplier, failure)
        return False

    def predicted_decrease(self) -> float:
        """What the method's next step promises to first order. It vanishes at a stationary point."""
        trial = self._method.propose(self._point)
        return 0.0 if isinstance(trial, Status) else max(-trial.slope, 0.0)

    def refresh(self) -> None:
        """Evaluate ``x`` again and carry on from there, since the objective has changed a little."""
        self.best_x, self.status, self._refused = self.x, None, []
        self._point = self._evaluate(self.x)
        self._progress.record["best"] = [self.f]
        if math.isfinite(self.f):
            self._method.rebase(self._point)
        else:
            self.status = Status.NOT_FINITE

    def state(self) -> State:
        """All that continues the run: arrays with a value for each local cell, and data fit for JSON."""
        arrays = {
            "x": self.x,
            "sensitivity": self._point.sensitivity,
            "best_x": self.best_x,
            **self._method.arrays,
        }
        scalars = {
            "method": self._name,
            "f": self.f,
            "nit": self.nit,
            "nfev": self.nfev,
            "last_step": None if math.isnan(self.last_step) else self.last_step,
            "status": self.status and self.status.name,
            "refused": [f if math.isfinite(f) else None for f in self._refused],
            "progress": self._progress.record,
            "memory": self._method.scalars,
        }
        return arrays, copy.deepcopy(scalars)

    def _begin(self, x: np.ndarray, tol: float) -> None:
        self._point = self._evaluate(x)
        if not math.isfinite(self.f):
            raise InputError("the objective or its derivative is not finite at the starting point")
        self.best_x, self.volume = x, self._feasible.integral(x)
        self._progress = Progress.starting_at(self._feasible, tol, self._point)
        self._method.begin(self._point)
        self.status = self._gradient_test()

    def _restore(self, state: State, tol: float) -> None:
        scalars = copy.deepcopy(state[1])
        with self._ranks.checking():
            if scalars.get("method") != self._name:
                raise InputError(f"the saved run used method {scalars.get('method')!r}, not {self._name!r}")
            arrays = {name: vector(f"saved {name}", values).copy() for name, values in state[0].items()}
            if any(values.size != self._feasible.weights.size for values in arrays.values()):
                raise InputError("the saved run has another number of cells")
        self._point = Point(arrays.pop("x"), scalars["f"], arrays.pop("sensitivity"))
        self.best_x, self.volume = arrays.pop("best_x"), self._feasible.integral(self.x)
        self.nit, self.nfev = scalars["nit"], scalars["nfev"]
        self.last_step = math.nan if scalars["last_step"] is None else scalars["last_step"]
        self.status = Status[scalars["status"]] if scalars["status"] else None
        self._refused = [math.inf if f is None else f for f in scalars["refused"]]
        self._progress = Progress(self._feasible, tol, scalars["progress"])
        self._method.arrays, self._method.scalars = arrays, scalars["memory"]

    def _worth_trying(self, trial: Trial) -> bool:
        if trial.fraction < _SHORTEST_FRACTION or (self._noisy and self._has_levelled_off()):
            return False
        if trial.slope < -1e-12 * abs(self.f):
            return True
        return self._ranks.max(np.any(np.abs(trial.move) > 1e-14 * np.abs(self.x)))[0] > 0

    def _has_levelled_off(self) -> bool:
        rises = [f - self.f for f in self._refused]
        return len(rises) >= _LEVEL_TRIALS and 0 < _LEVEL * rises[-2] < rises[-1] < math.inf

    def _accept(self, trial: Trial, new: Point) -> None:
        self._method.advance(self._point, trial, new)
        if new.f <= self.best_f:
            self.best_x = new.x
        self._point, self._refused = new, []
        self.nit += 1
        self.last_step, self.volume = trial.step, self._feasible.integral(new.x)
        self.status = self._progress.after_step(new, trial.multiplier) or self._gradient_test()

    def _gradient_test(self) -> Status | None:
        """The paper's stopping test."""
        if self._atol == 0:
            return None
        _, length = self._ranks.extent(np.abs(unit_step(self._feasible, self.x, self._point.sensitivity)))
        return Status.SMALL_GRADIENT if length <= self._atol else None

    def _evaluate(self, x: np.ndarray) -> Point:
        """The point at ``x``, with an infinite value if anything about it is not finite."""
        answer = self._fun(x.copy())
        self.nfev += 1
        answer, details = (answer[:2], answer.details) if isinstance(answer, Answer) else (answer, None)
        with self._ranks.checking():
            f, derivative = unpack(answer, x.size)
        with np.errstate(invalid="ignore", over="ignore"):
            sensitivity = derivative * self._feasible.per_weight
            if not np.isfinite(sensitivity).all():
                sensitivity[self._feasible.per_weight == 0] = 0.0
                f = f if np.isfinite(sensitivity).all() else math.inf
        values = self._ranks.gather(f)
        if not all(map(math.isfinite, values)):
            return Point(x, math.inf, sensitivity)
        if not math.isclose(min(values), max(values), rel_tol=1e-6):
            raise InputError("fun must return the same value on every rank: sum it over the communicator")
        return Point(x, values[0], sensitivity, details)


def _check_objective(fun: Objective, comm: Comm) -> None:
    if not callable(fun):
        raise InputError(f"fun must be a function, not {fun!r}")
    owner_comm = getattr(getattr(fun, "__self__", None), "comm", None)
    if comm is None and getattr(owner_comm, "size", 1) > 1:
        raise InputError("the objective is spread over several ranks: pass its communicator as comm=")


def unpack(answer: Any, size: int) -> tuple[float, np.ndarray]:
    """The value and the derivative that a user's objective returned."""
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise InputError("fun must return a pair: the value and its derivative")
    value, derivative = real_array("fun's value", answer[0]), real_array("fun's derivative", answer[1])
    if value.size != 1 or derivative.shape != (size,):
        raise InputError(
            f"fun must return a number and a derivative of shape ({size},), "
            f"but their shapes are {value.shape} and {derivative.shape}"
        )
    return value.item(), derivative

"""What the loop asks of a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from pcbb_fem.optim.blocks import inner
from pcbb_fem.optim.checks import Options
from pcbb_fem.optim.feasible import FeasibleSet
from pcbb_fem.optim.multiplier import VolumeSolution
from pcbb_fem.optim.reference import start_reference
from pcbb_fem.optim.result import Status


@dataclass(frozen=True)
class Point:
    """An evaluated design. ``sensitivity`` is the derivative per unit of volume, 0 in fixed cells."""

    x: np.ndarray
    f: float
    sensitivity: np.ndarray
    details: Any = None


@dataclass(frozen=True)
class Trial:
    """A feasible design to evaluate next.

    Attributes:
        x: The design.
        move: ``x`` less the current design.
        slope: The change of the objective that its derivative predicts for the move.
        step: The step size that led here.
        multiplier: The sensitivity at which a cell stays put.
        fraction: How much of the first trial's move is left.
    """

    x: np.ndarray
    move: np.ndarray
    slope: float
    step: float
    multiplier: float
    fraction: float = 1.0


class Method(ABC):
    """Proposes trial points and judges them.

    All that a method remembers lies in ``arrays`` (a value for each cell) and ``scalars`` (plain data,
    the same on all ranks). Only ``begin`` and ``advance`` change them, and never an array in place, so a
    run can be saved at any time, even within a line search.
    """

    settings: ClassVar[type[Options]]

    def __init__(self, feasible: FeasibleSet, options: Any) -> None:
        self.feasible, self.options = feasible, options
        self.arrays: dict[str, np.ndarray] = {}
        self.scalars: dict[str, Any] = {}

    @abstractmethod
    def begin(self, start: Point) -> None:
        """Set up the memory."""

    def inherit(self, step: float) -> None:  # noqa: B027
        """After ``begin``, take the step size that suited a similar function, if one is of use."""

    def rebase(self, point: Point) -> None:
        """Carry on at the same design under a function that has changed a little."""
        if "reference" in self.scalars:
            self.scalars["reference"] = start_reference(point.f)

    @abstractmethod
    def propose(self, point: Point) -> Trial | Status:
        """The first trial of an iteration, or why there is none."""

    def accepts(self, point: Point, trial: Trial, f: float) -> bool:
        """Whether a trial of the finite value ``f`` becomes the next iterate."""
        return True

    def backtrack(self, point: Point, trial: Trial, f: float) -> Trial:
        """A more cautious trial, after one was refused. ``f`` is infinite if it had no value."""
        return self.shorten(point, trial, 0.5)

    @abstractmethod
    def advance(self, old: Point, trial: Trial, new: Point) -> None:
        """Learn from an accepted trial."""

    def trial_at(self, point: Point, found: VolumeSolution, step: float) -> Trial:
        """The trial for a solved subproblem."""
        move = found.x - point.x
        local = inner(self.feasible.weights, move, point.sensitivity)
        return Trial(found.x, move, self.feasible.ranks.sum(local)[0], step, found.multiplier)

    def shorten(self, point: Point, trial: Trial, factor: float) -> Trial:
        """The trial with ``factor`` of its move. The set is convex, so it stays feasible."""
        move = factor * trial.move
        x = np.clip(point.x + move, self.feasible.lower, self.feasible.upper)
        return replace(trial, x=x, move=move, slope=factor * trial.slope, fraction=factor * trial.fraction)

    def typical_sensitivity(self, point: Point) -> float:
        """The mean size of the sensitivity over the free cells; 1 if it vanishes."""
        total, room = self.feasible.variation(point.sensitivity), self.feasible.room
        return total / room if total > 0 and room > 0 else 1.0

"""The projected cyclic Barzilai-Borwein method of Tavakoli and Zhang: Algorithms 4.1 and 4.3."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.optim.blocks import inner
from pcbb_fem.optim.checks import COUNT, NONE, POSITIVE, UP_TO_ONE, Options, one_of, option
from pcbb_fem.optim.method import Method, Point, Trial
from pcbb_fem.optim.projection import projected_step, unit_step
from pcbb_fem.optim.reference import SearchOptions, reference_value, start_reference, update_reference


@dataclass(frozen=True)
class PcbbOptions(SearchOptions):
    """The settings of PCBB, by default the paper's."""

    step: str = option("bb1", one_of("bb1", "bb2"))
    cycle: int = option(4, COUNT)  # m
    theta: float = option(0.975, UP_TO_ONE)
    first_step: str | float = option("max", one_of("max", "norm") | POSITIVE)
    negative_curvature: str = option("largest", one_of("largest", "keep"))
    alpha_min: float = option(1e-30, POSITIVE)
    alpha_max: float = option(1e30, POSITIVE)
    move: float | None = option(None, UP_TO_ONE | NONE)

    def __post_init__(self) -> None:
        if self.alpha_min > self.alpha_max:
            raise InputError("option 'alpha_min' must not exceed 'alpha_max'")


@dataclass(frozen=True)
class SpgOptions(PcbbOptions):
    """A new step at every iteration, and the search of Grippo, Lampariello and Lucidi."""

    search: str = option("gll", one_of("adaptive", "gll", "monotone"))
    cycle: int = option(1, COUNT)


class Pcbb(Method):
    """A nonmonotone search on the segment from x to P[x - alpha g], with a cyclic spectral alpha."""

    settings: ClassVar[type[Options]] = PcbbOptions
    options: PcbbOptions

    def begin(self, start: Point) -> None:
        self.scalars = {
            "alpha": self._safeguard(self._first_step(start)),
            "reuses": 0,
            "first": True,
            "multiplier": 0.0,
            "reference": start_reference(start.f),
        }

    def inherit(self, step: float) -> None:
        if step < self.options.alpha_max:
            self.scalars["alpha"] = self._safeguard(step)

    def propose(self, point: Point) -> Trial:
        alpha, guess = self.scalars["alpha"], self.scalars["multiplier"]
        rate = alpha * self.feasible.mobility
        found = projected_step(
            self.feasible, point.x, point.sensitivity, rate, move=self.options.move, guess=guess
        )
        return self.trial_at(point, found, alpha)

    def accepts(self, point: Point, trial: Trial, f: float) -> bool:
        memory = self.scalars
        reference = reference_value(memory["reference"], self.options, reused_step=memory["reuses"] > 0)
        return f <= reference + self.options.armijo * trial.slope

    def backtrack(self, point: Point, trial: Trial, f: float) -> Trial:
        return self.shorten(point, trial, self.options.backtrack)

    def advance(self, old: Point, trial: Trial, new: Point) -> None:
        memory, options, feasible = self.scalars, self.options, self.feasible
        full_step = trial.fraction == 1
        update_reference(memory["reference"], options, new.f, full_step=full_step)
        s, y = trial.move, new.sensitivity - old.sensitivity
        ss, sy, yy, truncated = feasible.ranks.sum(
            inner(feasible.metric, s, s),
            inner(feasible.weights, s, y),
            inner(feasible.weights, y, y if feasible.metric is feasible.weights else y * feasible.mobility),
            memory["first"] or not full_step or self._truncated(old, trial),
        )
        memory.update(first=False, multiplier=trial.multiplier, reuses=memory["reuses"] + full_step)
        aligned = sy >= options.theta * math.sqrt(ss) * math.sqrt(yy)
        if not (truncated or aligned or memory["reuses"] >= options.cycle):
            return
        if sy > 0 and yy > 0:
            alpha = ss / sy if options.step == "bb1" else sy / yy
        elif options.negative_curvature == "largest":
            alpha = options.alpha_max
        elif memory["reuses"] > 1.5 * options.cycle:
            size = min(feasible.ranks.extent(np.abs(new.x))[1], 1.0)
            alpha = max(memory["alpha"], size * self._inverse_unit_step(new, "max"))
        else:
            return
        memory.update(alpha=self._safeguard(alpha), reuses=0)

    def _truncated(self, old: Point, trial: Trial) -> bool:
        """S1, on this rank: whether the projection cut some cell's move short by more than rounding."""

        def among(cells: slice) -> bool:
            moved = np.abs(trial.move[cells])
            wanted = trial.step * np.abs(old.sensitivity[cells] * mobility[cells])
            return bool(np.any((moved > 0) & (moved + 1e-14 * np.abs(old.x[cells]) < (1 - 1e-9) * wanted)))

        mobility = np.broadcast_to(self.feasible.mobility, old.x.shape)
        return among(slice(None, None, 97)) or among(slice(None))  # a sample nearly always decides

    def _first_step(self, start: Point) -> float:
        choice = self.options.first_step
        return self._inverse_unit_step(start, choice) if isinstance(choice, str) else float(choice)

    def _inverse_unit_step(self, point: Point, norm: str) -> float:
        d = unit_step(self.feasible, point.x, point.sensitivity)
        if norm == "max":
            length = self.feasible.ranks.extent(np.abs(d))[1]
        else:
            length = math.sqrt(self.feasible.ranks.sum(inner(self.feasible.metric, d, d))[0])
        return 1 / length if length > 0 else math.inf

    def _safeguard(self, alpha: float) -> float:
        return min(max(alpha, self.options.alpha_min), self.options.alpha_max)


class Spg(Pcbb):
    """The spectral projected gradient method of Birgin, Martínez and Raydan."""

    settings = SpgOptions

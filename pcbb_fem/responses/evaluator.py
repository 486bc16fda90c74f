"""Evaluators: responses that are compiled for one analysis. All of their methods are collective."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.runtime.parallel import Comm, total
from pcbb_fem.solve.analysis import Analysis, Partials
from pcbb_fem.solve.spectrum import CLUSTER

P_NORM_EXPONENT = 24.0


@dataclass
class ResponseValue:
    """A response at one design.

    Attributes:
        values: One for each load case, or one for all, the same on all ranks. A peak is smoothed.
        backward: Adds the partial derivatives of ``weights @ values`` to those given.
        exact: The values with true peaks.
        cells: For a peak over the cells, the response in each own cell and load case.
        vanishes: Whether the values in the cells are the solid's, and matter only as far as there is
            material (vanishing constraints).
    """

    values: np.ndarray
    backward: Callable[[np.ndarray, Partials], None]
    exact: np.ndarray
    cells: "ResponseValue | None" = None
    vanishes: bool = False


class Evaluator(ABC):
    """Reads a response off the analysis.

    Attributes:
        offset: The part of the last values' sum that no design changes, such as that owed to 300 K.
        depends_on_density: Whether it depends on the density other than through the state.
        depends_on_state: Whether it depends on the state at all.
        is_smooth_sum: Whether a coarser mesh's state will do for a first design.
        depends_on_void: Whether it may depend on the state in the void.
        has_cells: Whether its values have ``cells``.
        revised: Whether runs stored in format 1 minimised another function under this name.
        is_notch_sensitive: Whether it has no finite value at a sharp inner corner.
        excluded: Flags on the own cells in which the user has excused it, if there are any.
    """

    offset = 0.0
    excluded: Any = False
    depends_on_density = revised = has_cells = is_notch_sensitive = False
    depends_on_state = is_smooth_sum = depends_on_void = True

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis

    @abstractmethod
    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        """The response at the analysis' present design and states. Peaks are p-norms of that exponent."""

    def probe(self, exponent: float) -> ResponseValue:
        """A value that needs no solve, and whose derivatives tell this evaluator from another."""
        return self.read(exponent)

    def terms(self) -> list["Evaluator"]:
        """The evaluators that this one combines, or else itself."""
        return [self]

    def warnings(self) -> list[str]:
        """Why the last value may not mean what the user thinks."""
        return []

    def place(self) -> tuple[float, ...] | None:
        """Where the peak that was last read lies, if the response is one."""
        return None

    def hint(self) -> str:
        """What may help if a limit on the response is not met, as sentences that follow another."""
        return ""


def cases_of(analysis: Analysis, case: int | None) -> Sequence[int]:
    """The load cases that a response's ``case`` stands for. Each must have a load."""
    if case is not None and case not in analysis.cases:
        raise InputError(f"case must be a load case from 0 to {analysis.cases[-1]}, not {case!r}.")
    analysis.require_loads()
    return analysis.cases if case is None else [int(case)]


class CaseEvaluator(Evaluator):
    """A smooth response of each load case's own state."""

    def __init__(self, analysis: Analysis, case: int | None = None) -> None:
        super().__init__(analysis)
        self.cases = cases_of(analysis, case)

    @abstractmethod
    def of_case(self, case: int, state: np.ndarray) -> tuple[float, np.ndarray | None, np.ndarray | float]:
        """This rank's share of the value, and its derivatives by the own unknowns and by the own cells.

        ``state`` is also in the analysis' ``u``. None stands for a derivative that needs no adjoint.
        """

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        found = [self.of_case(case, self.analysis.select(case)) for case in self.cases]

        def backward(weights: np.ndarray, partials: Partials) -> None:
            for case, weight, (_, by_state, by_control) in zip(self.cases, weights, found):
                partials.add(weight, by_control, case, by_state)

        values = total(self.analysis.mesh.comm, np.array([share for share, _, _ in found]))
        return ResponseValue(values, backward, values)


class SumEvaluator(Evaluator):
    """Multiples of other evaluators. One that has a single value adds it to each load case."""

    def __init__(self, terms: Sequence[tuple[float, Evaluator]]) -> None:
        super().__init__(terms[0][1].analysis)
        self._factors, self._evaluators = zip(*terms)
        self.depends_on_density, self.depends_on_state, self.revised, self.depends_on_void = (
            any(getattr(evaluator, name) for evaluator in self._evaluators)
            for name in ("depends_on_density", "depends_on_state", "revised", "depends_on_void")
        )
        self.is_smooth_sum = all(evaluator.is_smooth_sum for evaluator in self._evaluators)

    def terms(self) -> list[Evaluator]:
        return [term for evaluator in self._evaluators for term in evaluator.terms()]

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        return self.combine([evaluator.read(exponent) for evaluator in self._evaluators], exponent)

    def probe(self, exponent: float) -> ResponseValue:
        return self.combine([evaluator.probe(exponent) for evaluator in self._evaluators], exponent)

    def combine(self, responses: list[ResponseValue], exponent: float) -> ResponseValue:
        """The response's value, from the values of its terms."""
        terms = list(zip(self._factors, responses))
        self.offset = sum(
            factor * evaluator.offset for factor, evaluator in zip(self._factors, self._evaluators)
        )

        def backward(weights: np.ndarray, partials: Partials) -> None:
            for factor, response in terms:
                response.backward(factor * weights.reshape(len(response.values), -1).sum(axis=1), partials)

        values, exact = np.zeros((2, max(len(response.values) for response in responses)))
        for factor, response in terms:
            values, exact = values + factor * response.values, exact + factor * response.exact
        return ResponseValue(values, backward, exact)

    def warnings(self) -> list[str]:
        return [warning for evaluator in self._evaluators for warning in evaluator.warnings()]

    def hint(self) -> str:
        return "".join(evaluator.hint() for evaluator in self._evaluators)


class CaseReduction(SumEvaluator):
    """The ``"sum"``, the ``"max"`` or the ``"min"`` of an evaluator's values."""

    def __init__(self, evaluator: Evaluator, how: str) -> None:
        super().__init__([(1.0, evaluator)])
        self._how, self.has_cells = how, evaluator.has_cells and how == "max"

    def combine(self, responses: list[ResponseValue], exponent: float) -> ResponseValue:
        (inner,), self.offset = responses, self._evaluators[0].offset
        if self._how == "sum" or len(inner.values) == 1:
            value, exact, shares = inner.values.sum(), inner.exact.sum(), np.ones(len(inner.values))
        else:
            sign = 1 if self._how == "max" else -1
            value, shares = p_norm(None, sign * inner.values, exponent)
            value, exact = sign * value, sign * (sign * inner.exact).max()
        cells = inner.cells if self._how == "max" else None
        return ResponseValue(
            np.array([value]), lambda w, into: inner.backward(w[0] * shares, into), np.array([exact]), cells
        )


def p_norm(comm: Comm, values: np.ndarray, power: float) -> tuple[float, np.ndarray]:
    """The p-norm, which lies a little above the largest value, and its derivative by each.

    Only values of the largest one's sign count. With a communicator they are spread over its ranks.
    """
    peak = values.max(initial=-np.inf)
    peak = max(comm.allgather(peak)) if comm else peak
    if peak == 0 or not np.isfinite(peak):
        return float(peak), np.zeros(values.shape)
    ratios, power = np.maximum(values / peak, 0), power * np.sign(peak)
    terms = ratios ** (power - 1)
    mass = float(np.sum(terms * np.where(terms > 0, ratios, 0)))
    mass = comm.allreduce(mass) if comm else mass
    return float(peak * mass ** (1 / power)), terms * mass ** (1 / power - 1)


def aggregated_eigenvalue(values: np.ndarray, exponent: float) -> tuple[float, np.ndarray]:
    """The largest of some eigenvalues, raised a little by those near it; and its derivative by each.

    It is the t for which Σ max(0, 1 − (1 − v / t) / width)³ = 1. Being symmetric in the values it is smooth
    where they cross, whichever modes the solver picks there, and those further than ``width`` need not be
    known.
    """
    from scipy.optimize import brentq

    top, width = values.max(initial=0), (1 - CLUSTER) * min(P_NORM_EXPONENT / exponent, 1)
    if top <= 0:
        return 0.0, np.zeros(len(values))

    def terms(ratio: float) -> np.ndarray:
        return np.maximum(1 - (1 - values / (ratio * top)) / width, 0)

    ratio = brentq(lambda ratio: (terms(ratio) ** 3).sum() - 1, 1 - 1e-9, 1 / (1 - width), xtol=1e-15)
    slopes = terms(ratio) ** 2
    return ratio * top, ratio * top * slopes / (slopes @ values)

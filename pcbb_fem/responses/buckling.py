"""The lowest load factor of linear buckling."""

from functools import partial

import numpy as np

from pcbb_fem.responses.evaluator import (
    P_NORM_EXPONENT,
    Evaluator,
    ResponseValue,
    aggregated_eigenvalue,
    cases_of,
)
from pcbb_fem.responses.response import Response, with_case
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.solve.analysis import Analysis, Partials
from pcbb_fem.solve.pencils import Stability

_ROUGH = Accuracy(3e-3)


def buckling(case: int | None = None) -> Response:
    """The lowest positive factor on a load case at which the part buckles; infinite if there is none."""
    return _Buckling(case)


def rough_factors(analysis: Analysis, most: float) -> np.ndarray:
    """Each load case's lowest factor at the present states, to about 1%; infinite if it is above ``most``."""
    factors = np.full(len(analysis.cases), np.inf)
    for case in analysis.cases:
        pencil = Stability(analysis.equation, analysis.penalty, case)
        analysis.select(case)
        floor = max(pencil.floor(), 1 / most)
        pencil.spectrum.solve(analysis.equation.solvers[case], 1, _ROUGH, floor, estimate=True)
        if (inverse := pencil.spectrum.values.max(initial=0)) > floor:
            factors[case] = 1 / inverse
    return factors


class _Buckling(Response):
    case_reduction = "min"

    def __init__(self, case: int | None) -> None:
        self._case, self.name = case, with_case("buckling", case)

    def evaluator(self, analysis: Analysis) -> Evaluator:
        analysis.model.require_solid("buckling()")
        return _Factors(analysis, self._case)


class _Factors(Evaluator):
    depends_on_density, is_smooth_sum = True, False

    def __init__(self, analysis: Analysis, case: int | None) -> None:
        super().__init__(analysis)
        self.cases = cases_of(analysis, case)
        self._pencils = [
            analysis.pencil(
                f"buckling_mode{f'_of_case_{k + 1}' * (k > 0)}",
                partial(Stability, analysis.equation, analysis.penalty, k),
            )
            for k in self.cases
        ]

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        inverses, pulls = zip(*(self.analysis.eigenvalues(pencil, 1) for pencil in self._pencils))
        norms, shares = zip(*(aggregated_eigenvalue(row, exponent) for row in inverses))
        with np.errstate(divide="ignore"):
            values, exact = 1 / np.array(norms), 1 / np.array([row.max(initial=0) for row in inverses])

        def backward(weights: np.ndarray, partials: Partials) -> None:
            for weight, value, share, pull in zip(weights, values, shares, pulls):
                if weight and np.isfinite(value):
                    pull(-weight * value**2 * share, partials)

        return ResponseValue(values, backward, exact)

    def probe(self, exponent: float) -> ResponseValue:
        ones = np.ones(len(self._pencils))
        return ResponseValue(ones, lambda weights, partials: None, ones)  # the equations determine it

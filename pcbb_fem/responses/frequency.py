"""A natural frequency."""

import numpy as np

from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, Evaluator, ResponseValue, aggregated_eigenvalue
from pcbb_fem.responses.response import Response
from pcbb_fem.runtime import checks
from pcbb_fem.solve.analysis import Analysis, Partials
from pcbb_fem.solve.pencils import Vibration


def frequency(mode: int = 1) -> Response:
    """The natural frequency of a mode, counted from the lowest, in cycles per unit time."""
    return _Frequency(checks.whole_number("mode", mode, at_least=1))


class _Frequency(Response):
    def __init__(self, mode: int) -> None:
        self._mode, self.name = mode, "frequency" if mode == 1 else f"frequency(mode={mode})"

    def evaluator(self, analysis: Analysis) -> Evaluator:
        if not analysis.model.require_solid("frequency()").has_density:
            raise InputError(
                "frequency() needs the density of every material, and the deck lacks one. Add it."
            )
        return _NaturalFrequency(analysis, self._mode)


class _NaturalFrequency(Evaluator):
    depends_on_density, depends_on_state, is_smooth_sum = True, False, False

    def __init__(self, analysis: Analysis, mode: int) -> None:
        super().__init__(analysis)
        self._mode, self._pencil = mode, analysis.pencil("mode", lambda: Vibration(analysis.equation))

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        inverse_squares, pull = self.analysis.eigenvalues(self._pencil, self._mode)
        above = inverse_squares[self._mode - 1 :]
        if not above.max(initial=0) > 0:
            raise SolverError("The design has no mass, and so no frequency. Give it some material.")
        norm, shares = aggregated_eigenvalue(above, exponent)
        value, exact = np.array([[norm], [above[0]]]) ** -0.5 / (2 * np.pi)

        def backward(weights: np.ndarray, partials: Partials) -> None:
            pull(np.pad(-weights[0] * value[0] / (2 * norm) * shares, (self._mode - 1, 0)), partials)

        return ResponseValue(value, backward, exact)

    def probe(self, exponent: float) -> ResponseValue:
        masses = self._pencil.probe()
        return ResponseValue(
            np.ones(1), lambda weights, partials: partials.add(weights[0], masses), np.ones(1)
        )

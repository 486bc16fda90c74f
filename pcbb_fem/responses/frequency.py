"""A natural frequency."""

import numpy as np

from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.responses.meter import FOCUS, Meter, Reading, top_of_cluster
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

    def meter(self, analysis: Analysis) -> Meter:
        if not analysis.model.require_solid("frequency()").has_density:
            raise InputError(
                "frequency() needs the density of every material, and the deck lacks one. Add it."
            )
        return _Tuner(analysis, self._mode)


class _Tuner(Meter):
    sees_density, needs_state, is_global = True, False, False

    def __init__(self, analysis: Analysis, mode: int) -> None:
        super().__init__(analysis)
        self._mode, self._pencil = mode, analysis.pencil("mode", lambda: Vibration(analysis.equation))

    def read(self, focus: float = FOCUS) -> Reading:
        inverse_squares, pull = self.analysis.eigenvalues(self._pencil, self._mode)
        above = inverse_squares[self._mode - 1 :]
        if not above.max(initial=0) > 0:
            raise SolverError("The design has no mass, and so no frequency. Give it some material.")
        norm, shares = top_of_cluster(above, focus)
        value, exact = np.array([[norm], [above[0]]]) ** -0.5 / (2 * np.pi)

        def backward(weights: np.ndarray, partials: Partials) -> None:
            pull(np.pad(-weights[0] * value[0] / (2 * norm) * shares, (self._mode - 1, 0)), partials)

        return Reading(value, backward, exact)

    def probe(self) -> Reading:
        masses = self._pencil.probe()
        return Reading(np.ones(1), lambda weights, partials: partials.add(weights[0], masses), np.ones(1))

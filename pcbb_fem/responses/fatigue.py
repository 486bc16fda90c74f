"""High-cycle fatigue by the line of Goodman (1899), with von Mises values of the amplitude and the mean."""

from collections.abc import Sequence

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.responses.criterion import Criterion
from pcbb_fem.responses.evaluator import Evaluator, ResponseValue
from pcbb_fem.responses.nodal_stress import NodalStress
from pcbb_fem.responses.peak import Regions, counted_cells
from pcbb_fem.responses.response import Response
from pcbb_fem.responses.stress import CellStress
from pcbb_fem.runtime import checks
from pcbb_fem.solve.analysis import Analysis


def fatigue(
    cases: Sequence[int | None] = (0, 1),
    *,
    endurance: float,
    ultimate: float,
    region: Regions = None,
    exclude: Regions = None,
) -> Response:
    """The largest usage σₐ / endurance + σₘ / ultimate, under a load that cycles between two cases.

    σₐ is the von Mises value of half the difference of the two stress tensors, and σₘ that of their mean.
    On a design it is taken at the cells' centres, and on a part at the nodes. ``<= 1`` is the usual limit.

    Args:
        cases: The two load cases, from 0. None stands for no stress, so ``(0, None)`` is a pulsating load.
        endurance: The amplitude that the material bears under a fully reversed load.
        ultimate: The tensile strength.
        region: Where to look, as for ``stress``.
        exclude: Where not to look, such as round a point load or a clamp.
    """
    return Fatigue(cases, endurance, ultimate, region, exclude)


class Fatigue(Response):
    """The response of ``fatigue``.

    Attributes:
        ends: The load cases at the two ends of the cycle; None for no stress.
    """

    case_reduction = "max"

    def __init__(
        self,
        cases: Sequence[int | None],
        endurance: float,
        ultimate: float,
        region: Regions,
        exclude: Regions,
    ) -> None:
        self.ends = tuple(
            None if case is None else checks.whole_number("Each of fatigue's cases", case, at_least=0)
            for case in checks.items("fatigue's cases", cases, 2)
        )
        if self.ends[0] == self.ends[1]:
            raise InputError(
                f"fatigue needs two different load cases, not {cases!r}. For a load that comes and goes, "
                "give None as the other, as in cases=(0, None)."
            )
        self._endurance = checks.number("endurance", endurance, above=0)
        self._ultimate = checks.number("ultimate", ultimate, above=0)
        if self._endurance > self._ultimate:
            raise InputError(
                f"endurance, {endurance:g}, exceeds ultimate, {ultimate:g}. No material bears more in cycles "
                "than once: check their order and their units."
            )
        self.region = region
        self.exclude = exclude
        self.name = "fatigue" if self.ends == (0, 1) else f"fatigue(cases={self.ends})"

    @property
    def kind(self) -> str:
        return f"fatigue(cases={self.ends}, endurance={self._endurance!r}, ultimate={self._ultimate!r})"

    def evaluator(self, analysis: Analysis) -> Evaluator:
        analysis.model.require_solid("fatigue()")
        cases = [case for case in self.ends if case is not None]
        if max(cases) not in analysis.cases:
            raise InputError(
                f"fatigue's cases are {self.ends}, but the last load case is {analysis.cases[-1]}. Give "
                "loads a list with both ends of the cycle, or use cases=(0, None) for a pulsating load."
            )
        analysis.require_loads()
        amplitude, mean = np.array([[0.5, -0.5], [0.5, 0.5]])[:, : len(cases)]
        goodman = Criterion(cases, np.array([[amplitude / self._endurance, mean / self._ultimate]]))
        counted, excluded = counted_cells(analysis.mesh, self.region, self.exclude, "fatigue()")
        if analysis.mesh.origin:
            return NodalStress(analysis, goodman, counted)
        return _CellUsage(analysis, goodman, counted, excluded)


class _CellUsage(CellStress):
    """A criterion at the cells' centres."""

    name = "fatigue"

    def __init__(
        self, analysis: Analysis, criterion: Criterion, counted: np.ndarray, excluded: np.ndarray
    ) -> None:
        components = analysis.model.require_solid("fatigue()").von_mises_components(analysis.u)
        super().__init__(analysis, components, criterion.cases, counted, excluded)
        self._criterion = criterion

    def of_solid(self) -> ResponseValue:
        components = self.cells()
        values, backward = self._criterion.apply(components.values)
        return ResponseValue(
            values, lambda weights, into: components.backward(backward(weights), into), values
        )

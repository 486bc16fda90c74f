"""The largest von Mises stress: √ρ times that of the solid material at the same strain.

So a solid cell counts in full, and a void one not at all. Were grey cells to count in full, no member could
fade away, since its strain does not fall with it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, Evaluator, ResponseValue, cases_of
from pcbb_fem.responses.nodal_stress import NodalStress
from pcbb_fem.responses.peak import CellPeak, Regions, counted_cells
from pcbb_fem.responses.response import Response, with_case
from pcbb_fem.solve.analysis import Analysis, Partials

_RIVAL = 0.7  # the share of the peak from which the stress at a point load is named too
_SINGULAR = (
    "At a point load or a clamp the stress grows without bound as the cells shrink, whatever the design: "
    "leave that place out with {}(exclude=...), or spread the load."
)


def stress(region: Regions = None, *, exclude: Regions = None, case: int | None = None) -> Response:
    """The largest von Mises stress: on a design at a cell's centre, and on a part at a node.

    For a load that cycles use ``fatigue``: the difference of two cases' peaks is not a range of stress.

    Args:
        region: Where to look; by default everywhere. A region that is not of cells means those that touch it.
        exclude: Where not to look, such as round a point load or a clamp.
        case: The load case, from 0; by default all.
    """
    return _Stress(region, exclude, case)


class _Stress(Response):
    case_reduction = "max"

    def __init__(self, region: Regions, exclude: Regions, case: int | None) -> None:
        self.region, self.exclude, self._case, self.name = region, exclude, case, with_case("stress", case)

    def evaluator(self, analysis: Analysis) -> Evaluator:
        solid = analysis.model.require_solid("stress()")
        counted, excluded = counted_cells(analysis.mesh, self.region, self.exclude, "stress()")
        cases = cases_of(analysis, self._case)
        if analysis.mesh.origin:
            return NodalStress(analysis, self._case, counted)
        return CellStress(analysis, solid.von_mises_squared(analysis.u), cases, counted, excluded)


class CellStress(CellPeak):
    """The peak over the ``counted`` cells of the solid material's stress, relaxed by the density.

    Attributes:
        name: The function of the response, for messages.
    """

    name = "stress"
    is_notch_sensitive = True

    def __init__(
        self,
        analysis: Analysis,
        expression: Any,
        cases: Sequence[int],
        counted: np.ndarray,
        excluded: np.ndarray,
    ) -> None:
        super().__init__(analysis, expression, cases)
        self._counted, self.excluded, self.depends_on_density = counted, excluded, True

    def of_solid(self) -> ResponseValue:
        """Rows with the solid material's value in each own cell: the root of the expression."""
        squares = self.cells()
        values = np.sqrt(np.abs(squares.values))
        return ResponseValue(values, lambda w, into: squares.backward(_over(w, 2 * values), into), values)

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        solid, density = self.of_solid(), self.analysis.density

        def scaled(factor: np.ndarray, slope: np.ndarray) -> ResponseValue:
            def backward(weights: np.ndarray, partials: Partials) -> None:
                solid.backward(weights * factor, partials)
                partials.add(1.0, (weights * solid.values).sum(axis=0) * slope)

            values = factor * solid.values
            return ResponseValue(values, backward, values)

        root = np.sqrt(np.maximum(density, 0)) * self._counted
        relaxed = scaled(root, _over(np.ones_like(root), 2 * root))
        # Only solid is excused, or a run would pass the load through the void of an excluded place.
        limited = scaled(self._counted + self.excluded * (1 - density), -1.0 * self.excluded)
        self._latest = relaxed.values
        return replace(self.peak_of(relaxed, exponent), cells=replace(limited, vanishes=True))

    def hint(self) -> str:
        peak, place, singular = self._peak()
        cure = _SINGULAR.format(self.name)
        if singular:
            return f" The peak is at {place}, next to {singular}. {cure}"
        # A run that cannot lower the stress at a point load lets the rest rise to that level.
        model, comm = self.analysis.model, self.analysis.mesh.comm
        own = [(self._latest[:, cells].max(initial=0.0), name) for name, cells in model.point_loads]
        value, load = max(comm.allgather(max(own, default=(0.0, ""))))
        rival = f" Next to {load} it is {value:.4g}. {cure}" if value > _RIVAL * peak else ""
        return f" The peak is at {place}.{rival}"

    def warnings(self) -> list[str]:
        return [self.hint().strip()] if self._peak()[2] else []

    def _peak(self) -> tuple[float, str, str | None]:
        """The peak stress and its place, and the point load or the support that is there."""
        mesh, model = self.analysis.mesh, self.analysis.model
        row, cell = np.unravel_index(self._latest.argmax(), self._latest.shape)
        found = [name for name, cells in model.point_loads if cell in cells]
        found += [
            attachment.name.replace("fixed value", "support")
            for attachment in model.attachments
            if cell in attachment.cells
        ]
        own = (self._latest[row, cell], -mesh.cell_ids[cell], mesh.centres[cell].tolist(), found)
        peak, _, centre, found = max(mesh.comm.allgather(own))
        return peak, mesh.place(centre), next(iter(found), None)


def _over(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 1e-150)

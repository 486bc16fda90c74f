"""The pressure that a flow needs."""

import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.physics.values import constant
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, Evaluator, ResponseValue
from pcbb_fem.responses.response import Response
from pcbb_fem.runtime.parallel import anywhere, total
from pcbb_fem.solve.analysis import Analysis, Partials
from pcbb_fem.solve.forms import VectorForm


def pressure_drop() -> Response:
    """The mean pressure of a flow's inflow less that of its outflow.

    Each mean is weighted by the flow through the boundary, so the drop times the flow rate is the power of
    the pump. An outlet counts with the pressure 0 that is prescribed there.
    """
    return _PressureDrop()


class _PressureDrop(Response):
    name = "pressure_drop"

    def evaluator(self, analysis: Analysis) -> Evaluator:
        if not analysis.model.is_flow:
            raise InputError("pressure_drop() needs a flow: Stokes or Cooling.")
        return _MeanPressures(analysis)


class _MeanPressures(Evaluator):
    """A fixed combination of the pressures where the velocity is prescribed.

    An outlet has its pressure only weakly, so a design could raise the computed one, and the drop's with it.
    """

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        mesh, model = analysis.mesh, analysis.model
        if not anywhere(mesh.comm, model.crossings.any()):
            raise InputError("pressure_drop() needs a flow through the mesh. Give an inlet its velocity.")
        lift, sign = analysis.function(model.lift, "lift"), constant(mesh, 1.0)
        crossing = ufl.max_value(sign * ufl.dot(ufl.split(lift)[0], ufl.FacetNormal(mesh.dolfinx)), 0)
        pressure = ufl.split(ufl.TestFunction(model.space))[1]
        form = VectorForm(mesh.comm, crossing * pressure * mesh.ds(degree=3), model.space)
        outwards = form.once()
        sign.value[...] = -1
        inwards = form.once()
        rates = total(mesh.comm, np.array([inwards.sum(), outwards.sum()]))
        rates = np.full(2, rates.max()) if model.has_outlet else rates
        self._weights = inwards / rates[0] - outwards / rates[1]
        self._latest = np.zeros(1)

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        def backward(weights: np.ndarray, partials: Partials) -> None:
            partials.add(weights[0], 0.0, 0, self._weights)

        state = self.analysis.select(0)[: len(self._weights)]
        self._latest = drop = total(self.analysis.mesh.comm, np.array([self._weights @ state]))
        return ResponseValue(drop, backward, drop)

    def warnings(self) -> list[str]:
        return [
            f"The pressure drop is negative, {self._latest[0]:.3g}. Unless the flow slows down and so "
            "regains pressure, the mesh is too coarse for the design. Refine it, or use verify=True."
        ] * bool(self._latest[0] < 0)

    def hint(self) -> str:
        return " Allow more fluid or a higher pressure, or let less flow in."

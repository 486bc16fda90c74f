"""The pressure that a flow needs."""

import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.physics import symbolic, values
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, Evaluator, ResponseValue
from pcbb_fem.responses.response import Response
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.solve.analysis import Analysis, Partials
from pcbb_fem.solve.forms import VectorForm


def pressure_drop() -> Response:
    """The mean pressure of a flow's inflow less that of its outflow.

    Each mean is weighted by the flow through the boundary, so the drop times the flow rate is the power of
    the pump, and a blocked part of an outlet does not count.
    """
    return _PressureDrop()


class _PressureDrop(Response):
    name = "pressure_drop"

    def evaluator(self, analysis: Analysis) -> Evaluator:
        if not analysis.model.is_flow:
            raise InputError("pressure_drop() needs a flow: Stokes or Cooling.")
        return _MeanPressures(analysis)


class _MeanPressures(Evaluator):
    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        mesh, space = analysis.mesh, analysis.model.space
        velocity, pressure = ufl.split(analysis.u)[:2]
        outwards = ufl.dot(velocity, ufl.FacetNormal(mesh.dolfinx))
        inflow, outflow = ufl.max_value(-outwards, 0), ufl.max_value(outwards, 0)
        # One form gives the four integrals, and the derivative of any combination of them.
        self._factors = values.constant(mesh, np.zeros(4))
        terms = ufl.as_vector([pressure * inflow, inflow, pressure * outflow, outflow])
        form = ufl.dot(self._factors, terms) * mesh.ds(degree=3)
        self._latest = np.zeros(1)
        self._integral = compile_form(mesh.comm, form)
        slope = symbolic.derivative(form, analysis.u, ufl.TestFunction(space))
        self._by_state = VectorForm(mesh.comm, slope, space, lazy=True)
        analysis.equation.set_state(0, 0.0)
        speed = max(mesh.comm.allgather(np.abs(analysis.model.lift[analysis.model.leaves[0][1]]).max()))
        if self._integrals()[1::2].sum() <= 1e-9 * speed * mesh.cell_size ** (mesh.dim - 1):
            raise InputError("pressure_drop() needs a flow through the mesh. Give an inlet its velocity.")

    def _integrals(self) -> np.ndarray:
        found = np.zeros(4)
        for index, factors in enumerate(np.eye(4)):
            self._factors.value[:] = factors
            found[index] = dolfinx.fem.assemble_scalar(self._integral)
        return self.analysis.mesh.comm.allreduce(found)

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        self.analysis.select(0)
        powers, rates = self._integrals().reshape(2, 2).T
        rates[rates == 0] = np.inf  # in a state that is made up
        means = powers / rates

        def backward(weights: np.ndarray, partials: Partials) -> None:
            self.analysis.select(0)
            self._factors.value[:] = np.array([1, -means[0], -1, means[1]]) / np.repeat(rates, 2)
            partials.add(weights[0], 0.0, 0, self._by_state.once())

        self._latest = drop = means[:1] - means[1:]
        return ResponseValue(drop, backward, drop)

    def warnings(self) -> list[str]:
        return [
            f"The pressure drop is negative, {self._latest[0]:.3g}. Unless the flow slows down and so "
            "regains pressure, the mesh is too coarse for the design. Refine it, or use verify=True."
        ] * bool(self._latest[0] < 0)

    def hint(self) -> str:
        return " Allow more fluid or a higher pressure, or let less flow in."

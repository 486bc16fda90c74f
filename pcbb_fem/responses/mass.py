"""The amount of material."""

import dolfinx
import numpy as np
import ufl

from pcbb_fem.physics.values import constant
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, Evaluator, ResponseValue
from pcbb_fem.responses.response import Response
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.solve.analysis import Analysis, Partials


def mass() -> Response:
    """The mass of the design, without the ``masses`` attached to it. Without a density, its volume."""
    return _Amount("mass")


def volume_fraction() -> Response:
    """The mean physical density."""
    return _Amount("volume_fraction")


class _Amount(Response):
    def __init__(self, name: str) -> None:
        self.name = name

    def evaluator(self, analysis: Analysis) -> Evaluator:
        mesh, solid = analysis.mesh, analysis.model.solid
        if mesh.origin:
            weight = solid.thickness * solid.density if solid else constant(mesh, 1)
            if self.name == "volume_fraction":
                weight = constant(mesh, 1 / mesh.origin.mesh.volume)
            return _Integral(analysis, weight * analysis.rho * mesh.dx(degree=mesh.dim))
        if self.name == "volume_fraction":
            return _WeightedVolume(analysis, mesh.cell_volumes / mesh.volume)
        return _WeightedVolume(analysis, solid.cell_masses() if solid else mesh.cell_volumes)


class _WeightedVolume(Evaluator):
    depends_on_density, depends_on_state = True, False

    def __init__(self, analysis: Analysis, weights: np.ndarray) -> None:
        super().__init__(analysis)
        self._weights = weights

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        weights, analysis = self._weights, self.analysis
        value = np.array([analysis.mesh.comm.allreduce(weights @ analysis.density)])
        return ResponseValue(value, lambda factors, partials: partials.add(factors[0], weights), value)


class _Integral(Evaluator):
    """The amount on a part, whose cells change their volumes."""

    depends_on_density, depends_on_state = True, False

    def __init__(self, analysis: Analysis, form: ufl.Form) -> None:
        super().__init__(analysis)
        self._value = compile_form(analysis.mesh.comm, form)
        self._slope = analysis.equation.control.derivative(form)

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        def backward(factors: np.ndarray, partials: Partials) -> None:
            partials.add(factors[0], self._slope.assemble())

        value = np.array([self.analysis.mesh.comm.allreduce(dolfinx.fem.assemble_scalar(self._value))])
        return ResponseValue(value, backward, value)

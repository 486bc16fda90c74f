"""The amount of material."""

from typing import Any

import dolfinx
import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions
from pcbb_fem.physics.values import constant
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, Evaluator, ResponseValue
from pcbb_fem.responses.peak import Regions
from pcbb_fem.responses.response import Response
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.solve.analysis import Analysis, Partials


def mass() -> Response:
    """The mass of the design, without the ``masses`` attached to it. Without a density, its volume."""
    return _Mass()


def volume_fraction(region: Regions = None) -> Response:
    """The mean physical density. On a part, the share of the design space that it fills.

    Args:
        region: Where; by default everywhere. A region that is not of cells means those that touch it.
    """
    return _VolumeFraction(region)


class _Mass(Response):
    name = "mass"

    def evaluator(self, analysis: Analysis) -> Evaluator:
        mesh, solid = analysis.mesh, analysis.model.solid
        if mesh.origin:
            return _Integral(analysis, solid.thickness * solid.density if solid else constant(mesh, 1))
        return _WeightedVolume(analysis, solid.cell_masses() if solid else mesh.cell_volumes)


class _VolumeFraction(Response):
    name = "volume_fraction"

    def __init__(self, region: Regions) -> None:
        self.region = region

    def evaluator(self, analysis: Analysis) -> Evaluator:
        mesh = analysis.mesh
        space = mesh.origin.mesh if mesh.origin else mesh
        if self.region is None:
            if mesh.origin:
                return _Integral(analysis, constant(mesh, 1 / space.volume))
            return _WeightedVolume(analysis, mesh.cell_volumes / mesh.volume)
        inside = regions.touched(space, self.region)
        if not (volume := space.volume * space.mean(inside)):
            raise InputError("The list of regions for volume_fraction is empty. Name one, or leave it out.")
        if not mesh.origin:
            return _WeightedVolume(analysis, inside * mesh.cell_volumes / volume)
        weight = dolfinx.fem.Function(mesh.cell_space)
        weight.x.array[: mesh.num_own] = regions.touched(mesh, self.region) / volume
        return _Integral(analysis, weight)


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

    def __init__(self, analysis: Analysis, weight: Any) -> None:
        super().__init__(analysis)
        form = weight * analysis.rho * analysis.mesh.dx(degree=analysis.mesh.dim)
        self._value = compile_form(analysis.mesh.comm, form)
        self._slope = analysis.equation.control.derivative(form)

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        def backward(factors: np.ndarray, partials: Partials) -> None:
            partials.add(factors[0], self._slope.assemble())

        value = np.array([self.analysis.mesh.comm.allreduce(dolfinx.fem.assemble_scalar(self._value))])
        return ResponseValue(value, backward, value)

"""The stabilised equations of a laminar flow and of the heat that it carries, as UFL.

Convection is stabilised by SUPG (Brooks and Hughes 1982), and the pressure by PSPG (Hughes, Franca and
Balestra 1986). Both add multiples of the residual, which on linear elements lacks its diffusion.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from pcbb_fem.mesh.domain import Domain

# PSPG's share of τ. In full it lets a gap of one cell, whose nodes are all at rest and at the solid's
# temperature, pass as much as a real channel; a design is then a row of such gaps.
_SEEPAGE = 0.03
_LOSS = 1e3  # of a check valve, in ρ u²


@dataclass(frozen=True)
class Transport:
    """The integrands of convection and diffusion on a mesh, for elements of one degree."""

    mesh: Domain
    degree: int

    def flow(
        self, state: tuple[Any, Any], test: tuple[Any, Any], stream: Any, viscosity: Any, resistance: Any
    ) -> tuple[Any, Any]:
        """The integrand of b·∇u − μΔu + α u + ∇p = 0 and ∇·u = 0, and the velocity that carries heat.

        ``stream`` is b, the velocity times the fluid's density.

        On linear elements heat is carried by the velocity less what PSPG lets seep. Only this is free of
        divergence for the test functions, so only with this is the energy conserved.
        """
        (u, p), (v, q) = state, test
        force = ufl.grad(u) * stream + resistance * u
        galerkin = ufl.dot(force, v) + viscosity * ufl.inner(ufl.grad(u), ufl.grad(v))
        galerkin += q * ufl.div(u) - p * ufl.div(v)
        tau = self._tau(stream, viscosity, resistance)
        unresolved = tau * (force + ufl.grad(p) - viscosity * self._laplacian(u))
        seepage = _SEEPAGE * unresolved
        stabilisation = ufl.dot(ufl.grad(v) * stream, unresolved) + ufl.dot(ufl.grad(q), seepage)
        return galerkin + stabilisation, u - seepage if self.degree == 1 else u

    def heat(self, state: Any, test: Any, stream: Any, carrier: Any, conductivity: Any, supply: Any) -> Any:
        """The integrand of b·∇T − ∇·(k ∇T) = supply.

        ``carrier`` is b, the velocity times the heat capacity of a unit volume. ``stream`` is its resolved
        part, which sets the direction of the upwinding.
        """
        gain = ufl.dot(carrier, ufl.grad(state)) - supply
        upwind = self._tau(stream, conductivity, 0) * ufl.dot(stream, ufl.grad(test))
        galerkin = gain * test + conductivity * ufl.dot(ufl.grad(state), ufl.grad(test))
        return galerkin + upwind * (gain - conductivity * self._laplacian(state))

    def check_valve(self, velocity: Any, test: Any, density: Any) -> Any:
        """The integrand of a loss of pressure that keeps fluid from coming in through an outlet.

        Such fluid has no temperature, so the heat's equation can be singular, which a design exploits.
        """
        normal = ufl.FacetNormal(self.mesh.dolfinx)
        return -_LOSS * density * ufl.min_value(ufl.dot(velocity, normal), 0) ** 2 * ufl.dot(test, normal)

    def _laplacian(self, field: Any) -> Any:
        return ufl.div(ufl.grad(field)) if self.degree == 2 else ufl.zero(*field.ufl_shape)

    def _tau(self, convection: Any, diffusion: Any, reaction: Any) -> Any:
        """The stabilisation parameter of Shakib, Hughes and Johan (1991), which suits stretched cells."""
        dim, inverse = self.mesh.dim, self.degree * ufl.JacobianInverse(self.mesh.dolfinx)
        metric = inverse.T * inverse
        if self.mesh.cell_type in ("triangle", "tetrahedron"):  # so that no corner is special
            metric = inverse.T * ufl.as_matrix((np.eye(dim) + 1) / 2) * inverse
        rates = 4 * ufl.dot(convection, metric * convection) + reaction**2
        return 1 / ufl.sqrt(rates + 144 / dim * diffusion**2 * ufl.inner(metric, metric))

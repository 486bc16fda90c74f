"""The stabilised equations of a laminar flow and of the heat that it carries, as UFL.

Convection is stabilised by SUPG (Brooks and Hughes 1982), and the pressure by PSPG (Hughes, Franca and
Balestra 1986). Both add multiples of the residual, which on linear elements lacks its diffusion. The
discrete velocity has some divergence, so convection is made skew-symmetric, lest it be a source of energy.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from pcbb_fem.mesh.domain import Domain

# In k / h². It gives a wall about 3.8 k / h, as developed flow has in a gap of one cell.
_CONTACT = 3
_LOSS = 1e3  # of a check valve, in ρ u²


@dataclass(frozen=True)
class Transport:
    """The integrands of convection and diffusion on a mesh, for elements of one degree."""

    mesh: Domain
    degree: int

    def flow(
        self,
        state: tuple[Any, Any],
        test: tuple[Any, Any],
        streams: list[Any],
        viscosity: Any,
        resistance: Any,
    ) -> tuple[Any, Any]:
        """The integrand of b·∇u − μΔu + α u + ∇p = 0 and ∇·u = 0, and the velocity that carries heat.

        ``streams`` has b, the velocity times the fluid's density, as it convects and as it stabilises.

        On linear elements heat is carried by the velocity less what PSPG lets seep. Only this is free of
        divergence for the test functions, so only with this is the energy conserved.
        """
        (u, p), (v, q), (stream, upwind) = state, test, streams
        force = ufl.grad(u) * stream + resistance * u
        galerkin = ufl.dot(force, v) + viscosity * ufl.inner(ufl.grad(u), ufl.grad(v))
        galerkin += q * ufl.div(u) - p * ufl.div(v) + ufl.div(stream) * ufl.dot(u, v) / 2
        tau = self._tau(upwind, viscosity, resistance)
        seepage = tau * (force + ufl.grad(p) - viscosity * self._laplacian(u))
        stabilisation = ufl.dot(ufl.grad(v) * upwind + ufl.grad(q), seepage)
        return galerkin + stabilisation, u - seepage if self.degree == 1 else u

    def heat(self, state: Any, test: Any, carrier: Any, conductivity: Any, supply: Any) -> Any:
        """The integrand of b·∇T − ∇·(k ∇T) = supply. ``carrier`` is b, the velocity times the heat capacity.

        On linear elements convection has the skew-symmetric form, less its term on the boundary.
        """
        along, upwind = (ufl.dot(carrier, ufl.grad(each)) for each in (state, test))
        convection = (along * test - upwind * state) / 2 if self.degree == 1 else along * test
        residual = along - supply - conductivity * self._laplacian(state)
        stabilisation = self._tau(carrier, conductivity, 0) * upwind * residual
        return convection + self.conduction(state, test, conductivity, supply) + stabilisation

    def conduction(self, state: Any, test: Any, conductivity: Any, supply: Any) -> Any:
        """The integrand of −∇·(k ∇T) = supply."""
        return conductivity * ufl.dot(ufl.grad(state), ufl.grad(test)) - supply * test

    def contact(self, jump: Any, test: Any, conductivity: Any) -> ufl.Form:
        """The heat that passes between a linear temperature of the solid and one of the fluid.

        With one field, all fluid that passes a wall within a cell would take the wall's temperature at once.
        This weak condition (Bazilevs and Hughes 2007) bounds the heat transfer by what the cells resolve.
        It is lumped, since the jump would otherwise alternate in sign from node to node.
        """
        conductance = _CONTACT * conductivity * ufl.tr(self._metric()) / self.mesh.dim
        return conductance * jump * test * self.mesh.dx(scheme="vertex", degree=1)

    def check_valve(self, velocity: Any, test: Any, density: Any) -> Any:
        """The integrand of a loss of pressure that keeps fluid from coming in through an outlet.

        Such fluid has no temperature, so the heat's equation can be singular, which a design exploits.
        """
        normal = ufl.FacetNormal(self.mesh.dolfinx)
        return -_LOSS * density * ufl.min_value(ufl.dot(velocity, normal), 0) ** 2 * ufl.dot(test, normal)

    def _laplacian(self, field: Any) -> Any:
        return ufl.div(ufl.grad(field)) if self.degree == 2 else ufl.zero(*field.ufl_shape)

    def _metric(self) -> Any:
        """The tensor that measures lengths in spacings of the nodes."""
        inverse = self.degree * ufl.JacobianInverse(self.mesh.dolfinx)
        if self.mesh.cell_type in ("triangle", "tetrahedron"):  # so that no corner is special
            return inverse.T * ufl.as_matrix((np.eye(self.mesh.dim) + 1) / 2) * inverse
        return inverse.T * inverse

    def _tau(self, convection: Any, diffusion: Any, reaction: Any) -> Any:
        """The stabilisation parameter of Shakib, Hughes and Johan (1991), which suits stretched cells."""
        dim, metric = self.mesh.dim, self._metric()
        rates = 4 * ufl.dot(convection, metric * convection) + reaction**2
        return 1 / ufl.sqrt(rates + 144 / dim * diffusion**2 * ufl.inner(metric, metric))

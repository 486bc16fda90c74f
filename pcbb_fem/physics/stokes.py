"""Stokes flow with a Brinkman term (Borrvall and Petersson 2003): −μΔu + α(ρ) u + ∇p = 0, ∇·u = 0."""

from collections.abc import Mapping
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from pcbb_fem.mesh.mesh import Mesh, domain_of
from pcbb_fem.mesh.regions import Region
from pcbb_fem.physics import values
from pcbb_fem.physics.flow import Flow, brinkman
from pcbb_fem.physics.material import Penalties
from pcbb_fem.runtime import checks


class Stokes(Flow):
    """Slow flow on Taylor–Hood elements, with a Brinkman term α(ρ) u. Density 1 is fluid.

    The penalty is the q in the interpolation of α by Borrvall and Petersson (2003).

    Args:
        mesh: The mesh.
        viscosity: The dynamic viscosity μ.
        velocity: Velocities by region, or some of their components, as in ``{"y": 0}`` for a slip wall.
            Boundaries listed nowhere are walls.
        outlet: A boundary region, or a list of them, through which the fluid leaves freely.
        resistance: α at density 0 and 1. By default 2.5e4 and 2.5e-4 times μ / L², where L is
            the shortest side of the bounding box.
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        viscosity: float = 1,
        velocity: Mapping[Region, Any] | None = None,
        outlet: Region | list[Region] | None = None,
        resistance: tuple[float, float] | None = None,
    ) -> None:
        self._domain = domain = domain_of(mesh)
        lower, upper = domain.bounding_box
        mu = checks.number("viscosity", viscosity, above=0)
        default = mu / (upper - lower).min() ** 2 * np.array([2.5e4, 2.5e-4])
        alpha = checks.vector("resistance", default if resistance is None else resistance, 2, at_least=0)
        self._viscosity, self._solid, self._fluid = (values.constant(domain, c) for c in (mu, *alpha))
        self._divergence = dolfinx.fem.Function(domain.cell_space)

        flow = basix.ufl.element("Lagrange", domain.cell_type, 2, shape=(domain.dim,))
        element = basix.ufl.mixed_element([flow, basix.ufl.element("Lagrange", domain.cell_type, 1)])
        space = dolfinx.fem.functionspace(domain.dolfinx, element)
        super().__init__(mesh, space, self._momentum_and_mass, names=("velocity", "pressure"))
        self._model.penalties = Penalties(0.1, 1e-12, (0.01,))
        self._model.energies = {"dissipation": self._dissipation}
        self._set_boundaries(velocity, outlet)
        self._close(*domain.neighbours.parts)

    def _power(self, u: Any, v: Any, rho: Any, penalty: Any) -> Any:
        alpha = brinkman(self._solid, self._fluid, rho, penalty)
        return alpha * ufl.dot(u, v) + self._viscosity * ufl.inner(ufl.grad(u), ufl.grad(v))

    def _momentum_and_mass(self, state: Any, test: Any, rho: Any, penalty: Any) -> ufl.Form:
        (u, p), (v, q) = ufl.split(state), ufl.split(test)
        return (
            self._power(u, v, rho, penalty) - p * ufl.div(v) - q * (ufl.div(u) - self._divergence)
        ) * self._domain.dx

    def _dissipation(self, state: Any, rho: Any, penalty: Any) -> ufl.Form:
        u = ufl.split(state)[0]
        return self._power(u, u, rho, penalty) / 2 * self._domain.dx

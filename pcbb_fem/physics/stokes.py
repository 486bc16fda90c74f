"""Stokes flow with a Brinkman term (Borrvall and Petersson 2003): −μΔu + α(ρ) u + ∇p = 0, ∇·u = 0."""

from collections.abc import Mapping
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions, spaces
from pcbb_fem.mesh.mesh import Mesh, domain_of
from pcbb_fem.mesh.regions import Region, describe
from pcbb_fem.physics import values
from pcbb_fem.physics.general import Physics
from pcbb_fem.physics.material import Penalties
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.runtime.parallel import anywhere, total

# Profiles that end inside a cell balance only roughly once interpolated.
_IMBALANCE = 0.1


class Stokes(Physics):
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

        self._model.is_flow = True

        outlets = []
        for region in regions.as_list(outlet):
            outlets.append((chosen := regions.select_boundary(domain, region)).members)
            self._model.add_attachment(f"the outlet {describe(region)}", chosen)
        velocity = checks.by_region("velocity", velocity)
        # Where only some components are given, the others are free.
        outlets += [
            self._facets_of(region) for region, value in velocity.items() if isinstance(value, Mapping)
        ]
        exits = np.concatenate([np.zeros(0, dtype=np.int32), *outlets])
        flow_space, flow_dofs = self._model.leaves[0]
        walls = domain.nodes_of(flow_space, domain.dim - 1, np.setdiff1d(domain.boundary_facets, exits))
        self._model.fixed[flow_dofs.reshape(-1, domain.dim)[walls]] = True
        whole = exits[:0]
        for region, value in velocity.items():
            if checks.is_number(value) and value != 0:
                raise InputError(f"The velocity on {describe(region)} must be a vector, not {value!r}.")
            facets = self._facets_of(region)
            if not isinstance(value, Mapping):
                whole = np.union1d(whole, facets)
            elif anywhere(domain.comm, np.isin(facets, whole).any()):
                raise InputError(
                    f"The velocity on {describe(region)} leaves components free that an earlier region "
                    "holds. Take it out of that region; boundaries that are listed nowhere are walls."
                )
            self._model.prescribe(region, value, flow_space, flow_dofs)
        self._close(self._open_cells())

    def _facets_of(self, region: Region) -> np.ndarray:
        mesh = self._domain
        if isinstance(region, regions.Point):
            return np.zeros(0, dtype=np.int32)
        chosen = regions.select(mesh, region, [mesh.dim - 1, 0])
        if chosen.dim == 0:
            return mesh.spanned(mesh.dim - 1, chosen.members, mesh.boundary_facets)
        return chosen.members if chosen.dim == mesh.dim - 1 else chosen.members[:0]

    def _open_cells(self) -> np.ndarray:
        """For each own cell, whether fluid can cross the boundary there as the pressure bids it."""
        mesh, space = self._domain, self.space
        normal = ufl.dot(ufl.split(ufl.TestFunction(space))[0], ufl.FacetNormal(mesh.dolfinx))
        passage = dolfinx.fem.assemble_vector(compile_form(mesh.comm, normal * mesh.ds))
        passage.scatter_reverse(dolfinx.la.InsertMode.add)
        passage.scatter_forward()
        free = ~self._model.fixed & (np.abs(passage.array) > 1e-9 * mesh.cell_size ** (mesh.dim - 1))
        return free[space.dofmap.list[: mesh.num_own]].any(axis=1)

    def _close(self, at_outlet: np.ndarray) -> None:
        """In each part with no outlet, fix the pressure at a node and spread the slight net inflow."""
        mesh, own = self._domain, self._domain.num_own
        count, parts = mesh.neighbours.parts
        state = dolfinx.fem.Function(self.space)
        state.x.array[:] = self._model.lift
        outflow = ufl.dot(ufl.split(state)[0], ufl.FacetNormal(mesh.dolfinx))
        by_cell = ufl.TestFunction(mesh.cell_space) * outflow * mesh.ds
        flux = dolfinx.fem.assemble_vector(compile_form(mesh.comm, by_cell)).array[:own]
        sums = [np.bincount(parts, c, count) for c in (flux, np.abs(flux), mesh.cell_volumes, at_outlet)]
        net, gross, volume, outlets = total(mesh.comm, np.array(sums))
        noise = (
            1e-9 * max(mesh.comm.allgather(np.abs(self._model.lift).max())) * mesh.cell_size ** (mesh.dim - 1)
        )
        pressure_space, pressure_dofs = self._model.leaves[1]
        ids = mesh.point_ids[spaces.node_vertices(mesh, pressure_space)]
        for part in np.flatnonzero(outlets == 0):
            if abs(net[part]) > _IMBALANCE * gross[part] + noise:
                raise InputError(
                    f"The velocities do not balance: {(gross[part] - net[part]) / 2:.4g} flows in and "
                    f"{(gross[part] + net[part]) / 2:.4g} out. Make them equal, or name an outlet."
                )
            self._divergence.x.array[:own][parts == part] = net[part] / volume[part]
            in_part = mesh.point_ids[mesh.cell_vertices[:own][parts == part]]
            first = min(mesh.comm.allgather(in_part.min(initial=np.iinfo(np.int64).max)))
            self._model.fixed[pressure_dofs[ids == first]] = True

    def _power(self, u: Any, v: Any, rho: Any, penalty: Any) -> Any:
        alpha = self._solid + (self._fluid - self._solid) * rho * (1 + penalty) / (rho + penalty)
        return alpha * ufl.dot(u, v) + self._viscosity * ufl.inner(ufl.grad(u), ufl.grad(v))

    def _momentum_and_mass(self, state: Any, test: Any, rho: Any, penalty: Any) -> ufl.Form:
        (u, p), (v, q) = ufl.split(state), ufl.split(test)
        return (
            self._power(u, v, rho, penalty) - p * ufl.div(v) - q * (ufl.div(u) - self._divergence)
        ) * self._domain.dx

    def _dissipation(self, state: Any, rho: Any, penalty: Any) -> ufl.Form:
        u = ufl.split(state)[0]
        return self._power(u, u, rho, penalty) / 2 * self._domain.dx

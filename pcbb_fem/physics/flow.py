"""What the flows share: their inlets, outlets and walls, and the resistance of their solid."""

from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions, spaces
from pcbb_fem.mesh.domain import Domain, Selection
from pcbb_fem.mesh.regions import Region, describe
from pcbb_fem.physics.general import Physics
from pcbb_fem.physics.model import Model
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.runtime.parallel import anywhere, total

# Profiles that end inside a cell balance only roughly once interpolated.
_IMBALANCE = 0.1


def brinkman(solid: Any, fluid: Any, rho: Any, penalty: Any) -> Any:
    """The resistance between its values at density 0 and 1 (Borrvall and Petersson 2003)."""
    return solid + (fluid - solid) * rho * (1 + penalty) / (rho + penalty)


def _crossings(model: Model) -> np.ndarray:
    """For each own cell, what a flow's prescribed velocities carry out of the mesh there. Collective."""
    mesh = model.mesh
    state = dolfinx.fem.Function(model.space)
    state.x.array[:] = model.lift
    outflow = ufl.dot(ufl.split(state)[0], ufl.FacetNormal(mesh.dolfinx))
    by_cell = ufl.TestFunction(mesh.cell_space) * outflow * mesh.ds
    flux = dolfinx.fem.assemble_vector(compile_form(mesh.comm, by_cell)).array[: mesh.num_own]
    return np.where(np.abs(flux) > 1e-9 * max(mesh.comm.allgather(np.abs(flux).max())), flux, 0.0)


class Flow(Physics):
    """A physics whose first two fields are a velocity and a pressure on the vertices. Density 1 is fluid.

    A subclass sets ``_domain``, and ``_divergence`` to a function on the cells that its continuity equation
    takes for the divergence of the velocity.
    """

    _domain: Domain
    _divergence: Any

    def _set_boundaries(self, velocity: Mapping[Region, Any] | None, outlet: Any) -> Selection:
        """Prescribe the velocities, and make walls of all facets but the outlets. Returns the open facets."""
        domain = self._domain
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
        return Selection(domain, domain.dim - 1, np.setdiff1d(exits, whole))

    def _facets_of(self, region: Region) -> np.ndarray:
        mesh = self._domain
        if isinstance(region, regions.Point):
            return np.zeros(0, dtype=np.int32)
        if mesh.origin:
            inherited = [chosen for chosen in regions.closure(mesh, region) if chosen.dim == mesh.dim - 1]
            return inherited[-1].members if inherited else np.zeros(0, dtype=np.int32)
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

    def _close(self, count: int, parts: np.ndarray) -> None:
        """In each part with no outlet, fix the pressure at a node and spread the slight net inflow.

        ``parts`` has for each own cell its body of fluid, of which there are ``count``, or else -1.
        """
        mesh, own = self._domain, self._domain.num_own
        self._model.crossings = flux = _crossings(self._model)
        wet = parts >= 0
        columns = flux, np.abs(flux), mesh.cell_volumes, self._open_cells()
        sums = [np.bincount(parts[wet], column[wet], count) for column in columns]
        net, gross, volume, outlets = total(mesh.comm, np.array(sums))
        self._model.has_outlet = bool(outlets.any())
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

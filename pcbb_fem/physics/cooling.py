"""Steady laminar flow through a design of channels, and the heat that it carries away."""

from collections.abc import Mapping
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions
from pcbb_fem.mesh.domain import Selection
from pcbb_fem.mesh.mesh import Mesh, domain_of
from pcbb_fem.mesh.pieces import Pieces
from pcbb_fem.mesh.regions import Region, describe
from pcbb_fem.mesh.topology import accumulate
from pcbb_fem.physics import material, values
from pcbb_fem.physics.flow import Flow, brinkman
from pcbb_fem.physics.model import Inertia
from pcbb_fem.physics.recipe import Recipe
from pcbb_fem.physics.transport import Transport
from pcbb_fem.physics.well_posed import require_heat_sink
from pcbb_fem.runtime import checks

# Of developed flow between plates, one of which is heated: the mean of u² over the square of the mean of u;
# the friction in μ / H²; and the heat transfer coefficient in k / H.
_MOMENTUM, _FRICTION, _FILM = 6 / 5, 12, 35 / 13
# RAMP's penalty on the solid's conductivity. At 3, a design relies on grey cells that pass fluid and heat.
_CONDUCTION_PENALTY = 30.0
_RIM = 0.05  # the share of the inflow that may pass beside the region with its temperature
# For a plate or not, and by degree. On linear elements the fluid and the solid have a temperature each.
_TEMPERATURES = {
    (False, 1): ["fluid_temperature", "temperature"],
    (False, 2): ["temperature"],
    (True, 1): ["channel_temperature", "temperature", "wall_temperature"],
    (True, 2): ["channel_temperature", "temperature"],
}


class Cooling(Flow):
    """Navier–Stokes flow with a Brinkman term α(ρ) u, which carries heat. Density 1 is fluid.

    The defaults are those of water in aluminium, in SI units. Without ``temperature``, ``source`` and
    ``flux`` there is only the flow. The penalty is the q in the interpolation of α, as for ``Stokes``.

    Args:
        mesh: The mesh.
        viscosity: The dynamic viscosity μ.
        fluid_density: The fluid's mass per unit volume.
        heat_capacity: The fluid's, per unit mass.
        conductivity: That of the solid, and of the fluid.
        velocity: Velocities by region, or some of their components, as in ``{"y": 0}`` for a slip wall.
            Boundaries listed nowhere are walls.
        outlet: A boundary region, or a list of them, through which the fluid leaves freely.
        temperature: Fixed temperatures by region, such as that of an inlet.
        source: Heat made per unit volume, everywhere or as a dictionary by region.
        flux: Heat that flows in per unit area, by boundary region.
        layers: The height of the channels and the thickness of the base under them, which make a 2D mesh
            the plan of a flat plate (Yan, Wang, Hong and Sigmund 2019). Velocities are then means over the
            height. ``temperature`` is fixed in the channels, and ``source`` and ``flux`` heat the base.
        resistance: α at density 0 and 1. By default the first follows from the flow, and the second is 0.
        degree: 1 for linear elements, or 2 for a quadratic velocity and temperature.
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        viscosity: float = 1e-3,
        fluid_density: float = 998,
        heat_capacity: float = 4182,
        conductivity: tuple[Any, Any] = (200, 0.6),
        velocity: Mapping[Region, Any] | None = None,
        outlet: Region | list[Region] | None = None,
        temperature: Mapping[Region, Any] | None = None,
        source: Any = 0,
        flux: Mapping[Region, Any] | None = None,
        layers: tuple[float, float] | None = None,
        resistance: tuple[float, float] | None = None,
        degree: int = 1,
    ) -> None:
        given = locals() | {"outlet": dict.fromkeys(regions.as_list(outlet), 0)}  # each with its pressure
        recipe = Recipe(
            _WithWalls, given, held="velocity outlet temperature flux", loaded="", inside="source"
        )
        self._domain = domain = domain_of(mesh)
        self._transport = Transport(domain, int(checks.choice("degree", degree, (1, 2))))
        self._dx = self._wet = domain.dx(degree=2 * degree)
        self._viscosity, self._density, self._capacity = (
            values.constant(domain, checks.number(name, value, above=0))
            for name, value in (
                ("viscosity", viscosity),
                ("fluid_density", fluid_density),
                ("heat_capacity", heat_capacity),
            )
        )
        self._conductivity = [
            values.as_ufl(domain, "conductivity", k, 0, above=0)
            for k in checks.items("conductivity", conductivity, 2)
        ]
        if layers is not None and domain.dim == 3:
            raise InputError("layers is for a 2D mesh, the plan of a plate. Leave it out in 3D.")
        sizes = [] if layers is None else list(map(float, checks.vector("layers", layers, 2, above=0)))
        self._layers = [values.constant(domain, size) for size in sizes]
        self._friction = values.constant(domain, _FRICTION * viscosity / sizes[0] ** 2 if sizes else 0)
        self._momentum = values.constant(domain, fluid_density * (_MOMENTUM if sizes else 1))
        self._divergence = dolfinx.fem.Function(domain.cell_space)

        temperature, flux = checks.by_region("temperature", temperature), checks.by_region("flux", flux)
        names = ["velocity", "pressure"]
        if temperature or flux or not (checks.is_number(source) and source == 0):
            names += _TEMPERATURES[bool(self._layers), degree]
        elements = [
            basix.ufl.element("Lagrange", domain.cell_type, degree, shape=(domain.dim,)),
            basix.ufl.element("Lagrange", domain.cell_type, 1),
            *(basix.ufl.element("Lagrange", domain.cell_type, degree) for _ in names[2:]),
        ]
        space = dolfinx.fem.functionspace(domain.dolfinx, basix.ufl.mixed_element(elements))
        super().__init__(mesh, space, self._balances, names=names)
        self._model.penalties = material.Penalties(0.01, 1e-12, (0.001,))
        self._model.energies = {"dissipation": self._dissipation}
        self._model.recipe = recipe
        self._model.settings |= {"layers": sizes} if sizes else {}
        self._exits = domain.measure_of(self._set_boundaries(velocity, outlet))(degree=2 * degree)
        self._close(*self._bodies_of_fluid())
        self._ports = dolfinx.fem.Function(domain.cell_space)
        self._ports.x.array[: domain.num_own] = self._model.crossings != 0
        is_sucked = domain.comm.allreduce(self._model.crossings.sum()) > 0  # in through the open facets
        self._valve = values.constant(domain, 0 if is_sucked else fluid_density)
        self._set_scales(resistance)
        if len(names) > 2:
            self._set_temperatures(temperature)
            self._set_supplies(source, flux)

    def _bodies_of_fluid(self) -> tuple[int, np.ndarray]:
        """How many bodies of fluid there are, and that of each own cell."""
        return self._domain.neighbours.parts

    def _set_scales(self, resistance: Any) -> None:
        """Scale the solid's resistance to the viscous and inertial forces, and to the friction of a lid."""
        mesh, model = self._domain, self._model
        lower, upper = mesh.bounding_box
        length = (upper - lower).min()
        speed = max(mesh.comm.allgather(np.abs(model.lift).max()))
        if not speed:
            raise InputError("Nothing drives the flow. Give an inlet its velocity, or use Heat.")
        own = float(self._viscosity) / length**2 + float(self._density) * speed / length
        default = 5e4 * own + 5e3 * float(self._friction), 0
        alpha = checks.vector("resistance", default if resistance is None else resistance, 2, at_least=0)
        self._resistance = [values.constant(mesh, each) for each in alpha]
        self._inertia = model.inertia = Inertia(
            share=values.constant(mesh, 1),
            pressure=own * speed * length,
            lag=values.constant(mesh, np.zeros(2)),
            lagged=dolfinx.fem.Function(self.space),
        )

    def _set_temperatures(self, temperature: Mapping[Region, Any]) -> None:
        mesh, model = self._domain, self._model
        space, dofs = model.leaves[2]
        ports = list(model.attachments)
        for region, value in temperature.items():
            model.prescribe(region, value, space, dofs)
            if self._transport.degree == 1:
                model.prescribe(region, value, *model.leaves[-1])
        model.attachments = ports  # a heated wall is no way in or out
        require_heat_sink(mesh, space, model.fixed[dofs], [])
        held = model.lift[dofs[model.fixed[dofs]]]
        coldest = min(mesh.comm.allgather(held.min(initial=np.inf)))
        self._coldest = values.constant(mesh, coldest)
        for _, each in model.leaves[2:]:  # so that the unknown is the rise
            model.lift[each[~model.fixed[each]]] = coldest
        nodes = dofs[space.dofmap.list[: mesh.num_own]]
        given = model.fixed[nodes].sum(axis=1)
        self._incoming = dolfinx.fem.Function(mesh.cell_space)
        rises = (model.lift[nodes] - coldest).sum(axis=1) / np.maximum(given, 1)
        self._incoming.x.array[: mesh.num_own] = coldest + rises
        inflow = np.maximum(-model.crossings, 0)
        if mesh.comm.allreduce(inflow @ np.where(given, -_RIM, 1)) > 0:
            model.warnings.append(
                f"Fluid comes in where no temperature is given, so it has the lowest one, {coldest:g}. "
                "List every inlet under temperature."
            )

    def _set_supplies(self, source: Any, flux: Mapping[Region, Any]) -> None:
        """Sum the sources into one expression, which the stabilisation needs too, and list the fluxes."""
        mesh, degree = self._domain, self._transport.degree
        if isinstance(source, Mapping):
            uniform = dolfinx.fem.Function(mesh.cell_space)  # one coefficient for any number of chips
            self._source = uniform
            for region, value in source.items():
                cells = regions.select_cells(mesh, region)
                if callable(value):
                    inside = dolfinx.fem.Function(mesh.cell_space)
                    inside.x.array[cells.members] = 1
                    self._source += inside * values.as_ufl(mesh, "source", value, degree, cells)
                else:
                    uniform.x.array[cells.members] += checks.number("source", value)
        else:
            self._source = values.as_ufl(mesh, "source", source, degree)
        self._fluxes = []
        for region, value in flux.items():
            facets = regions.select_boundary(mesh, region)
            inflow = values.as_ufl(mesh, f"the flux on {describe(region)}", value, degree, facets)
            self._fluxes.append((inflow, mesh.measure_of(facets)))

    def _alpha(self, rho: Any, penalty: Any) -> Any:
        return self._friction + brinkman(self._resistance[0], self._resistance[1], self._open(rho), penalty)

    def _open(self, rho: Any) -> Any:
        """The density, but 1 where a velocity is prescribed through the boundary, as it is on the part."""
        return rho + self._ports * (1 - rho)

    def _balances(self, state: Any, test: Any, rho: Any, penalty: Any) -> ufl.Form:
        (u, p, *temperatures), (v, q, *weights) = ufl.split(state), ufl.split(test)
        inertia, transport = self._inertia, self._transport
        lagged = ufl.split(inertia.lagged)[0]
        streams = [inertia.share * self._momentum * (u + inertia.lag[i] * (lagged - u)) for i in range(2)]
        flow, carrier = transport.flow((u, p), (v, q), streams, self._viscosity, self._alpha(rho, penalty))
        form = (flow - q * self._divergence) * self._wet
        form += transport.check_valve(u, v, inertia.share * self._valve) * self._exits
        return form + self._heat(temperatures, weights, u, carrier, self._open(rho)) if temperatures else form

    def _heat(self, temperatures: list[Any], weights: list[Any], u: Any, carrier: Any, rho: Any) -> ufl.Form:
        transport, (solid, fluid) = self._transport, self._conductivity

        def blend(in_fluid: Any, in_solid: Any) -> Any:
            return material.blend(in_fluid, in_solid, 1 - rho, _CONDUCTION_PENALTY, "ramp")

        # The first temperature is the fluid's. If the solid has its own, the last, that conducts the excess.
        is_split = transport.degree == 1
        common = ufl.min_value(solid, fluid) if is_split else solid
        conductivities = blend(fluid, common), blend(0, solid - common)
        shares = [k / sum(conductivities) for k in conductivities] if is_split else [1, 0]
        if self._layers:
            (height, thickness), base, heated = self._layers, temperatures[1], weights[1]
            films = [_FILM * k / (height + _FILM * k * thickness / (2 * solid)) for k in conductivities]
            supplies = [films[i] * (base - temperatures[i]) / height for i in (0, -1)]
            given = self._source - sum(supplies) * height / thickness
            heat = transport.conduction(base, heated, solid, given)
        else:
            supplies = [share * self._source for share in shares]
            heat, heated = 0, shares[0] * weights[0] + shares[1] * weights[-1]
        capacity, rise = self._density * self._capacity, temperatures[0] - self._coldest
        heat += transport.heat(rise, weights[0], capacity * carrier, conductivities[0], supplies[0])
        crossing = capacity * ufl.dot(u, ufl.FacetNormal(self._domain.dolfinx))
        # The rim of an inlet often lies outside the region whose temperature is fixed (Danckwerts 1953).
        outer = self._ports * ufl.max_value(-crossing, 0) * (temperatures[0] - self._incoming)
        form = -sum(inflow * heated * measure for inflow, measure in self._fluxes)
        if is_split:
            heat += transport.conduction(temperatures[-1], weights[-1], conductivities[1], supplies[1])
            form += transport.contact(temperatures[-1] - temperatures[0], weights[-1] - weights[0], fluid)
            outer += crossing * rise / 2  # of the skew-symmetric form
        return form + heat * self._dx + outer * weights[0] * self._domain.ds(degree=2 * transport.degree + 1)

    def _dissipation(self, state: Any, rho: Any, penalty: Any) -> ufl.Form:
        u = ufl.split(state)[0]
        power = self._alpha(rho, penalty) * ufl.dot(u, u) + self._viscosity * ufl.inner(
            ufl.grad(u), ufl.grad(u)
        )
        return (self._layers[0] if self._layers else 1) * power / 2 * self._dx


class _WithWalls(Cooling):
    """The same on a mesh that follows the walls, at which the fluid sticks. ``fluid`` flags the own cells."""

    def __init__(self, mesh: Mesh, *, fluid: np.ndarray, outlet: Mapping[Region, Any], **others: Any) -> None:
        self._fluid = fluid
        super().__init__(mesh, outlet=list(outlet), **others)

    def _bodies_of_fluid(self) -> tuple[int, np.ndarray]:
        """Hold the velocity at 0 in the solid and on its surface, and the pressure inside it."""
        wet = Selection(self._domain, self._domain.dim, np.flatnonzero(self._fluid).astype(np.int32))
        self._wet = self._domain.measure_of(wet)(degree=2 * self._transport.degree)
        model, (velocity, pressure) = self._model, self._model.leaves[:2]

        def touching(cells: np.ndarray) -> np.ndarray:
            counts = np.zeros(len(model.fixed))
            counts[self.space.dofmap.list[: len(cells)][cells]] = 1
            return accumulate(self.space.dofmap.index_map, counts) > 0

        stuck = velocity[1][touching(~self._fluid)[velocity[1]]]
        model.fixed[stuck], model.lift[stuck] = True, 0
        model.fixed[pressure[1]] |= ~touching(self._fluid)[pressure[1]]
        bodies = Pieces(self._domain, self._fluid)
        return bodies.count, bodies.labels

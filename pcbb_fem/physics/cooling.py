"""Steady laminar flow through a design of channels, and the heat that it carries away."""

from collections.abc import Mapping
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions
from pcbb_fem.mesh.mesh import Mesh, domain_of
from pcbb_fem.mesh.pieces import Pieces
from pcbb_fem.mesh.regions import Region, describe
from pcbb_fem.mesh.topology import accumulate
from pcbb_fem.physics import material, values
from pcbb_fem.physics.flow import Flow, brinkman, crossings
from pcbb_fem.physics.model import Inertia
from pcbb_fem.physics.recipe import Recipe
from pcbb_fem.physics.transport import Transport
from pcbb_fem.physics.well_posed import require_heat_sink
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.parallel import anywhere

# Of developed flow between plates, one of which is heated: the mean of u² over the square of the mean of u;
# the friction in μ / H²; and the heat transfer coefficient in k / H.
_MOMENTUM, _FRICTION, _FILM = 6 / 5, 12, 35 / 13
# RAMP's penalty on the solid's conductivity. At 8, a design relies on grey cells that pass fluid and heat.
_CONDUCTION_PENALTY = 30.0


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
        self._dx = domain.dx(degree=2 * degree)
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
            names += ["channel_temperature", "temperature"] if self._layers else ["temperature"]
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
        is_sucked = domain.comm.allreduce(crossings(self._model).sum()) > 0  # in through the open facets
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
            lag=values.constant(mesh, 0),
            lagged=dolfinx.fem.Function(self.space),
        )

    def _set_temperatures(self, temperature: Mapping[Region, Any]) -> None:
        mesh, model = self._domain, self._model
        space, dofs = model.leaves[2]
        ports = list(model.attachments)
        for region, value in temperature.items():
            model.prescribe(region, value, space, dofs)
        model.attachments = ports  # a heated wall is no way in or out
        require_heat_sink(mesh, space, model.fixed[dofs], [])
        held = model.lift[dofs[model.fixed[dofs]]]
        coldest = min(mesh.comm.allgather(held.min(initial=np.inf)))
        for _, each in model.leaves[2:]:  # so that the unknown is the rise
            model.lift[each[~model.fixed[each]]] = coldest
        at_inlets = space.dofmap.list[: mesh.num_own][crossings(model) < 0]
        if anywhere(mesh.comm, not model.fixed[dofs][at_inlets].any(axis=1).all()):
            model.warnings.append(
                "Fluid comes in where no temperature is given, so it is as warm as what it meets. "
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
        return self._friction + brinkman(self._resistance[0], self._resistance[1], rho, penalty)

    def _balances(self, state: Any, test: Any, rho: Any, penalty: Any) -> ufl.Form:
        (u, p, *temperatures), (v, q, *weights) = ufl.split(state), ufl.split(test)
        inertia, transport = self._inertia, self._transport
        convecting = (1 - inertia.lag) * u + inertia.lag * ufl.split(inertia.lagged)[0]
        stream = inertia.share * self._momentum * convecting
        flow, carrier = transport.flow((u, p), (v, q), stream, self._viscosity, self._alpha(rho, penalty))
        flow = (rho if self._domain.origin else 1) * (flow - q * self._divergence)  # a part's solid has none
        form = flow * self._dx + transport.check_valve(u, v, inertia.share * self._valve) * self._exits
        if not temperatures:
            return form
        solid, fluid = self._conductivity
        k = material.blend(fluid, solid, 1 - rho, _CONDUCTION_PENALTY, "ramp")
        supply, heat = self._source, 0
        if self._layers:
            (height, thickness), base, weight = self._layers, temperatures[1], weights[1]
            exchange = (base - temperatures[0]) / (height / (_FILM * k) + thickness / (2 * solid))
            heat = (
                solid * ufl.dot(ufl.grad(base), ufl.grad(weight)) + (exchange / thickness - supply) * weight
            )
            supply = exchange / height
        capacity = self._density * self._capacity
        heat += transport.heat(temperatures[0], weights[0], capacity * u, capacity * carrier, k, supply)
        form += heat * self._dx
        for inflow, measure in self._fluxes:
            form -= inflow * weights[-1] * measure
        return form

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

"""Steady conduction in a mixture of two materials: −∇·(k(ρ) ∇θ) = source."""

import math
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions
from pcbb_fem.mesh.domain import Selection
from pcbb_fem.mesh.mesh import Mesh, domain_of
from pcbb_fem.mesh.regions import Region, describe
from pcbb_fem.physics import material, values
from pcbb_fem.physics.finite_volumes import TwoPointScheme
from pcbb_fem.physics.general import Physics
from pcbb_fem.physics.model import RobinCondition, degree_of
from pcbb_fem.physics.recipe import Recipe
from pcbb_fem.physics.well_posed import require_heat_sink
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.parallel import anywhere

_PORES = 0.02  # of each facet, that grey material offers as surface
_KINK = 1e-3


class Heat(Physics):
    """Heat conduction. Each value is a number, a function of the coordinates, or UFL.

    Args:
        mesh: The mesh.
        conductivity: Its values at density 0 and 1.
        source: Heat made per unit volume, everywhere or as a dictionary by region.
        temperature: Fixed temperatures by region.
        flux: Heat that flows in per unit area, by boundary region.
        convection: ``(h, ambient)`` by boundary region.
        surface_convection: ``(h, ambient)`` on the surface between solid and void, wherever the design puts
            it.
        scheme: ``"fe"`` for Lagrange elements, ``"fv"`` for cell-centred finite volumes.
        degree: Of the Lagrange elements, 1, the default, or 2.
        interpolation: ``"simp"`` or ``"ramp"``.
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        conductivity: tuple[Any, Any] = (1, 100),
        source: Any = 0,
        temperature: Mapping[Region, Any] | None = None,
        flux: Mapping[Region, Any] | None = None,
        convection: Mapping[Region, tuple[Any, Any]] | None = None,
        surface_convection: tuple[Any, Any] | None = None,
        scheme: str = "fe",
        degree: int | None = None,
        interpolation: str = "simp",
    ) -> None:
        recipe = Recipe(Heat, locals(), held="temperature flux convection", loaded="", inside="source")
        self._domain = domain = domain_of(mesh)
        self._degree, degree_warnings = degree_of(domain, degree)
        self._interpolation, penalties = interpolation, material.penalties_of(interpolation)
        self._conductivity = [
            values.as_ufl(domain, "conductivity", k, 0, above=0)
            for k in checks.items("conductivity", conductivity, 2)
        ]
        temperature = checks.by_region("temperature", temperature)
        self._volumes, self._walls = None, np.zeros(0, dtype=np.int32)
        if checks.choice("scheme", scheme, ("fe", "fv")) == "fv":
            if self._degree != 1:
                raise InputError('degree is for scheme="fe". Leave it out for finite volumes.')
            walls = []
            for region, value in temperature.items():
                facets = regions.select_boundary(domain, region)
                walls.append(
                    (self._value(f"the temperature on {describe(region)}", value, facets), facets.members)
                )
            self._volumes = TwoPointScheme(domain, walls)
            self._walls = self._volumes.held_facets
            super().__init__(mesh, domain.cell_space, self._balance, names="temperature")
        else:
            space = dolfinx.fem.functionspace(domain.dolfinx, ("Lagrange", self._degree))
            super().__init__(mesh, space, self._balance, dirichlet=temperature, names="temperature")
        self._model.penalties, self._model.supply, self._model.recipe = penalties, self._supply, recipe
        self._model.warnings += degree_warnings
        if self._volumes:
            self._model.energies["gradient"] = self._volumes.gradient_energy
            self._model.robin_conditions += self._volumes.robin_conditions(self._k)
            for region in temperature:
                name = f"the temperature on {describe(region)}"
                self._model.add_attachment(name, regions.select_boundary(domain, region), driven=True)

        self._supplies = []
        for part, value in (source if isinstance(source, Mapping) else {None: source}).items():
            cells = None if part is None else regions.select_cells(domain, part)
            measure = domain.measure_of(cells) if cells else domain.dx
            self._supplies.append((self._value("source", value, cells), measure))
        for region, value in checks.by_region("flux", flux).items():
            name = f"the flux on {describe(region)}"
            facets = self._open_facets(name, region)
            self._supplies.append((self._value(name, value, facets), domain.measure_of(facets)))

        cooled_facets, levels = [self._walls], list(temperature.values())
        for region, pair in checks.by_region("convection", convection).items():
            name = f"the convection on {describe(region)}"
            h, ambient = checks.items(f"(h, ambient) of {name}", pair, 2)
            facets = self._open_facets(name, region)
            film = self._value(f"h of {name}", h, facets, above=0)
            outside = self._value(f"the ambient of {name}", ambient, facets)
            self._model.robin_conditions.append(
                RobinCondition(partial(self._film, film), outside, domain.measure_of(facets))
            )
            self._model.add_attachment(name, facets, driven=True)
            cooled_facets.append(facets.members)
            levels.append(ambient)
        if surface_convection is None:
            require_heat_sink(domain, self.space, self._model.fixed, cooled_facets)
        else:
            levels.append(
                self._cool_surface(*checks.items("(h, ambient) of surface_convection", surface_convection, 2))
            )
        if self._volumes or not temperature:
            self._model.set_level([level for level in levels if checks.is_number(level)])

    def _cool_surface(self, h: Any, ambient: Any) -> Any:
        """Add convection on the design's surface as a Robin condition. Returns the ambient temperature."""
        if self._volumes:
            raise InputError('surface_convection needs scheme="fe". Leave out scheme.')
        film = ufl.avg(self._value("h of surface_convection", h, None, above=0))
        outside = self._value("the ambient of surface_convection", ambient, None)
        between = ufl.dS(domain=self._domain.dolfinx, degree=2 * self._degree)
        self._model.robin_conditions.append(
            RobinCondition(lambda rho, penalty: film * _surface(rho), outside, between)
        )
        return ambient

    def _value(self, name: str, value: Any, on: Selection | None, **limits: float) -> Any:
        return values.as_ufl(self._domain, name, value, self._degree, on, **limits)

    def _open_facets(self, name: str, region: Region) -> Selection:
        """The facets of a region at which the temperature is not fixed."""
        mesh = self._domain
        facets = Selection(
            mesh, mesh.dim - 1, np.setdiff1d(regions.select_boundary(mesh, region).members, self._walls)
        )
        nodes = mesh.nodes_of(self.space, facets.dim, facets.members)
        if not (facets.count if self._volumes else anywhere(mesh.comm, not self._model.fixed[nodes].all())):
            warnings.warn(f"{name} has no effect, since the temperature is fixed there.", stacklevel=3)
        return facets

    def _supply(self, v: Any) -> ufl.Form:
        return sum((value * v * measure for value, measure in self._supplies), ufl.Form([]))

    def _k(self, rho: Any, penalty: Any) -> Any:
        return material.blend(self._conductivity[0], self._conductivity[1], rho, penalty, self._interpolation)

    def _film(self, h: Any, rho: Any, penalty: Any) -> Any:
        return self._volumes.film(h, self._k(rho, penalty)) if self._volumes else h

    def _balance(self, u: Any, v: Any, rho: Any, penalty: Any) -> ufl.Form:
        k = self._k(rho, penalty)
        if self._volumes:
            form = self._volumes.conduction(k, u, v)
        else:
            form = k * ufl.inner(ufl.grad(u), ufl.grad(v)) * self._domain.dx
        for robin in self._model.robin_conditions:
            form += robin.flow((u - robin.value) * v, rho, penalty)
        return form - self._supply(v)


def _surface(rho: Any) -> Any:
    """How much of a facet is surface: the density's jump, and for a uniform start a little in grey."""
    pores = _PORES * ufl.avg(4 * rho * (1 - rho))
    return (ufl.sqrt(ufl.jump(rho) ** 2 + pores**2 + _KINK**2) - _KINK) / (math.hypot(1, _KINK) - _KINK)

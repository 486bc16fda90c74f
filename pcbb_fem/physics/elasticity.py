"""Linear elasticity with a modulus that follows the density."""

from collections.abc import Mapping, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions, spaces
from pcbb_fem.mesh.domain import Selection
from pcbb_fem.mesh.mesh import Mesh, domain_of
from pcbb_fem.mesh.regions import Region, describe
from pcbb_fem.physics import material, values
from pcbb_fem.physics.general import Physics
from pcbb_fem.physics.model import degree_of
from pcbb_fem.physics.solid import Solid
from pcbb_fem.physics.well_posed import require_supports
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.jit import compile_form

type ByRegion = Mapping[Region, Any]


class Elasticity(Physics):
    """Small displacements of an isotropic material.

    Args:
        mesh: The mesh.
        young: The solid's modulus: a number, a function of the coordinates, or UFL.
        poisson: Poisson's ratio.
        density: The solid's mass per unit volume, a value like ``young``; for ``mass`` and ``frequency``.
        masses: By region, the total mass that is attached there; for ``frequency``.
        plane: In 2D, ``"stress"``, the default, or ``"strain"``.
        thickness: In 2D, that of the plate.
        void_ratio: The void's modulus over the solid's.
        supports: By region, the held components, as in ``"xy"``, or their values, as in ``{"x": 0.1}``.
        loads: By region, the total force. A list of such dictionaries is several load cases.
        pressure: By boundary region, the pressure that pushes on it; or a list, one for each load case.
        springs: By region, the total stiffness in each direction, to the ground.
        weight: The force per unit volume of solid, in every load case.
        degree: Of the elements, 1, the default, or 2.
        interpolation: ``"simp"`` or ``"ramp"``.
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        young: Any = 1,
        poisson: float = 0.3,
        density: Any = 1,
        masses: ByRegion | None = None,
        plane: str | None = None,
        thickness: float = 1,
        void_ratio: float = 1e-9,
        supports: ByRegion | None = None,
        loads: ByRegion | Sequence[ByRegion] | None = None,
        pressure: ByRegion | Sequence[ByRegion] | None = None,
        springs: ByRegion | None = None,
        weight: Sequence[float] | None = None,
        degree: int | None = None,
        interpolation: str = "simp",
    ) -> None:
        self._domain = domain = domain_of(mesh)
        dim, (degree, doubts) = domain.dim, degree_of(domain, degree)
        if plane is None and dim == 2 and domain.plane == "strain":
            doubts.append(
                "The file's elements are in plane strain, but are solved in plane stress. Give "
                'plane="strain", or plane="stress" if that is meant.'
            )
        plane = checks.choice("plane", "stress" if plane is None else plane, ("stress", "strain"))
        if dim == 3 and (plane, thickness) != ("stress", 1):
            raise InputError("plane and thickness are for 2D meshes. Leave them out in 3D.")
        penalties = material.penalties_of(interpolation)
        self._solid = Solid(domain, young, poisson, density, plane, thickness, void_ratio, interpolation)
        self._weight = (
            None if weight is None else values.constant(domain, checks.vector("weight", weight, dim))
        )

        space = dolfinx.fem.functionspace(domain.dolfinx, ("Lagrange", degree, (dim,)))
        held = {
            region: _components(region, s, dim)
            for region, s in checks.by_region("supports", supports).items()
        }
        super().__init__(mesh, space, self._equilibrium, dirichlet=held, names="displacement")
        self._model.penalties, self._model.solid = penalties, self._solid
        self._model.doubts += doubts
        self._model.settings |= {"thickness": float(thickness)} if dim == 2 else {}
        self._model.cell_outputs["von_mises"] = self._solid.von_mises
        self._beds: list[tuple[Any, ufl.Measure]] = []
        restrained = self._model.fixed.copy()
        for region, stiffness in checks.by_region("springs", springs).items():
            restrained |= self._add_spring(region, stiffness)
        for region, mass in checks.by_region("masses", masses).items():
            mass = checks.number(f"the mass on {describe(region)}", mass, at_least=0)
            shares = spaces.spread(domain, space, regions.select_loaded(domain, region), lumped=True)
            self._solid.masses.append((shares.cells, shares.times(np.full(dim, mass))))
        require_supports(domain, space, restrained)
        self._model.loads = [self._load_case(*case, degree) for case in _load_cases(loads, pressure)]

    def _add_spring(self, region: Region, stiffness: Any) -> np.ndarray:
        """Returns the degrees of freedom that it restrains."""
        mesh, space = self._domain, self.space
        stiffness = checks.vector(f"the spring on {describe(region)}", stiffness, mesh.dim, at_least=0)
        chosen = regions.select_loaded(mesh, region)
        self._model.add_port(f"the spring on {describe(region)}", chosen)
        self._model.doubts += regions.doubts(mesh, region, held=False)
        if chosen.dim == mesh.dim or regions.on_boundary(mesh, chosen):
            measure = mesh.measure_of(chosen)
            size = mesh.comm.allreduce(dolfinx.fem.assemble_scalar(compile_form(mesh.comm, 1 * measure)))
            self._beds.append((values.constant(mesh, np.diag(stiffness) / size), measure))
        else:
            shares = spaces.spread(mesh, space, chosen, lumped=True)
            self._model.springs.append((shares.cells, shares.times(stiffness)))
        restrained = np.zeros((len(self._model.fixed) // mesh.dim, mesh.dim), dtype=bool)
        restrained[mesh.nodes_of(space, chosen.dim, chosen.members)] = stiffness > 0
        return restrained.ravel()

    def _load_case(self, forces: ByRegion, pressures: ByRegion, degree: int) -> np.ndarray:
        mesh, space = self._domain, self.space
        load = np.zeros(spaces.num_owned(space))
        for region, force in forces.items():
            force = checks.vector(f"the force on {describe(region)}", force, mesh.dim)
            shares = spaces.shares_of(mesh, space, region)
            load += shares.assemble(space, force)
            if shares.dim < mesh.dim - 1:
                loaded = np.abs(shares.weights[:, : mesh.cell_vertices.shape[1]]) > 1e-9
                corners = Selection(mesh, 0, np.unique(mesh.cell_vertices[shares.cells][loaded]))
                name = f"the point load on {describe(region)}"
                self._model.point_loads.append((name, np.flatnonzero(mesh.touching(corners))))
            self._model.doubts += regions.doubts(mesh, region, held=False)
        for region, value in pressures.items():
            facets = regions.select_boundary(mesh, region)
            name = f"the pressure on {describe(region)}"
            pressure = values.as_ufl(mesh, name, value, degree, facets)
            self._model.read_once(name, value)
            outward = ufl.dot(ufl.FacetNormal(mesh.dolfinx), ufl.TestFunction(space))
            vector = dolfinx.fem.assemble_vector(
                compile_form(mesh.comm, -self._solid.thickness * pressure * outward * mesh.measure_of(facets))
            )
            vector.scatter_reverse(dolfinx.la.InsertMode.add)
            load += vector.array[: len(load)]
        return load

    def _equilibrium(self, u: Any, v: Any, rho: Any, penalty: Any) -> ufl.Form:
        form = self._solid.stiffness(u, v, rho, penalty)
        if self._weight is not None:
            form -= self._solid.weight(self._weight, v, rho, penalty)
        return form + sum(ufl.dot(stiffness * u, v) * measure for stiffness, measure in self._beds)


def _components(region: Region, support: Any, dim: int) -> Any:
    if not isinstance(support, str):
        return support
    if not support or not set(support) <= set("xyz"[:dim]):
        raise InputError(
            f"The support on {describe(region)} must name components out of {'xyz'[:dim]!r}, not {support!r}."
        )
    return dict.fromkeys(support, 0.0)


def _load_cases(loads: Any, pressure: Any) -> list[tuple[ByRegion, ByRegion]]:
    """Forces and pressures for each case. A single dictionary acts in all."""
    given = {"loads": loads, "pressure": pressure}
    count = max((len(cases) for cases in given.values() if isinstance(cases, list | tuple)), default=1)
    columns = [
        [checks.by_region(name, case) for case in checks.items(name, cases, count)]
        if isinstance(cases, list | tuple)
        else [checks.by_region(name, cases)] * count
        for name, cases in given.items()
    ]
    return list(zip(*columns)) or [({}, {})]

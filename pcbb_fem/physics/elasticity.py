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
from pcbb_fem.mesh.quadrature import spread
from pcbb_fem.mesh.regions import Region, describe
from pcbb_fem.physics import material, values
from pcbb_fem.physics.general import Physics
from pcbb_fem.physics.joints.kinds import Joint, Support, pin, sliding
from pcbb_fem.physics.joints.linkage import Linkage
from pcbb_fem.physics.loads import Load, Pressure, Site, as_loads
from pcbb_fem.physics.model import Attachment, degree_of
from pcbb_fem.physics.recipe import Recipe
from pcbb_fem.physics.solid import Solid
from pcbb_fem.physics.weight import body_force, temperature_rise
from pcbb_fem.physics.well_posed import require_supports
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.runtime.memory import thinned
from pcbb_fem.runtime.parallel import anywhere

type ByRegion = Mapping[Region, Any]


class Elasticity(Physics):
    """Small displacements of an isotropic material.

    Args:
        mesh: The mesh.
        young: The solid's modulus: a number, a function of the coordinates, UFL, or those by region.
        poisson: Poisson's ratio, a value like ``young``.
        density: The solid's mass per unit volume, a value like ``young``; for ``mass`` and ``frequency``.
        masses: By region, the total mass that is attached there; for ``frequency`` and ``inertia_relief``.
        plane: In 2D, ``"stress"``, the default, or ``"strain"``.
        thickness: In 2D, the plate's thickness.
        void_ratio: The void's modulus over the solid's.
        supports: By region, the fixed components, as in ``"xy"``, or their values, as in ``{"x": 0.1}``;
            or ``pin()`` or ``sliding()``.
        joints: A list of ``rigid(...)`` and ``tie(...)``.
        inertia_relief: Whether the part is free, so that its inertia, with ``masses``, balances the loads.
        loads: By region, the total force, a load such as ``moment(...)``, or a list of those.
        pressure: By boundary region, the pressure that pushes on it.
        springs: By region, the total stiffness in each direction, to the ground.
        weight: The force per unit volume of solid: a vector, a function of the coordinates, UFL, or those
            by region.
        expansion: The coefficient of thermal expansion, a value like ``young``.
        temperature_rise: From the state that is free of stress; a value like ``young``. A cell that is in
            none of its regions has none.
        degree: The elements' polynomial degree: 1, the default, or 2.
        interpolation: ``"simp"`` or ``"ramp"``.

    A list for ``supports``, ``loads``, ``pressure``, ``weight`` or ``temperature_rise`` has an item for each
    load case. What is not a list acts in all.
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        young: Any = 1,
        poisson: Any = 0.3,
        density: Any = 1,
        masses: ByRegion | None = None,
        plane: str | None = None,
        thickness: float = 1,
        void_ratio: float = 1e-9,
        supports: ByRegion | Sequence[ByRegion] | None = None,
        loads: ByRegion | Sequence[ByRegion] | None = None,
        pressure: ByRegion | Sequence[ByRegion] | None = None,
        springs: ByRegion | None = None,
        weight: Any = None,
        joints: Sequence[Joint] | Joint = (),
        inertia_relief: bool = False,
        expansion: Any = None,
        temperature_rise: Any = None,
        degree: int | None = None,
        interpolation: str = "simp",
    ) -> None:
        recipe = Recipe(
            Elasticity,
            locals(),
            held="supports",
            loaded="loads pressure springs masses",
            inside="young poisson density weight expansion temperature_rise",
        )
        self._domain = domain = domain_of(mesh)
        dim = domain.dim
        degree, warnings = degree_of(domain, degree)
        if plane is None and dim == 2 and domain.plane == "strain":
            warnings.append(
                "The file's elements are in plane strain, but are solved in plane stress. Give "
                'plane="strain", or plane="stress" if that is meant.'
            )
        if degree < domain.dolfinx.geometry.cmaps[0].degree:
            warnings.append("Linear elements on curved cells are strained by a mere rotation. Give degree=2.")
        plane = checks.choice("plane", "stress" if plane is None else plane, ("stress", "strain"))
        if dim == 3 and (plane, thickness) != ("stress", 1):
            raise InputError("plane and thickness are for 2D meshes. Leave them out in 3D.")
        penalties = material.penalties_of(interpolation)
        self._solid = Solid(domain, young, poisson, density, plane, thickness, void_ratio, interpolation)
        cases = _by_case(
            supports=supports,
            loads=loads,
            pressure=pressure,
            weight=weight,
            temperature_rise=temperature_rise,
        )

        space = dolfinx.fem.functionspace(domain.dolfinx, ("Lagrange", degree, (dim,)))
        stated = [checks.by_region("supports", case) for case in cases["supports"]]
        held = [
            {region: _components(region, s, dim) for region, s in case.items() if not isinstance(s, Support)}
            for case in stated
        ]
        super().__init__(mesh, space, self._equilibrium, dirichlet=held[0], names="displacement")
        for others in held[1:]:
            self._model.add_dirichlet_case(others)
        self._model.weight = body_force(self._model, cases["weight"])
        self._heat(expansion, cases["temperature_rise"])
        self._model.penalties = penalties
        self._model.solid = self._solid
        self._model.recipe = recipe
        self._model.warnings += warnings
        self._model.settings |= {"thickness": float(thickness)} if dim == 2 else {}
        self._model.cell_outputs["von_mises"] = self._solid.von_mises
        self._foundations: list[tuple[Any, ufl.Measure]] = []
        restrained = np.zeros_like(self._model.fixed)
        for region, stiffness in checks.by_region("springs", springs).items():
            restrained |= self._add_spring(region, stiffness)
        for region, mass in checks.by_region("masses", masses).items():
            mass = checks.number(f"the mass on {describe(region)}", mass, at_least=0)
            shares = spread(domain, space, regions.select_loaded(domain, region), lumped=True)
            self._solid.masses.append((shares.cells, shares.times(np.full(dim, mass))))
        self._model.loads = [
            self._load_case(*(cases[name][case % len(cases[name])] for name in ("loads", "pressure")))
            for case in range(max(map(len, cases.values())))
        ]
        self._join(stated, joints)
        self._require_supports(restrained, relieved=bool(inertia_relief))

    def _heat(self, expansion: Any, rises: list[Any]) -> None:
        self._solid.rise = temperature_rise(self._model, rises)
        if expansion is not None:
            self._solid.expansion = values.material(self._domain, "expansion", expansion)
        elif self._solid.rise is not None:
            raise InputError(
                "temperature_rise needs expansion, the material's thermal strain for each degree."
            )

    def _join(self, supports: list[ByRegion], joints: Any) -> None:
        """Add the joints, and each load case's supports that are not along the axes."""
        model = self._model
        linkage = Linkage(self._domain, self.space, float(self._solid.thickness.value))
        for case, stated in enumerate(supports):
            for region, support in stated.items():
                if isinstance(support, Support):
                    support.state(linkage, region, case if len(supports) > 1 else None)
        for joint in joints if isinstance(joints, list | tuple) else [joints]:
            if not isinstance(joint, Joint):
                raise InputError(
                    f"joints takes rigid(...) and tie(...), not {joint!r}. "
                    "pin() and sliding() go in supports."
                )
            joint.state(linkage)
        if linkage.statements or linkage.references:
            model.join(linkage)
        for each in linkage.regions:
            cells = np.flatnonzero(regions.touched(self._domain, each.region))
            model.attachments.append(Attachment(f"the {each.name} on {describe(each.region)}", cells))

    def _require_supports(self, restrained: np.ndarray, *, relieved: bool) -> None:
        conditions = self._model.dirichlet_conditions
        for case, each in enumerate(conditions):
            whose = f" of load case {case + 1}" * (len(conditions) > 1)
            held = each.fixed | restrained
            each.free = require_supports(
                self._domain, self.space, held, each.multipoint, whose, relieved=relieved
            )
            if relieved and anywhere(self._domain.comm, each.lift.any()):
                raise InputError("Under inertia relief no support may move. Give the force that moves it.")

    def _add_spring(self, region: Region, stiffness: Any) -> np.ndarray:
        """Add a spring to the ground on a region. Returns flags on the degrees of freedom it restrains."""
        mesh, space = self._domain, self.space
        stiffness = checks.vector(f"the spring on {describe(region)}", stiffness, mesh.dim, at_least=0)
        chosen = regions.select_loaded(mesh, region)
        self._model.add_attachment(f"the spring on {describe(region)}", chosen)
        self._model.warnings += regions.warnings(mesh, region, held=False)
        if chosen.dim == mesh.dim or regions.on_boundary(mesh, chosen):
            measure = mesh.measure_of(chosen)
            size = mesh.comm.allreduce(dolfinx.fem.assemble_scalar(compile_form(mesh.comm, 1 * measure)))
            self._foundations.append((values.constant(mesh, np.diag(stiffness) / size), measure))
        else:
            shares = spread(mesh, space, chosen, lumped=True)
            self._model.springs.append((shares.cells, shares.times(stiffness)))
        restrained = np.zeros((len(self._model.fixed) // mesh.dim, mesh.dim), dtype=bool)
        restrained[mesh.nodes_of(space, chosen.dim, chosen.members)] = stiffness > 0
        return restrained.ravel()

    def _load_case(self, forces: Any, pressures: Any) -> np.ndarray:
        mesh, model = self._domain, self._model
        forces, pressures = checks.by_region("loads", forces), checks.by_region("pressure", pressures)
        total = np.zeros(spaces.num_owned(self.space))
        model.pressures.append([])
        given: list[tuple[Region, list[Load]]] = [(region, as_loads(load)) for region, load in forces.items()]
        for region, loads in given + [(region, [Pressure(value)]) for region, value in pressures.items()]:
            site = Site(mesh, self.space, float(self._solid.thickness.value), region)
            for load in loads:
                total += load.nodal(site)
            model.pressures[-1] += site.pressures
            for value in site.sources:
                model.read_once(f"the load on {describe(region)}", value)
            if site.singular:
                cells = mesh.touching(Selection(mesh, 0, np.unique(np.concatenate(site.singular))))
                model.point_loads.append((f"the point load on {describe(region)}", np.flatnonzero(cells)))
            model.warnings += regions.warnings(mesh, region, held=False)
        return thinned(total)

    def _equilibrium(self, u: Any, v: Any, rho: Any, penalty: Any) -> ufl.Form:
        form = self._solid.stiffness(u, v, rho, penalty)
        if self._model.weight is not None:
            form -= self._solid.weight(self._model.weight, v, rho, penalty)
        return form + sum(ufl.dot(stiffness * u, v) * measure for stiffness, measure in self._foundations)


def _components(region: Region, support: Any, dim: int) -> Any:
    if isinstance(support, Joint) or support is pin or support is sliding:
        raise InputError(
            f"The support on {describe(region)} must be axes, pin() or sliding(), with the brackets. "
            "rigid(...) and tie(...) go in joints."
        )
    if not isinstance(support, str):
        return support
    if not support or not set(support) <= set("xyz"[:dim]):
        raise InputError(
            f"The support on {describe(region)} must name components out of {'xyz'[:dim]!r}, not {support!r}."
        )
    return dict.fromkeys(support, 0.0)


def _by_case(**given: Any) -> dict[str, list[Any]]:
    """For each argument its items by load case, or just the one item that acts in all cases."""
    lists = {name: value for name, value in given.items() if isinstance(value, list | tuple)}
    if any(
        checks.is_number(part) or values.is_ufl(part) and not part.ufl_shape
        for part in lists.get("weight", ())
    ):
        del lists["weight"]  # one vector
    count = max(map(len, lists.values()), default=1)
    return {
        name: (checks.items(name, value, count) or [None]) if name in lists else [value]
        for name, value in given.items()
    }

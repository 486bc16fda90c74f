"""An isotropic material whose stiffness and mass follow the density."""

from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.mesh.domain import Domain
from pcbb_fem.physics import material, values
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.jit import compile_form

# Below this density weight and mass fall faster than the stiffness, or near-void would sag and have spurious
# vibration and buckling modes.
_LOW_DENSITY = 0.1


class Solid:
    """The forms of linear elasticity for an isotropic material, from the arguments of ``Elasticity``.

    Attributes:
        masses: The attached masses, each as cells and a row of nodal masses for each cell.
        names: What a deck calls its materials.
        expansion: The coefficient of thermal expansion in UFL, if there is one.
        rise: The rise in temperature in UFL, if there is one.
        has_density: False if a deck left out the mass density, so that 1 stands for it.
    """

    def __init__(
        self,
        mesh: Domain,
        young: Any,
        poisson: Any,
        density: Any,
        plane: str,
        thickness: float,
        void_ratio: float,
        interpolation: str,
    ) -> None:
        self.poisson = nu = values.material(mesh, "poisson", poisson, above=-1, below=0.5)
        nu = float(poisson) if checks.is_number(poisson) else nu
        self._mesh, self._interpolation = mesh, interpolation
        self.plane_stress = mesh.dim == 2 and plane == "stress"
        self._shear, self._lame = (
            ratio if values.is_ufl(ratio) else values.constant(mesh, ratio)
            for ratio in (1 / (2 + 2 * nu), nu / (1 + nu) / (1 - (nu if self.plane_stress else 2 * nu)))
        )
        self.young = values.material(mesh, "young", young, above=0)
        self.density = values.material(mesh, "density", density, above=0)
        self.void = values.constant(mesh, checks.number("void_ratio", void_ratio, above=0, at_most=1))
        self.thickness = values.constant(mesh, checks.number("thickness", thickness, above=0))
        self.expansion: Any = None
        self.rise: Any = None
        self.has_density = True
        self.names: list[str] = []
        self.masses: list[tuple[np.ndarray, np.ndarray]] = []

    def stiffness(self, u: Any, v: Any, rho: Any, penalty: Any) -> ufl.Form:
        """The work of the stress of ``u`` on the strain of ``v``."""
        share = self._share(rho, penalty)
        work = share * self.young * ufl.inner(self._unit_stress(u, heated=False), ufl.grad(v))
        form = self.thickness * work * self._mesh.dx
        if self.rise is None:
            return form
        # Like weight, the thermal load vanishes in the void, so that it is told from the loads on regions.
        thermal = (share - self.void) * self.young * self._thermal_stress() * ufl.div(v)
        return form - self.thickness * thermal * self._mesh.dx

    def lame_constants(self, rho: Any, penalty: Any) -> tuple[Any, Any]:
        """The λ and the μ of ``stiffness``."""
        modulus = self.thickness * self._share(rho, penalty) * self.young
        return modulus * self._lame, modulus * self._shear

    def weight(self, force: Any, v: Any, rho: Any, penalty: Any) -> ufl.Form:
        """The work of a force per unit volume of solid. Under SIMP it fades with a continuous slope."""
        ratio, amount = rho / _LOW_DENSITY, rho
        if self._interpolation == "simp":
            faded = _LOW_DENSITY * ratio**penalty * (penalty - (penalty - 1) * ratio)
            amount = ufl.conditional(ufl.lt(rho, _LOW_DENSITY), faded, rho)
        return self.thickness * amount * ufl.dot(force, v) * self._mesh.dx

    def inertia(self, u: Any, v: Any, rho: Any) -> ufl.Form:
        """The form of the mass matrix."""
        return self.thickness * self.density * (rho * _fading(rho)) * ufl.dot(u, v) * self._mesh.dx

    def stress_stiffness(self, state: Any, u: Any, v: Any, rho: Any, penalty: Any) -> ufl.Form:
        """The form of the geometric stiffness due to the stress of ``state``, taken at quadrature points."""
        stress = self._share(rho, penalty) * _fading(rho) * self.young * self._unit_stress(state)
        degree = 3 * state.ufl_element().degree - (3 if self._mesh.dolfinx.ufl_cell().is_simplex else 0)
        return self.thickness * ufl.inner(ufl.grad(u) * stress, ufl.grad(v)) * self._mesh.dx(degree=degree)

    def pressure_stiffness(self, pressure: Any, measure: ufl.Measure, u: Any, v: Any, rho: Any) -> ufl.Form:
        """The symmetric part of the load stiffness of a pressure that follows the surface (Hibbitt 1979)."""
        normal = ufl.FacetNormal(self._mesh.dolfinx)
        work = sum(ufl.dot(ufl.div(a) * normal - ufl.grad(a).T * normal, b) / 2 for a, b in ((u, v), (v, u)))
        return self.thickness * _fading(rho) * pressure * work * measure(degree=4)

    def von_mises_squared(self, u: Any) -> Any:
        """The squared von Mises stress of the solid material, at the strain of ``u``."""
        stress = self._unit_stress(u)
        normal = self._out_of_plane(u) if len(u) == 2 else 0
        squares, trace = ufl.inner(stress, stress) + normal**2, ufl.tr(stress) + normal
        return self.young**2 * (1.5 * squares - 0.5 * trace**2)

    def von_mises_components(self, u: Any) -> Any:
        """A vector that is linear in the solid material's stress, and whose length is the von Mises value."""
        stress, dim = self._unit_stress(u), len(u)
        normal = [stress[i, i] for i in range(dim)]
        normal += [self._out_of_plane(u)] * (3 - dim)
        differences = [3**0.5 / 2 * (normal[0] - normal[1]), normal[2] - (normal[0] + normal[1]) / 2]
        shears = [3**0.5 * stress[i, j] for i in range(dim) for j in range(i)]
        return self.young * ufl.as_vector(differences + shears)

    def von_mises(self, u: Any, rho: Any, penalty: Any) -> Any:
        """The von Mises stress at the strain of ``u``, with each cell's interpolated modulus."""
        return self._share(rho, penalty) * ufl.sqrt(abs(self.von_mises_squared(u)))

    def cell_masses(self) -> np.ndarray:
        """The mass of each own cell, were it solid. Collective."""
        mesh = self._mesh
        form = compile_form(
            mesh.comm, self.thickness * self.density * ufl.TestFunction(mesh.cell_space) * mesh.dx
        )
        return dolfinx.fem.assemble_vector(form).array[: mesh.num_own].copy()

    def _share(self, rho: Any, penalty: Any) -> Any:
        return material.blend(self.void, 1, rho, penalty, self._interpolation)

    def _unit_stress(self, u: Any, *, heated: bool = True) -> Any:
        """The stress over the modulus; unless ``heated``, without what the temperature adds."""
        normal = self._lame * ufl.div(u) - (self._thermal_stress() if heated else 0)
        return normal * ufl.Identity(len(u)) + 2 * self._shear * ufl.sym(ufl.grad(u))

    def _out_of_plane(self, u: Any) -> Any:
        return 0 if self.plane_stress else self._lame * ufl.div(u) - self._thermal_stress()

    def _thermal_stress(self) -> Any:
        """The pressure, over the modulus, with which the heated material resists having no strain."""
        if self.rise is None:
            return 0
        return ((2 if self.plane_stress else 3) * self._lame + 2 * self._shear) * self.expansion * self.rise


def _fading(rho: Any) -> Any:
    """The factor that suppresses low-density modes: 1 in solid and well into the grey, then falling as ρ⁸."""
    return (1 + _LOW_DENSITY**8) * rho**8 / (rho**8 + _LOW_DENSITY**8)

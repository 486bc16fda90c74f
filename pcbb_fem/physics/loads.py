"""Loads as engineers state them, each spread over the region that it is given for."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions, spaces
from pcbb_fem.mesh.domain import Domain, Selection
from pcbb_fem.mesh.quadrature import Rule, shares_of
from pcbb_fem.mesh.regions import Region, describe
from pcbb_fem.physics import values
from pcbb_fem.physics.joints.motions import rigid_motions
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.jit import compile_form

_UNMET = 1e-8  # of a resultant


@dataclass
class Site:
    """A loaded region of a solid, with notes on the loads applied there. Its methods are collective.

    Attributes:
        singular: The vertices at which loads are concentrated.
        sources: The user's values that went into the loads.
        pressures: Functions that give a pressure in UFL, and the measure that it acts on.
    """

    mesh: Domain
    space: Any
    thickness: float
    region: Region
    singular: list[np.ndarray] = field(default_factory=list)
    sources: list[Any] = field(default_factory=list)
    pressures: list[Callable[[], tuple[Any, ufl.Measure]]] = field(default_factory=list)

    def rule(self, *, boundary: bool) -> Rule:
        """A quadrature rule on the region: on its boundary facets, or on whatever a force would act on."""
        mesh = self.mesh
        chosen = (regions.select_boundary if boundary else regions.select_loaded)(mesh, self.region)
        if chosen.dim < mesh.dim - 1:
            self.singular.append(mesh.connectivity(chosen.dim, 0)[chosen.owned].ravel())
        return Rule(mesh, self.space, chosen)

    def assemble(self, traction: Any, facets: Selection) -> np.ndarray:
        """The nodal forces of a traction in UFL."""
        work = values.constant(self.mesh, self.thickness) * ufl.dot(traction, ufl.TestFunction(self.space))
        vector = dolfinx.fem.assemble_vector(
            compile_form(self.mesh.comm, work * self.mesh.measure_of(facets))
        )
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: spaces.num_owned(self.space)].copy()

    def vector(self, name: str, given: Any) -> np.ndarray:
        """A user's vector for this region as an array, checked for its length and finite values."""
        return checks.vector(f"{name} on {describe(self.region)}", given, self.mesh.dim)


class Load(ABC):
    """A mechanical load, which ``Elasticity`` takes for a region in ``loads``."""

    @abstractmethod
    def nodal(self, site: Site) -> np.ndarray:
        """The load's nodal forces on this rank's own degrees of freedom. Collective."""


def force(total: Sequence[float], at: Sequence[float] | None = None) -> Load:
    """A total force. With ``at`` it acts through that point, as if by a rigid arm, and so has a moment."""
    return _UniformForce(total) if at is None else Resultant(total, None, at)


def moment(total: Sequence[float] | float) -> Load:
    """A couple: a vector in 3D, and in 2D a number, anticlockwise."""
    return Resultant(None, total, None)


def bearing(total: Sequence[float]) -> Load:
    """The force of a pin in a bore. It presses on the half that it faces, as the cosine of the angle."""
    return _Bearing(total)


def traction(value: Any) -> Load:
    """A force per unit area of the boundary: a vector, a function of the coordinates, or UFL."""
    return _Traction(value)


def as_loads(given: Any) -> list[Load]:
    """The loads on one region. A plain vector is a force."""
    if isinstance(given, Load):
        return [given]
    if checks.is_sequence(given) and any(isinstance(p, Load) or checks.is_sequence(p) for p in given):
        return [load for part in given for load in as_loads(part)]
    return [_UniformForce(given)]


@dataclass
class _UniformForce(Load):
    total: Any

    def nodal(self, site: Site) -> np.ndarray:
        mesh, total = site.mesh, site.vector("the force", self.total)
        shares = shares_of(mesh, site.space, site.region)
        if shares.dim < mesh.dim - 1:
            loaded = np.abs(shares.weights[:, : mesh.cell_vertices.shape[1]]) > 1e-9
            site.singular.append(mesh.cell_vertices[shares.cells][loaded])
        return shares.assemble(site.space, total)


@dataclass
class Resultant(Load):
    """A force through a point and a couple, by the traction that is linear in the coordinates."""

    force: Any
    couple: Any
    at: Any

    def nodal(self, site: Site) -> np.ndarray:
        dim, rule = site.mesh.dim, site.rule(boundary=False)
        wanted = np.zeros(3 * dim - 3)
        if self.force is not None:
            wanted[:dim] = site.vector("the force", self.force)
        if self.couple is not None:
            wanted[dim:] = _couple(site, self.couple)
        at = _centroid(rule) if self.at is None else site.vector("the point of the force", self.at)
        return rule.nodal(balanced(site, rule, 0 * rule.points, wanted, at))


@dataclass
class _Bearing(Load):
    total: Any

    def nodal(self, site: Site) -> np.ndarray:
        total, rule = site.vector("the bearing load", self.total), site.rule(boundary=True)
        normals, size = rule.normals, np.linalg.norm(total)
        facing = np.maximum(-normals @ total, 0)
        if size and rule.integral(facing) <= 1e-3 * size * rule.integral(np.ones_like(facing)):
            raise InputError(
                f"No part of {describe(site.region)} faces the bearing load {self.total!r}. Give the bore's "
                "wall and a force across its axis, or use force(...)."
            )
        pressed = -facing[..., None] * normals
        pressed *= size**2 / (rule.integral(pressed) @ total or 1)
        # The force goes through the point that the normals pass nearest to: the middle of a bore.
        across, centre = np.eye(len(total)) - normals[..., None] * normals[:, :, None], _centroid(rule)
        offsets = rule.integral(np.einsum("nqij,nqj->nqi", across, rule.points - centre))
        middle = centre + np.linalg.lstsq(rule.integral(across), offsets, rcond=1e-4)[0]
        wanted = np.pad(total, (0, 2 * len(total) - 3))
        return rule.nodal(balanced(site, rule, pressed, wanted, middle, facing))


@dataclass
class _Traction(Load):
    value: Any

    def nodal(self, site: Site) -> np.ndarray:
        mesh, value, name = site.mesh, self.value, f"the traction on {describe(site.region)}"
        site.sources.append(value)
        if (symbols := values.vector_in_ufl(mesh, name, value)) is not None:
            return site.assemble(symbols, regions.select_boundary(mesh, site.region))
        rule = site.rule(boundary=True)
        return site.thickness * rule.nodal(values.vectors_at(mesh, name, value, rule.points))


@dataclass
class Pressure(Load):
    """A pressure that pushes on boundary facets."""

    value: Any

    def nodal(self, site: Site) -> np.ndarray:
        mesh, facets = site.mesh, regions.select_boundary(site.mesh, site.region)
        name, degree = f"the pressure on {describe(site.region)}", site.space.ufl_element().degree
        site.sources.append(self.value)
        pressure = values.as_ufl(mesh, name, self.value, degree, facets)
        site.pressures.append(lambda: (pressure, mesh.measure_of(facets)))
        return site.assemble(-pressure * ufl.FacetNormal(mesh.dolfinx), facets)


def balanced(
    site: Site, rule: Rule, tractions: np.ndarray, wanted: np.ndarray, at: np.ndarray, where: Any = 1.0
) -> np.ndarray:
    """The tractions, corrected to have the force and moment ``wanted`` about the point ``at``.

    The correction has the form of a rigid motion, weighted by ``where``.
    """
    dim, centre = len(at), _centroid(rule)
    arms = rule.points - centre
    reach = float(np.sqrt(rule.integral(arms**2).sum() / rule.integral(np.ones_like(rule.weights))))
    reach = max(reach, site.mesh.cell_size)
    modes = rigid_motions(arms.reshape(-1, dim) / reach).reshape(*arms.shape, len(wanted))
    target = rigid_motions((at - centre)[None] / reach)[0].T @ wanted[:dim]
    target[dim:] += wanted[dim:] / reach
    lacking = target - rule.integral(np.einsum("nqi,nqim->nqm", tractions, modes))
    weighted = modes * np.asarray(where)[..., None, None]
    gram = rule.integral(modes.swapaxes(2, 3) @ weighted)
    amounts = np.linalg.lstsq(gram, lacking, rcond=1e-11)[0]
    if np.linalg.norm(gram @ amounts - lacking) > _UNMET * np.linalg.norm([*target, *lacking]):
        raise InputError(
            f"The region {describe(site.region)} is a point or a line, which cannot take that moment: the "
            "nodes of a solid do not turn. Give a face."
        )
    return tractions + weighted @ amounts


def _centroid(rule: Rule) -> np.ndarray:
    return rule.integral(rule.points) / rule.integral(np.ones_like(rule.weights))


def _couple(site: Site, given: Any) -> Any:
    name = f"the moment on {describe(site.region)}"
    if site.mesh.dim == 3:
        return checks.vector(name, given, 3)
    if checks.is_sequence(given) and len(given) == 3 and not checks.vector(name, given, 3)[:2].any():
        return given[2]
    return checks.number(f"In 2D {name}, which is about z,", given)

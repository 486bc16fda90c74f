"""The force per unit volume and the rise in temperature, which vary in space, by region and by load case."""

from collections.abc import Callable, Mapping
from typing import Any

import dolfinx
import numpy as np

from pcbb_fem.mesh import regions, spaces
from pcbb_fem.physics import values
from pcbb_fem.physics.model import Model
from pcbb_fem.runtime import checks


def body_force(model: Model, cases: list[Any]) -> Any:
    """The body force as UFL, which follows the model's current load case; None if no case has one."""
    return _by_case(model, cases, _force)


def temperature_rise(model: Model, cases: list[Any]) -> Any:
    """The rise in temperature as UFL, which follows the current load case; None if no case has one."""
    return _by_case(model, cases, _rise)


def _by_case(model: Model, cases: list[Any], as_ufl: Callable[[Model, Any], Any]) -> Any:
    fields = {case: as_ufl(model, given) for case, given in enumerate(cases) if given is not None}
    if len(cases) == 1 or not fields:
        return fields.get(0)
    if model.switches is None:
        model.switches = values.constant(model.mesh, np.eye(len(cases))[0])
    return sum(model.switches[case] * field for case, field in fields.items())


def _rise(model: Model, given: Any) -> Any:
    mesh, name, degree = model.mesh, "temperature_rise", model.space.ufl_element().degree
    if isinstance(given, values.NodalField):
        return given.on(mesh)
    if isinstance(given, Mapping):
        return values.material(mesh, name, given, elsewhere=0.0)
    return values.as_ufl(mesh, name, given, degree)


def _force(model: Model, given: Any) -> Any:
    mesh = model.mesh
    if (symbols := values.vector_in_ufl(mesh, "weight", given)) is not None:
        return symbols
    if not (callable(given) or isinstance(given, Mapping)):
        return values.constant(mesh, checks.vector("weight", given, mesh.dim))
    space = dolfinx.fem.functionspace(mesh.dolfinx, ("DG", 1, (mesh.dim,)))
    result, points = dolfinx.fem.Function(space), spaces.node_points(mesh, space)
    for region, value in (given if isinstance(given, Mapping) else {None: given}).items():
        cells = slice(None) if region is None else regions.select_cells(mesh, region).members
        nodes = space.dofmap.list[cells].ravel()
        result.x.array.reshape(-1, mesh.dim)[nodes] += values.vectors_at(mesh, "weight", value, points[nodes])
    return result

"""The force per unit volume of solid, which may vary in space, by region and by load case."""

from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np

from pcbb_fem.mesh import regions, spaces
from pcbb_fem.physics import values
from pcbb_fem.physics.model import Model
from pcbb_fem.runtime import checks


def body_force(model: Model, cases: list[Any]) -> Any:
    """The body force as UFL, which follows the model's current load case; None if no case has one."""
    forces = {case: _field(model, given) for case, given in enumerate(cases) if given is not None}
    if len(cases) == 1 or not forces:
        return forces.get(0)
    model.switches = values.constant(model.mesh, np.eye(len(cases))[0])
    return sum(model.switches[case] * force for case, force in forces.items())


def _field(model: Model, given: Any) -> Any:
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

"""A trial's analysis as plain arrays on rank 0, for a deck and for the report."""

from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.formats.data import Group
from pcbb_fem.mesh import regions, spaces
from pcbb_fem.mesh.origin import corners_of
from pcbb_fem.mesh.quadrature import spread
from pcbb_fem.part.deck import Deck, Step
from pcbb_fem.part.simplices import facets_of
from pcbb_fem.physics import values
from pcbb_fem.solve.forms import VectorForm
from pcbb_fem.verify.trial import Trial


def deck_of(trial: Trial, groups: list[Group]) -> Deck:
    """The part's analysis as a CalculiX deck, with ``groups`` of its own mesh as sets. Collective."""
    mesh, model, body = trial.mesh, trial.model, trial.body
    given = model.recipe.arguments
    solid = model.solid
    space, test = model.space, ufl.TestFunction(model.space)
    trial.solve()

    def at_nodes(own: np.ndarray) -> np.ndarray:
        return trial.at_all_nodes(own[: spaces.num_owned(space)].reshape(-1, space.dofmap.bs))

    def members_of(group: Group) -> np.ndarray:
        if group.dim == mesh.dim:
            return np.unique(group.members)
        return np.flatnonzero(np.isin(body.quadratic.pairs, group.members).all(axis=1))

    springs, steps = np.zeros(spaces.num_owned(space)), []
    if solid:
        materials = np.column_stack(
            [trial.on_cells(value) for value in (solid.young, solid.poisson, solid.density)]
        )
        for region, stiffness in (given["springs"] or {}).items():
            shares = spread(mesh, space, regions.select_loaded(mesh, region), lumped=True)
            springs += shares.assemble(space, np.asarray(stiffness, dtype=float))
        supply = None if model.weight is None else solid.thickness * ufl.dot(model.weight, test) * mesh.dx
    else:
        void, full = (
            trial.on_cells(values.as_ufl(mesh, "conductivity", k, 0)) for k in given["conductivity"]
        )
        materials, supply = np.where(body.solid, full, void)[:, None], model.supply and model.supply(test)
    spread_loads = VectorForm(mesh.comm, supply, space)
    for case, name in enumerate(trial.case_names):
        model.enter(case)
        condition = model.dirichlet_of(case)
        lift, applied, others = map(at_nodes, (condition.lift, model.loads[case], spread_loads.assemble()))
        steps.append(Step(name, at_nodes(condition.fixed) > 0, lift, applied, others))
    steps[0].films = [] if solid else _films(trial)
    masses = at_nodes(
        sum((spaces.add_up(space, *rows) for rows in solid.masses), 0 * springs) if solid else springs
    )[:, 0]
    sets = [(str(g.name or g.number), g.dim == mesh.dim, members_of(g)) for g in groups]
    zones = [each.distances(body.nodes) < 1 for each in mesh.origin.singularities]
    if (exempt := np.any([trial.at_all_nodes(trial.left_out()) > 0, *zones], axis=0)).any():
        sets.append(("exempt", False, np.flatnonzero(exempt)))
    kind = "heat" if not solid else "stress" if solid.plane_stress else "strain"
    return Deck(body, kind, trial.thickness, materials, at_nodes(springs), masses, sets, steps)


def _films(trial: Trial) -> list[tuple[np.ndarray, np.ndarray]]:
    mesh, given, body = trial.mesh, trial.model.recipe.arguments, trial.body
    places = [
        (corners_of(mesh, regions.select_boundary(mesh, r)), pair)
        for r, pair in (given["convection"] or {}).items()
    ]
    if given["surface_convection"] is not None:
        facets, owners, beyond = facets_of(body.cells)
        places.append(
            (facets[(beyond >= 0) & body.solid[owners] & ~body.solid[beyond]], given["surface_convection"])
        )
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 1)))
    order = np.argsort(spaces.node_vertices(mesh, function.function_space))

    def on(facets: np.ndarray, value: Any) -> np.ndarray:
        values.interpolate(mesh, "a convection", value, function)
        return mesh.comm.bcast(mesh.gather_points(function.x.array[order]))[facets].mean(axis=1)

    return [
        (facets, np.column_stack([on(facets, ambient), on(facets, h)])) for facets, (h, ambient) in places
    ]

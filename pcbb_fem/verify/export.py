"""A trial's analysis as plain arrays on rank 0, for a deck and for the report."""

from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.formats.data import Group
from pcbb_fem.mesh import regions, spaces
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.mesh.origin import corners_of
from pcbb_fem.mesh.quadrature import spread
from pcbb_fem.part.deck import Deck, QuadraticMesh, Step
from pcbb_fem.part.simplices import facets_of
from pcbb_fem.physics import values
from pcbb_fem.solve.forms import VectorForm
from pcbb_fem.verify.trial import Trial


def case_names(trial: Trial) -> list[str]:
    """The names of the load cases: the deck's own, or else numbered."""
    return trial.design.case_names or [f"load case {case + 1}" for case in range(len(trial.design.loads))]


def deck_of(trial: Trial, groups: list[Group]) -> Deck:
    """The part's analysis as a CalculiX deck, with ``groups`` of its own mesh as sets. Collective."""
    mesh, model, body = trial.mesh, trial.model, trial.body
    given = model.recipe.arguments
    solid = model.solid
    quadratic = QuadraticMesh(body.points, body.cells)
    space, test = model.space, ufl.TestFunction(model.space)
    rows = spaces.rows_of_nodes(mesh, space, quadratic.pairs)[: space.dofmap.index_map.size_local]

    def at_nodes(own: np.ndarray) -> np.ndarray:
        table = np.zeros((len(quadratic.pairs), space.dofmap.bs))
        table[rows] = own[: spaces.num_owned(space)].reshape(len(rows), -1)
        return mesh.comm.allreduce(table)

    springs, steps = np.zeros(spaces.num_owned(space)), []
    if solid:
        materials = np.column_stack(
            [_on_cells(mesh, value) for value in (solid.young, solid.poisson, solid.density)]
        )
        for region, stiffness in (given["springs"] or {}).items():
            shares = spread(mesh, space, regions.select_loaded(mesh, region), lumped=True)
            springs += shares.assemble(space, np.asarray(stiffness, dtype=float))
        supply = None if model.weight is None else solid.thickness * ufl.dot(model.weight, test) * mesh.dx
    else:
        void, full = (
            _on_cells(mesh, values.as_ufl(mesh, "conductivity", k, 0)) for k in given["conductivity"]
        )
        materials, supply = np.where(body.solid, full, void)[:, None], model.supply and model.supply(test)
    spread_loads = VectorForm(mesh.comm, supply, space)
    for case, name in enumerate(case_names(trial)):
        model.enter(case)
        condition = model.dirichlet_of(case)
        lift, applied, others = map(at_nodes, (condition.lift, model.loads[case], spread_loads.assemble()))
        steps.append(Step(name, at_nodes(condition.fixed) > 0, lift, applied, others))
    steps[0].films = [] if solid else _films(trial)
    sets = [(str(g.name or g.number), g.dim == mesh.dim, np.unique(g.members)) for g in groups]
    kind = "heat" if not solid else "stress" if solid.plane_stress else "strain"
    return Deck(quadratic, kind, thickness_of(trial), materials, at_nodes(springs), sets, steps)


def thickness_of(trial: Trial) -> float:
    """The thickness of a 2D part; 1 if the physics states none."""
    return float(trial.design.settings.get("thickness", 1.0))


def _on_cells(mesh: Domain, value: Any) -> np.ndarray:
    function = dolfinx.fem.Function(mesh.cell_space)
    if isinstance(value, dolfinx.fem.Constant):
        return np.full(mesh.num_cells, float(value.value))
    values.interpolate(mesh, "a property", value, function)
    return mesh.comm.bcast(mesh.gather(function.x.array[: mesh.num_own]))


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

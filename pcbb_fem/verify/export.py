"""A trial's analysis as plain arrays on rank 0, for a deck and for the report."""

from typing import Any

import dolfinx
import numpy as np
import ufl
from scipy.sparse import csr_array, eye_array, hstack, vstack

from pcbb_fem.formats.data import Group
from pcbb_fem.mesh import regions, spaces
from pcbb_fem.mesh.origin import corners_of
from pcbb_fem.mesh.quadrature import spread
from pcbb_fem.part.deck import Deck, Joined, Step
from pcbb_fem.part.simplices import facets_of
from pcbb_fem.physics import values
from pcbb_fem.physics.joints.motions import rigid_motions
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
            # On a face the plain shares give an even traction. A cell's would be negative at its corners.
            chosen = regions.select_loaded(mesh, region)
            shares = spread(mesh, space, chosen, lumped=chosen.dim == 3)
            shares.weights[shares.weights < 1e-3 * shares.weights.max(axis=1, keepdims=True)] = 0
            springs += shares.assemble(space, np.divide(stiffness, mesh.comm.allreduce(shares.weights.sum())))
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
        if condition.free is not None:
            _relieve(trial, case, steps[-1])
    steps[0].films = [] if solid else _films(trial)
    masses = at_nodes(
        sum((spaces.add_up(space, *rows) for rows in solid.masses), 0 * springs) if solid else springs
    )[:, 0]
    sets = [(str(g.name or g.number), g.dim == mesh.dim, members_of(g)) for g in groups]
    zones = [each.distances(body.nodes) < 1 for each in mesh.origin.singularities]
    if (exempt := np.any([trial.at_all_nodes(trial.left_out()) > 0, *zones], axis=0)).any():
        sets.append(("exempt", False, np.flatnonzero(exempt)))
    kind = "heat" if not solid else "stress" if solid.plane_stress else "strain"
    deck = Deck(body, kind, trial.thickness, materials, at_nodes(springs), masses, sets, steps)
    if joints := model.dirichlet_of(0).multipoint:
        equations = csr_array(hstack([joints.on_nodes, joints.on_references]))
        nodes = joints.nodes.labels(trial.own_nodes)
        grounded, deck.springs[nodes] = deck.springs[nodes].ravel(), 0
        rows = vstack([joints.springs.rows, eye_array(len(grounded), format="csr")[grounded > 0]], "csr")
        sprung = rows, np.append(joints.springs.weights, grounded[grounded > 0])
        deck.joined = Joined(nodes, equations, sprung, (joints.masses.rows, joints.masses.weights))
    if solid and solid.rise is not None:
        deck.thermal = trial.on_cells(solid.expansion), [_rises(trial, case) for case in range(len(steps))]
    return deck


def _relieve(trial: Trial, case: int, step: Step) -> None:
    """Give a step its inertial forces, and as few supports as stop its rigid motions, which bear nothing."""
    from scipy.linalg import qr

    equation, condition, shape = trial.analysis.equation, trial.model.dirichlet_of(case), (-1, trial.mesh.dim)
    relief, state = equation.solvers[case].subspace.relief, trial.analysis.select(case)
    assert relief
    loads = -equation.reactions(case)
    relief.project_load(balanced := loads.copy())
    step.inertial = trial.at_all_nodes((balanced - loads).reshape(shape))
    motions = rigid_motions(trial.body.nodes) @ condition.free
    if joints := condition.multipoint:
        motions[joints.nodes.labels(trial.own_nodes)] = 0
    order = qr(motions.reshape(step.fixed.size, -1).T, mode="r", pivoting=True)[1]
    step.anchors = np.isin(np.arange(step.fixed.size), order[: motions.shape[2]]).reshape(shape)
    step.values = step.anchors * trial.at_all_nodes(state[: len(loads)].reshape(shape))


def _rises(trial: Trial, case: int) -> np.ndarray:
    """On every rank, the rise in temperature at each node: the mean of what its cells have there."""
    mesh, space = trial.mesh, trial.model.space
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.dolfinx, ("DG", 2)))
    trial.model.enter(case)
    values.interpolate(mesh, "temperature_rise", trial.model.require_solid("verify").rise, function)
    by_cell, cells = (
        function.x.array[function.function_space.dofmap.list[: mesh.num_own]],
        np.arange(mesh.num_own),
    )
    sums, counts = (
        spaces.add_up(space, cells, np.repeat(each, mesh.dim, axis=1)) for each in (by_cell, by_cell**0)
    )
    return trial.at_all_nodes((sums / counts)[:: mesh.dim])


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

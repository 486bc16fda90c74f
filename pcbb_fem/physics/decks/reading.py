"""The ``Elasticity`` that a deck states."""

import os
from collections.abc import Iterator
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from pcbb_fem.formats.frames import in_space
from pcbb_fem.formats.job import Case, Weight
from pcbb_fem.mesh.domain import Domain, LocalGroup
from pcbb_fem.mesh.mesh import domain_of
from pcbb_fem.mesh.read import distribute, on_first_rank
from pcbb_fem.mesh.regions import Listed
from pcbb_fem.physics.decks.fields import LocalSupport, NodalRise, fitted, listed_nodes
from pcbb_fem.physics.decks.joints import DeckJoints
from pcbb_fem.physics.decks.loads import loads_of
from pcbb_fem.physics.elasticity import Elasticity
from pcbb_fem.physics.general import model_of
from pcbb_fem.runtime.launch import join
from pcbb_fem.runtime.parallel import Comm


def read_model(
    path: str | os.PathLike[str], *, degree: int | None = None, comm: Comm | None = None
) -> Elasticity:
    """The linear static analysis of an Abaqus, CalculiX or Nastran deck, with a load case for each step.

    Its mesh has the further regions ``"held"`` and ``"loaded"``, and ``"mounted"``, which is ``"held"``
    without the planes of symmetry.

    Args:
        path: The deck.
        degree: Of the elements; by default the deck's. Quadratic ones keep its curved edges.
        comm: The MPI communicator.

    Raises:
        InputError: On every rank, if anything in the deck would change the answer and is not supported.
    """
    data = on_first_rank(comm := join(comm), path, curved=degree != 1, analysis=True)
    mesh, job = distribute(comm, data, path), comm.bcast(data and data.job)
    domain = domain_of(mesh)
    degree = domain.order if degree is None else degree
    materials = {Listed(f"material {n}", mesh.dim, m.cells): m for n, m in enumerate(job.materials, 1)}
    by_material: dict[str, Any] = {}
    for name in ("young", "poisson", "density", "expansion", "reference"):
        found = {
            region: 1.0 if getattr(m, name) is None else getattr(m, name) for region, m in materials.items()
        }
        by_material[name] = found if len(set(found.values())) > 1 else next(iter(found.values()))
    alike = all(_same_supports(job.cases[0], case) for case in job.cases)
    supports = [_supports(case, degree == domain.order) for case in job.cases[: 1 if alike else None]]
    loads = [loads_of(case, mesh.dim, degree == domain.order) for case in job.cases]
    reference, joints = by_material.pop("reference"), job.joints
    rises = [case.temperatures and NodalRise(case.temperatures, reference, degree) for case in job.cases]
    if not any(rises):
        del by_material["expansion"]
    physics = Elasticity(
        mesh,
        **by_material,
        plane=None if mesh.dim == 3 else domain.plane or "stress",
        thickness=job.thickness,
        supports=supports[0] if alike else supports,
        loads=loads,
        weight=[_weights(case, mesh.dim) for case in job.cases],
        joints=[DeckJoints(joints, degree == domain.order)] if len(joints.nodes) or joints.ties else [],
        inertia_relief=job.inertia_relief,
        temperature_rise=rises if any(rises) else None,
        degree=degree,
    )
    model = model_of(physics, "read_model")
    model.warnings += job.warnings
    model.case_names = [case.name for case in job.cases]
    model.stated_design = job.design
    solid = model.require_solid("read_model")
    solid.has_density = all(m.density for m in job.materials)
    solid.names = job.material_names
    for name, cases in ("held", supports), ("loaded", loads):
        _add_nodes(
            domain,
            name,
            [region.members.ravel() for case in cases for region in case] + joints.vertices[name],
        )
    _add_nodes(
        domain,
        "mounted",
        [nodes for case in job.cases for nodes in _mounted(domain, case)] + joints.vertices["held"],
    )
    return physics


def _mounted(mesh: Domain, case: Case) -> Iterator[np.ndarray]:
    """The vertices at which a load case attaches the part to something. Collective.

    Those that are held along every axis always count. A condition along one axis does not count where it
    covers most of a flat side of the mesh, as on a plane of symmetry, or every vertex, as in plane strain.
    """
    by_axis = [np.zeros(0, dtype=np.int64)] * mesh.dim
    own = mesh.points[: mesh.index_map(0).size_local]
    for held in case.held:
        corners = held.nodes[:, 0] == held.nodes[:, 1]
        vertices, places = held.nodes[corners, 0], held.points[corners]
        if not held.frame.is_global:  # of which a plane of symmetry has all its nodes at one height
            heights = np.sum(
                (in_space(places) - held.frame.origin) * held.frame.at(places)[:, held.axis], axis=1
            )
            is_radial = held.frame.kind != "R" and held.axis == 0
            yield (
                vertices[: len(vertices) * bool(is_radial or np.ptp(heights) > 1e3 * mesh.tolerance)]
                if len(vertices)
                else vertices
            )
            continue
        by_axis[held.axis] = np.union1d(by_axis[held.axis], vertices)
        attached = np.full(len(vertices), len(vertices) < mesh.index_map(0).size_global)
        for corner, axis in product(mesh.bounding_box, range(mesh.dim)):
            on_side, side = (np.abs(x[:, axis] - corner[axis]) <= mesh.tolerance for x in (places, own))
            if on_side.sum() > max(mesh.comm.allreduce(side.sum()) / 2, mesh.dim - 1):
                attached &= ~on_side
        yield vertices[attached]
    yield reduce(np.intersect1d, by_axis)


def _add_nodes(mesh: Domain, name: str, vertices: list[np.ndarray]) -> None:
    if any(map(len, vertices)) and all(group.name != name for group in mesh.groups):
        members = mesh.listed(0, np.setdiff1d(np.concatenate(vertices), -1)[:, None]).members
        mesh.groups.append(LocalGroup(name, None, 0, members, alias=True))


def _same_supports(first: Case, second: Case) -> bool:
    return len(first.held) == len(second.held) and all(
        (a.axis, a.frame) == (b.axis, b.frame)
        and np.array_equal(a.nodes, b.nodes)
        and np.array_equal(a.values, b.values)
        for a, b in zip(first.held, second.held)
    )


def _supports(case: Case, own_order: bool) -> dict[Any, Any]:
    supports: dict[Any, Any] = {}
    for held in case.held:
        is_global, axis = held.frame.is_global, "xyz"[held.axis]
        name = f"the nodes held along {axis if is_global else f'their local axis {held.axis + 1}'}"
        value = partial(fitted, held) if np.ptp(held.values) else float(held.values[0])
        region = listed_nodes(name, held.nodes, exact=own_order and held.exact)
        supports[region] = {axis: value} if is_global else LocalSupport(held)
    return supports


def _weights(case: Case, dim: int) -> dict[Any, Any] | None:
    def force(weight: Weight, x: np.ndarray) -> np.ndarray:
        return weight.constant[:, None] + weight.slope @ x[:dim]

    return {Listed("the cells with weight", dim, w.cells): partial(force, w) for w in case.weights} or None

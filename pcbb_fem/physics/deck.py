"""The ``Elasticity`` that a deck states."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from pcbb_fem.formats.job import Case, Faces, Forces, Held, Weight
from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.domain import Domain, LocalGroup
from pcbb_fem.mesh.mesh import domain_of
from pcbb_fem.mesh.quadrature import Rule
from pcbb_fem.mesh.read import distribute, on_first_rank
from pcbb_fem.mesh.regions import Listed
from pcbb_fem.physics.elasticity import Elasticity
from pcbb_fem.physics.general import model_of
from pcbb_fem.physics.loads import Load, Site, balanced
from pcbb_fem.runtime.launch import join
from pcbb_fem.runtime.parallel import Comm

_NEIGHBOURS = 10  # from which a prescribed motion is taken to a node that the deck does not have


def read_model(
    path: str | os.PathLike[str], *, degree: int | None = None, comm: Comm | None = None
) -> Elasticity:
    """The linear static analysis of an Abaqus, CalculiX or Nastran deck, with a load case for each step.

    Its mesh has the further regions ``"held"`` and ``"loaded"``, and ``"mounted"``, which is ``"held"``
    without the planes of symmetry.

    Args:
        path: The deck.
        degree: Of the elements; by default the deck's.
        comm: The MPI communicator.

    Raises:
        InputError: On every rank, if anything in the deck would change the answer and is not supported.
    """
    data = on_first_rank(comm := join(comm), path, analysis=True)
    mesh, job = distribute(comm, data, path), comm.bcast(data and data.job)
    domain = domain_of(mesh)
    degree = domain.order if degree is None else degree
    materials = {Listed(f"material {n}", mesh.dim, m.cells): m for n, m in enumerate(job.materials, 1)}
    by_material: dict[str, Any] = {}
    for name in ("young", "poisson", "density"):
        found = {
            region: 1.0 if getattr(m, name) is None else getattr(m, name) for region, m in materials.items()
        }
        by_material[name] = found if len(set(found.values())) > 1 else next(iter(found.values()))
    alike = all(_same_supports(job.cases[0], case) for case in job.cases)
    supports = [_supports(case, degree == domain.order) for case in job.cases[: 1 if alike else None]]
    loads = [_loads(case, mesh.dim, degree == domain.order) for case in job.cases]
    physics = Elasticity(
        mesh,
        **by_material,
        plane=None if mesh.dim == 3 else domain.plane or "stress",
        thickness=job.thickness,
        supports=supports[0] if alike else supports,
        loads=loads,
        weight=[_weights(case, mesh.dim) for case in job.cases],
        degree=degree,
    )
    model = model_of(physics, "read_model")
    model.warnings += job.warnings
    model.case_names = [case.name for case in job.cases]
    solid = model.require_solid("read_model")
    solid.has_density = all(m.density for m in job.materials)
    solid.names = job.material_names
    for name, cases in ("held", supports), ("loaded", loads):
        _add_nodes(domain, name, [region.members.ravel() for case in cases for region in case])
    _add_nodes(domain, "mounted", [nodes for case in job.cases for nodes in _mounted(domain, case)])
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
        members = mesh.listed(0, np.unique(np.concatenate(vertices))[:, None]).members
        mesh.groups.append(LocalGroup(name, None, 0, members, alias=True))


def _same_supports(first: Case, second: Case) -> bool:
    return len(first.held) == len(second.held) and all(
        a.axis == b.axis and np.array_equal(a.nodes, b.nodes) and np.array_equal(a.values, b.values)
        for a, b in zip(first.held, second.held)
    )


def _supports(case: Case, own_order: bool) -> dict[Any, Any]:
    supports: dict[Any, Any] = {}
    for held in case.held:
        corners, axis = held.nodes[:, 0] == held.nodes[:, 1], "xyz"[held.axis]
        middles = held.nodes[~corners] if own_order and held.exact else None
        region = Listed(f"the nodes held along {axis}", 0, held.nodes[corners, :1], middles)
        supports[region] = {axis: partial(_motion, held) if np.ptp(held.values) else float(held.values[0])}
    return supports


def _motion(held: Held, x: np.ndarray) -> np.ndarray:
    """The deck's values at its nodes, and between them the linear function that fits the nearest best."""
    from scipy.spatial import KDTree

    points, count = x[: held.points.shape[1]].T, min(_NEIGHBOURS, len(held.points))
    gaps, nearest = KDTree(held.points).query(points, list(range(1, count + 1)))
    reach = gaps[:, -1:] + 1e-300
    arms, near = (held.points[nearest] - held.points[nearest[:, :1]]) / reach[..., None], held.values[nearest]
    weighted = arms / (gaps / reach + 0.01)[..., None] ** 2
    normal = weighted.swapaxes(1, 2) @ arms + 1e-9 * np.eye(points.shape[1])
    slopes = np.linalg.solve(normal, weighted.swapaxes(1, 2) @ (near - near[:, :1])[..., None])[..., 0]
    return near[:, 0] + np.sum(slopes * (points - held.points[nearest[:, 0]]) / reach, axis=1)


def _loads(case: Case, dim: int, own_order: bool) -> dict[Any, Load]:
    loads: dict[Any, Load] = {}
    for faces in case.pressures:
        loads[Listed(f"the faces under pressure in {case.name}", dim - 1, faces.facets)] = _OnFaces(faces)
    for forces in case.forces:
        exact = forces.exact and own_order
        nodes = Listed(f"the nodes loaded in {case.name}", 0, np.unique(forces.nodes)[:, None])
        loads[nodes] = _OnNodes(forces, exact)
        for faces in forces.faces:
            region = Listed(f"the faces loaded in {case.name}", dim - 1, faces.facets)
            loads[region] = _OnFaces(faces, forces.resultant, replaced=exact)
    return loads


def _weights(case: Case, dim: int) -> dict[Any, Any] | None:
    def force(weight: Weight, x: np.ndarray) -> np.ndarray:
        return weight.constant[:, None] + weight.slope @ x[:dim]

    return {Listed("the cells with weight", dim, w.cells): partial(force, w) for w in case.weights} or None


@dataclass
class _OnNodes(Load):
    """Nodal forces: all of them on the deck's own elements, and on others those that no faces stand for."""

    forces: Forces
    exact: bool

    def nodal(self, site: Site) -> np.ndarray:
        mesh, forces = site.mesh, self.forces
        lone = forces.lone if mesh.origin is None else mesh.origin.twins[forces.lone]
        pairs, values = np.column_stack([lone, lone]), forces.lone_values
        if self.exact and mesh.origin is None:
            pairs, values = forces.nodes, forces.values
        if len(lone):
            site.singular.append(mesh.listed(0, lone[:, None]).owned)
        rows = spaces.rows_of_nodes(mesh, site.space, pairs)
        return np.pad(values, ((0, 1), (0, 0)))[rows].ravel()[: spaces.num_owned(site.space)]


@dataclass
class _OnFaces(Load):
    """Tractions and pressures. Those that are ``replaced`` by nodal forces act only on another mesh."""

    faces: Faces
    resultant: np.ndarray | None = None
    replaced: bool = False

    def nodal(self, site: Site) -> np.ndarray:
        if self.replaced and site.mesh.origin is None:
            return np.zeros(spaces.num_owned(site.space))
        rule, dim = site.rule(boundary=True), site.mesh.dim
        values = self._at(rule)
        tractions = values[..., :dim] - values[..., dim:] * rule.normals
        if self.resultant is None:
            return site.thickness * rule.nodal(tractions)
        wanted = self.resultant[[0, 1, 5]] if dim == 2 else self.resultant
        return rule.nodal(balanced(site, rule, tractions, wanted, self.faces.corners[0, 0]))

    def _at(self, rule: Rule) -> np.ndarray:
        """On each facet, the linear function through the values of the face that it lies in."""
        from scipy.spatial import KDTree

        corners, values = self.faces.corners, self.faces.values
        centres, means = corners.mean(axis=1, keepdims=True), values.mean(axis=1, keepdims=True)
        # A quadrilateral that was split has its triangles' centres a third of the way to a corner.
        marks = np.concatenate([centres, (2 * centres + corners) / 3], axis=1)
        face = KDTree(marks.reshape(-1, marks.shape[2])).query(rule.centres)[1] // marks.shape[1]
        slopes = (
            np.linalg.pinv((corners - centres)[face], rcond=0.03 if corners.shape[1] == 4 else 1e-8)
            @ (values - means)[face]
        )
        return means[face] + (rule.points - centres[face]) @ slopes

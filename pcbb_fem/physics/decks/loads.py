"""A deck's nodal forces, tractions and pressures, on its own mesh or on a part of it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl

from pcbb_fem.formats.job import Case, Faces, Forces
from pcbb_fem.mesh import regions, spaces
from pcbb_fem.mesh.quadrature import Rule
from pcbb_fem.mesh.regions import Listed
from pcbb_fem.physics.loads import Load, Site, balanced

# On a face's corners, edges and centre: by how much the centre departs from the eight-node interpolation.
NINTH_NODE = np.array([0.25] * 4 + [-0.5] * 4 + [1.0])


def loads_of(case: Case, dim: int, own_order: bool) -> dict[Any, Load]:
    """A load case's loads by region. ``own_order`` tells whether the deck's own degree is solved."""
    loads: dict[Any, Load] = {}
    for faces in case.pressures:
        loads[Listed(f"the faces under pressure in {case.name}", dim - 1, faces.facets)] = _OnFaces(faces)
    for forces in case.forces:
        loads |= nodal_loads(forces, f"loaded in {case.name}", dim, own_order)
    return loads


def nodal_loads(forces: Forces, words: str, dim: int, own_order: bool) -> dict[Any, Load]:
    """The loads by region that stand for some nodal forces. ``words`` end the regions' names."""
    exact, loads = forces.exact and own_order, dict[Any, Load]()
    loads[Listed(f"the nodes {words}", 0, np.unique(forces.nodes)[:, None])] = _OnNodes(forces, exact)
    for faces in forces.faces:
        loads[Listed(f"the faces {words}", dim - 1, faces.facets)] = _OnFaces(
            faces, forces.resultant, replaced=exact
        )
    return loads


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
    """Tractions and pressures. Those that nodal forces have ``replaced`` act in full only on another mesh."""

    faces: Faces
    resultant: np.ndarray | None = None
    replaced: bool = False

    def nodal(self, site: Site) -> np.ndarray:
        if self.replaced and site.mesh.origin is None:
            return self._to_centres(site)
        rule, dim = site.rule(boundary=True), site.mesh.dim
        values = self._at(rule)
        tractions = values[..., :dim] - values[..., dim:] * rule.normals
        if self.resultant is None:
            means = np.sum(values[..., dim] * rule.weights, axis=1) / rule.weights.sum(axis=1)
            site.pressures.append(partial(_by_facet, site, means))
            return site.thickness * rule.nodal(tractions)
        wanted = self.resultant[[0, 1, 5]] if dim == 2 else self.resultant
        return rule.nodal(balanced(site, rule, tractions, wanted, self.faces.corners[0, 0]))

    def _to_centres(self, site: Site) -> np.ndarray:
        """What moves a share of the nodal forces on faces of eight nodes to the ninth, with the same work."""
        element = site.space.element.basix_element
        closures = np.array(element.entity_closure_dofs[site.mesh.dim - 1])
        if closures.shape[1] != len(NINTH_NODE):
            return np.zeros(spaces.num_owned(site.space))
        rule, facets = site.rule(boundary=True), regions.select_boundary(site.mesh, site.region)
        centres = 4 / 9 * np.einsum("nq,nqi->ni", rule.weights, self._at(rule)[..., :3])
        cells, places = site.mesh.in_cells(facets.dim, facets.owned)
        loads = np.zeros((len(cells), element.dim, 3))
        loads[np.arange(len(cells))[:, None], closures[places]] = NINTH_NODE[:, None] * centres[:, None]
        return spaces.add_up(site.space, cells, loads)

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


def _by_facet(site: Site, values: np.ndarray) -> tuple[Any, ufl.Measure]:
    """A value for each own facet of a site, as UFL and the measure that it is for."""
    mesh, facets = site.mesh, regions.select_boundary(site.mesh, site.region)
    normals = basix.cell.facet_outward_normals(basix.CellType[mesh.cell_type])
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.dolfinx, ("DG", 0, (len(normals),))))
    function.x.array.reshape(-1, len(normals))[mesh.in_cells(facets.dim, facets.owned)] = values
    side = ufl.classes.ReferenceNormal(mesh.dolfinx)
    cosines = (ufl.dot(side, ufl.as_vector(normal.tolist())) for normal in normals)
    expression = sum(
        ufl.conditional(ufl.gt(cosine, 0.99), value, 0) for cosine, value in zip(cosines, function)
    )
    return expression, mesh.measure_of(facets)

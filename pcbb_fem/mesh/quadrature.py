"""Quadrature over entities of any dimension, which UFL has only for cells and facets."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np

from pcbb_fem.mesh import regions, spaces
from pcbb_fem.mesh.domain import Domain, Selection
from pcbb_fem.mesh.locate import locate
from pcbb_fem.mesh.topology import midpoints


@dataclass
class Shares:
    """How a unit quantity is shared among nodes: a row for each of some cells, summing to 1 in all.

    ``dim`` is the dimension of the entities that the quantity is spread over.
    """

    cells: np.ndarray
    weights: np.ndarray
    dim: int = 0

    def times(self, vector: np.ndarray) -> np.ndarray:
        """The shares of a vector, a row of degrees of freedom for each cell."""
        return np.kron(self.weights, vector)

    def assemble(self, space: Any, vector: np.ndarray) -> np.ndarray:
        """The shares of a vector on this rank's own degrees of freedom. Collective."""
        return spaces.add_up(space, self.cells, self.times(vector))


def shares_of(mesh: Domain, space: Any, region: regions.Region) -> Shares:
    """The nodal loads of a unit force, spread evenly over a region, in a Lagrange space."""
    if isinstance(region, regions.Point):
        cells, reference = locate(mesh, region)
        return Shares(cells, _basis(space.element.basix_element, reference))
    return spread(mesh, space, regions.select_loaded(mesh, region))


def spread(mesh: Domain, space: Any, chosen: Selection, *, lumped: bool = False) -> Shares:
    """The nodal shares of a unit quantity on some entities, by integrals of the basis functions.

    With ``lumped`` the squares are integrated, which gives no negative share.
    """
    element = space.element.basix_element
    cells, places = mesh.in_cells(chosen.dim, chosen.owned)
    weights = np.zeros((len(cells), element.dim))
    for rows, reference, sizes, _ in _by_place(mesh, chosen.dim, cells, places, 2 * element.degree + 1):
        basis = _basis(element, reference)
        weights[rows] = sizes @ (basis**2 if lumped else basis)
    return Shares(cells, weights / mesh.comm.allreduce(weights.sum()), chosen.dim)


def _basis(element: Any, reference: np.ndarray) -> np.ndarray:
    """The basis functions at some points, without the rounding errors that would load the nodes behind."""
    values = element.tabulate(0, reference)[0, :, :, 0]
    return np.where(np.abs(values) < 1e-13, 0.0, values)


class Rule:
    """Quadrature points on this rank's own entities of a selection. Each array has a row for each entity.

    Attributes:
        points: The quadrature points' coordinates.
        weights: The length, area or volume that each point stands for; 1 for a node.
        normals: On facets, the unit normals out of the cell.
        centres: The mean of each entity's corners.
    """

    def __init__(self, mesh: Domain, space: Any, chosen: Selection) -> None:
        self.comm = mesh.comm
        self.dim = chosen.dim
        self._space = space
        self._cells, places = mesh.in_cells(chosen.dim, chosen.owned)
        element, geometry = space.element.basix_element, mesh.dolfinx.geometry
        found = list(_by_place(mesh, chosen.dim, self._cells, places, 2 * element.degree + 2))
        self.weights = np.zeros((len(places), len(found[0][1])))
        self.points, self.normals = np.zeros((2, *self.weights.shape, mesh.dim))
        self._bases = [(rows, _basis(element, reference)) for rows, reference, *_ in found]
        for rows, reference, sizes, tangents in found:
            nodes = geometry.x[geometry.dofmaps[0][self._cells[rows]], : mesh.dim]
            self.points[rows] = points = _mapping(mesh).tabulate(0, reference)[0, :, :, 0] @ nodes
            self.weights[rows] = sizes
            if chosen.dim == mesh.dim - 1:
                other = tangents[:, :, 1] if mesh.dim == 3 else np.eye(3)[2]
                normals = np.cross(tangents[:, :, 0], other)[..., : mesh.dim]
                outwards = np.sum(normals * (points - nodes.mean(axis=1, keepdims=True)), axis=2)
                self.normals[rows] = (
                    normals * (np.sign(outwards) / np.linalg.norm(normals, axis=2))[..., None]
                )
        corners = mesh.connectivity(chosen.dim, 0)[chosen.owned]
        self.centres = midpoints(mesh.points[:, : mesh.dim], corners)

    def integral(self, values: np.ndarray) -> np.ndarray:
        """The integral of values given at the quadrature points, over all ranks. Collective."""
        return self.comm.allreduce(np.tensordot(self.weights, values, 2))

    def nodal(self, values: np.ndarray) -> np.ndarray:
        """The consistent nodal loads of a force density at the quadrature points. Collective."""
        loads = np.zeros((len(self._cells), self._space.dofmap.list.shape[1], values.shape[2]))
        for rows, basis in self._bases:
            loads[rows] = basis.T @ (self.weights[rows, :, None] * values[rows])
        return spaces.add_up(self._space, self._cells, loads)


def _mapping(mesh: Domain) -> Any:
    return mesh.dolfinx.ufl_domain().ufl_coordinate_element().basix_element


def _by_place(
    mesh: Domain, dim: int, cells: np.ndarray, places: np.ndarray, degree: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """For each place in a cell: which entities have it, the reference points, the weights, the tangents."""
    shape, geometry = basix.CellType[mesh.cell_type], mesh.dolfinx.geometry
    points, rule = np.zeros((1, 0)), np.ones(1)
    if dim > 0:
        points, rule = basix.make_quadrature(basix.cell.subentity_types(shape)[dim][0], degree)
    for place, corners in enumerate(basix.topology(shape)[dim]):
        vertices, rows = basix.geometry(shape)[corners], places == place
        axes = vertices[[1, 2, 4 if len(corners) == 8 else 3][:dim]] - vertices[0]
        reference = vertices[0] + points @ axes
        slopes = np.einsum("ar,rqn->qan", axes, _mapping(mesh).tabulate(1, reference)[1:, :, :, 0])
        tangents = slopes @ geometry.x[geometry.dofmaps[0][cells[rows]]][:, None]
        yield rows, reference, np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(2, 3))) * rule, tangents

"""Some boundary facets with their cells, on every rank: their normals, and the nearest points on them."""

from typing import Any

import basix
import numpy as np
from scipy.sparse import coo_array

from pcbb_fem.formats.common.arrays import positions_by_value
from pcbb_fem.mesh.domain import Domain, Selection
from pcbb_fem.mesh.neighbours import components
from pcbb_fem.mesh.primitives import SHARP, Primitive, recognised

_CANDIDATES = 8
_NEWTON_STEPS = 4


class Facets:
    """Boundary facets for a Lagrange space, in an order that no partition changes. Making one is collective.

    A place on a facet is given by the facet's row, and by reference coordinates in its cell.

    Attributes:
        nodes: The global numbers of the nodes of each facet's cell.
        slots: For each facet, which of those lie on it.
        corners: The coordinates of each facet's corners.
        areas: Each facet's length or area, if it were straight.
    """

    def __init__(self, mesh: Domain, space: Any, chosen: Selection) -> None:
        geometry, self._dim = mesh.dolfinx.geometry, mesh.dim
        self._shape = shape = basix.CellType[mesh.cell_type]
        self._element = space.element.basix_element
        self._mapping = mesh.dolfinx.ufl_domain().ufl_coordinate_element().basix_element
        cells, places = mesh.in_cells(chosen.dim, chosen.owned)
        local = space.dofmap.list[cells]
        own = (
            mesh.cell_ids[cells] * 8 + places,
            space.dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape),
            geometry.x[geometry.dofmaps[0][cells], : mesh.dim],
        )
        keys, nodes, coordinates = map(np.concatenate, zip(*mesh.comm.allgather(own)))
        order = np.argsort(keys)
        self._places, self.nodes, self._coordinates = keys[order] % 8, nodes[order], coordinates[order]
        self.slots = np.array(self._element.entity_closure_dofs[mesh.dim - 1])[self._places]
        vertices = np.array(basix.topology(shape)[mesh.dim - 1])[self._places]
        self._reference_corners = basix.geometry(shape)[vertices]
        self.corners = np.take_along_axis(self._coordinates, vertices[:, :, None], axis=1)
        if mesh.dim == 2:
            self.areas = np.linalg.norm(self.corners[:, 1] - self.corners[:, 0], axis=1)
        else:
            diagonals = self.corners[:, -1] - self.corners[:, 0], self.corners[:, 2] - self.corners[:, 1]
            self.areas = np.linalg.norm(np.cross(*diagonals), axis=1) / 2

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def sizes(self) -> np.ndarray:
        """About the length of each facet's edges."""
        return self.areas ** (1 / (self._dim - 1))

    @property
    def own_nodes(self) -> np.ndarray:
        """The global numbers of the nodes on each facet."""
        return np.take_along_axis(self.nodes, self.slots, axis=1)

    def at_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """For each of ``own_nodes`` its coordinates, and the facet's outward unit normal there."""
        return self.geometry(self._element.points[self.slots])[:2]

    def geometry(self, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At a row of places on each facet: the coordinates, the normals, and the scale of areas."""
        rows = np.repeat(np.arange(len(self)), reference.shape[1])
        points, cofactors, volumes = self._mapped(rows, reference.reshape(-1, self._dim))
        outwards = basix.cell.facet_outward_normals(self._shape)[self._places[rows]]
        normals = np.einsum("nr,nri->ni", outwards * np.sign(volumes), cofactors)
        lengths = np.linalg.norm(normals, axis=1)
        scales = lengths.reshape(reference.shape[:2])
        return points.reshape(reference.shape), (normals / lengths[:, None]).reshape(reference.shape), scales

    def quadrature(self, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each facet a row of places, with their coordinates and their weights, which sum to its area."""
        kind = basix.cell.subentity_types(self._shape)[self._dim - 1][0]
        points, rule = basix.make_quadrature(kind, degree)
        corners = self._reference_corners
        reference = corners[:, :1] + points @ (corners[:, 1 : self._dim] - corners[:, :1])
        coordinates, _, scales = self.geometry(reference)
        weights = scales * rule
        return reference, coordinates, weights * (self.areas / weights.sum(axis=1))[:, None]

    def basis(self, reference: np.ndarray) -> np.ndarray:
        """The values of a cell's basis functions at reference coordinates, along a new last axis."""
        table = self._element.tabulate(0, reference.reshape(-1, self._dim))[0, :, :, 0]
        return table.reshape(*reference.shape[:-1], self._element.dim)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each point the nearest facet, and its distances: along the normal, and beyond the rim.

        The first does not count what a curved facet bulges.
        """
        from scipy.spatial import KDTree

        pieces = [[0, 1, 2], [1, 2, 3]] if self.corners.shape[1] == 4 else [list(range(self._dim))]
        simplices = self.corners[:, pieces].reshape(-1, self._dim, self._dim)
        # A long facet may be near, though its centre is not. So it has a mark towards each corner.
        marks = ((simplices + simplices.mean(axis=1, keepdims=True)) / 2).reshape(-1, self._dim)
        near = KDTree(marks).query(points, [*range(1, min(_CANDIDATES, len(marks)) + 1)])[1] // self._dim
        sides = simplices[:, 1:] - simplices[:, :1]
        offsets = points[:, None] - simplices[near, 0]
        shares = np.einsum("nki,nkij->nkj", offsets, np.linalg.pinv(sides)[near])
        within = np.maximum(np.concatenate([1 - shares.sum(axis=2, keepdims=True), shares], axis=2), 0)
        within = within[:, :, 1:] / within.sum(axis=2, keepdims=True)
        heights = np.linalg.norm(offsets - np.einsum("nkj,nkji->nki", shares, sides[near]), axis=2)
        beyond = np.linalg.norm(np.einsum("nkj,nkji->nki", shares - within, sides[near]), axis=2)
        best = np.arange(len(points)), np.hypot(heights, beyond).argmin(axis=1)
        rows = near[best] // len(pieces)
        nodes, normals = self.at_nodes()
        bulges = np.ptp(np.einsum("nki,ni->nk", nodes, normals.mean(axis=1)), axis=1)
        return rows, heights[best] - bulges[rows], beyond[best]

    def pulled_back(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The reference coordinates of points in or near the cells of some facets."""
        reference = self._reference_corners[rows].mean(axis=1)
        for _ in range(1 if self._mapping.dim == self._dim + 1 else _NEWTON_STEPS):
            found, cofactors, volumes = self._mapped(rows, reference)
            reference += np.einsum("nri,ni->nr", cofactors, points - found) / volumes
        return reference

    def primitive(self, rows: np.ndarray | slice = slice(None)) -> Primitive | None:
        """The plane or the cylinder that some of the facets lie on, if there is one."""
        corners, normals = self.corners[rows], self.at_nodes()[1][rows].mean(axis=1)
        vertices = np.unique(np.concatenate(corners), axis=0)
        return recognised(vertices, corners.mean(axis=1), self.areas[rows, None] * normals)

    def smooth_normals(self) -> tuple[np.ndarray, np.ndarray]:
        """Nodes, each with the normal of the smooth surface. On an edge of the part a node has several."""
        (points, normals), nodes = self.at_nodes(), self.own_nodes
        flat, width = normals.reshape(-1, self._dim), nodes.shape[1]
        at_node = coo_array(
            (np.ones(nodes.size), (np.arange(nodes.size), np.unique(nodes, False, True)[1].ravel()))
        )
        pairs = np.array((at_node @ at_node.T).tocoo().coords)
        pairs = pairs[:, np.sum(flat[pairs[0]] * flat[pairs[1]], axis=1) > np.cos(np.radians(SHARP))]
        fans = components(nodes.size, *pairs)[1]
        sums = np.zeros((fans.max() + 1, self._dim))
        np.add.at(sums, fans, flat / np.repeat(self.sizes, width)[:, None])  # exact on a circle
        normals = sums[fans].reshape(normals.shape)
        for _, rows in positions_by_value(components(len(self), *(pairs // width))[1]):
            if primitive := self.primitive(rows):
                exact = primitive.heights(points[rows].reshape(-1, self._dim))[1]
                normals[rows] = exact.reshape(-1, width, self._dim)
        first = np.unique(fans, return_index=True)[1]
        normals = normals.reshape(-1, self._dim)[first]
        return nodes.ravel()[first], normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def _mapped(self, rows: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At places in some facets' cells: the coordinates, and the Jacobians' adjugates and determinants."""
        table = self._mapping.tabulate(1, reference)[:, :, :, 0].swapaxes(0, 1)
        values = table @ self._coordinates[rows]
        tangents = values[:, 1:]
        if self._dim == 2:
            cofactors = tangents[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
        else:
            cofactors = np.cross(np.roll(tangents, -1, axis=1), np.roll(tangents, -2, axis=1))
        return values[:, 0], cofactors, np.sum(cofactors[:, 0] * tangents[:, 0], axis=1, keepdims=True)

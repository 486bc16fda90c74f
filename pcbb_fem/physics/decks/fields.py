"""A deck's values at its nodes, as supports and temperatures on its own mesh or on a part of it."""

from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np

from pcbb_fem.formats.job import Held, Temperatures
from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.mesh.regions import Listed, Region
from pcbb_fem.physics import values
from pcbb_fem.physics.joints.kinds import Support
from pcbb_fem.physics.joints.linkage import Linkage

_NEIGHBOURS = 10  # from which a value is taken to a node that the deck does not have


def listed_nodes(name: str, nodes: np.ndarray, *, exact: bool) -> Listed:
    """The region of some of a deck's nodes. Unless ``exact``, it has all between its corners."""
    corners = nodes[:, 0] == nodes[:, 1]
    return Listed(name, 0, nodes[corners, :1], nodes[~corners] if exact else None)


def fitted(given: Held | Temperatures, x: np.ndarray) -> np.ndarray:
    """The deck's values at its nodes, and between them the linear function that fits the nearest best."""
    from scipy.spatial import KDTree

    points, count = x[: given.points.shape[1]].T, min(_NEIGHBOURS, len(given.points))
    gaps, nearest = KDTree(given.points).query(points, list(range(1, count + 1)))
    reach = gaps[:, -1:] + 1e-300
    arms, near = (
        (given.points[nearest] - given.points[nearest[:, :1]]) / reach[..., None],
        given.values[nearest],
    )
    weighted = arms / (gaps / reach + 0.01)[..., None] ** 2
    normal = weighted.swapaxes(1, 2) @ arms + 1e-9 * np.eye(points.shape[1])
    slopes = np.linalg.solve(normal, weighted.swapaxes(1, 2) @ (near - near[:, :1])[..., None])[..., 0]
    return near[:, 0] + np.sum(slopes * (points - given.points[nearest[:, 0]]) / reach, axis=1)


@dataclass
class LocalSupport(Support):
    """A support along one axis of a local system."""

    held: Held

    def __str__(self) -> str:
        names = {"R": "xyz", "C": ("radius", "angle", "axis"), "S": ("radius", "polar angle", "azimuth")}
        return f"support along the local {names[self.held.frame.kind][self.held.axis]}"

    def directions(self, linkage: Linkage, region: Region) -> tuple[np.ndarray, np.ndarray, Any]:
        held, (nodes, points) = self.held, linkage.nodes_in(region)
        amounts = fitted(held, points.T) if np.ptp(held.values) and len(nodes) else held.values[0]
        return nodes, held.frame.at(points)[:, held.axis, : points.shape[1]], amounts


@dataclass
class NodalRise(values.NodalField):
    """A load case's temperatures, less the ``reference`` of each material.

    Where the ``degree`` of the elements is 1, a cell has the mean of its nodes', as in Abaqus and CalculiX.
    """

    temperatures: Temperatures
    reference: Any
    degree: int

    def __str__(self) -> str:
        return f"the deck's, from {self.temperatures.values.min():g} to {self.temperatures.values.max():g}"

    def on(self, mesh: Domain) -> Any:
        given = self.temperatures
        degree = 1 + bool(np.any(given.nodes[:, 0] != given.nodes[:, 1]))
        space = dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", degree))
        function, element, cells = dolfinx.fem.Function(space), space.element.basix_element, space.dofmap.list
        points, nodal = spaces.node_points(mesh, space), function.x.array
        rows = np.full(len(points), -1) if mesh.origin else spaces.rows_of_nodes(mesh, space, given.nodes)
        nodal[:] = given.values[rows]
        if np.ptp(given.values) and (rows < 0).any():
            nodal[rows < 0] = fitted(given, points[rows < 0].T)
        for dim in range(2, mesh.dim + 1):  # the centres, as the serendipity element has them
            for own, closure in zip(element.entity_dofs[dim], element.entity_closure_dofs[dim]):
                if own:
                    corners, edges = np.split(
                        nodal[cells[:, closure]], [2**dim, 2**dim + dim * 2 ** (dim - 1)], 1
                    )[:2]
                    nodal[cells[:, own[0]]] = edges.sum(axis=1) / 2 ** (dim - 1) - corners.sum(axis=1) / 4
        if self.degree == 1 and not mesh.origin:
            function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.dolfinx, ("DG", 0)))
            function.x.array[function.function_space.dofmap.list[:, 0]] = nodal[cells].mean(axis=1)
        return function - values.material(mesh, "the reference temperature", self.reference)

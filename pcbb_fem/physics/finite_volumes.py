"""The two-point flux scheme for conduction, as UFL on DG0."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain, Selection
from pcbb_fem.mesh.topology import midpoints
from pcbb_fem.physics.model import RobinCondition
from pcbb_fem.runtime.parallel import anywhere


class TwoPointScheme:
    """Finite volumes for conduction: harmonic means on interior facets, and half a cell to a wall.

    Args:
        mesh: A mesh of rectangles or boxes.
        walls: Prescribed temperatures, each with its facets. Where these overlap, the later one applies.
    """

    def __init__(self, mesh: Domain, walls: list[tuple[Any, np.ndarray]]) -> None:
        _require_bricks(mesh)
        self._interior = ufl.dS(domain=mesh.dolfinx, degree=0)
        # From a cell's centre to a facet. FFCx has neither a brick's volume nor its facet's area.
        to_reference = ufl.JacobianInverse(mesh.dolfinx) * ufl.FacetNormal(mesh.dolfinx)
        self._half = 0.5 / ufl.sqrt(ufl.dot(to_reference, to_reference))
        self._walls = []
        self.held_facets = np.zeros(0, dtype=np.int32)
        for value, facets in reversed(walls):
            left = Selection(mesh, mesh.dim - 1, np.setdiff1d(facets, self.held_facets))
            self._walls.append((value, mesh.measure_of(left)(degree=0)))
            self.held_facets = np.union1d(self.held_facets, facets)

    def conduction(self, k: Any, u: Any, v: Any) -> ufl.Form:
        """The heat that each cell loses to its neighbours."""
        resistance = self._half / k
        return ufl.jump(u) * ufl.jump(v) / (resistance("+") + resistance("-")) * self._interior

    def robin_conditions(self, k: Callable[[Any, Any], Any]) -> list[RobinCondition]:
        """The prescribed wall temperatures as Robin conditions, for the conductivity ``k(rho, penalty)``."""
        return [
            RobinCondition(lambda *design: k(*design) / self._half, value, ds) for value, ds in self._walls
        ]

    def film(self, h: Any, k: Any) -> Any:
        """The heat transfer coefficient of convection ``h`` in series with conduction over half a cell."""
        return 1 / (1 / h + self._half / k)

    def gradient_energy(self, u: Any, rho: Any) -> ufl.Form:
        """The discrete ½∫|∇u|²."""
        form = ufl.jump(u) ** 2 / (2 * (self._half("+") + self._half("-"))) * self._interior
        return form + sum((u - value) ** 2 / (2 * self._half) * ds for value, ds in self._walls)


def _require_bricks(mesh: Domain) -> None:
    """Raise unless all cells are rectangles or boxes, on which alone two-point fluxes are consistent."""
    facets = mesh.neighbours.facets
    middles = midpoints(mesh.points[:, : mesh.dim], mesh.connectivity(mesh.dim - 1, 0))
    normals = mesh.area_vectors()
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    lines = middles[facets] - mesh.centres[:, None]
    cosines = np.abs((lines * normals[facets]).sum(axis=2)) / np.linalg.norm(lines, axis=2)
    if mesh.cell_type in ("triangle", "tetrahedron") or anywhere(mesh.comm, cosines.min() < 1 - 1e-9):
        raise InputError(
            'scheme="fv" is inconsistent on this mesh: it needs rectangles or rectangular boxes. '
            'Use scheme="fe", which suits any mesh.'
        )
    if mesh.comm.size > 1 and not anywhere(mesh.comm, mesh.index_map(mesh.dim).num_ghosts):
        raise InputError('scheme="fv" needs ghost cells: make the mesh with GhostMode.shared_facet.')

"""The Helmholtz filter of Lazarov and Sigmund (2011), by two-point fluxes between cells.

It solves ρ − ℓ² Δρ = x with ℓ = radius / (2√3). The matrix is an M-matrix on every mesh, so the filter has no
negative entry, and its rows sum to one. It is symmetric, so the filter also keeps the volume.
"""

import numpy as np
from scipy.sparse import csr_array

from pcbb_fem.design.maps import Backward, Map, MapParameters
from pcbb_fem.errors import SolverError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.solve.krylov import Krylov, direct_options
from pcbb_fem.solve.matrices import from_rows

_FACTORISE = {2: 300_000, 3: 8_000}  # cells, up to which a direct solver is the quicker
_EXACT = 1e-13
_WELL_CONDITIONED = 300  # mean of diagonal over cell volume, up to which no multigrid is needed


class HelmholtzFilter(Map):
    """The Helmholtz density filter of a given radius. Its matrix and solver are set up once."""

    def __init__(self, mesh: Domain, radius: float) -> None:
        neighbours = mesh.neighbours
        comm = mesh.comm
        own = mesh.num_own
        inner = neighbours.cells >= 0
        centres = mesh.centres - mesh.bounding_box[0]
        distances = np.sqrt(sum((neighbours.across(along) - along[:, None]) ** 2 for along in centres.T))
        areas = np.linalg.norm(mesh.area_vectors(), axis=1)[neighbours.facets]
        conductances = np.divide(radius**2 / 12 * areas, distances, out=np.zeros_like(areas), where=inner)
        # Volumes relative to the mean keep the matrix near 1 in any units.
        unit = mesh.volume / mesh.num_cells
        self._comm, self._volumes = comm, mesh.cell_volumes / unit
        diagonal = self._volumes + conductances.sum(axis=1) / unit
        kept = np.column_stack([np.ones(own, dtype=bool), inner])
        values = np.column_stack([diagonal, -conductances / unit])[kept]
        columns = np.column_stack([neighbours.first + np.arange(own), neighbours.cells])[kept]
        starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
        matrix = from_rows(comm, csr_array((values, columns, starts), shape=(own, mesh.num_cells)), own)

        options = {
            "ksp_type": "cg",
            "ksp_atol": 0,
            "pc_type": "bjacobi",
            "sub_pc_type": "ilu",
        }
        if mesh.num_cells <= _FACTORISE[mesh.dim]:
            options = direct_options(comm, symmetric=True)
            if comm.size == 1:  # with no pivoting to do, PETSc's own solves are the quicker
                options = {"ksp_type": "preonly", "pc_type": "lu"}
        elif comm.allreduce((diagonal / self._volumes).sum()) > _WELL_CONDITIONED * mesh.num_cells:
            options["pc_type"] = "gamg"
        self._solver = Krylov(comm, options)
        self._solver.set_matrix(matrix)

    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        # The density's error enters the objective in the first order, the state's in the second.
        filtered = self._forward(x, parameters.tolerance**2 / 10)
        return filtered, lambda gradient: self._volumes * self._solve(gradient, parameters.tolerance / 30)

    def _forward(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        filtered = self._solve(self._volumes * x, tolerance)
        if tolerance <= _EXACT or self._solver.ksp.getType() == "preonly":
            return filtered
        # The exact answer lies within the range of x, so this removes only the solver's error.
        extremes = self._comm.allgather((x.min(), x.max()))
        return np.clip(filtered, np.min(extremes), np.max(extremes))

    def _solve(self, b: np.ndarray, tolerance: float) -> np.ndarray:
        self._solver.ksp.setTolerances(rtol=max(tolerance, _EXACT))
        x = self._solver.solve(b)
        if failure := self._solver.failure():
            raise SolverError(
                f'The Helmholtz filter failed ({failure}). Check the mesh, or use filter="cone".'
            )
        return x

"""Mirror symmetry about a mid-plane of the bounding box."""

import numpy as np

from pcbb_fem.design.halo import Halo
from pcbb_fem.design.maps import Backward, Map, Tuning
from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime.parallel import anywhere, note


class Mirror(Map):
    """Averages each cell's value with that of the cell nearest to its mirror image."""

    def __init__(self, mesh: Domain, axis: str) -> None:
        from scipy.spatial import KDTree  # slow to import

        index = "xyz".index(axis)
        middle = sum(corner[index] for corner in mesh.bounding_box) / 2
        plane = f"{axis} = {0 if abs(middle) < mesh.tolerance else middle:g}"
        images = mesh.centres.copy()
        images[:, index] = 2 * middle - images[:, index]
        geometry = mesh.points[:, : mesh.dim][mesh.cell_vertices[: mesh.num_own]]
        sizes = np.linalg.norm(np.ptp(geometry, axis=1), axis=1)
        margin = 2 * max(mesh.comm.allgather(sizes.max()))
        self._halo = Halo(mesh.comm, mesh.centres, images.min(axis=0) - margin, images.max(axis=0) + margin)
        # A slight oblique shift settles ties in the same way on any number of ranks.
        shift = mesh.tolerance * np.array([0.31, 0.17, 0.07])[: mesh.dim]
        distances, self._partners = KDTree(self._halo.centres).query(images + shift)
        reach = np.append(self._halo.fetch(sizes), 0)[self._partners]
        if anywhere(mesh.comm, np.any(distances > np.maximum(sizes, reach))):
            raise InputError(
                f"The part is not symmetric about {plane}, so its design cannot be. "
                "Leave out symmetry, or choose another axis."
            )
        if anywhere(mesh.comm, distances.max() > mesh.tolerance):
            note(
                mesh.comm,
                f"the cells are not symmetric about {plane}, so the design is only nearly so",
            )

    def apply(self, x: np.ndarray, tuning: Tuning) -> tuple[np.ndarray, Backward]:
        return (x + self._halo.fetch(x)[self._partners]) / 2, self._backward

    def _backward(self, gradient: np.ndarray) -> np.ndarray:
        mirrored = self._halo.give_back(np.bincount(self._partners, gradient, len(self._halo.centres)))
        return (gradient + mirrored) / 2

"""Mirror symmetry about a mid-plane of the bounding box, and equal sectors round an axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbb_fem.design.maps import Average, Backward, MapParameters
from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.mesh.halo import Nearest
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.parallel import anywhere, note, total


@dataclass(frozen=True)
class Cyclic:
    """A cyclic symmetry as the user states it: ``n`` equal sectors round ``axis`` through ``centre``."""

    n: int
    axis: Any
    centre: Any


def cyclic(n: int, axis: Any = "z", centre: Any = None) -> Cyclic:
    """A symmetry of ``n`` equal sectors round an axis through ``centre``, by default the mesh's centroid."""
    checks.direction("axis", axis, 3)
    return Cyclic(checks.whole_number("The number of sectors", n, at_least=1), axis, centre)


def symmetries_of(mesh: Domain, given: Any) -> list["Symmetry"]:
    """The symmetry maps for mirror axes such as ``"xy"``, for ``cyclic(n)``, or for a list of them."""
    listed = list(given) if isinstance(given, list | tuple) else [given or ""]
    axes, turns = [a for a in listed if isinstance(a, str)], [c for c in listed if isinstance(c, Cyclic)]
    names = "xyz"[: mesh.dim]
    if len(axes) + len(turns) < len(listed) or not set("".join(axes)) <= set(names) or len(turns) > 1:
        raise InputError(f"symmetry must name axes out of {names!r}, or be one cyclic(n), not {given!r}.")
    mirrors = [_mirror(mesh, axis) for axis in sorted(set("".join(axes)))]
    return mirrors + [_sectors(mesh, turn) for turn in turns if turn.n > 1]


class Symmetry(Average):
    """The map that averages each cell's value with those of the cells nearest to its symmetric images.

    Attributes:
        name: The phrase that follows "symmetric" in messages, such as "about x = 1".
        turns: The orthogonal matrix of each image.
        record: The sectors' number, axis and centre, for the summary; None for a mirror.
    """

    def __init__(
        self, mesh: Domain, centre: np.ndarray, turns: list[np.ndarray], name: str, cure: str
    ) -> None:
        self.turns, self.name = turns, name
        self.record: dict[str, Any] | None = None
        images = np.vstack([(mesh.centres - centre) @ turn.T + centre for turn in turns])
        geometry = mesh.points[:, : mesh.dim][mesh.cell_vertices[: mesh.num_own]]
        sizes = np.linalg.norm(np.ptp(geometry, axis=1), axis=1)
        self._images = Nearest(mesh, images, 2 * max(mesh.comm.allgather(sizes.max())))
        distances, reach = self._images.distances, self._images.fetch(sizes)
        if anywhere(mesh.comm, np.any(distances > np.maximum(np.tile(sizes, len(turns)), reach))):
            raise InputError(f"The part is not symmetric {name}, so its design cannot be. {cure}")
        self.exact = not anywhere(mesh.comm, distances.max() > mesh.tolerance)
        if not self.exact:
            note(mesh.comm, f"the cells are not symmetric {name}, so the design is only nearly so")

    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        count = len(self.turns)
        mean = (x + self._images.fetch(x).reshape(count, -1).sum(axis=0)) / (count + 1)
        return (
            mean,
            lambda gradient: (gradient + self._images.scatter_add(np.tile(gradient, count))) / (count + 1),
        )


def _mirror(mesh: Domain, axis: str) -> Symmetry:
    index, centre = "xyz".index(axis), np.mean(mesh.bounding_box, axis=0)
    plane = f"about {axis} = {0 if abs(centre[index]) < mesh.tolerance else centre[index]:g}"
    flip = np.diag(np.where(np.arange(mesh.dim) == index, -1.0, 1.0))
    return Symmetry(mesh, centre, [flip], plane, "Leave out symmetry, or choose another axis.")


def _sectors(mesh: Domain, given: Cyclic) -> Symmetry:
    from scipy.spatial.transform import Rotation

    axis = checks.direction("axis", given.axis, 3)
    axis = axis / np.linalg.norm(axis)
    if mesh.dim == 2 and axis[:2].any():
        raise InputError(f'In 2D the axis of cyclic is "z", not {given.axis!r}.')
    centre = total(mesh.comm, mesh.cell_volumes @ mesh.centres) / mesh.volume
    if given.centre is not None:
        centre = checks.vector("centre", given.centre, mesh.dim)
    if given.n * mesh.cell_size > np.pi * np.linalg.norm(np.ptp(mesh.bounding_box, axis=0)):
        raise InputError(f"{given.n} sectors are narrower than a cell. Use fewer, or a finer mesh.")
    angles = 2 * np.pi * np.arange(1, given.n) / given.n
    turns = Rotation.from_rotvec(np.outer(angles, axis)).as_matrix()[:, : mesh.dim, : mesh.dim]
    name = f"in {given.n} sectors round {mesh.place(centre)}"
    sectors = Symmetry(
        mesh, centre, list(turns), name, "Check the number of sectors, the axis and the centre."
    )
    sectors.record = {"n": given.n, "axis": axis.tolist(), "centre": centre.tolist()}
    return sectors

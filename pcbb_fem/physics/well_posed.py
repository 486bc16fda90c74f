"""Refuses problems whose state is not unique, part by part of the mesh."""

import itertools
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.physics.joints.motions import free_motions, rigid_motions
from pcbb_fem.physics.joints.multipoint import MultiPoint
from pcbb_fem.runtime.parallel import total


def require_heat_sink(mesh: Domain, space: Any, fixed: np.ndarray, robin_facets: list[np.ndarray]) -> None:
    """Raise unless every connected part has a Dirichlet or a Robin condition for heat to leave by."""
    count, parts = mesh.neighbours.parts
    drained = fixed[space.dofmap.list[: mesh.num_own]].any(axis=1)
    for facets in robin_facets:
        drained |= np.isin(mesh.neighbours.facets, facets).any(axis=1)
    for part in np.flatnonzero(total(mesh.comm, np.bincount(parts[drained], minlength=count)) == 0).tolist():
        raise InputError(
            f"The heat has no sink in {_name(mesh, part)}, so its temperature is not determined. "
            "Give it a fixed temperature or convection."
        )


def require_supports(
    mesh: Domain,
    space: Any,
    constrained: np.ndarray,
    joints: MultiPoint | None,
    whose: str,
    *,
    relieved: bool,
) -> np.ndarray | None:
    """Raise unless the constrained degrees of freedom and the joints stop every rigid motion of every part.

    If it is ``relieved`` by its inertia, the whole has to be free to move, and those motions are returned.
    """
    count, parts = mesh.neighbours.parts
    centres, radii = _extents(mesh, count, parts)
    free = _free_motions(mesh, space, constrained, joints, parts, centres, radii)
    modes = 3 * mesh.dim - 3
    if relieved:
        (centre,), (radius,) = whole = _extents(mesh, 1, 0 * parts)
        flight = _free_motions(mesh, space, constrained, joints, 0 * parts, *whole).toarray()
        if not flight.shape[1]:
            raise InputError(
                f"inertia_relief is for a part that is free to move, but the supports{whose} hold it. Leave "
                "out one or the other."
            )
        flight[mesh.dim :] /= radius
        flight[: mesh.dim] -= rigid_motions(centre[None])[0, :, mesh.dim :] @ flight[mesh.dim :]
        if free.shape[1] == flight.shape[1]:
            return flight
        raise InputError(
            f"Under inertia relief the {count} parts of the mesh have to move as one, but the joints{whose} "
            "leave some free to move against others. Join them by tie(...) or rigid(...)."
        )
    if free.shape[1]:
        part = int(np.argmax(free.power(2).sum(axis=1) > 1e-6)) // modes
        directions, sizes, _ = np.linalg.svd(free[part * modes : (part + 1) * modes].toarray(), False)
        motions = _describe_motions(directions[:, sizes > 1e-4], centres[part], radii[part])
        raise InputError(
            f"The supports{whose} leave a rigid motion free in {_name(mesh, part)}: {', '.join(motions)}. "
            "Hold more components, or add a support or a spring."
            + " For a part that flies, give inertia_relief=True."
            * (len(motions) == modes == free.shape[1])
        )
    return None


def _free_motions(
    mesh: Domain,
    space: Any,
    constrained: np.ndarray,
    joints: MultiPoint | None,
    parts: np.ndarray,
    centres: np.ndarray,
    radii: np.ndarray,
) -> csr_array:
    """As ``free_motions``, for the modes about each part's centre, with arms in units of its radius."""
    cell_nodes, constrained = space.dofmap.list[: mesh.num_own], constrained.reshape(-1, mesh.dim)

    def modes(points: np.ndarray, part_of: np.ndarray) -> np.ndarray:
        return rigid_motions((points - centres[part_of]) / radii[part_of, None])

    cell, place = np.nonzero(constrained.any(axis=1)[cell_nodes])
    part_of, node = np.unique(np.column_stack([parts[cell], cell_nodes[cell, place]]), axis=0).T
    held = modes(spaces.node_points(mesh, space)[node], part_of) * constrained[node][:, :, None]
    grams = np.zeros((len(centres), held.shape[2], held.shape[2]))
    np.add.at(grams, part_of, held.swapaxes(1, 2) @ held)
    grams = total(mesh.comm, grams)
    if not (joints and joints.restrains):
        return free_motions(grams)
    part_of = joints.nodes.labels(spaces.labels_at_nodes(space, parts))
    return free_motions(grams, (joints, part_of, modes(joints.points, part_of)))


def _describe_motions(free: np.ndarray, centre: np.ndarray, radius: float) -> list[str]:
    dim = len(centre)
    slides = [axis for axis in range(dim) if np.linalg.norm(free[axis]) > 1 - 1e-6]
    names = [f"translation in {'xyz'[axis]}" for axis in slides]
    turns = free.shape[1] - len(slides)
    # Name the coordinate axes where they span the free rotations.
    span = np.linalg.svd(free[dim:])[0][:, :turns].T
    plain = [axis for axis in np.eye(len(free) - dim) if np.linalg.norm(span @ axis) > 1 - 1e-6]
    for direction in plain if len(plain) == turns else span:
        shift = free[:dim] @ np.linalg.lstsq(free[dim:], direction, rcond=1e-6)[0]
        axis = np.pad(direction, (3 - len(direction), 0))
        pivot = centre + radius * np.cross(axis, np.pad(shift, (0, 3 - dim)))[:dim]
        about = "xyz"[np.abs(axis).argmax()] if np.abs(axis).max() > 1 - 1e-6 else _tuple(axis, 1)
        names.append(f"rotation about {about} through {_tuple(pivot, radius)}")
    return names


def _extents(mesh: Domain, count: int, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centroid and the radius of each part of the mesh, given the part of each own cell."""
    origin = mesh.bounding_box[0]
    offsets = mesh.centres - origin
    columns = itertools.chain([1.0], offsets.T, [(offsets**2).sum(axis=1)])
    moments = total(
        mesh.comm, np.column_stack([np.bincount(parts, mesh.cell_volumes * c, count) for c in columns])
    )
    means = moments[:, 1:] / moments[:, :1]
    spread = np.abs(means[:, -1] - (means[:, :-1] ** 2).sum(axis=1))
    return origin + means[:, :-1], np.sqrt(spread) + moments[:, 0] ** (1 / mesh.dim)


def _name(mesh: Domain, part: int) -> str:
    count = mesh.neighbours.parts[0]
    if count == 1:
        return "the part"
    centres, radii = _extents(mesh, *mesh.neighbours.parts)
    return f"the part around {_tuple(centres[part], radii[part])}, one of {count} that share no facet"


def _tuple(vector: np.ndarray, scale: float) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in np.where(np.abs(vector) < 1e-9 * scale, 0.0, vector)) + ")"

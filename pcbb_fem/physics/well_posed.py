"""Refuses problems whose state is not unique, part by part of the mesh."""

import itertools
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.domain import Domain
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


def require_supports(mesh: Domain, space: Any, constrained: np.ndarray, whose: str = "") -> None:
    """Raise unless the constrained degrees of freedom stop every rigid motion of every connected part."""
    count, parts = mesh.neighbours.parts
    dim, cell_nodes = mesh.dim, space.dofmap.list[: mesh.num_own]
    constrained = constrained.reshape(-1, dim)
    cell, place = np.nonzero(constrained.any(axis=1)[cell_nodes])
    part_of, node = np.unique(np.column_stack([parts[cell], cell_nodes[cell, place]]), axis=0).T
    centres, radii = _extents(mesh)
    modes = rigid_motions((spaces.node_points(mesh, space)[node] - centres[part_of]) / radii[part_of, None])
    modes *= constrained[node][:, :, None]
    gram = np.zeros((count, modes.shape[2], modes.shape[2]))
    np.add.at(gram, part_of, modes.swapaxes(1, 2) @ modes)
    gram = total(mesh.comm, gram)
    stiffness, vectors = np.linalg.eigh(gram)
    free = stiffness <= 1e-13 * stiffness[:, -1:]
    for part in np.flatnonzero(free.any(axis=1)).tolist():
        motions = _describe_motions(vectors[part][:, free[part]], centres[part], radii[part])
        raise InputError(
            f"The supports{whose} leave a rigid motion free in {_name(mesh, part)}: {', '.join(motions)}. "
            "Hold more components, or add a support or a spring."
        )


def rigid_motions(points: np.ndarray) -> np.ndarray:
    """The rigid-body modes at points: translations, then rotations, shape (points, dim, motions)."""
    count, dim = points.shape
    axes = np.eye(3)[2:] if dim == 2 else np.eye(3)
    turns = np.cross(axes, np.pad(points, ((0, 0), (0, 3 - dim)))[:, None])[:, :, :dim]
    return np.concatenate([np.broadcast_to(np.eye(dim), (count, dim, dim)), turns.swapaxes(1, 2)], axis=2)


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


def _extents(mesh: Domain) -> tuple[np.ndarray, np.ndarray]:
    """The centroid and the radius of each connected part of the mesh."""
    count, parts = mesh.neighbours.parts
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
    centres, radii = _extents(mesh)
    return f"the part around {_tuple(centres[part], radii[part])}, one of {count} that share no facet"


def _tuple(vector: np.ndarray, scale: float) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in np.where(np.abs(vector) < 1e-9 * scale, 0.0, vector)) + ")"

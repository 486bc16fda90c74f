"""A mesh in words, with enough about each region to tell which it is."""

import numpy as np

from pcbb_fem.mesh import regions
from pcbb_fem.mesh.domain import Domain, Selection
from pcbb_fem.mesh.mesh import Mesh, domain_of
from pcbb_fem.mesh.primitives import Cylinder, recognised
from pcbb_fem.mesh.quadrature import Rule

_EXACT = 1e-3
_GENERATORS = 5  # the four corners of a rectangle lie on a circle too


def description(given: Mesh) -> str:
    """A mesh's cells, size and regions, as text. Collective."""
    mesh = domain_of(given)
    sizes = np.array(mesh.comm.allgather((mesh.cell_sizes.min(), mesh.cell_sizes.max())))
    parts = mesh.neighbours.parts[0]
    lines = [
        f"{mesh.num_cells} {mesh.cell_type} cells in {parts} connected part{'s' * (parts > 1)}",
        f"{'Area' if mesh.dim == 2 else 'Volume'} {mesh.volume:.9g}. {mesh.extent()}",
        f"Cell size {sizes.min():.3g} to {sizes.max():.3g}, typically {mesh.cell_size:.3g}. "
        "All lengths are in the mesh's units.",
        "Regions:",
    ]
    for group in mesh.groups:
        chosen = Selection(mesh, group.dim, group.members)
        number = f" ({group.number})" if group.name and group.number is not None else ""
        lines.append(f"  {group.label}{number}: {chosen.count} {chosen.kind}{whereabouts(mesh, chosen)}")
    return "\n".join([*lines, f"  built in: {', '.join(regions.built_in_names(mesh.dim))}"])


def whereabouts(mesh: Domain, chosen: Selection) -> str:
    """The size, place and shape of a region, as a phrase that starts with a comma. Collective."""
    if not chosen.count:
        return ""
    if chosen.dim == mesh.dim:
        weights, points = mesh.cell_volumes[chosen.owned], mesh.centres[chosen.owned]
        size, first = (mesh.comm.allreduce(sums) for sums in (weights.sum(), weights @ points))
        return f", {'area' if mesh.dim == 2 else 'volume'} {size:.4g} round {mesh.place(first / size)}"
    rule = Rule(mesh, mesh.cell_space, chosen)
    size = float(rule.integral(np.ones_like(rule.weights)))
    centre = rule.integral(rule.points) / size
    text = f"{('', f', length {size:.4g}', f', area {size:.4g}')[chosen.dim]} round {mesh.place(centre)}"
    if chosen.dim < mesh.dim - 1:
        return text
    return text + (_shape(mesh, chosen, rule) if regions.on_boundary(mesh, chosen) else ", inside")


def _shape(mesh: Domain, chosen: Selection, rule: Rule) -> str:
    """A phrase for facets that are flat or cylindrical; empty for any others."""
    corners = mesh.points[np.unique(mesh.connectivity(chosen.dim, 0)[chosen.owned]), : mesh.dim]
    own = corners, rule.centres, np.sum(rule.weights[..., None] * rule.normals, axis=1)
    vertices, centres, areas = (np.concatenate(mesh.comm.allgather(rows)) for rows in own)
    found = recognised(vertices, centres, areas, _GENERATORS)
    if isinstance(found, Cylinder):
        axis = found.axis * np.sign(found.axis[np.abs(found.axis).argmax()])
        along = f" along {_direction(axis)}" * (mesh.dim == 3)
        return f", {'convex' if found.side > 0 else 'hollow'} with diameter {2 * found.radius:.3g}{along}"
    return f", flat, facing {_direction(found.normal)}" if found else ""


def _direction(vector: np.ndarray) -> str:
    axis = np.abs(vector).argmax()
    if abs(vector[axis]) > 1 - _EXACT:
        return "-" * bool(vector[axis] < 0) + "xyz"[axis]
    return "(" + ", ".join(f"{round(float(x), 2) + 0.0:g}" for x in vector) + ")"

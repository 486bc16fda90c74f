"""From what a deck states to what acts on the mesh. Whatever would be lost on the way is refused."""

from collections import defaultdict

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.job import Case, Faces, Forces, Held, Job, Material, Weight
from pcbb_fem.formats.statics.places import Places
from pcbb_fem.formats.statics.spreading import forces_on, in_space, shared_out, sizes_of
from pcbb_fem.formats.statics.stated import Coupling, Dof, Section, Stated, Step, refusal

type Sourced = dict[Dof, tuple[float, str]]


def resolve(stated: Stated, places: Places, notes: list[str]) -> Job:
    """A deck's stated analysis, placed on the finished mesh. Steps in which nothing acts are left out."""
    job = Job(*_materials(stated.sections, places), warnings=list(stated.warnings))
    if places.is_split and not places.quadratic:
        job.warnings.append(
            "The deck's cells were split into simplices, which as linear elements are stiffer than its own. "
            "Give read_model degree=2, or verify the part."
        )
    for coupling in stated.couplings:
        if places.position(coupling.reference) is None:
            raise refusal(coupling.source, "has a reference node that is not defined")
    for step in stated.steps:
        held, forces = dict(step.held), {dof: given for dof, given in step.forces.items() if given[0]}
        coupled = [_couple(coupling, places, held, forces, job.warnings) for coupling in stated.couplings]
        loads = [found for found in (*coupled, _nodal(places, forces)) if found]
        case = Case(
            step.name, _held(places, held), loads, _pressures(places, step), _weights(places, job, step)
        )
        is_moved = any(each.values.any() for each in case.held)
        if case.forces or case.pressures or case.weights or is_moved or step.vibrates:
            job.cases.append(case)
        else:
            notes.append(f"left out {step.name}, which has no load")
    if not job.cases:
        raise InputError("it states no load. Add a static step, or read its mesh alone with read_mesh.")
    job.material_names = list(dict.fromkeys(section.material for section in stated.sections))
    job.warnings = list(dict.fromkeys(job.warnings))
    return job


def _materials(sections: list[Section], places: Places) -> tuple[list[Material], float]:
    """Each distinct material, and the thickness."""
    owners, kinds = np.full(places.num_cells, -1), dict[tuple[float, float, float | None], int]()
    for section in sections:
        if (cells := places.cells(section.elements)) is None:
            raise refusal(section.source, "is for trusses, beams or shells, which are not supported")
        if not (section.young > 0 and -1 < section.poisson < 0.5):
            raise refusal(section.source, "needs a positive modulus, and a Poisson's ratio below 0.5")
        if places.dim == 2 and (section.thickness or 1) != (sections[0].thickness or 1):
            raise refusal(section.source, "has a second thickness, and only one is supported")
        owners[cells] = kinds.setdefault((section.young, section.poisson, section.density), len(kinds))
    if bare := np.count_nonzero(owners < 0):
        raise InputError(
            f"{bare} of its {len(owners)} cells have no section, and so no material. Give each one, or read "
            "its mesh alone with read_mesh."
        )
    materials = [Material(np.flatnonzero(owners == number), *kind) for kind, number in kinds.items()]
    return [m for m in materials if len(m.cells)], (sections[0].thickness or 1.0) if places.dim == 2 else 1.0


def _couple(
    coupling: Coupling, places: Places, held: Sourced, forces: Sourced, warnings: list[str]
) -> Forces | None:
    """Move the supports and forces of a coupling's reference node onto the coupled nodes.

    It changes ``held`` and ``forces``, and returns the coupled nodes' forces, if there are any.
    """
    source, reference, dim = coupling.source, coupling.reference, places.dim
    freedoms = (0, 1, 5) if dim == 2 else range(6)
    fixed = {axis: held[reference, axis] for axis in freedoms if (reference, axis) in held}
    if fixed and not coupling.rigid:
        raise refusal(source, "has a support on its reference node, and only a load is supported there")
    if any(value for axis, (value, _) in fixed.items() if axis >= 3) and len(fixed) < len(freedoms):
        raise refusal(source, "is turned by a support that does not hold all of its components")
    nodes, weights = _coupled(coupling, places)
    points, at = places.points[nodes].mean(axis=1), places.position(reference)
    assert at is not None
    motion = np.array([fixed.get(axis, (0.0,))[0] for axis in range(6)])
    if fixed:
        moved = motion[:3] + np.cross(motion[3:], in_space(points - at))
        for axis in fixed.keys() & range(dim):
            held.update(
                {(label, axis): (value, source) for label, value in zip(coupling.nodes, moved[:, axis])}
            )
    if len(fixed) == len(freedoms):
        for axis in range(6):
            forces.pop((reference, axis), None)
        return None
    if coupling.rigid:
        warnings.append(
            f"{source} is rigid, but is approximated: its loads are spread over its nodes, which it does not "
            f"stiffen{', and its supports hold each of them, so that it cannot turn' * bool(fixed)}. Keep "
            "the place solid, and do not trust the stresses next to it."
        )
    load = _vector(
        places, {axis: forces.pop((reference, axis)) for axis in range(6) if (reference, axis) in forces}
    )
    if not load.any():
        return None
    if not coupling.components.issuperset(np.flatnonzero(load).tolist()):
        raise refusal(source, "has a moment on a rotation that it does not couple")
    values = shared_out(points, weights, load, at if coupling.balanced else None)
    if values is None:
        raise refusal(source, "has its nodes on a line, and so cannot take its moment")
    arm = in_space(at - weights @ points / weights.sum())
    lost = (
        np.linalg.norm(np.cross(arm, load[:3]))
        > 1e-3 * np.linalg.norm(load[:3]) * np.ptp(points, axis=0).max()
    )
    if lost and not coupling.balanced:
        warnings.append(
            f"{source} passes its force on without the moment of its reference node's offset, as CalculiX "
            "does; Abaqus would add it. Use *COUPLING with *DISTRIBUTING if the moment is meant."
        )
    return forces_on(places, nodes, values, exact=places.exact and not (coupling.faces and places.quadratic))


def _coupled(coupling: Coupling, places: Places) -> tuple[np.ndarray, np.ndarray]:
    """A coupling's nodes, which may repeat, and their weights."""
    nodes = [places.nodes(np.array(coupling.nodes, dtype=np.int64))]
    weights = [np.array(coupling.weights or np.ones(len(coupling.nodes)))]
    for count in {len(face) for face in coupling.faces}:
        corners = places.nodes(np.array([face for face in coupling.faces if len(face) == count]))
        nodes.append(corners.reshape(-1, 2))
        weights.append(np.repeat(sizes_of(places.points[corners[..., 0]]) / count, count))
    if not sum(map(np.sum, weights)) > 0 or min(part.min(initial=0) for part in nodes) < 0:
        raise refusal(coupling.source, "has no nodes, or some that are not on the solid")
    return np.concatenate(nodes), np.concatenate(weights)


def _vector(places: Places, load: dict[int, tuple[float, str]]) -> np.ndarray:
    for axis in load.keys() & (2, 3, 4) if places.dim == 2 else ():
        raise refusal(load[axis][1], "acts out of the plane of a 2D part")
    return np.array([load.get(axis, (0.0,))[0] for axis in range(6)])


def _table(entries: Sourced) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    labels, axes = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    return labels, axes, np.array([value for value, _ in entries.values()], dtype=float)


def _nodal(places: Places, forces: Sourced) -> Forces | None:
    if not forces:
        return None
    labels, axes, values = _table(forces)
    nodes = places.nodes(labels)
    for bad, why in (
        (nodes[:, 0] < 0, "loads a node that is neither on the solid nor the reference of a coupling"),
        (axes >= 3, "puts a moment on a node of a solid, which cannot turn; use a coupling"),
        (axes >= places.dim, "acts out of the plane of a 2D part"),
    ):
        if bad.any():
            raise refusal(forces[labels[bad][0], axes[bad][0]][1], why)
    return forces_on(places, nodes, values[:, None] * np.eye(places.dim)[axes], exact=places.exact)


def _held(places: Places, held: Sourced) -> list[Held]:
    """The Dirichlet conditions by axis. Rotations, and nodes that are on no cell, are left out."""
    labels, axes, values = _table(held)
    nodes = places.nodes(labels)
    if places.dim == 2 and (bent := (axes >= 2) & (axes < 5) & (values != 0)).any():
        raise refusal(held[labels[bent][0], axes[bent][0]][1], "moves a 2D part out of its plane")
    chosen = [(axes == axis) & (nodes[:, 0] >= 0) for axis in range(places.dim)]
    return [
        Held(axis, nodes[rows], places.points[nodes[rows]].mean(axis=1), values[rows], places.exact)
        for axis, rows in enumerate(chosen)
        if rows.any()
    ]


def _pressures(places: Places, step: Step) -> list[Faces]:
    by_count, found = defaultdict(list), []
    for pressure in step.pressures:
        if any(pressure.values):
            by_count[len(pressure.corners)].append(pressure)
    for count, pressures in by_count.items():
        faces = places.nodes(np.array([pressure.corners for pressure in pressures]))[..., 0]
        facets = places.facets(faces)
        fits = facets.shape[1] == places.boundary.shape[1]
        outside = places.on_boundary(facets) if fits else np.zeros(len(facets), dtype=bool)
        if not outside.all():
            source = pressures[outside.argmin() * len(faces) // len(facets)].source
            raise refusal(source, "presses on a face that is not on the boundary of the solid")
        along = np.array(
            [
                (*p.direction[: places.dim], 0) if p.direction else np.eye(places.dim + 1)[-1]
                for p in pressures
            ]
        )
        values = np.array([pressure.values for pressure in pressures])[:, :, None] * along[:, None]
        # Loads on the same face add up.
        order = np.argsort(faces, axis=1)
        _, first, which = np.unique(np.sort(faces, axis=1), axis=0, return_index=True, return_inverse=True)
        sums = np.zeros((len(first), count, values.shape[2]))
        np.add.at(sums, which.ravel(), np.take_along_axis(values, order[..., None], axis=1))
        sums = np.take_along_axis(sums, np.argsort(order[first], axis=1)[..., None], axis=1)
        found.append(Faces(places.facets(faces[first]), places.points[faces[first]], sums))
    return found


def _weights(places: Places, job: Job, step: Step) -> list[Weight]:
    found, dim = [], places.dim
    for given in step.accelerations:
        cells = places.cells(given.elements)
        if cells is None:
            raise refusal(given.source, "acts on elements that are not solid")
        if dim == 2 and (given.constant[2] or given.slope[2, :2].any()):
            raise refusal(given.source, "acts out of the plane of a 2D part")
        for material in job.materials if given.constant.any() or given.slope.any() else ():
            if len(both := np.intersect1d(cells, material.cells, assume_unique=True)):
                if not material.density:
                    raise refusal(given.source, "acts on a material that has no density")
                found.append(
                    Weight(
                        both, *(material.density * a for a in (given.constant[:dim], given.slope[:dim, :dim]))
                    )
                )
    return found

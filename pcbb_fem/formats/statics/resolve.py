"""From what a deck states to what acts on the mesh. Whatever would be lost on the way is refused."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.arrays import positions_by_value
from pcbb_fem.formats.frames import GLOBAL, Frame
from pcbb_fem.formats.job import Case, Faces, Forces, Held, Job, Material, Temperatures, Weight
from pcbb_fem.formats.statics.joints import JointResolver
from pcbb_fem.formats.statics.places import Places
from pcbb_fem.formats.statics.spreading import forces_on
from pcbb_fem.formats.statics.stated import Section, Sourced, Stated, Step, refusal


def resolve(stated: Stated, places: Places, notes: list[str], names: dict[str, int]) -> Job:
    """A deck's stated analysis, placed on the finished mesh. Steps in which nothing acts are left out.

    ``names`` are those of the sets that are a single node.
    """
    job = Job(*_materials(stated.sections, places), warnings=list(stated.warnings))
    if places.is_split and not places.quadratic:
        job.warnings.append(
            "The deck's cells were split into simplices, which as linear elements are stiffer than its own. "
            "Give read_model degree=2, or verify the part."
        )
    joints = JointResolver(stated, places, job.warnings)
    for step in stated.steps:
        held, forces = dict(step.held), {dof: given for dof, given in step.forces.items() if given[0]}
        supports, loads = joints.take(step, held, forces)
        case = Case(
            step.name,
            _held(places, held, stated.frames),
            _nodal(places, forces, stated.frames if stated.has_local_forces else {}),
            _pressures(places, step),
            _weights(places, job, step),
            _temperatures(places, job, stated, step),
        )
        is_moved = any(each.values.any() for each in case.held) or any(each.value for each in supports)
        if (
            case.forces
            or case.pressures
            or case.weights
            or case.temperatures
            or loads
            or is_moved
            or step.vibrates
        ):
            joints.add_case(len(job.cases), supports, loads)
            job.cases.append(case)
        else:
            notes.append(f"left out {step.name}, which has no load")
    if not job.cases:
        raise InputError("it states no load. Add a static step, or read its mesh alone with read_mesh.")
    job.joints, job.inertia_relief = joints.finished(names), stated.inertia_relief
    if job.inertia_relief and not all(material.density for material in job.materials):
        raise InputError("it has inertia relief, but a material with no density. Add that.")
    if stated.design:
        cells = places.cells(stated.design.cells)
        assert cells is not None  # since every element has a section
        job.design = replace(stated.design, cells=cells)
    job.material_names = list(dict.fromkeys(section.material for section in stated.sections))
    job.warnings = list(dict.fromkeys(job.warnings))
    return job


def _materials(sections: list[Section], places: Places) -> tuple[list[Material], float]:
    """Each distinct material, and the thickness."""
    owners, kinds = (
        np.full(places.num_cells, -1),
        dict[tuple[float, float, float | None, float, float], int](),
    )
    for section in sections:
        if (cells := places.cells(section.elements)) is None:
            raise refusal(section.source, "is for trusses, beams or shells, which are not supported")
        if not (section.young > 0 and -1 < section.poisson < 0.5):
            raise refusal(section.source, "needs a positive modulus, and a Poisson's ratio below 0.5")
        if places.dim == 2 and (section.thickness or 1) != (sections[0].thickness or 1):
            raise refusal(section.source, "has a second thickness, and only one is supported")
        constants = section.young, section.poisson, section.density, section.expansion, section.reference
        owners[cells] = kinds.setdefault(constants, len(kinds))
    if bare := np.count_nonzero(owners < 0):
        raise InputError(
            f"{bare} of its {len(owners)} cells have no section, and so no material. Give each one, or read "
            "its mesh alone with read_mesh."
        )
    materials = [Material(np.flatnonzero(owners == number), *kind) for kind, number in kinds.items()]
    return [m for m in materials if len(m.cells)], (sections[0].thickness or 1.0) if places.dim == 2 else 1.0


def _table(entries: Sourced) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    labels, axes = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    return labels, axes, np.array([value for value, _ in entries.values()], dtype=float)


def _directions(places: Places, labels: np.ndarray, axes: np.ndarray, frames: dict[int, Frame]) -> np.ndarray:
    """The unit vector of each of some components of nodes."""
    vectors = np.eye(3)[axes % 3]
    for frame, rows in _by_frame(labels, frames).items():
        vectors[rows] = frame.at(places.positions(labels[rows]))[np.arange(len(rows)), axes[rows] % 3]
    return vectors


def _by_frame(labels: np.ndarray, frames: dict[int, Frame]) -> dict[Frame, list[int]]:
    """The positions of the labels that are in each local system."""
    found = defaultdict(list)
    for row, label in enumerate(labels.tolist() if frames else ()):
        found[frames.get(label, GLOBAL)].append(row)
    found.pop(GLOBAL, None)
    return found


def _nodal(places: Places, forces: Sourced, frames: dict[int, Frame]) -> list[Forces]:
    if not forces:
        return []
    labels, axes, values = _table(forces)
    nodes, vectors = places.nodes(labels), _directions(places, labels, axes, frames)
    for bad, why in (
        (nodes[:, 0] < 0, "loads a node that is neither on the solid nor joined to it"),
        (axes >= 3, "puts a moment on a node of a solid, which cannot turn; use a coupling"),
        (np.abs(vectors[:, places.dim :]).sum(axis=1) > 1e-6, "acts out of the plane of a 2D part"),
    ):
        if bad.any():
            raise refusal(forces[labels[bad][0], axes[bad][0]][1], why)
    return [forces_on(places, nodes, values[:, None] * vectors[:, : places.dim], exact=places.exact)]


def _held(places: Places, held: Sourced, frames: dict[int, Frame]) -> list[Held]:
    """The supports by frame and axis. Rotations, and nodes that are on no cell, are left out."""
    labels, axes, values = _table(held)
    vectors, dim = _directions(places, labels, axes, frames), places.dim
    across = np.abs(vectors[:, dim:]).sum(axis=1)  # of the plane of a 2D part
    if dim == 2 and (bent := (values != 0) & ((across > 1e-6) != (axes >= 3))).any():
        raise refusal(held[labels[bent][0], axes[bent][0]][1], "moves a 2D part out of its plane")
    acts = (axes < 3) & (across < 1 - 1e-6) & (places.nodes(labels)[:, 0] >= 0)
    labels, axes, values, vectors = labels[acts], axes[acts], values[acts], vectors[acts]
    # A node that is held along all its axes is so along the global ones.
    _, which, counts = np.unique(labels, return_inverse=True, return_counts=True)
    moves = np.zeros((len(counts), 3))
    np.add.at(moves, which, values[:, None] * vectors)
    is_local = np.isin(labels, list(frames))
    whole, order = is_local & (counts[which] == dim), np.argsort(which, kind="stable")
    axes[order[whole[order]]] = np.arange(np.count_nonzero(whole)) % dim
    values[whole] = moves[which[whole], axes[whole]]
    groups = {GLOBAL: np.flatnonzero(~is_local | whole).tolist()} | _by_frame(
        np.where(whole, -1, labels), frames
    )
    found = []
    for frame, members in groups.items():
        for axis, rows in positions_by_value(axes[members]):
            chosen = np.asarray(members)[rows]
            nodes, points = places.nodes(labels[chosen]), places.positions(labels[chosen])
            found.append(Held(axis, nodes, points, values[chosen], places.exact, frame))
    return found


def _temperatures(places: Places, job: Job, stated: Stated, step: Step) -> Temperatures | None:
    """A step's temperatures, if they strain anything."""
    if step.temperatures is None or not any(material.expansion for material in job.materials):
        return None
    labels = places.solid_labels()
    values = np.nan_to_num(step.temperatures.of(labels) - stated.initial.of(labels))
    if not any(np.any(values != material.reference) for material in job.materials):
        return None
    return Temperatures(places.nodes(labels), places.positions(labels), values)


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
                if not (density := 1.0 if given.per_volume else material.density):
                    raise refusal(given.source, "acts on a material that has no density")
                found.append(Weight(both, density * given.constant[:dim], density * given.slope[:dim, :dim]))
    return found

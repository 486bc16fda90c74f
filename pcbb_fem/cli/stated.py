"""The arguments of ``Problem`` for the design problem that a deck states."""

from typing import Any

import numpy as np

import pcbb_fem as pf
from pcbb_fem.formats.job import Design, Quantity
from pcbb_fem.mesh.regions import Listed
from pcbb_fem.physics.model import Model
from pcbb_fem.runtime.parallel import total


def kept_cells(model: Model, design: Design) -> list[Listed]:
    """The region of the cells that the deck has no design variables for, if there are any."""
    others = np.setdiff1d(np.arange(model.mesh.num_cells), design.cells)
    return [Listed("the cells that the deck does not design", model.mesh.dim, others)] * bool(len(others))


def stated_problem(model: Model, design: Design) -> dict[str, Any]:
    """Its objective, limits, volume fraction and rules. Collective."""
    if design.refusal:
        raise pf.InputError(f"{model.mesh.source}: {design.refusal}")
    terms = [(each.weight, _response(model, design, each)[0]) for each in design.objective]
    first, *others = (response if weight == 1 else weight * response for weight, response in terms)
    limits, fraction = [], None
    for each in design.limits:
        response, scale, shift = _response(model, design, each)
        lower, upper = (
            None if bound is None else scale * bound + shift for bound in (each.lower, each.upper)
        )
        if (
            response.name == "volume_fraction"
            and design.objective[0].kind == "compliance"
            and upper
            and not fraction
        ):
            fraction = min(upper, 1.0)  # which the stiffest design uses in full
            continue
        if lower is not None and (lower > 0 or each.direction is not None):
            limits.append(response >= lower)
        if upper is not None:
            limits.append(response <= upper)
    return {
        "objective": sum(others, first),
        "constraints": limits,
        "volume_fraction": fraction,
        "min_member": design.min_member,
        "process": [*map(pf.extrusion, design.extrusions), *(pf.casting(*die) for die in design.dies)],
    }


def _response(model: Model, design: Design, quantity: Quantity) -> tuple[Any, float, float]:
    """A response, and the factor and the term that take the deck's values to its own."""
    mesh, name = model.mesh, quantity.case
    if name is not None and name not in model.case_names:
        raise pf.InputError(f"The deck's design problem needs {name}, which has no load. Give it one.")
    case = None if name is None or len(model.case_names) == 1 else model.case_names.index(name)
    if quantity.kind == "displacement":
        assert quantity.point is not None
        reference = f"node {quantity.node}"
        is_remote = model.linkage and reference in model.linkage.references
        region = reference if is_remote else pf.point(*quantity.point[: mesh.dim])
        direction = None if quantity.direction is None else tuple(quantity.direction[: mesh.dim].tolist())
        return pf.displacement(region, direction, case), 1.0, 0.0
    if quantity.kind in ("compliance", "stress", "mass"):
        responses = {"compliance": pf.compliance(case), "stress": pf.stress(case=case), "mass": pf.mass()}
        return responses[quantity.kind], 1.0, 0.0
    solid, is_designed = model.require_solid("optimize"), np.isin(mesh.cell_ids, design.cells)
    if quantity.kind == "volume":
        return pf.volume_fraction(), 1 / (mesh.volume * float(solid.thickness.value)), 0.0
    densities = (solid.cell_masses() / mesh.cell_volumes)[is_designed]
    ends = np.concatenate(mesh.comm.allgather([densities.min(), densities.max()] if len(densities) else []))
    if quantity.kind == "fraction" and np.ptp(ends) <= 1e-9 * ends.max():
        return pf.volume_fraction(), (share := mesh.mean(is_designed)), 1 - share
    designed, kept = total(mesh.comm, solid.cell_masses() @ np.transpose([is_designed, ~is_designed]))
    return pf.mass(), designed, kept

"""What the user's input calls its regions and responses, and the units that their values are shown in."""

import re
from typing import Any

import numpy as np

from pcbb_fem.mesh import regions
from pcbb_fem.mesh.domain import Domain, Selection
from pcbb_fem.mesh.origin import corners_of
from pcbb_fem.physics.model import Model
from pcbb_fem.report.units import Unit, Units
from pcbb_fem.responses.response import Response


def region_name(mesh: Domain, region: Any) -> str:
    """A region, or a list of them, in words. One that a deck lists is called by its sets. Collective."""
    if isinstance(region, list | tuple):
        return ", ".join(region_name(mesh, each) for each in region)
    if isinstance(region, str):
        is_alias = any(group.alias and group.name == region for group in mesh.groups)
        sets = _covering(mesh, regions.select(mesh, region, [])) if is_alias else []
        return region + f" ({', '.join(name for name, _ in sets)})" * bool(sets)
    if isinstance(region, int):
        return _label(region)
    return ", ".join(name for name, _ in sets_of(mesh, region)) or regions.describe(region)


def sets_of(mesh: Domain, region: Any) -> list[tuple[str, regions.Region]]:
    """The file's groups that make up a region which a deck lists, each with its names. Collective.

    The list is empty if they do not cover it, and for any other kind of region.
    """
    return _covering(mesh, regions.select(mesh, region, [])) if isinstance(region, regions.Listed) else []


def _covering(mesh: Domain, chosen: Selection) -> list[tuple[str, regions.Region]]:
    wanted = _members(mesh, chosen)
    inside: dict[bytes, tuple[np.ndarray, list[str | int]]] = {}
    for group in mesh.groups:
        if not group.alias and (group.dim == mesh.dim) == (chosen.dim == mesh.dim):
            members = _members(mesh, Selection(mesh, group.dim, group.members))
            if np.isin(members, wanted).all():
                inside.setdefault(members.tobytes(), (members, []))[1].append(group.label)
    found: list[tuple[str, regions.Region]] = []
    for members, labels in sorted(inside.values(), key=lambda entry: -len(entry[0])):
        if np.isin(members, wanted).any():
            wanted = np.setdiff1d(wanted, members)
            found.append((" / ".join(map(_label, dict.fromkeys(labels))), labels[0]))
    return [] if len(wanted) else found


def _label(label: str | int) -> str:
    return label if isinstance(label, str) else f"group {label}"


def _members(mesh: Domain, chosen: Selection) -> np.ndarray:
    """The input's numbers of some cells, or of the vertices of lower entities."""
    if chosen.dim == mesh.dim:
        return np.unique(np.concatenate(mesh.comm.allgather(mesh.cell_ids[chosen.owned])))
    return np.unique(corners_of(mesh, chosen))


def response_name(mesh: Domain, response: Response) -> str:
    """A response's name, with the region and the direction that tell it from its like. Collective."""
    region, direction = (getattr(response, name, None) for name in ("region", "direction"))
    name = response.name
    if region is not None:
        name += f" of {region_name(mesh, region)}"
    if direction is not None:
        name += f" along {direction}"
    return name


def quantity_of(response: Response) -> str:
    """What a response measures, such as ``"stress"``; empty for a sum or a multiple."""
    found = re.fullmatch(r"(?:worst\()*(\w+)(?:\(\w+=\d+\))?\)*", response.kind)
    return found[1] if found else ""


def unit_of(response: Response, model: Model, units: Units, size: float) -> Unit:
    """The unit that a response is shown in, where its values are of about ``size``."""
    quantity = quantity_of(response)
    if quantity == "pressure_drop":
        return units.of("stress", size)
    if not model.solid:  # length, force and mass say nothing of heat
        return units.of(("area", "volume")[model.mesh.dim - 2]) if quantity == "mass" else Unit()
    return Unit() if quantity == "mass" and not has_density(model) else units.of(quantity, size)


def has_density(model: Model) -> bool:
    """Whether the input gives a mass density. The default of 1 makes a mass a volume."""
    given = model.recipe.arguments.get("density", 1)
    return bool(model.solid and model.solid.has_density) and not (np.isscalar(given) and given == 1)

"""What the check of a part assumed, as tables under the input's own names. All functions are collective."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from pcbb_fem.mesh.regions import describe
from pcbb_fem.physics import values
from pcbb_fem.physics.joints.kinds import Joint, Support
from pcbb_fem.physics.loads import Load, as_loads
from pcbb_fem.report.markup import Table
from pcbb_fem.report.units import Unit, Units
from pcbb_fem.responses.response import Response
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.version import VERSION
from pcbb_fem.verify.conditions import FORCES, Condition, LoadCase, stated, without_noise
from pcbb_fem.verify.convergence import Convergence
from pcbb_fem.verify.findings import ExemptZone
from pcbb_fem.verify.naming import has_density, region_name, response_name
from pcbb_fem.verify.trial import Trial

# What the arguments of a physics are called, and what they measure. Any other goes by its own name.
_ARGUMENTS = {
    "young": ("Young's modulus", "stress"),
    "poisson": ("Poisson's ratio", ""),
    "density": ("density", "density"),
    "thickness": ("thickness", "length"),
    "supports": ("support", "length"),
    "springs": ("springs", "stiffness"),
    "masses": ("attached mass", "mass"),
    "loads": ("load", "force"),
    "pressure": ("pressure", "stress"),
    "weight": ("weight", "weight"),
    "joints": ("joint", ""),
    "inertia_relief": ("inertia relief", ""),
    "expansion": ("thermal expansion", ""),
    "temperature_rise": ("rise in temperature", ""),
    "conductivity": ("conductivity (void, solid)", ""),
    "temperature": ("fixed temperature", ""),
    "convection": ("convection (h, ambient)", ""),
    "surface_convection": ("convection on the surface (h, ambient)", ""),
}
_OF_A_FLOW = {
    "conductivity": ("conductivity (solid, fluid)", ""),
    "outlet": ("pressure at the outlet", "stress"),
    "layers": ("layers (channels, base)", "length"),
}
_OF_THE_DESIGN = {
    "resistance",
    "void_ratio",
    "interpolation",
    "degree",
    "scheme",
}  # which do not reach the part
_SUM_NOISE = 5  # a sum is noisier than its terms
_DIGITS = 8  # of a value that the user gave


def model_table(trial: Trial, units: Units) -> Table:
    """The material, the supports and the other arguments of the physics."""
    model, rows = trial.design, []
    arguments = dict(model.recipe.arguments)
    skipped = {*_OF_THE_DESIGN, *["plane", "thickness"] * (model.mesh.dim == 3)}
    if not trial.failure:  # the loads then come with their resultants
        skipped |= {*FORCES}
    if model.solid:
        rows += [["material", "", "", name] for name in model.solid.names]
        arguments["inertia_relief"] = (
            "its own inertia balances the loads" if arguments["inertia_relief"] else None
        )
        arguments["plane"] = "stress" if model.solid.plane_stress else "strain"
        arguments["density"] = arguments["density"] if has_density(model) else "not given"
    for argument, given in arguments.items():
        label, quantity = (_ARGUMENTS | _OF_A_FLOW if model.is_flow else _ARGUMENTS).get(
            argument, (argument, "")
        )
        for region, case, value in [] if argument in skipped else _entries(trial, argument, given):
            if argument == "supports" and isinstance(value, str):
                value = dict.fromkeys(value, 0)
            unit = units.of(quantity, value if checks.is_number(value) else 0)
            rows.append([label, region, case, _written(value, unit)])
    theory = "Isotropic, linear elastic and static, with small displacements."
    return Table("", ["Quantity", "Region", "Load case", "Value"], rows, theory * bool(model.solid))


def _entries(trial: Trial, argument: str, given: Any) -> Iterator[tuple[str, str, Any]]:
    """The values of an argument, each after its region and its load case; those are empty for all."""
    recipe = trial.design.recipe
    on_regions = any(name == argument for role in ("held", "loaded") for name, _ in recipe.regions(role))
    by_case = isinstance(given, list | tuple) and (
        on_regions
        or argument == "temperature_rise"
        or argument == "weight"
        and not any(map(_is_scalar, given))
    )
    if argument == "joints" and isinstance(given, list | tuple):
        yield from (("", "", joint) for joint in given)
        return
    for case, value in enumerate(given if by_case else [given]):
        title = trial.case_names[case] * by_case
        if on_regions:
            yield from ((name, title, each) for name, _, each in stated(trial, argument, case))
        elif isinstance(value, Mapping):
            yield from ((region_name(trial.design.mesh, key), title, each) for key, each in value.items())
        elif value is not None:
            yield "", title, value


def _is_scalar(value: Any) -> bool:
    return checks.is_number(value) or values.is_ufl(value) and not value.ufl_shape


def balance_table(trial: Trial, case: LoadCase, units: Units) -> Table:
    """The resultants of a load case's loads and reactions, and their sum."""
    is_solid, mesh = bool(trial.design.solid), trial.design.mesh
    known = [(each, each.force) for each in case.conditions if each.force is not None]
    unit = units.of("force") if is_solid else Unit()
    rows = [
        [
            each.name,
            _kind(each, units),
            unit.vector(force),
            units.of("moment").vector(each.moment) if is_solid else "",
            mesh.place(each.centre) * is_solid,
        ]
        for each, force in sorted(
            known, key=lambda pair: pair[0].argument in ("supports", "temperature", "joints")
        )
    ]
    forces = np.array([force for _, force in known])
    if len(forces):
        total = without_noise(forces.sum(axis=0), _SUM_NOISE * np.abs(forces).sum())
        rows.append(["sum", "", unit.vector(total), "", ""])
    rest = [
        name
        for name in ("springs", "convection", "surface_convection")
        if trial.design.recipe.arguments.get(name)
    ]
    return Table(
        case.name * is_solid,
        ["Region", "Kind", "Force" if is_solid else "Heat flow inwards", "Moment", "About"],
        rows,
        f"The sum is balanced by the {' and '.join(rest).replace('_', ' ')}." * bool(rest),
    )


def exempt_table(trial: Trial, objective: Response, zones: Sequence[ExemptZone], units: Units) -> Table:
    """The places without a limit on stress: those that were found, and those that the user excluded."""
    mesh = trial.design.mesh
    rows = [
        [
            zone.name,
            units.of("length").text(zone.radius) if zone.radius else "",
            units.of("stress", zone.stress).text(zone.stress),
            mesh.place(zone.place),
        ]
        for zone in zones
    ]
    for response in objective, *(limit.response for limit in trial.limits):
        if excluded := getattr(response, "exclude", None):
            name = f"{region_name(mesh, excluded)}, excluded from {response_name(mesh, response)}"
            rows.append([name, "", "", ""])
    note = (
        "No limit on stress applies in these places. Judge them by other means."
        if rows
        else "There are none."
    )
    return Table("", ["Place", "Within", "Highest stress", "At"], rows, note)


def mesh_table(trial: Trial, convergence: Convergence | None, units: Units) -> Table:
    """The design's mesh, the part's, and the check on finer ones."""
    design, body, length = trial.design.mesh, trial.body, units.of("length")
    finer = "Not made."
    if convergence and convergence.cells:
        counts = ", then ".join(map(str, convergence.cells))
        finer = f"{counts} cells, halved where the stress is near its limit. The summary has their values."
    elif convergence and not (convergence.failure or trial.failure or trial.design.is_flow):
        finer = "None was needed: no stress is near a limit."
    lower, upper = design.bounding_box
    rows = [
        ["design space", f"from {length.vector(lower, 6)} to {length.vector(upper, 6)}"],
        [
            "design",
            f"{design.num_cells} {design.cell_type} cells, of about {length.text(design.cell_size, 2)}",
        ],
        [
            "part",
            f"{len(body.cells)} curved quadratic {trial.mesh.cell_type} cells, of about "
            f"{length.text(trial.mesh.cell_size, 2)}, with {len(body.nodes)} nodes",
        ],
        ["finer meshes", finer],
    ]
    return Table("", ["", ""], rows)


def origin_table(trial: Trial, units: Units) -> Table:
    """The input file, the units, the program and the time."""
    mesh = trial.design.mesh
    rows = [["input file", Path(mesh.source).name if mesh.source else "None: the script made the mesh."]]
    if mesh.source and mesh.comm.rank == 0:
        with suppress(OSError), open(mesh.source, "rb") as file:
            rows.append(["its SHA-256", hashlib.file_digest(file, "sha256").hexdigest()])
    rows += [
        ["units", str(units) or 'Those of the input. To name them, give units="mm N t" or --units "mm N t".'],
        ["program", f"pcbb_fem {VERSION}, on DOLFINx {dolfinx.__version__}"],
        ["written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"],
    ]
    return Table("", ["", ""], rows)


def _kind(condition: Condition, units: Units) -> str:
    """What a condition with a resultant is."""
    if condition.argument == "loads":
        return f"load ({'; '.join(map(_load, as_loads(condition.value)))})"
    if condition.argument == "pressure":
        return f"pressure {_written(condition.value, units.of('stress'))}"
    if condition.argument == "joints":
        return f"passed on by the {condition.value.name}"
    return condition.argument if condition.value is None else "reaction"


def _load(load: Load) -> str:
    """A load's kind, with the arguments that its resultant does not show."""
    kind = " ".join(re.findall("[A-Z][a-z]*", type(load).__name__)).lower()
    given = vars(load)
    shown = [name for name in ("value", "force", "at", "couple") if given.get(name) is not None]
    details = ", ".join(f"{name} {_written(given[name], Unit())}".removeprefix("value ") for name in shown)
    return kind + f": {details}" * bool(details)


def _written(value: Any, unit: Unit) -> str:
    """A value as the user gave it: a number, a vector, values by axis, a function or UFL."""
    if isinstance(value, dolfinx.fem.Constant):
        value = value.value.tolist()
    if isinstance(value, str | Support | Joint | values.NodalField):
        return str(value)
    if isinstance(value, Load):
        return _load(value)
    if checks.is_number(value):
        return unit.text(value, _DIGITS)
    if values.is_ufl(value):
        return "an expression in UFL"
    if isinstance(value, Mapping):
        return ", ".join(
            f"{axis} = {_written(each, unit if each else Unit())}" for axis, each in value.items()
        )
    if checks.is_sequence(value):
        return f"({', '.join(_written(each, Unit('', unit.factor)) for each in value)}) {unit.name}".rstrip()
    return describe(value) if hasattr(value, "__code__") else "a function of the place"

"""The figures that people read of a part: its summary, and its responses beside those of the design."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.report.markup import Table
from pcbb_fem.report.summary import Check
from pcbb_fem.report.units import Unit, Units
from pcbb_fem.responses.compliance import compliance
from pcbb_fem.responses.mass import mass
from pcbb_fem.responses.pressure_drop import pressure_drop
from pcbb_fem.responses.response import Response
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.solve.analysis import Analysis
from pcbb_fem.verify.convergence import Convergence
from pcbb_fem.verify.findings import Findings
from pcbb_fem.verify.naming import has_density, response_name, unit_of
from pcbb_fem.verify.picturing import usual_peak
from pcbb_fem.verify.trial import Trial


@dataclass
class Figure:
    """A response of the solid mesh, of the design and of the part. ``case`` is empty if it is of all."""

    response: Response
    case: str
    solid: float
    design: float
    part: float

    @property
    def key(self) -> str:
        """Its name in ``summary.json``."""
        return self.response.name + f", {self.case}" * bool(self.case)


def mass_sentence(trial: Trial, units: Units) -> str:
    """The part's mass against that of the whole design space. Collective."""
    model, own = trial.design, trial.mass
    whole = model.mesh.comm.allreduce(model.solid.cell_masses().sum()) if model.solid else model.mesh.volume
    name = ("Area", "Volume")[model.mesh.dim - 2]
    if model.solid:
        name = "Mass" if has_density(model) else "Mass at a density of 1:"
    part, solid = (unit_of(mass(), model, units, value).text(value) for value in (own, whole))
    if model.is_flow:
        return f"{name} of the fluid {part}, {own / whole:.1%} of the design space's {solid}."
    return f"{name} {part}, {own / whole:.1%} of the solid's {solid}."


def checks_of(trial: Trial, findings: Findings, convergence: Convergence | None, units: Units) -> list[Check]:
    """Each limit, volume fraction and the check for buckling, as ``findings`` has judged them. Collective."""
    mesh, checks = trial.design.mesh, []
    for index, (limit, found) in enumerate(zip(trial.limits, findings.constraints)):
        margin = found.margin
        if convergence and found.refined is not None:
            margin = min(margin, -convergence.limits[index][0])
        where = [trial.case_names[found.case]] if found.case is not None and trial.design.solid else []
        where += [f"at {mesh.place(found.place)}"] if found.place else []
        checks.append(
            Check(
                name=response_name(mesh, limit.response),
                unit=unit_of(limit.response, trial.design, units, limit.bound),
                value=found.value,
                bound=limit.bound,
                upper=limit.upper,
                met=found.met,
                margin=margin,
                refined=found.refined,
                where=", ".join(where),
            )
        )
    if (factor := findings.buckling) is not None:
        checks.append(Check("buckling factor", Unit(), factor, 1, False, factor >= 1, factor - 1))
    return checks


def figures_of(
    trial: Trial, analysis: Analysis, objective: Response, density: np.ndarray, penalty: float
) -> list[Figure]:
    """Each limited or usual response by load case. ``analysis`` is the design's. Collective."""
    mesh = trial.design.mesh
    limited = {response_name(mesh, limit.response): limit.response for limit in trial.limits}
    effort = pressure_drop() if trial.design.is_flow else compliance()
    usual = {response.name: response for response in (mass(), objective, effort, usual_peak(trial))}
    if "temperature" not in trial.design.names:
        usual.pop("temperature", None)
    taken = {response.name for response in limited.values()}
    responses = [*limited.values(), *(response for name, response in usual.items() if name not in taken)]
    columns = [
        _values(analysis, responses, partial(analysis.solve, d, penalty, Accuracy(1e-6)))
        for d in (1 + 0 * density, density)
    ]
    columns.append(
        [np.array([math.nan])] * len(responses)
        if trial.failure
        else _values(trial.analysis, responses, trial.solve)
    )
    figures = []
    for response, *values in zip(responses, *columns):
        rows = np.column_stack(np.broadcast_arrays(*values)).tolist()
        names = trial.case_names if len(rows) > 1 else [""]
        figures += [Figure(response, name, *row) for name, row in zip(names, rows)]
    return figures


def figures_table(trial: Trial, figures: Sequence[Figure], units: Units) -> Table:
    """The figures for the report. Collective."""
    rows = []
    for figure in figures:
        unit = unit_of(figure.response, trial.design, units, figure.solid)
        values = map(unit.text, (figure.solid, figure.design, figure.part))
        rows.append([response_name(trial.design.mesh, figure.response), figure.case, *values])
    full = trial.design.phases[1].capitalize()
    return Table(
        "",
        ["Response", "Load case", full, "Design", "Part"],
        rows,
        f"Only the part is judged. {full} is the whole design space, and design the layout on its cells."
        + " Their stresses are at the cells' centres, with no zone exempt." * bool(trial.design.solid),
    )


def _values(analysis: Analysis, responses: Sequence[Response], solve: Any) -> list[np.ndarray]:
    """Each response's values after ``solve``; NaN where there is none, as for an unloaded compliance."""
    evaluators, found = list[Any](), [np.array([np.nan])] * len(responses)
    for response in responses:
        try:
            evaluators.append(response.evaluator(analysis))
        except InputError:
            evaluators.append(None)
    with suppress(SolverError):  # a solid that only its surface cools has no temperature
        solve()
        for index, evaluator in enumerate(evaluators):
            with suppress(SolverError):
                found[index] = evaluator.read().exact if evaluator else found[index]
    return found

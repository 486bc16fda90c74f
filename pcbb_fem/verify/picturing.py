"""The report's pictures of a part: the values that were judged, with the supports and the loads."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pcbb_fem.report.page import HELD, LOADED, UNJUDGED, Label, Picture, Scale, View, digits_for
from pcbb_fem.report.units import Units
from pcbb_fem.responses.fatigue import Fatigue
from pcbb_fem.responses.nodal_stress import NodalStress
from pcbb_fem.responses.response import Response
from pcbb_fem.responses.stress import stress
from pcbb_fem.responses.temperature import temperature
from pcbb_fem.verify.conditions import FORCES, Condition, LoadCase, nodes_of
from pcbb_fem.verify.flow_pictures import flow_pictures
from pcbb_fem.verify.naming import quantity_of, response_name, unit_of
from pcbb_fem.verify.trial import Trial


@dataclass
class _Field:
    """A response at each of the part's nodes by load case, flags on the nodes that count, and its limit."""

    response: Response
    by_case: dict[int, np.ndarray]
    judged: np.ndarray
    limit: float | None


def usual_peak(trial: Trial) -> Response:
    """The response that a picture of this physics shows."""
    return stress() if trial.design.solid else temperature()


def view_of(trial: Trial, objective: Response, cases: Sequence[LoadCase], units: Units) -> View:
    """The part's surface, with a picture for each limit on its peak and each load case. Collective."""
    body = trial.body
    if trial.mesh.dim == 3:
        triangles = body.surface()
        void = np.zeros(len(triangles), dtype=bool)
    else:
        triangles = body.quadratic.pieces_of(body.cells)
        void = np.repeat(~body.solid, len(triangles) // len(body.cells))
    used, triangles = np.unique(triangles, return_inverse=True)
    fields = _fields(trial, objective) if cases else []
    fields += _cycles(trial, objective) if cases else []
    pictures = [picture for field in fields for picture in _pictures(trial, field, cases, units, used)]
    view = View(body.nodes[used], triangles.reshape(-1, 3), void, units.length, pictures)
    if trial.design.is_flow:
        view.pictures, view.void_name = flow_pictures(trial, units, used), "solid"
    return view


def _fields(trial: Trial, objective: Response) -> list[_Field]:
    """A field for each upper limit on the peak, and more without a limit until every load case has one."""
    usual = usual_peak(trial)
    limited = [each for each in trial.limits if each.upper and quantity_of(each.response) == usual.name]
    fields = [_field(trial, limit.response, limit.bound) for limit in limited]
    for response in objective, usual:
        lacking = set(trial.analysis.cases).difference(*(field.by_case for field in fields))
        if lacking and quantity_of(response) == usual.name:
            field = _field(trial, response, None)
            field.by_case = {case: values for case, values in field.by_case.items() if case in lacking}
            fields.append(field)
    return [field for field in fields if field.by_case]


def _cycles(trial: Trial, objective: Response) -> list[_Field]:
    """A field for each upper limit on fatigue, and for fatigue as the objective."""
    stated = [(limit.response, limit.bound) for limit in trial.limits if limit.upper]
    return [_field(trial, *each) for each in (*stated, (objective, None)) if isinstance(each[0], Fatigue)]


def _field(trial: Trial, response: Response, limit: float | None) -> _Field:
    (evaluator,) = response.evaluator(trial.analysis).terms()
    trial.solve()
    if isinstance(evaluator, NodalStress):
        evaluator.read()
        cases = evaluator.cases or [0]  # a cycle has one row
        by_case = dict(zip(cases, map(trial.at_all_nodes, evaluator.latest)))
        return _Field(response, by_case, trial.at_all_nodes(evaluator.judged) > 0, limit)
    state = trial.at_all_nodes(trial.analysis.select(0)[: len(trial.own_nodes)])
    region = getattr(response, "region", None)
    judged = np.ones(len(state), dtype=bool) if region is None else nodes_of(trial, region)
    return _Field(response, {0: state}, judged, limit)


def _pictures(
    trial: Trial, field: _Field, cases: Sequence[LoadCase], units: Units, shown: np.ndarray
) -> Iterator[Picture]:
    """A field's pictures, all on one scale. ``shown`` are the nodes that they have."""
    mesh, points = trial.design.mesh, trial.body.nodes
    rows = np.array(list(field.by_case.values()))
    low = 0.0 if trial.design.solid else float(rows.min())
    high = float(rows.max(initial=low, where=field.judged))
    top = high if field.limit is None else field.limit
    unit = unit_of(field.response, trial.design, units, top)
    limit = None if field.limit is None else field.limit * unit.factor
    digits = digits_for(low, top)
    scale = Scale(unit.name, low * unit.factor, high * unit.factor, limit, digits)
    name = "von Mises " * bool(trial.design.solid) + response_name(mesh, field.response)
    if isinstance(field.response, Fatigue):
        name = name.replace(f"von Mises {field.response.name}", "fatigue usage", 1)
        cases = [_cycle(field.response, cases)]
    for number, values in field.by_case.items():
        case = cases[number]
        node = np.where(field.judged, values, -np.inf).argmax()
        peak = Label(f"peak {unit.text(values[node], digits)}", points[node].tolist())
        loaded = np.any([each.nodes for each in case.conditions], axis=0) & ~case.fixed
        marks = HELD * case.fixed + LOADED * loaded + UNJUDGED * ~field.judged
        yield Picture(
            title=f"{case.name}: {name}" if trial.design.solid else name,
            values=values[shown] * unit.factor,
            marks=marks[shown],
            scale=scale,
            peak=peak if field.judged.any() else None,
            labels=[_label(each, points, units) for each in case.conditions if each.value is not None],
            severity=float((values[node] - low) / (top - low or 1)) - (field.limit is None),
        )


def _cycle(fatigue: Fatigue, cases: Sequence[LoadCase]) -> LoadCase:
    """The cycle between two load cases, with the supports and the loads of the first."""
    name = " to ".join("rest" if end is None else cases[end].name for end in fatigue.ends)
    return replace(next(cases[end] for end in fatigue.ends if end is not None), name=name)


def _label(condition: Condition, points: np.ndarray, units: Units) -> Label:
    label = Label(condition.name, condition.centre.tolist())
    if condition.argument in FORCES and condition.force is not None:
        label.force = condition.force.tolist()
        label.moment = np.pad(condition.moment, (3 - len(condition.moment), 0)).tolist()
        sizes = [
            (units.of("force"), condition.force),
            (units.of("moment"), condition.moment),
        ]
        resultants = [unit.text(float(np.linalg.norm(vector))) for unit, vector in sizes if vector.any()]
        label.text += f": {', '.join(resultants)}" * bool(resultants)
    elif condition.nodes.any():  # the middle of a support may lie in mid-air
        own = points[condition.nodes]
        label.at = own[np.linalg.norm(own - condition.centre, axis=1).argmin()].tolist()
    return label

"""What the report shows of a part: figures beside those of the design, and its surface with its loads."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.mesh.regions import describe
from pcbb_fem.part.deck import Deck, Step
from pcbb_fem.part.simplices import components
from pcbb_fem.part.surface import extruded
from pcbb_fem.report.page import Row, View
from pcbb_fem.responses.compliance import compliance
from pcbb_fem.responses.mass import mass
from pcbb_fem.responses.nodal_stress import NodalStress
from pcbb_fem.responses.response import Response
from pcbb_fem.responses.stress import stress
from pcbb_fem.responses.temperature import temperature
from pcbb_fem.solve.analysis import Analysis
from pcbb_fem.verify.export import deck_of
from pcbb_fem.verify.findings import ExemptZone, PartLimit
from pcbb_fem.verify.trial import Trial

_MOST_ARROWS = 40


def rows_of(
    trial: Trial,
    standing: Sequence[PartLimit],
    analysis: Analysis,
    objective: Response,
    density: np.ndarray,
    penalty: float,
) -> list[Row]:
    """The report's rows: each response by load case, for solid mesh, design and part. Collective."""
    limited = [limit.response for limit in trial.limits[: len(standing)]]
    usual = [mass(), objective, compliance(), stress() if trial.design.solid else temperature()]
    others = [r for r in {r.name: r for r in usual}.values() if r.name not in {own.name for own in limited}]
    responses = limited + others
    columns = [
        _values(analysis, responses, partial(analysis.solve, d, penalty, 1e-6))
        for d in (1 + 0 * density, density)
    ]
    columns.append(
        [np.array([np.nan])] * len(responses)
        if trial.failure
        else _values(trial.analysis, responses, trial.solve)
    )
    rows, names = [], trial.case_names
    for index, response in enumerate(responses):
        table = np.column_stack(np.broadcast_arrays(*(column[index] for column in columns)))
        limit = trial.limits[index] if index < len(standing) else None
        for case, (solid, optimised, verified) in enumerate(table.tolist()):
            title = response.name + (f", {names[case]}" if len(table) > 1 else "")
            row = Row(title, solid, optimised, verified)
            if limit is not None:
                row.bound, row.upper = limit.bound, limit.upper
                # Of the finer meshes only the worst load case is known, so a miss there marks them all.
                holds = verified <= limit.bound if limit.upper else verified >= limit.bound
                row.met = standing[index].met or (standing[index].margin < 0 and holds)
            rows.append(row)
    return rows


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


def view_of(trial: Trial, exempt: Sequence[ExemptZone]) -> View:
    """The part's surface with its stresses or temperatures, supports and loads, to be shown. Collective."""
    body, solid = trial.body, trial.design.solid
    if trial.mesh.dim == 3:
        points, triangles = body.nodes, body.surface()
    else:
        thickness = min(trial.thickness, 0.05 * np.ptp(body.points, axis=0).max())
        plate = extruded(body.nodes, body.quadratic.pieces_of(body.cells[body.solid]), thickness)
        points, triangles = plate.vertices, plate.triangles
    used, triangles = np.unique(triangles, return_inverse=True)
    vertices, cases = used % len(body.nodes), []
    if not trial.failure:
        deck = deck_of(trial, [])
        for step, values in zip(deck.steps, _colours(trial)):
            loaded = _loaded_vertices(deck, step, trial)
            marks = step.fixed.any(axis=1) + 2 * loaded[body.quadratic.pairs].all(axis=1)
            arrows = _arrows(deck, step, loaded) if solid else []
            cases.append((step.name, values[vertices], marks[vertices], arrows))
    places = [
        f"{name}: {describe(region)}"
        for role in ("held", "loaded")
        for name, region in trial.design.recipe.regions(role)
    ]
    return View(
        points[used],
        triangles.reshape(-1, 3),
        "von Mises stress" if solid else "temperature",
        cases,
        [*dict.fromkeys(places), *(f"exempt {zone}" for zone in exempt)],
        trial.mesh.dim == 2,
    )


def _colours(trial: Trial) -> list[np.ndarray]:
    """By load case, the stress or the temperature at each node."""
    if not trial.design.solid:
        trial.solve()
        return [trial.at_all_nodes(trial.analysis.select(0)[: len(trial.own_nodes)])]
    stresses = stress().evaluator(trial.analysis)
    assert isinstance(stresses, NodalStress)
    trial.solve()
    stresses.read()
    return list(map(trial.at_all_nodes, stresses.latest))


def _loaded_vertices(deck: Deck, step: Step, trial: Trial) -> np.ndarray:
    """Flags on the vertices of loaded regions; weight and sources act everywhere, and do not count."""
    flags = np.zeros(len(trial.body.points), dtype=bool)
    flags[deck.mesh.quadratic.pairs[np.abs(step.applied).sum(axis=1) > 1e-9 * np.abs(step.applied).max()]] = (
        True
    )
    for facets, _ in step.films[: len(trial.design.recipe.arguments.get("convection") or ())]:
        flags[facets] = True
    return flags


def _arrows(deck: Deck, step: Step, loaded: np.ndarray) -> list[dict[str, list[float]]]:
    """The place, the force and the moment of each patch under load."""
    pairs, pad = deck.mesh.quadratic.pairs, ((0, 0), (0, 3 - deck.mesh.nodes.shape[1]))
    patches = components(len(loaded), pairs[loaded[pairs].all(axis=1)])[pairs[:, 0]]
    points, forces = np.pad(deck.mesh.nodes, pad), np.pad(step.applied, pad)
    sizes, arrows = np.linalg.norm(forces, axis=1) * loaded[pairs[:, 0]], []
    totals = np.bincount(patches, sizes)
    for patch in np.argsort(-totals)[: min(np.count_nonzero(totals), _MOST_ARROWS)]:
        own = (patches == patch) & (sizes > 0)
        centre = sizes[own] @ points[own] / totals[patch]
        couples = np.cross(points[own] - centre, forces[own])
        force, moment = forces[own].sum(axis=0), couples.sum(axis=0)
        force *= np.abs(force) > 1e-6 * totals[patch]
        moment *= np.abs(moment) > 0.02 * sizes[own] @ np.linalg.norm(points[own] - centre, axis=1)
        arrows.append({"at": centre.tolist(), "force": force.tolist(), "moment": moment.tolist()})
    return arrows

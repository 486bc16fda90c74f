"""What the report shows of a part: figures beside those of the design, and its surface with its loads."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.mesh.regions import describe
from pcbb_fem.part.deck import Deck, Step
from pcbb_fem.part.simplices import components, skin
from pcbb_fem.part.surface import extruded
from pcbb_fem.report.page import Row, View
from pcbb_fem.responses.compliance import compliance
from pcbb_fem.responses.mass import mass
from pcbb_fem.responses.response import Response
from pcbb_fem.responses.stress import stress
from pcbb_fem.responses.temperature import temperature
from pcbb_fem.solve.analysis import Analysis
from pcbb_fem.verify.export import case_names, deck_of, thickness_of
from pcbb_fem.verify.trial import Trial

_MOST_ARROWS = 40


def rows_of(
    trial: Trial, analysis: Analysis, objective: Response, density: np.ndarray, penalty: float
) -> list[Row]:
    """The report's rows: each response by load case, for solid mesh, design and part. Collective."""
    limited = [limit.response for limit in trial.limits]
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
    rows, names = [], case_names(trial)
    for index, response in enumerate(responses):
        table = np.column_stack(np.broadcast_arrays(*(column[index] for column in columns)))
        bound, upper = next(((own.bound, own.upper) for own in trial.limits[index:]), (None, True))
        for case, (solid, optimised, verified) in enumerate(table.tolist()):
            title = response.name + (f", {names[case]}" if len(table) > 1 else "")
            rows.append(Row(title, solid, optimised, verified, bound, upper))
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


def view_of(trial: Trial) -> View:
    """The part's surface with its stresses or temperatures, supports and loads, to be shown. Collective."""
    body, solid = trial.body, trial.design.solid
    cells = body.cells[body.solid]
    if trial.mesh.dim == 3:
        points, triangles = body.points, skin(cells)[0]
    else:
        plate = extruded(
            body.points, cells, min(thickness_of(trial), 0.05 * np.ptp(body.points, axis=0).max())
        )
        points, triangles = plate.vertices, plate.triangles
    used, triangles = np.unique(triangles, return_inverse=True)
    vertices, cases = used % len(body.points), []
    if not trial.failure:
        deck = deck_of(trial, [])
        for step, values in zip(deck.steps, _colours(trial)):
            loaded = _loaded_vertices(deck, step, trial)
            marks = step.fixed[: len(body.points)].any(axis=1) + 2 * loaded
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
        list(dict.fromkeys(places)),
        trial.mesh.dim == 2,
    )


def _colours(trial: Trial) -> list[np.ndarray]:
    """By load case, at each vertex the temperature, or the mean stress of the cells round it."""
    mesh, analysis, cells = trial.mesh, trial.analysis, trial.body.cells
    if trial.design.solid:
        evaluator = stress().evaluator(analysis)
        trial.solve()
        stresses = evaluator.read().cells
        assert stresses is not None
        table, counts = mesh.comm.bcast(mesh.gather(stresses.values.T)), np.bincount(cells.ravel())
        return [np.bincount(cells.ravel(), np.repeat(column, cells.shape[1])) / counts for column in table.T]
    trial.solve()
    state, values = analysis.select(0), np.zeros(len(mesh.points))
    values[mesh.cell_vertices] = state[trial.model.space.dofmap.list[:, : mesh.dim + 1]]
    return [mesh.comm.bcast(mesh.gather_points(values))]


def _loaded_vertices(deck: Deck, step: Step, trial: Trial) -> np.ndarray:
    """Flags on the vertices of loaded regions; weight and sources act everywhere, and do not count."""
    flags = np.zeros(len(trial.body.points), dtype=bool)
    flags[deck.mesh.pairs[np.abs(step.applied).sum(axis=1) > 1e-9 * np.abs(step.applied).max()]] = True
    for facets, _ in step.films[: len(trial.design.recipe.arguments.get("convection") or ())]:
        flags[facets] = True
    return flags


def _arrows(deck: Deck, step: Step, loaded: np.ndarray) -> list[dict[str, list[float]]]:
    """The place, the force and the moment of each patch under load."""
    pairs, pad = deck.mesh.pairs, ((0, 0), (0, 3 - deck.mesh.dim))
    patches = components(len(loaded), pairs[loaded[pairs].all(axis=1)])[pairs[:, 0]]
    points, forces = np.pad(deck.mesh.points, pad), np.pad(step.applied, pad)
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

"""The scripts in problems/: known start values and optima, and designs that make sense."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from launching import run_on_ranks
from scipy import ndimage

import pcbb_fem as pf

PROBLEMS = Path(__file__).parents[1] / "problems"


def builder(name):
    return runpy.run_path(str(PROBLEMS / f"{name}.py"))["build"]


def solve(name, **settings):
    problem = builder(name)(**settings)
    return problem, problem.optimize(progress=False)


def grid(problem, values, rows):
    """Cell values by [y, x], or by [z, y, x] if `rows` is a pair."""
    return problem.gather(values).reshape(*np.atleast_1d(rows), -1)


def joined(body, *places):
    """Whether one connected piece of `body` reaches all the places."""
    pieces = ndimage.label(body, np.ones([3] * body.ndim))[0]
    return bool(set.intersection(*(set(np.ravel(pieces[place])) for place in places)) - {0})


@pytest.mark.parametrize(
    ("name", "settings", "fraction", "start", "last_digit"),
    [
        ("mbb", {"cells": 20}, 0.5, 1007.0221, 1e-4),
        ("mbb", {}, 0.5, 1033.0446, 1e-4),
        ("inverter", {"cells": 20}, 0.3, 0.11770053, 1e-8),
        ("cantilever", {}, 0.12, 26.0918, 1e-4),
    ],
)
def test_start_values_of_other_programs(name, settings, fraction, start, last_digit):
    assert builder(name)(**settings).evaluate(fraction)[0] == pytest.approx(start, abs=last_digit / 2)


def test_the_inverter_gets_past_its_design_in_pieces_with_loose_solves():
    problem, result = solve("inverter")
    assert "multigrid" in problem._study.analysis.equation.solvers[0].description
    assert result.success and result.fun < -0.99


@pytest.mark.parametrize(
    ("name", "cells", "fraction", "optimum"),
    [("mbb", 20, 0.5, 233.71), ("mbb", 50, 0.5, 235.73), ("inverter", 20, 0.3, -1.022)],
)
def test_optima_of_other_programs(name, cells, fraction, optimum):
    _, result = solve(name, cells=cells)
    assert result.fun <= optimum + 0.01 * abs(optimum)
    assert result.density.mean() == pytest.approx(fraction, abs=1e-10)


def test_the_heaviside_beam_is_black_and_white_at_the_right_volume():
    _, result = solve("mbb", cells=20, heaviside=True)
    assert np.mean(4 * result.density * (1 - result.density)) < 0.02
    assert result.density.mean() == pytest.approx(0.5, abs=1e-8)
    assert result.fun < 1.05 * 189.14  # with another projection and a narrower filter, so only a guide


def test_the_cantilever_joins_its_load_to_the_wall():
    problem, result = solve("cantilever", cells=8, volume_fraction=0.25, filter_radius=0.18)
    body = grid(problem, result.density, (8, 8)) > 0.4
    assert joined(body, np.s_[0, :, -1], np.s_[0, :, 0], np.s_[-1, :, 0])
    assert result.fun < 0.15 * problem.evaluate(0.25)[0]


@pytest.mark.filterwarnings("ignore:filter_radius")
def test_the_bridge_keeps_its_deck_and_carries_both_load_cases():
    problem, result = solve("bridge", cells=20)
    density = grid(problem, result.density, 20)
    assert np.all(density[0] == 1)
    assert density.mean() == pytest.approx(0.3, abs=1e-10)
    assert joined(density > 0.5, np.s_[0, 0], np.s_[0, -1], np.s_[12:, 30])
    for case, loaded_half in enumerate([(0, 1.5), (1.5, 3)]):
        state = problem.state(result.x, case)
        x, y, _ = state.function_space.tabulate_dof_coordinates().T
        deck = y < 1e-9
        lowest = x[deck][state.x.array[1::2][deck].argmin()]
        assert loaded_half[0] < lowest < loaded_half[1]


def test_the_heat_sink_grows_from_its_cold_edge():
    problem, result = solve("heat_sink", cells=40)
    density = grid(problem, result.density, 40)
    assert density == pytest.approx(density[:, ::-1], abs=1e-9)
    assert joined(density > 0.4, np.s_[0, 19:21], np.s_[28:, :20], np.s_[28:, 20:])
    assert result.fun < 0.2 * problem.evaluate(0.3)[0]


def test_the_diffuser_narrows_and_is_near_its_guide_value():
    problem, result = solve("diffuser", cells=20)
    assert result.fun == pytest.approx(33.5, rel=0.05)  # the guide's density is continuous, ours by cell
    widths = grid(problem, result.density, 20).mean(axis=0)
    assert widths[0] > 0.8 > widths[10] > widths[-1]


def test_the_double_pipe_merges():
    problem, result = solve("double_pipe", cells=24)
    fluid = grid(problem, result.density, 24) > 0.5
    assert [ndimage.label(fluid[:, column])[1] for column in (0, 18, -1)] == [2, 1, 2]
    assert joined(fluid, (6, 0), (17, 0), (6, -1), (17, -1))


def test_the_bracket_keeps_its_rings_and_stiffens():
    problem = builder("bracket")()
    result = problem.optimize(max_iter=4, warm_up=False, progress=False)
    x, y, z = problem.centres.T
    at_pin = np.hypot(x - 92, z - 46) < 10
    at_bolts = (np.hypot(abs(x - 60) - 49, abs(y) - 25) < 6.5) & (z < 10)
    assert at_pin.any() and at_bolts.any()
    assert np.all(result.density[at_pin | at_bolts] == 1)
    assert problem._study.mesh.mean(result.density) == pytest.approx(0.25, abs=1e-10)
    # On the way, the filter is solved only as accurately as the state needs.
    assert result.history["volume_fraction"] == pytest.approx(0.25, abs=1e-6)
    assert result.fun < 0.7 * result.history["objective"][0]


def test_the_wheel_has_equal_spokes_from_hub_to_rim():
    problem, result = solve("wheel", cells=30, sectors=3, min_member=13.0)
    solid = problem.gather(result.density).reshape(3, -1, 30) > 0.5
    assert result.success and result.making["off_sector"] == 0
    assert np.array_equal(solid[0], solid[1]) and np.array_equal(solid[0], solid[2])
    assert joined(solid.reshape(-1, 30), np.s_[:, 0], np.s_[:, -1]) and not solid[:, :, 18].all()


def test_the_thermoelastic_mount_is_designed_for_its_heat():
    hot, for_heat = solve("thermoelastic", cells=14)
    cold, for_stiffness = solve("thermoelastic", cells=14, heat=0.0)
    assert pf.check_gradient(hot)
    assert for_heat.fun < 0.9 * hot.evaluate(for_stiffness.x)[0]
    assert for_stiffness.fun < 0.9 * cold.evaluate(for_heat.x)[0]


def test_the_l_bracket_meets_its_limit_and_reaches_its_load():
    problem, result = solve("lbracket", cells=50)
    assert result.success and result.fun < 0.45
    assert problem.measure(pf.stress(), result.x) <= 100.5


def test_a_fine_l_bracket_frees_a_hot_spot_that_its_sharp_design_is_stuck_with():
    problem, result = solve("lbracket", cells=100, stress=85.3)
    assert result.success and problem.measure(pf.stress(), result.x) <= 85.3 * 1.005


def test_setbacks_that_lead_nowhere_do_not_lose_the_nearest_design():
    _, result = solve("lbracket", cells=25, stress=54)
    sharpness, stress = result.history["sharpness"], result.history["limit 1: stress <= 54"]
    assert not result.success and np.sum(np.diff(sharpness) < 0) == 2
    assert result.constraints[0].value <= 1.001 * stress[sharpness == sharpness.max()].min()


def test_a_run_that_is_stopped_after_a_setback_resumes_to_the_same_design(tmp_path):
    problem, unbroken = solve("lbracket", cells=25, stress=54)
    setback = np.argmax(np.diff(unbroken.history["sharpness"]) < 0)
    problem.optimize(progress=False, output=tmp_path, max_iter=int(setback) + 10)
    resumed = problem.optimize(progress=False, output=tmp_path, resume=True)
    assert setback and resumed.density == pytest.approx(unbroken.density, abs=1e-6)


def test_the_bell_crank_and_the_drone_meet_their_limits_when_solid():
    crank, drone = builder("bell_crank")(), builder("drone")()
    assert crank.measure(pf.mass(), 1) == pytest.approx(332.5e-6, rel=1e-3)
    assert crank.measure(pf.stress(), 1) < 160 and drone.measure(pf.stress(), 1) < 15


def test_the_clamped_beam_starts_at_the_frequency_of_other_programs():
    assert 2 * np.pi * builder("frequency")().measure(pf.frequency(), 0.5) == pytest.approx(145.569, abs=1e-3)


def test_fins_cool_better_than_a_block_of_their_material():
    problem, result = solve("fins", cells=20)
    x, y = problem.centres.T
    block = 1.0 * ((abs(x - 0.1) < 0.05) & (y < 0.06))
    assert result.fun - 20 < 0.5 * (problem.measure(pf.temperature(), block) - 20)


def test_a_script_runs_from_any_folder_on_two_ranks(tmp_path):
    options = ["--cells", 14, "--heat", 1, "--max-iter", 3, "--no-warm-up"]
    run_on_ranks(2, [PROBLEMS / "thermoelastic.py", *options], cwd=tmp_path, check=True)
    stored = pf.load_result(tmp_path / "out" / "thermoelastic")
    assert {"temperature", "displacement"} <= set(stored.fields)
    on_one_rank = builder("thermoelastic")(cells=14, heat=1.0).optimize(max_iter=3, warm_up=False)
    assert stored.summary["objective"] == pytest.approx(on_one_rank.fun, rel=1e-6)

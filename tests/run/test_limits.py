"""Runs under limits: what they reach, what they report, and that they resume."""

import json

import numpy as np
import pytest
from parts import WORLD, block, everywhere
from pytest import approx

import pcbb_fem as pf

PAD = pf.faces(lambda x: (x[0] > 1.99) & (abs(x[1] - 0.5) < 0.2))


def beam(loads=((0, -1),), divisions=(32, 16), **more):
    return pf.Elasticity(
        block(divisions=divisions), supports={"xmin": "xy"}, loads=[{PAD: force} for force in loads], **more
    )


def lightest(physics, *limits):
    return pf.Problem(physics, objective=pf.mass(), constraints=limits)


def run(problem, **more):
    return problem.optimize(progress=False, **more)


def test_a_tie_gets_the_section_that_its_limit_needs():
    """Statics allows no less than force times length over stress. So coarse a bar forks at the clamp."""
    result = run(lightest(beam([(1, 0)]), pf.stress() <= 3))
    assert result.success and result.warnings == []
    assert 2 / 3 <= result.fun <= 1.35 * 2 / 3


def test_a_limit_holds_in_each_load_case_and_is_reported_by_its_worst():
    physics, sag = beam([(0, -1), (2, 0)]), pf.displacement(PAD)
    problem = lightest(physics, sag <= 80, pf.compliance(1) <= 1e3)
    result = run(problem)
    first, second = result.constraints
    assert (result.success, first.name, first.limit, first.met, second.met) == (
        True,
        "displacement",
        80,
        True,
        True,
    )
    assert first.value == approx(problem.measure(pf.worst(sag), result.x)) and 78 < first.value <= 80.4
    assert result.fun == approx(pf.measure(physics, pf.mass(), result.density))
    assert result.history["limit 1: displacement <= 80"][-1] == approx(80, rel=0.03)
    density = everywhere(problem, result.density)
    assert density[(density > 0.05) & (density < 0.95)].sum() < 0.05 * density.sum()


def test_the_lightest_under_a_compliance_is_the_stiffest_for_its_mass():
    stiffest = run(pf.Problem(beam(), volume_fraction=0.45, sharpness="auto"))
    assert run(lightest(beam(), pf.compliance() <= stiffest.fun)).fun == approx(2 * 0.45, rel=0.04)


def test_the_volume_stays_exact_under_a_limit_and_units_do_not_matter():
    def result(force):
        limit = pf.stress(exclude="xmin") <= 14 * force
        problem = pf.Problem(beam([(0, -force)], young=force**2), volume_fraction=0.45, constraints=[limit])
        return run(problem, max_iter=25, tol=0)

    first, second = result(1.0), result(2.0**20)
    assert first.history["volume_fraction"] == approx(0.45, abs=1e-9)
    assert first.density == approx(second.density, abs=1e-4)


def test_limits_on_modes_hold_and_paraview_gets_the_modes(folder, capsys):
    physics = beam([(-1e-3, 0)], (28, 14), masses={PAD: 0.5})
    result = lightest(physics, pf.buckling() >= 20, pf.frequency() >= 0.02).optimize(output=folder)
    assert result.success and 19.9 <= result.constraints[0].value < 22 and result.fun < 1.3
    stored = pf.load_result(folder)
    assert np.abs(stored.fields["mode_1"]).max() == np.abs(stored.fields["buckling_mode_1"]).max() == 1
    assert stored.summary["constraints"][1] == vars(result.constraints[1])
    assert ("frequency >= 0.02: " in capsys.readouterr().out) == (WORLD.rank == 0)
    assert "buckling" in repr(result)


def test_a_peak_as_the_objective_is_reported_as_the_true_peak():
    cold = {lambda x: (x[0] < 1e-9) & (abs(x[1] - 0.5) < 0.1): 293}
    heat = pf.Heat(block(divisions=(24, 12)), source=100, temperature=cold)
    problem = pf.Problem(heat, objective=pf.temperature(), volume_fraction=0.4)
    result = run(problem)
    assert result.success and result.fun == approx(problem.measure(pf.temperature(), result.x), abs=1e-6)
    assert result.fun == approx(result.history["objective"].min(), abs=1e-6)
    assert result.fun < problem.measure(pf.temperature(), run(pf.Problem(heat, volume_fraction=0.4)).x)


def test_a_limit_that_no_design_meets_ends_the_run_with_its_name_and_the_nearest_value():
    solid = pf.measure(beam(), pf.displacement(PAD))
    result = run(lightest(beam(), pf.volume_fraction() <= 2, pf.displacement(PAD) <= 20))
    assert [limit.met for limit in result.constraints] == [True, False] and not result.success
    assert result.constraints[1].value == approx(solid, rel=0.01) and result.nfev < 200
    assert (
        f"displacement <= 20 is not met: the nearest design has {result.constraints[1].value:.6g}"
        in result.message
    )


def test_a_peak_at_a_point_load_is_named_and_exclude_cures_it():
    tip = pf.point(2, 0.5)
    physics = pf.Elasticity(block(divisions=(24, 12)), supports={"xmin": "xy"}, loads={tip: (1, 0)})
    result = run(lightest(physics, pf.stress() <= 4))
    assert (
        not result.success
        and "point load on point(2, 0.5)" in result.message
        and "exclude=" in result.message
    )
    assert run(lightest(physics, pf.stress(exclude=lambda x: x[0] > 1.7) <= 4)).success


@pytest.mark.parametrize("rows", [10, 13])
def test_the_load_does_not_cross_an_excluded_place_through_void(rows):
    loads = {pf.point(2, 0.5): (1, 0)}
    physics = pf.Elasticity(block(divisions=(2 * rows, rows)), supports={"xmin": "xy"}, loads=loads)
    assert run(lightest(physics, pf.stress(exclude=lambda x: x[0] > 1.7) <= 4)).success


def mixed(bound=18):
    return lightest(beam(divisions=(16, 8)), pf.stress() <= bound, pf.frequency() >= 0.03)


@pytest.mark.parametrize("iteration", [6, 29, 40])
def test_a_stopped_run_resumes_on_its_path(iteration, folder):
    def stop(result):
        if result.nit == iteration:
            raise StopIteration

    assert run(mixed(), output=folder, callback=stop, max_iter=50).nit == iteration
    unbroken, resumed = run(mixed(), max_iter=50), run(mixed(), output=folder, resume=True, max_iter=50)
    margin = 1e-9 if WORLD.size == 1 else 1e-2
    # At the end of a subproblem, a resumed run solves again where the unbroken one need not.
    rows, margin = (10, max(margin, 1e-4)) if iteration == 6 else (None, margin)
    for name in ("objective", "limit 1: stress <= 18"):
        assert resumed.history[name][:rows] == approx(unbroken.history[name][:rows], rel=margin)
    again = run(mixed(), output=folder, resume=True, max_iter=50)
    assert again.constraints == resumed.constraints
    assert json.loads((folder / "summary.json").read_text())["format"] == 3
    with pytest.raises(pf.InputError, match="different problem: limits"):
        run(mixed(19), output=folder, resume=True)


@pytest.mark.parametrize("trial", [5, 20])
def test_a_short_trial_resumes_to_the_design_of_one_run(trial, folder):
    problem = lightest(beam(divisions=(24, 12)), pf.stress(exclude="xmin") <= 16)
    assert not run(problem, output=folder, max_iter=trial).success
    resumed = run(problem, output=folder, resume=True)
    assert resumed.success and resumed.fun == approx(run(problem).fun, rel=0.03)


@pytest.mark.parametrize(
    "other",
    [pf.stress() <= 16, pf.stress(exclude="xmax") <= 16, pf.stress(exclude="xmin") >= 16],
    ids=["no exclusion", "another exclusion", "the other way"],
)
def test_a_changed_limit_is_not_resumed(other, folder):
    run(lightest(beam(), pf.stress(exclude="xmin") <= 16), output=folder, max_iter=1)
    with pytest.raises(pf.InputError, match="different problem"):
        run(lightest(beam(), other), output=folder, resume=True)


def test_a_limit_that_never_binds_costs_nothing_and_another_is_active():
    def result(*more):
        limits = [pf.displacement(PAD) <= 75, *more]
        return run(pf.Problem(beam(), objective=pf.mass(), constraints=limits, filter_radius=0.19))

    alone, both = result(), result(pf.stress() <= 1e4)
    assert both.success and both.fun == approx(alone.fun, rel=0.01)
    assert both.constraints[0].value == approx(75, rel=0.01)
    assert both.residuals.feasibility < 5e-3 and both.residuals.complementarity < 5e-3


def test_the_nearest_design_to_an_unreachable_stress_is_no_worse_than_the_solid():
    physics = beam(divisions=(20, 10))
    solid = pf.measure(physics, pf.stress())
    result = run(lightest(physics, pf.stress() <= solid / 4))
    assert not result.success and result.constraints[0].value < 1.01 * solid


@pytest.mark.parametrize("method", ["pcbb", "mma"])
def test_other_methods_take_limits_too(method):
    result = run(
        lightest(beam(divisions=(20, 10)), pf.compliance() <= 70), method=method, options={"move": 0.15}
    )
    assert result.constraints[0].met and result.fun < 1.1

"""Limits, history, callbacks, output and resuming, within one process."""

import csv
import json

import numpy as np
import pytest
from parts import WORLD, block, cantilever, conductor, distorted, everywhere, grey, plain
from pytest import approx

import pcbb_fem as pf


def quietly(problem, **options):
    return problem.optimize(progress=False, **options)


def stop_at(iteration):
    def callback(result):
        if result.nit == iteration and WORLD.rank == WORLD.size - 1:
            raise StopIteration

    return callback


@pytest.mark.parametrize("method", ["auto", "pcbb", "spg", "mma", "oc", "simpl"])
def test_every_method_improves_the_design_and_keeps_the_volume(method):
    problem = cantilever(solid=lambda x: x[0] > 1.85)
    result = quietly(problem, method=method, max_iter=25)
    assert result.fun < 0.7 * quietly(problem, max_iter=0).fun
    assert result.fun == approx(problem.evaluate(result.x)[0])
    assert everywhere(problem, result.density).mean() == approx(0.4, abs=1e-6)


@pytest.mark.parametrize(
    "limit", [{"max_iter": n} for n in (0, 1, 7, 20)] + [{"max_eval": n} for n in (1, 2, 7, 20)]
)
def test_under_a_tight_limit_the_result_is_the_stated_problems(limit):
    problem = cantilever(penalty=[1, 3], sharpness=[0, 2, 8])
    result = quietly(problem, **limit)
    assert result.nit <= limit.get("max_iter", result.nit)
    assert result.nfev <= limit.get("max_eval", result.nfev)
    assert not result.success
    assert next(iter(limit)) in result.message
    assert result.fun == approx(problem.evaluate(result.x)[0])
    assert result.density == approx(problem.physical(result.x))
    assert len(result.history["objective"]) == result.nit + 1


def test_a_few_iterations_go_to_the_shape_before_the_sharp_step():
    history = quietly(cantilever(sharpness="auto"), max_iter=4, warm_up=False).history
    assert history["sharpness"][:3].tolist() == [0] * 3
    assert history["objective"][2] < history["objective"][0]


def test_the_history_counts_all_stages():
    problem = conductor(penalty=[1, 2, 3])
    result = quietly(problem, warm_up=False)
    history = result.history
    assert "max_" not in result.message
    assert {len(column) for column in history.values()} == {result.nit + 1}
    assert history["objective"][0] == approx(conductor(penalty=1).evaluate(0.4)[0])
    assert np.isnan(history["step"][0])
    assert np.array_equal(history["penalty"], history["stage"] + 1)
    assert sorted(history["stage"]) == history["stage"].tolist()
    assert set(history["stage"]) == {0, 1, 2}
    assert np.all(np.diff(history["evaluations"]) >= 1)
    assert history["evaluations"][-1] <= result.nfev
    assert history["volume"] == approx(problem.volume)
    assert history["volume_fraction"] == approx(0.4)
    assert result.fun == approx(history["objective"][history["stage"] == 2].min())


def test_the_same_call_gives_the_same_result():
    problem = cantilever()
    rounding = 0 if WORLD.size == 1 else 1e-6  # in parallel the order of a sum may vary
    assert quietly(problem, max_iter=15).x == approx(quietly(problem, max_iter=15).x, abs=rounding)


def test_a_callback_sees_each_iteration_and_one_rank_may_stop_the_run():
    problem, seen = conductor(), []

    def callback(result):
        seen.append((result.nit, everywhere(problem, result.density).mean()))
        problem.evaluate(0.9)
        result.x[:] = 0
        stop_at(4)(result)

    result = quietly(problem, callback=callback, warm_up=False)
    assert seen == [(n, approx(0.4)) for n in (1, 2, 3, 4)]
    assert (result.nit, result.success) == (4, False)
    assert result.x == approx(quietly(problem, max_iter=4, warm_up=False).x)


def test_an_error_in_one_ranks_callback_reaches_all(folder):
    def callback(result):
        if WORLD.rank == 0:
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        quietly(conductor(), callback=callback, output=folder)
    assert quietly(conductor(), output=folder, resume=True).fun == approx(quietly(conductor()).fun, rel=1e-3)


def test_the_output_holds_the_result(folder):
    problem = cantilever(block("triangle", (16, 8)), sharpness=[0, 4])
    result = quietly(problem, max_iter=30, output=folder)
    stored, summary = pf.load_result(folder), json.loads((folder / "summary.json").read_text())
    density = everywhere(problem, result.density)
    assert np.array_equal(stored.density, density)
    assert np.array_equal(stored.x, everywhere(problem, result.x))
    assert stored.centres == approx(everywhere(problem, problem.centres))
    tip = np.flatnonzero(stored.points[:, 0] == 2)
    tip = tip[stored.points[tip, 1].argsort()]
    assert -np.trapezoid(stored.fields["displacement"][tip, 1], stored.points[tip, 1]) == approx(result.fun)
    with open(folder / "history.csv") as file:
        assert [float(row["objective"]) for row in csv.DictReader(file)] == result.history[
            "objective"
        ].tolist()
    expected = {
        "objective": result.fun,
        "iterations": result.nit,
        "evaluations": result.nfev,
        "success": result.success,
        "message": result.message,
    }
    assert expected.items() <= summary.items()
    assert {"settings", "versions", "timings", "format"} <= set(summary)
    assert summary["volume_fraction"] == approx(0.4)
    assert summary["greyness"] == approx(np.mean(4 * density * (1 - density)))
    made = density >= np.sort(density)[-round(0.4 * len(density))]
    unfiltered = cantilever(pf.Mesh(problem._study.mesh), filter_radius=0)
    assert summary["black_and_white_objective"] == approx(
        unfiltered.evaluate(made[problem._study.mesh.cell_ids])[0], rel=1e-3
    )
    assert all((folder / name).stat().st_size for name in ("design.xdmf", "design.png", "history.png"))


@pytest.mark.parametrize(("method", "iteration"), [("auto", 3), ("auto", 17), ("pcbb", 9), ("mma", 12)])
def test_a_stopped_run_resumes_on_its_path(method, iteration, folder):
    def run(**more):
        return quietly(
            cantilever(penalty=[2, 3], sharpness=[0, 4]), method=method, max_iter=24, save_every=50, **more
        )

    assert run(output=folder, callback=stop_at(iteration)).nit == iteration
    unbroken, resumed = run(), run(output=folder, resume=True)
    assert resumed.history["objective"] == approx(unbroken.history["objective"], rel=1e-9)
    assert (resumed.fun, resumed.nfev) == (approx(unbroken.fun), unbroken.nfev)
    assert pf.load_result(folder).summary["iterations"] == unbroken.nit


def test_resuming_a_finished_run_changes_nothing(folder):
    first = quietly(conductor(), output=folder, resume=True)
    summary = (folder / "summary.json").read_bytes()
    again = quietly(conductor(), output=folder, resume=True)
    for name in "fun", "nit", "nfev", "success", "message":
        assert getattr(again, name) == getattr(first, name)
    assert np.array_equal(again.x, first.x)
    assert again.density == approx(first.density)
    assert (folder / "summary.json").read_bytes() == summary


def test_a_run_at_its_limit_resumes_under_a_higher_one(folder):
    first = quietly(cantilever(), max_iter=4, output=folder)
    assert quietly(cantilever(), max_iter=4, output=folder, resume=True).fun == first.fun
    more = quietly(cantilever(), max_iter=9, output=folder, resume=True)
    assert (more.nit, more.history["objective"][:5].tolist()) == (9, first.history["objective"].tolist())
    assert more.fun < first.fun
    assert pf.load_result(folder).summary["objective"] == more.fun


def test_stages_that_a_trial_hurried_are_run_again(folder):
    problem = cantilever(sharpness=[0, 2, 4, 8])  # any sharper, and rounding chooses among the minima
    quietly(problem, max_iter=10, output=folder)
    resumed = quietly(problem, output=folder, resume=True)
    assert resumed.history["sharpness"][11] == 0
    assert resumed.fun == approx(quietly(problem).fun, rel=1e-3)


def beam(mesh=None, objective="compliance", design=None, **changes):
    physics = {"young": 2e11, "supports": {"xmin": "xy"}, "loads": {pf.point(2, 1): (0, -1)}} | changes
    return plain(pf.Elasticity(mesh or block(), **physics), objective=objective, **design or {})


@pytest.mark.parametrize(
    "other",
    [
        lambda: beam(block(divisions=(3, 5))),
        lambda: beam(block(move=distorted)),
        lambda: beam(design={"volume_fraction": 0.45}),
        lambda: beam(design={"penalty": 4}),
        lambda: beam(design={"solid": lambda x: x[0] < 0.3}),
        lambda: beam(young=2.1e11),
        lambda: beam(poisson=0.31),
        lambda: beam(void_ratio=1e-6),
        lambda: beam(plane="strain"),
        lambda: beam(supports={"xmin": "xy", pf.point(2, 0): "x"}),
        lambda: beam(loads={pf.point(2, 1): (0, 1)}),
        lambda: beam(loads={pf.point(2, 0): (0, -1)}),
        lambda: beam(weight=(0, -0.01)),
        lambda: beam(springs={pf.point(2, 0): (1e8, 0)}),
        lambda: beam(objective=pf.displacement("xmax", "y")),
    ],
)
def test_another_problems_checkpoint_is_refused(other, folder):
    quietly(beam(), max_iter=1, output=folder)
    with pytest.raises(pf.InputError, match="different problem"):
        quietly(other(), output=folder, resume=True)


def test_a_change_of_the_objectives_cost_of_material_is_noticed(folder):
    def priced(price):
        mesh = block()
        return conductor(mesh, objective=lambda u, rho: (u + price * rho**2) * mesh.dx())

    quietly(priced(2), max_iter=1, output=folder)
    with pytest.raises(pf.InputError, match="different problem"):
        quietly(priced(3), output=folder, resume=True)


def test_a_run_starts_from_an_earlier_design(folder):
    coarse = cantilever(filter_radius=0.25)
    first = quietly(coarse, output=folder, max_iter=30)
    assert quietly(coarse, x0=folder, max_iter=0).x == approx(first.x)
    assert quietly(coarse, x0=str(folder), output=folder, max_iter=0).fun == approx(first.fun)
    other = cantilever(block("triangle", (22, 13)), filter_radius=0.25)
    assert quietly(other, x0=folder, max_iter=0).fun == approx(first.fun, rel=0.15)
    with pytest.raises(pf.InputError, match="another part"):
        quietly(cantilever(block(move=lambda x: 1000 * x)), x0=folder)


def test_a_start_is_made_feasible_and_left_alone():
    problem = conductor()
    start = 3 * grey(problem)
    result = quietly(problem, x0=start, max_iter=0)
    assert result.x == approx(pf.project(start, problem.weights, problem.volume, comm=WORLD))
    assert np.array_equal(start, 3 * grey(problem))

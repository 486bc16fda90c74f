"""Warm-up, and the tolerances that follow a run."""

from dataclasses import replace

import numpy as np
import pytest
from solve import cases

import pcbb_fem as pf
from pcbb_fem.run.continuation import Stage, stated_stages, with_warm_up
from pcbb_fem.run.evaluation import evaluate


def cantilever(cells=10, **more):
    return cases.beam(pf.box((2, 1, 1), (2 * cells, cells, cells)), filter_radius=0.25, **more)


def converged_but_grey(result):
    """The wide filter leaves no part once cut. A search that did not converge would say that instead."""
    return result.message == f"Failed. {result.warnings[0]}" and "is grey" in result.message


def test_the_coarse_state_is_that_of_the_coarser_mesh():
    fine, coarse = (cases.beam(pf.box((2, 1, 1), (2 * n, n, n))) for n in (12, 6))

    def layers(problem):
        return 0.2 + 0.7 * (np.floor(problem.centres @ [3, 0, 0]) % 2)

    value = evaluate(fine._study, layers(fine), replace(fine._study.stages[-1], coarse=True))[0].objective
    # The fine space on the clamped face's cells is a little richer than the coarse mesh's.
    assert coarse.evaluate(layers(coarse))[0] * (1 - 1e-9) <= value < fine.evaluate(layers(fine))[0]
    assert value == pytest.approx(coarse.evaluate(layers(coarse))[0], rel=0.01)


def test_the_coarse_gradient_is_that_of_the_coarse_objective():
    problem = cantilever()
    problem._study.stages = [replace(problem._study.stages[-1], coarse=True)]
    assert pf.check_gradient(problem)


def test_warm_up_raises_the_penalty_on_the_coarser_mesh_and_ends_on_the_stated_problem():
    problem = cantilever()
    result = problem.optimize(progress=False)
    history = result.history
    assert (history["penalty"][0], history["coarse"][0]) == (1, 1)
    assert (history["penalty"][-1], history["coarse"][-1]) == (3, 0)
    assert np.all(np.diff(history["penalty"]) >= 0) and converged_but_grey(result)
    assert result.fun == pytest.approx(
        cantilever(petsc_options={"pc_type": "lu"}).evaluate(result.x)[0], rel=1e-9
    )
    assert result.fun <= 1.02 * problem.optimize(warm_up=False, progress=False).fun


def test_without_a_filter_the_warm_up_does_no_harm():
    cold_spot = {lambda x: (x[1] == 0) & (np.abs(x[0] - 0.5) < 0.06): 0}
    heat = pf.Heat(pf.rectangle((1, 1), (128, 128)), conductivity=(1e-3, 1), source=1, temperature=cold_spot)
    problem = pf.Problem(heat, volume_fraction=0.3, filter_radius=0)
    warm, cold = (problem.optimize(warm_up=on, progress=False) for on in (True, False))
    assert not warm.history["coarse"].any() and warm.fun < 1.1 * cold.fun


def test_an_import_warms_up_on_its_own_mesh():
    history = cases.CASES["import"][0]().optimize(max_iter=20, progress=False).history
    assert history["penalty"][0] == 1 and not history["coarse"].any()


@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_iter": 2}, {"max_eval": 1}, {"max_eval": 14}])
def test_a_tight_limit_still_ends_on_the_full_mesh(limit):
    problem = cantilever()
    result = problem.optimize(progress=False, **limit)
    assert (result.history["penalty"][-1], result.history["coarse"][-1]) == (3, 0)
    assert result.fun == pytest.approx(problem.evaluate(result.x)[0], rel=1e-9)
    assert result.nit <= limit.get("max_iter", 99) and result.nfev <= limit.get("max_eval", 99)


def test_loose_solves_lead_to_as_good_a_design_as_exact_ones():
    loose, exact = cantilever(), cantilever(petsc_options={"ksp_rtol": 1e-10})
    first, second = (problem.optimize(warm_up=False, progress=False) for problem in (loose, exact))
    assert converged_but_grey(first) and first.fun <= 1.01 * second.fun
    assert (
        cases.solver_of(loose).iterations / first.nfev < 0.5 * cases.solver_of(exact).iterations / second.nfev
    )


def test_the_iterative_filter_keeps_the_result_exact():
    problem = cantilever(17)
    assert problem._study.design.filtering.maps[0]._solver.ksp.getType() == "cg"
    result = problem.optimize(max_iter=15, progress=False)
    assert result.history["volume_fraction"] == pytest.approx(0.3, abs=1e-5)
    assert result.density.mean() == pytest.approx(0.3, abs=1e-11)
    assert result.density == pytest.approx(problem.physical(result.x), abs=1e-11)


@pytest.mark.parametrize("coarse", [False, True])
@pytest.mark.parametrize(
    "penalty, sharpness", [(3, 0), (1, 0), ([1, 2, 10], 0), (3, 16), (3, [1, 4]), (3, [8, 32])]
)
def test_every_plan_ends_with_the_stated_problem(penalty, sharpness, coarse):
    stated = stated_stages(penalty, sharpness, 1)
    plan = with_warm_up(stated, (1.0, 2.0, 4.0), coarse)
    assert plan[-1] == Stage(np.ravel(penalty)[-1], np.ravel(sharpness)[-1])
    assert {(s.penalty, s.sharpness) for s in stated} <= {(s.penalty, s.sharpness) for s in plan}
    assert plan[0].penalty == 1 and plan[0].coarse == coarse
    assert not any(stage.coarse and stage.sharpness > 2 for stage in plan)


@pytest.mark.parametrize("options", [{}, {"pc_type": "gamg"}])
def test_a_second_run_on_one_problem_repeats_the_first(options):
    """With an adjoint and iterative solves, all of which remember the evaluations before."""
    problem = cantilever(objective=pf.displacement(pf.point(2, 0, 0), "-y"), petsc_options=options)
    first, second = (problem.optimize(max_iter=5, progress=False) for _ in range(2))
    assert first.history["objective"].tolist() == second.history["objective"].tolist()

"""Limits, failures, callbacks and saved runs."""

import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from optim.knapsacks import VARIANTS, Springs, coupled_quadratic

from pcbb_fem import InputError, minimize
from pcbb_fem.optim import Optimiser, check_settings, project

SPRINGS = Springs.drawn(0)


def test_result_is_the_best_iterate_with_its_history():
    fun, weights, _ = coupled_quadratic(0)
    settings = {"weights": weights, "volume": 20, "method": "pcbb"}
    values = minimize(fun, np.zeros(40), **settings).history["objective"]
    climb = int(np.flatnonzero(np.diff(values) > 0)[0]) + 1
    result = minimize(fun, np.zeros(40), **settings, max_iter=climb)
    history = result.history
    assert result.fun == fun(result.x)[0] == history["objective"].min() < history["objective"][-1]
    assert not result.success and "max_iter" in result.message
    assert history["volume"] == pytest.approx(np.full(climb + 1, 20))
    assert history["evaluations"][[0, -1]].tolist() == [1, result.nfev]
    assert np.isnan(history["step"][0]) and np.all(history["step"][1:] > 0)


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize("limit", [1, 2, 7])
def test_limit_of_evaluations_is_exact(name, limit):
    calls = []
    result = minimize(
        lambda x: calls.append(x) or SPRINGS(x), **SPRINGS.settings(), max_eval=limit, **VARIANTS[name]
    )
    assert len(calls) == result.nfev == limit
    assert not result.success and "max_eval" in result.message


def test_callback_can_stop_the_run():
    def callback(result):
        if result.nit == 3:
            raise StopIteration

    result = minimize(SPRINGS, **SPRINGS.settings(), callback=callback)
    assert (result.nit, result.success, result.message) == (3, False, "Stopped on request.")


def test_atol_is_the_papers_test():
    result = minimize(SPRINGS, **SPRINGS.settings(), method="pcbb", tol=0, atol=1e-3)
    x, weights = result.x, SPRINGS.weights
    assert result.success and "atol" in result.message
    assert 1e-9 < np.abs(project(x - SPRINGS(x)[1] / weights, weights, weights @ x) - x).max() <= 1e-3


def test_objective_may_overwrite_its_argument_and_reuse_its_buffer():
    buffer = np.empty(60)

    def careless(x):
        f, buffer[:] = SPRINGS(x)
        x[:] = 9
        return f, buffer

    assert minimize(careless, **SPRINGS.settings()).fun == minimize(SPRINGS, **SPRINGS.settings()).fun


def failing_at(calls, value=np.nan, factor=1.0):
    count = iter(range(1, 10**6))

    def fun(x):
        f, derivative = SPRINGS(x)
        return (f + value, factor * derivative) if next(count) in calls else (f, derivative)

    return fun


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize("fault", [(np.nan, 1), (-np.inf, 1), (0, np.nan)])
def test_trial_that_is_not_finite_shortens_the_step(name, fault):
    result = minimize(failing_at({2, 3, 7}, *fault), **SPRINGS.settings(), **VARIANTS[name])
    assert result.success and result.history["evaluations"][1] >= 4
    assert result.fun == pytest.approx(SPRINGS(SPRINGS.minimum(0.4 * SPRINGS.weights.sum()))[0], rel=5e-3)


@pytest.mark.parametrize("name", VARIANTS)
def test_run_that_cannot_go_on_says_why(name):
    result = minimize(failing_at(range(4, 999)), **SPRINGS.settings(), **VARIANTS[name])
    assert not result.success and "not finite" in result.message
    assert result.fun == SPRINGS(result.x)[0] and result.nfev < 50


@pytest.mark.parametrize("name", ["auto", "pcbb", "mma", "conservative", "simpl"])
def test_wrong_gradient_is_no_success(name):
    result = minimize(failing_at(range(9999), 0, -1), **SPRINGS.settings(), **VARIANTS[name])
    assert not result.success and "Stalled" in result.message


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize("slope", [0.0, -1.0])
def test_stationary_start_succeeds_at_once(name, slope):
    result = minimize(
        lambda x: (slope * x.sum(), np.full(5, slope)), np.linspace(0.1, 0.9, 5), **VARIANTS[name]
    )
    assert result.success and result.nfev == 1


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize("limits", [{"volume": 0}, {"volume": SPRINGS.weights.sum()}, {"bounds": (0.4, 0.4)}])
def test_feasible_set_of_one_point(name, limits):
    assert minimize(SPRINGS, **SPRINGS.settings(), **limits, **VARIANTS[name]).success


@pytest.mark.parametrize("name", VARIANTS)
def test_run_saved_after_every_evaluation_continues_bit_for_bit(name):
    settings = SPRINGS.settings() | VARIANTS[name]
    whole = minimize(failing_at({3, 4, 9}), **settings)
    fun = failing_at({3, 4, 9})
    run = Optimiser(fun, **settings)
    while run.status is None:
        arrays, scalars = run.state()
        run = Optimiser(fun, **settings, state=(arrays, json.loads(json.dumps(scalars, allow_nan=False))))
        run.step(max_eval=run.nfev + 1)
    assert (run.nit, run.nfev, run.best_f) == (whole.nit, whole.nfev, whole.fun)
    assert np.array_equal(run.best_x, whole.x)


def test_state_of_another_run_is_refused():
    state = Optimiser(SPRINGS, **SPRINGS.settings()).state()
    with pytest.raises(InputError, match="used method 'auto'"):
        Optimiser(SPRINGS, **SPRINGS.settings(), method="mma", state=state)
    with pytest.raises(InputError, match="number of cells"):
        Optimiser(SPRINGS, np.zeros(3), state=state)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"method": "newton"}, "'auto', 'pcbb'"),
        ({"options": {"mvoe": 1}}, "no option 'mvoe'.*move"),
        ({"options": {"move": 0}}, "'move' must be"),
        ({"options": [1]}, "dict"),
        ({"method": "pcbb", "options": {"cycle": 1.5}}, "integer"),
        ({"method": "pcbb", "options": {"alpha_min": 2, "alpha_max": 1}}, "exceed"),
        ({"tol": -1}, "tol"),
        ({"atol": np.nan}, "atol"),
        ({"max_iter": -1}, "max_iter"),
        ({"max_eval": 0}, "max_eval"),
        ({"callback": 3}, "callback"),
        ({"fun": None}, "function"),
        ({"fun": lambda x: 1.0}, "pair"),
        ({"fun": lambda x: (1.0, x[1:])}, "shape"),
        ({"fun": lambda x: (np.nan, x)}, "starting point"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        minimize(**{"fun": SPRINGS, **SPRINGS.settings()} | changes)


def test_settings_are_checked_without_a_problem():
    check_settings("mma", {"conservative": True}, None)
    with pytest.raises(InputError, match="no option"):
        check_settings("oc", {"conservative": True}, None)


def test_distributed_objective_needs_its_communicator():
    class Distributed:
        comm = SimpleNamespace(size=2)

        def evaluate(self, x):
            return SPRINGS(x)

    with pytest.raises(InputError, match="comm="):
        minimize(Distributed().evaluate, **SPRINGS.settings())


def test_needs_neither_dolfinx_nor_mpi():
    script = "import sys, pcbb_fem.optim; print({'dolfinx', 'mpi4py', 'petsc4py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_a_line_search_on_a_noisy_function_gives_up_once_shorter_steps_rise_no_less():
    def evaluations(noisy):
        errors = iter([-1.0])  # the start's value is too low, so no trial beats it

        def fun(x):
            return 0.1 * x @ x + next(errors, 0.0), 0.2 * x

        run = Optimiser(fun, np.array([0.2, 0.5, 0.8]), stiff=True, noisy=noisy)
        assert not run.step() and not run.status.success
        return run.nfev

    assert evaluations(True) == 5 and evaluations(False) > 12

import nlopt
import numpy as np
import pytest
from optim.knapsacks import Separable, Springs, coupled_quadratic
from scipy.optimize import brentq
from scipy.special import expit

from pcbb_fem import InputError, minimize


def nlopt_mma(fun, x0, weights):
    def objective(x, derivative):
        f, derivative[:] = fun(x)
        return f

    def excess(x, derivative):
        derivative[:] = weights
        return weights @ (x - x0)

    solver = nlopt.opt(nlopt.LD_MMA, x0.size)
    solver.set_min_objective(objective)
    solver.add_inequality_constraint(excess, 1e-10)
    solver.set_lower_bounds(0.0)
    solver.set_upper_bounds(1.0)
    solver.set_ftol_rel(1e-13)
    solver.set_maxeval(1000)
    return solver.optimize(x0)


@pytest.mark.parametrize("conservative", [False, True])
@pytest.mark.parametrize("kind", ["springs", "quadratic"])
def test_mma_agrees_with_nlopt(conservative, kind):
    springs = Springs.drawn(0, 40)
    fun, weights = (springs, springs.weights) if kind == "springs" else coupled_quadratic(1)[:2]
    start = np.full(40, 0.35)
    settings = {"method": "mma", "tol": 1e-10, "options": {"conservative": conservative}}
    result = minimize(fun, start, weights=weights, volume=(0, weights @ start), **settings)
    assert result.x == pytest.approx(nlopt_mma(fun, start, weights), abs=1e-3)


def test_conservative_mma_takes_inner_cycles_and_never_climbs():
    fun, weights, _ = coupled_quadratic(2)
    settings = {"weights": weights, "method": "mma", "max_iter": 25}
    plain = minimize(fun, np.full(40, 0.4), **settings, options={"move": 1})
    careful = minimize(fun, np.full(40, 0.4), **settings, options={"move": 1, "conservative": True})
    assert plain.nfev == plain.nit + 1 and np.diff(plain.history["objective"]).max() > 0
    assert careful.nfev > careful.nit + 1 and np.diff(careful.history["objective"]).max() < 0


@pytest.mark.parametrize("method", ["mma", "oc", "pcbb"])
def test_move_limit(method):
    springs = Springs.drawn(1)
    result = minimize(springs, **springs.settings(), method=method, max_iter=1, options={"move": 0.05})
    assert np.abs(result.x - 0.4).max() == pytest.approx(0.05)


@pytest.mark.parametrize("method", ["oc", "simpl"])
def test_first_update_is_the_textbook_one(method):
    springs = Springs.drawn(2)
    sensitivity = springs(np.full(60, 0.4))[1] / springs.weights

    def update(t):
        if method == "oc":
            return np.clip(0.4 * np.sqrt(-sensitivity * np.exp(t)), 0.2, 0.6)
        return expit(t - sensitivity / np.abs(sensitivity).max())

    expected = update(brentq(lambda t: springs.weights @ (update(t) - 0.4), -30, 30))
    assert minimize(springs, **springs.settings(), method=method, max_iter=1).x == pytest.approx(expected)


def test_oc_says_when_a_problem_does_not_suit_it():
    problem, start = Separable.drawn(0), np.full(60, 0.5)
    result = minimize(problem, start, method="oc")
    assert not result.success and "does not suit" in result.message
    assert minimize(problem, start, method="oc", max_iter=5, options={"clamp": True}).fun < result.fun
    with pytest.raises(InputError, match="does not suit"):
        minimize(problem, start, bounds=(-1, 1), method="oc")

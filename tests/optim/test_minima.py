"""Every method against minima that are known."""

import numpy as np
import pytest
from optim.knapsacks import VARIANTS, Separable, Springs, coupled_quadratic

from pcbb_fem import minimize
from pcbb_fem.optim import Optimiser

SPECTRAL = ["auto", "pcbb", "spg"]


@pytest.mark.parametrize("name", VARIANTS)
def test_springs_through_feasible_points_only(name):
    springs = Springs.drawn(0)
    volume = 0.4 * springs.weights.sum()

    def fun(x):
        assert x.min() >= 0 and x.max() <= 1
        assert springs.weights @ x == pytest.approx(volume, rel=1e-12)
        return springs(x)

    result = minimize(fun, **springs.settings(), tol=1e-8, **VARIANTS[name])
    assert result.success
    assert result.fun == pytest.approx(springs(springs.minimum(volume))[0], rel=1e-6)


@pytest.mark.parametrize("name", VARIANTS)
def test_default_tolerance_ends_within_half_a_percent(name):
    springs = Springs.drawn(1)
    result = minimize(springs, **springs.settings(), **VARIANTS[name])
    assert result.success and result.nfev < 60
    assert result.fun <= 1.005 * springs(springs.minimum(0.4 * springs.weights.sum()))[0]


@pytest.mark.parametrize("name", [*SPECTRAL, "conservative"])
@pytest.mark.parametrize("metric", ["l2", "euclidean"])
@pytest.mark.parametrize("seed", range(3))
def test_dense_quadratic(name, metric, seed):
    fun, weights, minimum = coupled_quadratic(seed)
    settings = {"weights": weights, "volume": weights @ minimum, "metric": metric, "tol": 1e-11}
    result = minimize(fun, np.zeros(40), **settings, **VARIANTS[name])
    assert result.success
    assert result.x == pytest.approx(minimum, abs=1e-4)


@pytest.mark.parametrize("name", [*SPECTRAL, "conservative", "simpl"])
@pytest.mark.parametrize("shares", [(0.1, 0.3), (0.2, 0.9), (0.8, 0.9)])
def test_range_of_volumes(name, shares):
    problem = Separable.drawn(4)
    least, most = np.multiply(shares, problem.weights.sum())
    volume = np.clip(problem.weights @ np.clip(problem.centre, 0, 1), least, most)
    settings = {"weights": problem.weights, "volume": (least, most), "tol": 1e-7}
    result = minimize(problem, np.full(60, 0.5), **settings, **VARIANTS[name])
    assert result.fun == pytest.approx(problem(problem.minimum(volume))[0], rel=1e-4)
    assert problem.weights @ result.x == pytest.approx(volume, rel=1e-3)


@pytest.mark.parametrize("name", VARIANTS)
def test_upper_limit_on_the_volume_is_filled(name):
    springs = Springs.drawn(2)
    result = minimize(springs, **springs.settings(0.1), volume=(0, 30), tol=1e-6, **VARIANTS[name])
    assert result.fun == pytest.approx(springs(springs.minimum(30))[0], rel=1e-4)


@pytest.mark.parametrize("name", VARIANTS)
def test_fixed_cells_stay_and_do_not_matter(name):
    springs = Springs.drawn(3)

    def padded(x):
        f, derivative = springs(x[:60])
        return f, np.r_[derivative, 1e9, np.nan]

    bounds = np.r_[np.zeros(60), 1, 0], np.r_[np.ones(60), 1, 0]
    settings = {"max_iter": 6, "volume": 25, **VARIANTS[name]}
    result = minimize(
        padded, np.full(62, 0.4), weights=np.r_[springs.weights, 0, 2], bounds=bounds, **settings
    )
    assert result.x == pytest.approx([*minimize(springs, **springs.settings(), **settings).x, 1, 0], abs=1e-8)


@pytest.mark.parametrize("method", SPECTRAL)
def test_badly_scaled_quadratic(method):
    problem = Separable.drawn(5, decades=5)
    settings = {"weights": problem.weights, "volume": 30, "tol": 1e-9, "max_iter": 5000}
    result = minimize(problem, np.full(60, 0.5), method=method, **settings)
    assert result.fun == pytest.approx(problem(problem.minimum(30))[0], rel=1e-6)


@pytest.mark.parametrize("method", SPECTRAL)
def test_rosenbrock_whose_least_value_is_zero(method):
    from scipy.optimize import rosen, rosen_der

    start = np.array([0.2, 1.5, 0.4, 1.9])
    result = minimize(lambda x: (rosen(x), rosen_der(x)), start, bounds=(0, 2), method=method)
    assert result.success
    assert result.x == pytest.approx(np.ones(4), abs=1e-5)


@pytest.mark.parametrize("name", [*SPECTRAL, "mma", "conservative"])
def test_concave_objective_ends_at_the_best_vertex(name):
    gain = np.random.default_rng(6).permutation(np.linspace(1, 2, 30))
    result = minimize(lambda x: (-gain @ x**2, -2 * gain * x), np.full(30, 1 / 3), **VARIANTS[name])
    assert result.success
    assert result.x == pytest.approx(1.0 * (gain > np.sort(gain)[19]), abs=1e-9)


@pytest.mark.parametrize("name", ["auto", "mma", "conservative", "oc", "simpl"])
@pytest.mark.parametrize(("value", "size"), [(1e12, 1), (1e-12, 1), (1, 1e9), (1e-12, 1e-9)])
def test_units_do_not_change_the_iterates(name, value, size):
    springs = Springs.drawn(7)
    plain = minimize(springs, **springs.settings(), **VARIANTS[name])
    scaled = minimize(
        lambda x: [value * part for part in springs(x)],
        np.full(60, 0.4),
        weights=size * springs.weights,
        **VARIANTS[name],
    )
    assert scaled.history["objective"] / value == pytest.approx(plain.history["objective"], rel=1e-9)
    assert scaled.x == pytest.approx(plain.x, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_auto_tolerates_inexact_solves(seed):
    springs, rng, values = Springs.drawn(seed, 400), np.random.default_rng(seed), []

    def inexact(x):
        f, derivative = springs(x)
        values.append(f)
        error = 0.01 * np.ptp(values[-3:]) * rng.normal()
        return f + error, derivative * (1 + 1e-3 * rng.normal(size=x.size))

    result = minimize(inexact, **springs.settings())
    assert result.success and result.nfev < 60
    assert springs(result.x)[0] <= 1.002 * springs(springs.minimum(0.4 * springs.weights.sum()))[0]


def test_auto_does_not_wreck_a_good_start():
    springs = Springs.drawn(8)
    good = springs.minimum(30) + np.random.default_rng(8).normal(0, 0.01, 60)
    result = minimize(springs, good, weights=springs.weights, volume=30, max_iter=8)
    assert result.nfev <= result.nit + 1
    assert np.all(result.history["objective"][1:] < result.history["objective"][0])


def test_auto_only_tries_descent_directions_however_large_its_correction():
    fun, weights, minimum = coupled_quadratic(3)
    slopes = []

    def watched(x):
        if run is not None:
            slopes.append(fun(run.x)[1] @ (x - run.x))
        return fun(x)

    run = None
    options = {"momentum": 0.99, "damping": 3, "pull": 50}
    run = Optimiser(watched, np.zeros(40), weights=weights, volume=weights @ minimum, tol=0, options=options)
    while run.step(max_eval=1500):
        pass
    assert max(slopes) < 1e-12
    assert run.best_f == pytest.approx(10, rel=1e-3)


def test_auto_finds_the_scale_of_a_stiff_start_in_few_trials():
    offset = 1e-4 * np.random.default_rng(9).normal(size=30)
    result = minimize(lambda x: (1 + 1e6 * (x - 0.5) @ (x - 0.5), 2e6 * (x - 0.5)), 0.5 + offset, max_iter=1)
    assert result.nit == 1 and result.nfev <= 6

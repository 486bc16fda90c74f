import numpy as np
import pytest
from optim.knapsacks import brent_projection

from pcbb_fem import InputError, project
from pcbb_fem.optim import projection
from pcbb_fem.optim.feasible import FeasibleSet
from pcbb_fem.optim.projection import projected_step
from pcbb_fem.optim.ranks import Ranks


def feasible_set(x, weights, metric="l2"):
    return FeasibleSet(x, weights, None, (0, 1), metric, Ranks(None))


@pytest.mark.parametrize("metric", ["l2", "euclidean", "array"])
@pytest.mark.parametrize("decades", [0, 1, 8])
def test_agrees_with_brent(metric, decades):
    rng = np.random.default_rng(decades)
    for size in [1, 2, 7, 300] * 8:
        weights = 10 ** rng.uniform(-decades, 0, size)
        lower = rng.uniform(-1, 1, size)
        upper = lower + rng.uniform(0, 2, size) * (np.arange(size) % 5 != 4)
        volume = weights @ (lower + rng.uniform() * (upper - lower))
        x = rng.normal(size=size) * 10 ** rng.uniform(-1, 2)
        diagonal = {"l2": weights, "euclidean": np.ones(size), "array": rng.uniform(0.1, 9, size)}[metric]
        z = project(x, weights, volume, (lower, upper), metric=diagonal if metric == "array" else metric)
        assert np.all((lower <= z) & (z <= upper))
        assert abs(weights @ z - volume) <= 1e-12 * (weights @ np.abs(z))
        assert z == pytest.approx(brent_projection(x, weights, volume, lower, upper, diagonal), abs=1e-7)


def test_feasible_point_is_untouched():
    x, weights = np.random.default_rng(0).uniform(size=(2, 50))
    assert np.array_equal(project(x, weights, weights @ x), x)


@pytest.mark.parametrize(("volume", "expected"), [((0, 1), 1), ((1, 3), 1.7), ((2, np.inf), 2)])
def test_range_binds_only_where_it_must(volume, expected):
    x = np.array([-1, 0.2, 0.5, 3])
    assert project(x, 1, volume) == pytest.approx(brent_projection(x, np.ones(4), expected, 0, 1, 1))


@pytest.mark.parametrize("volume", [0, 3])
def test_volume_at_the_limit_of_the_box(volume):
    assert project([5, -2, 0.3], 1, volume) == pytest.approx(np.full(3, volume / 3), abs=1e-13)


def test_fixed_cell_may_have_no_weight():
    z = project([0.0, 0.0, 0.0], [1, 0, 1], 1, ([0, 1, 0], 1))
    assert z == pytest.approx([0.5, 1, 0.5])


@pytest.mark.parametrize("metric", ["l2", "euclidean"])
def test_huge_step_fills_the_cheapest_cells(metric):
    rng = np.random.default_rng(1)
    weights, sensitivity = 10 ** rng.uniform(-8, 0, 2000), rng.normal(size=2000)
    volume, order = 0.3 * weights.sum(), np.argsort(sensitivity)
    greedy = np.empty(2000)
    greedy[order] = np.clip((volume - np.cumsum(weights[order])) / weights[order] + 1, 0, 1)
    x = np.full(2000, 0.3)
    feasible = feasible_set(x, weights, metric)
    rate = 1e30 * feasible.mobility
    far_off = project(x - rate * sensitivity, weights, volume, metric=metric)
    for z in far_off, projected_step(feasible, x, sensitivity, rate).x:
        assert z == pytest.approx(greedy, abs=1e-8)
        assert weights @ z == pytest.approx(volume, rel=1e-12)


@pytest.mark.parametrize("tie", [0.0, 0.1, -7e9])
@pytest.mark.parametrize("x", [[0.5, 0.2, 0.4, 0.6, 0.8], [0.1, 0.2, 0.4, 0.6, 0.3]])
def test_ties_keep_their_differences_under_a_huge_step(tie, x):
    x = np.array(x)
    sensitivity = tie + np.array([-1, 0, 0, 0, max(np.spacing(abs(tie)), 1e-20)])
    z = projected_step(feasible_set(x, 1), x, sensitivity, 1e30).x
    assert z == pytest.approx([1, *project(x[1:4], 1, x.sum() - 1), 0], abs=1e-12)


def test_ties_far_away_share_the_volume():
    assert project([1e30, 1e30, 1e30, -1e30], [1, 2, 3, 4], 3) == pytest.approx([0.5, 0.5, 0.5, 0])


@pytest.mark.parametrize("alpha", [1e-3, 1, 1e3, 1e30])
def test_work_is_a_few_passes_at_any_size(alpha, monkeypatch):
    ramp, touched = projection._ramp, []
    monkeypatch.setattr(projection, "_ramp", lambda m, p, *rest: touched.append(p.size) or ramp(m, p, *rest))
    x = np.full(200_000, 0.4)
    sensitivity = -np.random.default_rng(2).lognormal(size=x.size)
    z = projected_step(feasible_set(x, 1e-3), x, sensitivity, alpha).x
    assert z.mean() == pytest.approx(0.4, rel=1e-12)
    assert sum(touched) <= 20 * x.size


@pytest.mark.parametrize("metric", ["l2", "euclidean"])
@pytest.mark.parametrize("alpha", [1e-4, 1, 1e4, 1e30])
def test_lemma_3_1_the_direction_descends(metric, alpha):
    rng = np.random.default_rng(3)
    x, weights, derivative = rng.uniform(size=80), rng.uniform(0.1, 3, 80), rng.normal(size=80)
    feasible = feasible_set(x, weights, metric)
    d = projected_step(feasible, x, derivative / weights, alpha * feasible.mobility).x - x
    assert derivative @ d <= -(1 - 1e-6) * (feasible.metric @ d**2) / alpha < 0


@pytest.mark.parametrize("alpha", [1e-4, 1, 1e30])
def test_lemma_3_1_the_direction_vanishes_at_a_stationary_point(alpha):
    x, sensitivity = np.array([0, 0.3, 0.6, 1]), np.array([5, -2, -2, -3.0])
    assert projected_step(feasible_set(x, [1, 2, 3, 4]), x, sensitivity, alpha).x == pytest.approx(
        x, abs=1e-13
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"volume": 4}, "feasible set is empty.*0 to 3"),
        ({"volume": (-2, -1)}, "feasible set is empty"),
        ({"volume": (2, 1)}, "reversed"),
        ({"volume": np.nan}, "volume must be"),
        ({"bounds": (1, 0)}, "lower bound exceeds"),
        ({"bounds": (0, np.inf)}, "must be finite"),
        ({"bounds": 1}, "pair"),
        ({"weights": [1, 0, 1]}, "positive"),
        ({"weights": [1, 1]}, "shape"),
        ({"metric": "l1"}, "metric"),
        ({"metric": [1, -1, 1]}, "positive"),
        ({"x": [0, np.nan, 0]}, "finite"),
        ({"x": np.zeros((3, 1))}, "one-dimensional"),
        ({"x": "abc"}, "real numbers"),
        ({"x": []}, "empty"),
        ({"comm": 2}, "communicator"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        project(**{"x": np.zeros(3), "weights": 1, "volume": 1} | changes)

"""Limits on plain arrays, against closed forms and SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize as scipy_minimize

from pcbb_fem import InputError, minimize, scipy_method

LOADS = np.linspace(1, 9, 40)


def weight(x):
    return x.sum(), np.ones_like(x)


def sag(x):
    return np.sum(LOADS / x) - 500, -LOADS / x**2


@pytest.mark.parametrize("method", ["auto", "pcbb", "mma"])
@pytest.mark.parametrize("unit", [1, 1e-12])
def test_the_lightest_springs_in_series(method, unit):
    def scaled(x):
        return tuple(unit * part for part in weight(x))

    result = minimize(
        scaled, np.full(40, 0.9), bounds=(0.01, 1), constraints=[sag], method=method, max_iter=3000
    )
    assert result.success and result.constraints[0] <= 1e-2
    assert result.x == approx(np.sqrt(LOADS) * np.sqrt(LOADS).sum() / 500, rel=0.02)
    assert result.fun == approx(unit * np.sqrt(LOADS).sum() ** 2 / 500, rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_random_convex_problems_agree_with_slsqp(seed):
    random = np.random.default_rng(seed)
    target, centres = random.uniform(-1, 2, 12), random.uniform(0.2, 0.8, (3, 12))
    reach = np.sum((centres - 0.5) ** 2, axis=1) + 0.3
    balls = NonlinearConstraint(
        lambda x: np.sum((x - centres) ** 2, axis=1), -np.inf, reach, jac=lambda x: 2 * (x - centres)
    )
    shell = NonlinearConstraint(
        lambda x: x[0] * x[1], 0.25, 0.25, jac=lambda x: np.pad([x[1], x[0]], (0, 10))
    )
    settings = {"jac": True, "bounds": [(0, 1)] * 12}
    settings["constraints"] = [balls, LinearConstraint(np.ones((1, 12)), 6, 6), *[shell] * (seed % 2)]
    ours, theirs = (
        scipy_minimize(
            lambda x: (np.sum((x - target) ** 2), 2 * (x - target)),
            np.full(12, 0.5),
            method=method,
            **settings,
        )
        for method in (scipy_method, "SLSQP")
    )
    assert ours.success and ours.x.sum() == approx(6, abs=1e-11) and ours.constraints.max() < 1e-4
    assert ours.fun == approx(theirs.fun, rel=1e-4)


def test_a_constraint_that_cannot_hold_is_named():
    def fine(x):
        return x[0] - 2, np.eye(40)[0]

    result = minimize(weight, np.full(40, 0.2), bounds=(0.01, 0.3), constraints=[fine, sag])
    assert not result.success and "Constraint 1 came no nearer than 166.7" in result.message


def test_the_limit_of_evaluations_counts_real_calls():
    calls = []
    result = minimize(
        lambda x: calls.append(0) or weight(x),
        np.full(40, 0.9),
        bounds=(0.01, 1),
        constraints=[sag],
        max_eval=30,
    )
    assert len(calls) == result.nfev == 30 and "max_eval" in result.message


@pytest.mark.parametrize(
    ("constraints", "message"),
    [(sag, "list of functions"), ([lambda x: 1.0], "a pair"), ([lambda x: ([1, 2], x)], r"shape \(2, 40\)")],
)
def test_mistakes(constraints, message):
    with pytest.raises(InputError, match=message):
        minimize(weight, np.full(40, 0.5), constraints=constraints)

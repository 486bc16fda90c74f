"""Multigrid against a factorisation, against its definition, and across ranks."""

import json

import numpy as np
import pytest
from launching import run_on_ranks
from scipy.sparse import csr_array
from solve import cases

import pcbb_fem as pf
from pcbb_fem.mesh import spaces
from pcbb_fem.run.evaluation import evaluate
from pcbb_fem.solve.cellwise import Smeared
from pcbb_fem.solve.galerkin import Through
from pcbb_fem.solve.hierarchy import coarsenings


def as_scipy(matrix):
    return csr_array(matrix.getValuesCSR()[::-1], shape=matrix.getSize())


@pytest.mark.parametrize("name", cases.CASES)
def test_multigrid_matches_a_factorisation_at_full_contrast(name):
    build, words = cases.CASES[name]
    problem, direct = build(), build(petsc_options={"pc_type": "cholesky"})
    x = cases.lattice(problem)
    (value, gradient), (exact, exact_gradient) = problem.evaluate(x), direct.evaluate(x)
    solver = cases.solver_of(problem)
    assert cases.solver_of(direct).description == "direct"
    assert words in solver.description and solver.fallbacks == 0
    assert value == pytest.approx(exact, rel=1e-6)
    assert gradient == pytest.approx(exact_gradient, abs=1e-5 * np.abs(exact_gradient).max())


def at_random(build, **more):
    problem = build(**more)
    problem.evaluate(np.random.default_rng(0).uniform(0.1, 1, len(problem.weights)))
    return cases.solver_of(problem)


@pytest.mark.parametrize("name", cases.CASES)
def test_coarse_matrices_are_galerkin_products(name):
    solver = at_random(cases.CASES[name][0])
    operator, random = solver.operator, np.random.default_rng(1)
    expected = as_scipy(operator.matrix())
    steps = coarsenings(operator.mesh, operator.space, 0)
    for level, (step, product) in enumerate(zip(steps, solver._method._products)):
        prolong = as_scipy(step.prolongation(operator.block, None if level else operator.fixed))
        expected = prolong.T @ expected @ prolong
        if isinstance(product, Smeared):  # what a coarse solve multiplies with is exact all the same
            x, y = random.normal(size=(2, expected.shape[0]))
            Through(product.transfer, product.result).multiply(x, y)
            assert y == pytest.approx(expected @ x, abs=1e-12 * abs(y).max())
            expected = csr_array([product.result.product(x).copy() for x in np.eye(len(x))])
        else:
            assert abs(as_scipy(product.result.assembled()) - expected).max() <= 1e-12 * abs(expected).max()


def test_a_smeared_level_is_exact_for_an_even_density():
    problem = cases.beam(pf.box((2, 1, 1), (24, 12, 12)))
    problem.evaluate(0.4)
    product = cases.solver_of(problem)._method._products[0]
    x, exact = np.random.default_rng(0).normal(size=(2, product.result.own))
    x[np.repeat(product.points[:, 0] < 0.2, 3)] = 0  # away from the clamp
    Through(product.transfer, product.result).multiply(x, exact)
    assert product.result.product(x) == pytest.approx(exact, abs=1e-13)


@pytest.mark.parametrize("name", ["odd rectangle", "import", "quadratic tetrahedra"])
def test_our_cycle_is_petscs(name):
    ours, theirs = (at_random(cases.CASES[name][0], petsc_options=o) for o in ({}, {"pc_type": "mg"}))
    ours.operator.add_bounds = ours.operator.blocks().add_bounds  # not summed cell by cell
    ours._ready.clear()
    b = np.random.default_rng(0).normal(size=ours.operator.own) * ~ours.operator.fixed
    expected = theirs.precondition(b)
    assert ours.precondition(b) == pytest.approx(expected, abs=1e-6 * abs(expected).max())


@pytest.mark.parametrize("name", [name for name in cases.CASES if name != "finite volumes"])
def test_every_coarse_space_holds_the_linear_functions(name):
    physics = cases.CASES[name][0]()._study.model
    linear = spaces.node_points(physics.mesh, physics.space) @ [1.0, -2.0, 0.5][: physics.mesh.dim] + 3
    steps = coarsenings(physics.mesh, physics.space, 100)
    prolong = steps[0].rows
    for step in steps[1:]:
        prolong = prolong @ step.rows
    assert len(steps) > 1 and prolong.min() >= 0
    coarse = np.linalg.lstsq(prolong.toarray(), linear)[0]
    assert prolong @ coarse == pytest.approx(linear, abs=1e-4 * np.ptp(linear))


def test_iterations_do_not_grow_with_the_mesh():
    counts = []
    for cells in (8, 16, 24):
        problem = cases.beam(pf.box((2, 1, 1), (2 * cells, cells, cells)))
        problem.evaluate(0.3)
        counts.append(cases.solver_of(problem).iterations)
    assert max(counts) <= min(counts) + 6 <= 26


@pytest.mark.parametrize("name", ["odd box", "import", "convection"])
def test_the_objectives_error_is_second_order_in_the_solvers(name):
    problem = cases.CASES[name][0]()
    x = 0.3 + 0.6 * cases.lattice(problem)
    loose = evaluate(problem._study, x, problem._study.stages[-1], 1e-3)[0].objective
    assert 0 < abs(loose / problem.evaluate(x)[0] - 1) < 1e-5


def test_inexact_runs_take_the_same_path_on_one_two_and_three_ranks():
    reports = [json.loads(run_on_ranks(ranks, cases.__file__, check=True).stdout) for ranks in (1, 2, 3)]
    for name, serial in reports[0].items():
        for report in reports[1:]:
            assert report[name][:-1] == pytest.approx(serial[:-1], rel=1e-6), name
            assert abs(report[name][-1] - serial[-1]) <= 2, name

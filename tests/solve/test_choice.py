"""Which solver runs: users' options, fallbacks, and failures that must not pass."""

import numpy as np
import pytest
from solve import cases

import pcbb_fem as pf

# isort: split
import dolfinx
import ufl
from petsc4py import PETSc

build = cases.CASES["odd box"][0]


@pytest.fixture(scope="module")
def exact():
    return build(petsc_options={"pc_type": "lu"}).evaluate(0.3)[0]


@pytest.mark.parametrize(
    "options, ksp, pc",
    [
        ({"pc_type": "gamg"}, "cg", "gamg"),
        ({"ksp_type": "fgmres"}, "fgmres", "python"),
        ({"mg_levels_pc_type": "sor", "mg_levels_ksp_type": "richardson"}, "cg", "mg"),
        ({"pc_type": "jacobi", "ksp_max_it": 5000}, "cg", "jacobi"),
        ({"-pc_type": "lu"}, "preonly", "lu"),
    ],
)
def test_users_options_win(exact, options, ksp, pc):
    problem = build(petsc_options=options)
    assert problem.evaluate(0.3)[0] == pytest.approx(exact, rel=1e-8)
    used = cases.solver_of(problem)._ready[0].ksp
    assert (used.getType(), used.getPC().getType()) == (ksp, pc)


def test_options_in_petscs_database_win_and_stay_as_they_were():
    database = PETSc.Options()
    database["pcbb_ksp_rtol"] = 1e-2
    try:
        before, problem = database.getAll(), build()
        problem.evaluate(0.3)
        assert database.getAll() == before
    finally:
        del database["pcbb_ksp_rtol"]
    assert cases.solver_of(problem)._ready[0].ksp.getTolerances()[0] == 1e-2
    assert cases.solver_of(problem).iterations <= 5


def test_an_unknown_option_value_is_bad_input():
    with pytest.raises(pf.InputError, match="nonsense"):
        build(petsc_options={"pc_type": "nonsense"}).evaluate(0.3)


@pytest.mark.parametrize("options", [{"ksp_max_it": 1}, {"mg_levels_ksp_chebyshev_eigenvalues": "0.01,0.2"}])
def test_a_failed_solve_is_done_again_by_a_sturdier_solver(exact, options, caplog):
    assert build(petsc_options=options).evaluate(0.3)[0] == pytest.approx(exact, rel=1e-8)
    assert "DIVERGED" in caplog.text


@pytest.mark.parametrize("fallbacks, words", [(1, "algebraic"), (2, "direct")])
def test_each_fallback_solves_at_full_contrast(fallbacks, words):
    problem, first = build(), build()
    cases.solver_of(problem).fallbacks = fallbacks
    for x in (0.3, cases.lattice(problem), 0.5):
        assert problem.evaluate(x)[0] == pytest.approx(first.evaluate(x)[0], rel=1e-6)
    assert words in cases.solver_of(problem).description


def own_physics(mesh, wind, dirichlet, **more):
    space = dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 1))

    def residual(u, v, rho):
        return ((0.1 + rho) * ufl.inner(ufl.grad(u), ufl.grad(v)) + wind * u.dx(0) * v - v) * ufl.dx

    physics = pf.Physics(mesh, space, residual, dirichlet=dirichlet)
    return pf.Problem(physics, objective=lambda u, rho: u**2 * ufl.dx, volume_fraction=0.5, **more)


@pytest.mark.parametrize("cells", [10, 115])
def test_a_singular_matrix_is_an_error_for_every_solver(cells):
    with pytest.raises(pf.SolverError, match="singular"):
        own_physics(pf.rectangle((1, 1), (cells, cells)), 0, {}).evaluate(0.5)


def test_an_unsymmetric_adjoint_goes_through_multigrid():
    mesh = pf.box((1, 1, 1), (15, 15, 15))
    problem, direct = (own_physics(mesh, 3, {"xmin": 0}, petsc_options=o) for o in ({}, {"pc_type": "lu"}))
    x = np.random.default_rng(0).random(len(problem.weights))
    (value, gradient), (exact, exact_gradient) = problem.evaluate(x), direct.evaluate(x)
    assert "geometric" in cases.solver_of(problem).description
    assert value == pytest.approx(exact, rel=1e-9)
    assert gradient == pytest.approx(exact_gradient, abs=1e-8 * np.abs(exact_gradient).max())

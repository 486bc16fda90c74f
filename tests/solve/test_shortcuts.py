"""Solves that ignore the void or take several loads at once, against those that do neither."""

from unittest import mock

import numpy as np
import pytest
from solve import cases

import pcbb_fem as pf
from pcbb_fem.run.evaluation import evaluate

# isort: split
import dolfinx
import ufl


def loosely(problem, x):
    """The value and the gradient, and how many loads had to be solved without a shortcut."""
    study, solver = problem._study, cases.solver_of(problem)
    evaluate(study, 0.1 + 0.9 * x, tolerance=1e-2)  # a guess
    with mock.patch.object(solver, "solve", wraps=solver.solve) as plain:
        evaluation, gradient = evaluate(study, x, tolerance=1e-4)
    assert solver.fallbacks == 0
    return evaluation.objective, gradient, plain.call_count


@pytest.mark.parametrize("name", ["odd box", "odd rectangle", "quadratic tetrahedra"])
def test_a_loose_solve_may_ignore_the_void(name):
    problem = cases.CASES[name][0]()
    value, gradient, plain = loosely(problem, x := cases.lattice(problem))
    exact, exact_gradient = problem.evaluate(x)
    assert plain == 0
    assert value == pytest.approx(exact, rel=1e-6)
    assert gradient == pytest.approx(exact_gradient, abs=3e-3 * np.abs(exact_gradient).max())


@pytest.mark.parametrize("why", ["gap", "load", "ramp", "weight", "objective"])
def test_the_void_is_not_ignored_where_it_matters(why):
    more = {"ramp": {"interpolation": "ramp"}, "weight": {"weight": (0, -1, 0)}}.get(why, {})
    mesh = pf.box((2, 1, 1), (24, 12, 12))
    physics = pf.Elasticity(mesh, supports={"xmin": "xyz"}, loads={"xmax": (0, -1, 0)}, **more)
    objective = pf.displacement(pf.point(1, 1, 1), "-y") if why == "objective" else "compliance"
    problem = pf.Problem(physics, objective=objective, volume_fraction=0.3, filter_radius=0)
    x, along = cases.lattice(problem), problem.centres[:, 0]
    x[{"gap": abs(along - 1) < 0.1, "load": along > 1.9}.get(why, along < 0)] = 0
    value, _, plain = loosely(problem, x)
    assert plain
    assert value == pytest.approx(problem.evaluate(x)[0], rel=1e-5)


def test_the_void_is_not_ignored_where_another_term_has_a_slope():
    mesh = pf.rectangle((1, 1), (115, 115))
    space = dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 1))

    def residual(u, v, rho):
        stiffness = (1e-9 + rho**3) * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + rho * u * v * ufl.dx
        return stiffness - ufl.conditional(ufl.SpatialCoordinate(mesh.dolfinx)[0] > 0.99, v, 0) * ufl.dx

    physics = pf.Physics(mesh, space, residual, dirichlet={"xmin": 0})
    problem = pf.Problem(physics, objective="compliance", volume_fraction=0.3, filter_radius=0)
    _, gradient, plain = loosely(problem, x := cases.lattice(problem))
    assert plain and gradient == pytest.approx(problem.evaluate(x)[1], abs=1e-2 * np.abs(gradient).max())


@pytest.mark.parametrize("objective", ["compliance", pf.displacement("xmax")], ids=str)
@pytest.mark.parametrize("degree, count", [(2, 3), (2, 5), (1, 4)])
def test_load_cases_of_any_sizes_are_solved_together(degree, count, objective):
    forces = [(0, -1, 0), (1e6, 0, 0), (0, 0, 1e-6), (1, 1, 1), (0, 2, -1)][:count]
    physics = pf.Elasticity(
        cases.crooked((6, 5, 5) if degree == 2 else (16, 8, 8)),
        supports={"xmin": "xyz"},
        loads=[{"xmax": force} for force in forces],
        springs={"zmin": (0, 0, 1e-3)},
        degree=degree,
    )
    ours, direct = (
        pf.Problem(physics, objective=objective, volume_fraction=0.3, filter_radius=0, petsc_options=options)
        for options in ({}, {"pc_type": "cholesky"})
    )
    x = 0.3 + 0.7 * cases.lattice(ours)
    value, gradient, plain = loosely(ours, x)
    exact, exact_gradient = direct.evaluate(x)
    assert plain == (count == 5) * (1 if objective == "compliance" else 2)
    assert value == pytest.approx(exact, rel=1e-6)
    assert gradient == pytest.approx(exact_gradient, abs=1e-3 * np.abs(exact_gradient).max())
    for state, expected in zip(*(problem._study.analysis.states for problem in (ours, direct))):
        assert state == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())

"""The stored matrices, Newton's method and changed constants, against plain DOLFINx and SciPy."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from parts import block, distorted, grey, plain
from pytest import approx
from scipy.sparse import diags_array
from scipy.sparse.linalg import spsolve
from ufl import dx, grad, inner

import pcbb_fem as pf
from pcbb_fem.solve.cell_matrices import CellMatrices


def by_dolfinx(mesh, space, residual, objective, density):
    """The objective and its gradient, for a linear residual that is held at 0 on x = 0."""
    fem = dolfinx.fem
    u, adjoint, rho = fem.Function(space), fem.Function(space), fem.Function(mesh._domain.cell_space)
    rho.x.array[:] = density
    form, goal = residual(u, ufl.TestFunction(space), rho), objective(u, rho)
    free = np.repeat(space.tabulate_dof_coordinates()[:, 0] > 1e-9, space.dofmap.bs)
    matrix = fem.assemble_matrix(fem.form(ufl.derivative(form, u))).to_scipy().tocsr()[free][:, free]
    scale = diags_array(matrix.diagonal() ** -0.5)

    def solved(matrix, vector):
        return scale @ spsolve(
            (scale @ matrix @ scale).tocsc(), scale @ fem.assemble_vector(fem.form(vector)).array[free]
        )

    u.x.array[free] = -solved(matrix, form)
    adjoint.x.array[free] = solved(matrix.T, ufl.derivative(goal, u))
    slopes = (ufl.derivative(f, rho) for f in (goal, residual(u, adjoint, rho)))
    direct, through_state = (fem.assemble_vector(fem.form(slope)).array for slope in slopes)
    return fem.assemble_scalar(fem.form(goal)), direct - through_state


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("cell", "shape"), [("triangle", (2,)), ("hexahedron", ())])
def test_random_forms_with_coefficients_across_twenty_orders(cell, shape, seed):
    random, mesh = np.random.default_rng(seed), block(cell, (4, 3, 2), distorted)
    space = dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 1, shape))
    c = [dolfinx.fem.Constant(mesh.dolfinx, 10 ** random.uniform(-10, 10)) for _ in range(9)]

    def residual(u, v, rho):
        inside = (c[0] + c[1] * rho**3) * inner(grad(u), grad(v)) + (c[2] * rho + c[3] / (1 + rho)) * inner(
            u, v
        )
        return (inside - c[4] * (v[1] if shape else v)) * dx + (c[5] + c[6] * rho**2) * inner(u, v) * ufl.ds

    def objective(u, rho):
        return (c[7] * inner(grad(u), grad(u)) + c[8] * rho * inner(u, u)) * dx

    problem = plain(pf.Physics(mesh, space, residual, dirichlet={"xmin": 0}), objective=objective)
    assert isinstance(problem._study.analysis.equation.stored, CellMatrices)
    value, gradient = problem.evaluate(grey(problem))
    expected, slopes = by_dolfinx(mesh, space, residual, objective, grey(problem))
    assert value == approx(expected, rel=1e-7, abs=0)
    assert gradient == approx(slopes, rel=0, abs=1e-6 * np.abs(slopes).max())


def test_check_gradient_notices_stored_matrices_that_are_consistent_but_wrong():
    problem = plain(pf.Heat(block(), source=1, temperature={"xmin": 0}))
    assert pf.check_gradient(problem).mismatch < 1e-9
    problem._study.analysis.equation.stored.terms[0].stack.data *= 1.01
    check = pf.check_gradient(problem)
    assert not check and check.orders.min() > 1.8 and check.mismatch == approx(0.01, rel=0.05)


def test_a_weak_reaction_beside_strong_diffusion_still_acts_on_a_high_level():
    mesh = block()
    space = dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 2))

    def residual(u, v, rho):
        return rho * (1e13 * inner(grad(u), grad(v)) + u * v) * dx

    physics = pf.Physics(mesh, space, residual, dirichlet={"xmin": 1e6})
    slope = pf.measure(physics, lambda u, rho: inner(grad(u), grad(u)) * dx)
    assert slope == approx(1e-7**2 * 2**3 / 3, rel=1e-2, abs=0)


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_a_one_way_coupling_between_fields_of_unlike_size(mixed, unit):
    """The first field drives the second, whose equation is nonlinear if they are mixed."""
    mesh = block(divisions=(6, 2))
    scalar = basix.ufl.element("Lagrange", "quadrilateral", 1)
    element = basix.ufl.mixed_element([scalar] * 2) if mixed else ("Lagrange", 1, (2,))
    space = dolfinx.fem.functionspace(mesh.dolfinx, element)

    def evaluated(size):
        size = dolfinx.fem.Constant(mesh.dolfinx, size)

        def residual(u, v, rho):
            k = rho * (1 + u[1] ** 2 if mixed else 1)
            first = rho * inner(grad(u[0]), grad(v[0])) - size * v[0]
            return (first + k * inner(grad(u[1]), grad(v[1])) - u[0] / size * v[1]) * dx

        problem = plain(
            pf.Physics(mesh, space, residual, dirichlet={"xmin": 0}), objective=lambda u, rho: u[1] * dx
        )
        return problem.evaluate(grey(problem))

    (value, gradient), expected = evaluated(unit), evaluated(1.0)
    assert (value, gradient) == (approx(expected[0], rel=1e-8), approx(expected[1], rel=1e-6))


def test_a_changed_constant_gives_what_a_new_problem_gives():
    mesh = block()
    space = dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 1))
    wind, bed, price = (dolfinx.fem.Constant(mesh.dolfinx, 0.0) for _ in range(3))

    def residual(u, v, rho):
        return (rho * inner(grad(u), grad(v)) + wind * u.dx(0) * v + bed * rho**2 * u * v - v) * dx

    def new():
        physics = pf.Physics(mesh, space, residual, dirichlet={"xmin": 0})
        return plain(physics, objective=lambda u, rho: price * rho * u**2 * dx)

    old = new()
    for wind.value, bed.value, price.value in [(0, 0, 1), (0, 2, 0), (5, 2, 3), (0, 0, 1)]:
        (value, gradient), expected = old.evaluate(0.4), new().evaluate(0.4)
        assert (value, gradient) == (approx(expected[0]), approx(expected[1]))


@pytest.mark.parametrize("variant", ["bernstein", "gll_warped"])
def test_other_bases_of_one_space_give_one_answer(variant):
    def value(variant):
        mesh = block("triangle", (40, 36))
        element = basix.ufl.element("Lagrange", "triangle", 3, basix.LagrangeVariant[variant])
        space = dolfinx.fem.functionspace(mesh.dolfinx, element)

        def residual(u, v, rho):
            return (rho * inner(grad(u), grad(v)) - v) * dx

        return pf.measure(pf.Physics(mesh, space, residual, dirichlet={"xmin": 1}), "compliance")

    assert value(variant) == approx(2 + 2**3 / 3)

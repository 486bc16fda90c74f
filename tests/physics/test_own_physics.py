"""Residuals and objectives that a user writes."""

from contextlib import nullcontext

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx.fem.petsc import LinearProblem
from parts import WORLD, block, cantilever, conductor, distorted, everywhere, grey, nodal_error, plain
from pytest import approx
from ufl import dx, grad, inner

import pcbb_fem as pf


def lagrange(mesh, *shape):
    return dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 1, shape))


def diffusion(u, v):
    return inner(grad(u), grad(v))


LINEAR = {
    "unsymmetric": lambda u, v, rho, x: (0.1 + rho) * diffusion(u, v) * dx + 3 * u.dx(0) * v * dx - v * dx,
    "two factors": lambda u, v, rho, x: (rho**2 * diffusion(u, v) + (1 - rho) * u * v - rho * v) * dx,
    "density mixed with position": lambda u, v, rho, x: (x[0] + rho) ** 2 * diffusion(u, v) * dx - v * dx,
    "density on the boundary": lambda u, v, rho, x: rho * diffusion(u, v) * dx + rho * (u - 2) * v * ufl.ds,
    "a factor that is zero at one half": lambda u, v, rho, x: (
        (diffusion(u, v) + (rho - 0.5) * u.dx(1) * v - v) * dx
    ),
    "a condition on the density": lambda u, v, rho, x: (
        (ufl.conditional(rho > 0.25, rho, 0.25) * diffusion(u, v) - v) * dx
    ),
}


@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_residual_is_solved_as_dolfinx_solves_it(name):
    mesh = block("triangle", (6, 4), distorted)
    space, x = lagrange(mesh), ufl.SpatialCoordinate(mesh.dolfinx)
    physics = pf.Physics(
        mesh, space, lambda u, v, rho: LINEAR[name](u, v, rho, x), dirichlet={"xmin": lambda x: 1 + x[1]}
    )
    problem = plain(physics, objective=lambda u, rho: (u - 1) ** 2 * (1 + rho) * dx)
    design = grey(problem)

    rho, held = dolfinx.fem.Function(mesh._domain.cell_space), dolfinx.fem.Function(space)
    rho.x.array[: len(design)] = design
    rho.x.scatter_forward()
    held.interpolate(lambda x: 1 + x[1])
    wall = dolfinx.fem.dirichletbc(held, dolfinx.fem.locate_dofs_geometrical(space, lambda x: x[0] < 1e-9))
    expected = LinearProblem(
        *ufl.system(LINEAR[name](ufl.TrialFunction(space), ufl.TestFunction(space), rho, x)),
        bcs=[wall],
        petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
        petsc_options_prefix="expected_",
    ).solve()
    assert problem.state(design).x.array == approx(expected.x.array, rel=1e-8)
    assert pf.check_gradient(problem)


def test_a_nonlinear_residual():
    """With k = 1 + u², the integral u + u³/3 is linear in x."""
    mesh = block(divisions=(8, 2))

    def residual(u, v, rho, penalty):
        return (1e-3 + rho**penalty) * (1 + u**2) * diffusion(u, v) * ufl.dx - v * mesh.ds("xmax")

    physics = pf.Physics(mesh, lagrange(mesh), residual, dirichlet={"xmin": 1})
    problem = pf.Problem(physics, objective=lambda u, rho: u**2 * ufl.dx, volume_fraction=0.3, penalty=2)
    state = problem.state(0.5)
    state.x.array[:] += state.x.array**3 / 3
    assert nodal_error(state, lambda x: 4 / 3 + x[0] / 0.251) < 1e-8
    assert pf.check_gradient(problem)
    assert pf.check_gradient(plain(physics))
    assert problem.optimize(max_iter=10, progress=False).fun < 0.9 * problem.evaluate(0.3)[0]


def test_a_residual_derived_from_an_energy():
    mesh = block("triangle", (6, 3))

    def residual(u, v, rho):
        stretch = ufl.variable(ufl.Identity(2) + grad(u))
        volume = ufl.det(stretch)
        energy = (0.01 + rho**3) * (inner(stretch, stretch) / 2 - ufl.ln(volume) + (volume - 1) ** 2)
        return ufl.derivative(energy * dx, u, v) + 0.005 * v[1] * mesh.ds("xmax")

    physics = pf.Physics(mesh, lagrange(mesh, 2), residual, dirichlet={"xmin": (0, 0)})
    assert pf.check_gradient(plain(physics))


def test_coupled_fields_with_values_by_subspace_and_component(folder):
    """A free bar that is evenly warm grows evenly."""
    mesh = block()
    elements = [basix.ufl.element("Lagrange", "quadrilateral", 1, shape=shape) for shape in ((), (2,))]
    space = dolfinx.fem.functionspace(mesh.dolfinx, basix.ufl.mixed_element(elements))

    def residual(state, test, rho):
        (t, u), (s, v) = ufl.split(state), ufl.split(test)
        strain = ufl.sym(grad(u)) - 0.01 * t * ufl.Identity(2)
        return (0.01 + rho**3) * (diffusion(t, s) + inner(strain, grad(v))) * dx

    def warmed(far_end):
        held = {"xmin": {0: 5, 1: {"x": 0}}, "ymin": {1: {1: lambda x: 0 * x[0]}}, "xmax": {0: far_end}}
        physics = pf.Physics(mesh, space, residual, dirichlet=held, names=("temperature", "displacement"))
        return plain(physics, objective=pf.displacement("xmax", "x"))

    even = warmed(5)
    assert even.evaluate(grey(even))[0] == approx(0.1)
    assert pf.check_gradient(warmed(0))
    even.optimize(max_iter=0, output=folder, progress=False)
    stored = pf.load_result(folder)
    assert stored.fields["temperature"] == approx(5)
    assert stored.fields["displacement"] == approx(0.05 * stored.points)


def test_a_mixed_method_with_a_flux_space(folder):
    mesh = block("triangle")
    elements = [basix.ufl.element("RT", "triangle", 1), basix.ufl.element("DG", "triangle", 0)]
    space = dolfinx.fem.functionspace(mesh.dolfinx, basix.ufl.mixed_element(elements))

    def residual(state, test, rho):
        (q, t), (r, s) = ufl.split(state), ufl.split(test)
        return (inner(q, r) / (1 + rho) - t * ufl.div(r) - s * ufl.div(q)) * dx

    held = {"xmax": {0: (-3, 0)}, "ymin": {0: 0}, "ymax": {0: 0}}
    physics = pf.Physics(mesh, space, residual, dirichlet=held, names=("flux", "temperature"))
    problem = plain(physics, objective=lambda state, rho: state[2] * dx)
    assert pf.check_gradient(problem)
    problem.optimize(max_iter=0, output=folder, progress=False)
    stored = pf.load_result(folder)
    assert stored.fields["temperature"] == approx(2 * stored.centres[:, 0])
    assert stored.fields["flux"][:, 0] == approx(-3)


def test_constants_and_functions_may_change_after_the_problem_is_made():
    mesh = block()
    k, flux, price = (dolfinx.fem.Constant(mesh.dolfinx, 1.0) for _ in range(3))
    field = dolfinx.fem.Function(lagrange(mesh))
    field.x.array[:] = 1

    def residual(u, v, rho):
        return k * rho * field * diffusion(u, v) * dx - flux * v * mesh.ds("xmax")

    physics = pf.Physics(mesh, lagrange(mesh), residual, dirichlet={"xmin": 0})
    problem = plain(physics, objective=lambda u, rho: price * diffusion(u, u) * dx)
    assert problem.evaluate(1)[0] == approx(2)
    k.value, flux.value, price.value, field.x.array[:] = 2, 3, 5, 7
    assert problem.evaluate(1)[0] == approx(2 * 5 * (3 / 14) ** 2)


def test_a_fixed_value_may_be_a_constant_or_a_function():
    mesh = block()
    field = dolfinx.fem.Function(lagrange(mesh))
    field.interpolate(lambda x: 3 + x[0])
    held = {"xmin": dolfinx.fem.Constant(mesh.dolfinx, 3.0), "xmax": field}
    problem = plain(pf.Heat(mesh, temperature=held), objective="gradient")
    assert nodal_error(problem.state(0.5), lambda x: 3 + x[0]) < 1e-9
    held["xmin"].value = 4
    with pytest.raises(pf.InputError, match="fixed value on 'xmin' has changed"):
        problem.evaluate(0.5)


def test_values_that_ufl_reduces_to_literals():
    mesh = block()
    zero = 0 * ufl.SpatialCoordinate(mesh.dolfinx)[0]
    heat = pf.Heat(
        mesh, conductivity=(1 + zero, 2), source=zero, temperature={"xmin": zero}, flux={"xmax": 1}
    )
    assert plain(heat).evaluate(0)[0] == approx(2)


def test_interior_facets_need_ghost_cells():
    mesh = pf.Mesh(dolfinx.mesh.create_unit_square(WORLD, 4, 4, ghost_mode=dolfinx.mesh.GhostMode.none))
    with pytest.raises(pf.InputError, match="ghost cells") if WORLD.size > 1 else nullcontext():
        problem = conductor(mesh, objective=lambda u, rho: abs(ufl.jump(rho)) * ufl.dS, filter_radius=0)
        assert problem.evaluate(1.0 - 0.5 * (problem.centres[:, 0] < 0.5))[0] == approx(0.5)


def test_an_objective_may_take_the_penalty_or_leave_out_the_state():
    problem = conductor(
        block(), objective=lambda u, rho, penalty: rho**penalty * dx, penalty=2, filter_radius=0
    )
    value, gradient = problem.evaluate(0.3)
    assert value == approx(2 * 0.09)
    assert gradient == approx(0.6 * problem.weights)


@pytest.mark.parametrize(("given", "taken"), [(None, 0.5), (0, 0), ([0.01, 0.1], 0.1)])
def test_a_users_penalty_may_be_small_and_have_its_own_default(given, taken):
    mesh = block()

    def residual(u, v, rho, penalty=0.5):
        return (penalty + rho) * diffusion(u, v) * dx - v * mesh.ds("xmax")

    problem = plain(pf.Physics(mesh, lagrange(mesh), residual, dirichlet={"xmin": 0}), penalty=given)
    assert problem.evaluate(1)[0] == approx(2 / (1 + taken))


def test_a_users_own_tagged_measure():
    mesh = block()
    facets = dolfinx.mesh.locate_entities_boundary(mesh.dolfinx, 1, lambda x: x[0] > 1.99)
    ds = ufl.Measure(
        "ds", domain=mesh.dolfinx, subdomain_data=dolfinx.mesh.meshtags(mesh.dolfinx, 1, facets, 1)
    )

    def residual(u, v, rho):
        return rho * diffusion(u, v) * dx + (u - 1) * v * mesh.ds("xmin") - v * ds(1)

    assert nodal_error(plain(pf.Physics(mesh, lagrange(mesh), residual)).state(1), lambda x: 2 + x[0]) < 1e-9


@pytest.mark.parametrize(
    ("make", "objective", "solves"),
    [(conductor, "compliance", 0), (cantilever, "compliance", 0), (conductor, "gradient", 1)],
)
def test_a_self_adjoint_problem_needs_no_adjoint_solve(make, objective, solves):
    problem = make(objective=objective)
    problem.evaluate(grey(problem))
    assert problem._study.analysis.adjoint_solves == solves


def test_the_adjoint_of_compliance_is_the_state():
    problem = conductor()
    design = grey(problem)
    assert problem.adjoint(design).x.array == approx(problem.state(design).x.array)


def test_driving_it_by_hand():
    p = conductor()
    feasible = {"weights": p.weights, "volume": p.volume, "bounds": p.bounds}
    start = np.full(len(p.weights), 0.4)
    result = pf.minimize(p.evaluate, start, **feasible, comm=p.comm, max_iter=10)
    assert result.fun < 0.8 * p.evaluate(start)[0]
    assert everywhere(p, p.physical(result.x)).mean() == approx(0.4)
    if WORLD.size > 1:
        with pytest.raises(pf.InputError, match="comm"):
            pf.minimize(p.evaluate, start, **feasible)

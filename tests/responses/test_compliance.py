"""The compliance means what the user means, whatever drives the state and wherever its zero lies."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
from parts import block, everywhere, grey, near, plain
from pytest import approx
from ufl import dx, grad, inner

import pcbb_fem as pf

SHAPES = ["quadrilateral", "hexahedron"]


def patch(x):
    return (x[0] > 1.99) & (x[1] < 0.7)


def conductor(cell, scheme, drive, zero=0.0, sign=1.0, unit=1.0):
    def degrees(value):
        return zero + sign * value

    mesh = block(cell, (8, 6, 2), lambda x: unit * x)
    end = pf.faces(lambda x: patch(x / unit))
    drives = {
        "source": {
            "source": sign / unit**2,
            "temperature": {end: zero},
            "convection": {"xmin": (3 / unit, zero)},
        },
        "film": {"source": sign / unit**2, "convection": {end: (30 / unit, zero)}},
        "link": {"temperature": {end: degrees(80), "xmin": degrees(5)}},
        "films": {"convection": {end: (30 / unit, degrees(80)), "xmin": (50 / unit, degrees(5))}},
        "all": {
            "flux": {"ymax": sign / unit},
            "temperature": {end: lambda x: degrees(x[1] / unit)},
            "convection": {"xmin": (3 / unit, degrees(-1))},
        },
    }
    return pf.Problem(pf.Heat(mesh, scheme=scheme, **drives[drive]), volume_fraction=0.4)


def design(problem):
    return everywhere(problem, problem.optimize(max_iter=6, warm_up=False, progress=False).density)


@pytest.mark.parametrize("drive", ["source", "film", "link", "films", "all"])
@pytest.mark.parametrize(("cell", "scheme"), [(SHAPES[0], "fe"), (SHAPES[0], "fv"), (SHAPES[1], "fe")])
def test_the_zero_the_sign_and_the_units_of_heat_leave_the_design_alone(cell, scheme, drive):
    problem = conductor(cell, scheme, drive)
    assert design(conductor(cell, scheme, drive, 293.15, -1.0, 1e-3)) == approx(design(problem), abs=1e-5)
    assert pf.check_gradient(problem)


@pytest.mark.parametrize("scheme", ["fe", "fv"])
def test_that_of_a_link_is_minus_its_conductance_times_the_difference_squared(scheme):
    walls = pf.Heat(block(), conductivity=(1, 4), temperature={"xmin": 300, "xmax": 310}, scheme=scheme)
    assert pf.measure(walls, "compliance") == approx(-4 / 2 * 10**2)
    films = pf.Heat(
        block(), conductivity=(1, 4), convection={"xmin": (2, 300), "xmax": (1, 310)}, scheme=scheme
    )
    assert pf.measure(films, "compliance") == approx(-(10**2) / (1 / 2 + 2 / 4 + 1))


@pytest.mark.parametrize("scheme", ["fe", "fv"])
def test_with_one_sink_it_is_power_times_temperature_even_if_that_changes(scheme):
    mesh = block()
    ambient = dolfinx.fem.Constant(mesh.dolfinx, 0.0)
    heat = pf.Heat(
        mesh, conductivity=(1, 4), flux={"xmax": 3}, convection={"xmin": (2, ambient)}, scheme=scheme
    )
    problem = plain(heat)
    cold, gradient = problem.evaluate(grey(problem))
    ambient.value = 293
    assert problem.evaluate(grey(problem)) == (approx(cold + 3 * 293), approx(gradient))


def link(cell, shift=0.0, **more):
    mesh = block(cell, (8, 6, 2))
    rest = (shift, 0, 0)[: mesh.dim]
    return pf.Elasticity(mesh, supports={"xmin": rest, patch: {"x": shift, "y": -0.01}}, **more)


@pytest.mark.parametrize("cell", SHAPES)
def test_a_rigid_shift_of_the_supports_leaves_the_design_alone(cell):
    def problem(shift):
        load = (1e-5, 0, 0)[: 2 + (cell == "hexahedron")]
        return pf.Problem(link(cell, shift, loads={"ymax": load}, weight=load), volume_fraction=0.4)

    assert design(problem(5.0)) == approx(design(problem(0.0)), abs=1e-5)
    assert pf.check_gradient(problem(5.0))


def test_that_of_a_stretched_bar_is_minus_its_stiffness_times_the_stretch_squared():
    bar = pf.Elasticity(block(), young=7, supports={"xmin": "x", "ymin": "y", "xmax": {"x": 0.1}})
    assert pf.measure(bar, "compliance") == approx(-7 / 2 * 0.1**2)


def test_a_moved_support_that_strains_nothing_gets_a_warning():
    lever = pf.Elasticity(block(), supports={pf.point(0, 0): "xy", pf.point(2, 0): {"y": 0.1}})
    result = pf.Problem(lever, volume_fraction=0.5).optimize(max_iter=2, progress=False)
    assert any("strains nothing" in warning for warning in result.warnings)


@pytest.mark.parametrize("kind", ["linear", "unsymmetric", "nonlinear"])
def test_the_sign_and_the_zero_of_a_users_equation_leave_the_design_alone(kind):
    def problem(sign, zero):
        def residual(u, v, rho):
            k = (0.01 + rho**3) * (1 + (u - zero) ** 2 if kind == "nonlinear" else 1)
            wind = 0.1 * u.dx(1) * v if kind == "unsymmetric" else 0
            return sign * (
                (k * inner(grad(u), grad(v)) + wind - 0.1 * rho * v) * dx + (u - zero) * v * mesh.ds("ymax")
            )

        mesh = block(divisions=(8, 6))
        space = dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 1))
        held = {near(0, 0): zero, patch: zero + 0.5}
        return pf.Problem(pf.Physics(mesh, space, residual, dirichlet=held), volume_fraction=0.4)

    assert design(problem(-1, 293)) == approx(design(problem(1, 0)), abs=1e-5)
    assert pf.check_gradient(problem(-1, 293))


def test_each_field_of_a_mixed_state_has_its_own_sign():
    mesh = block()
    element = basix.ufl.element("Lagrange", "quadrilateral", 1)
    space = dolfinx.fem.functionspace(mesh.dolfinx, basix.ufl.mixed_element([element] * 2))

    def value(signs):
        def residual(u, v, rho):
            return sum(s * (rho * inner(grad(u[i]), grad(v[i])) - v[i]) * dx for i, s in enumerate(signs))

        return pf.measure(pf.Physics(mesh, space, residual, dirichlet={"xmin": 0}), "compliance")

    assert value((1, -1)) == approx(value((1, 1))) == approx(2 * 2**3 / 3, rel=0.02)


def test_the_solid_part_is_measured_and_may_be_asked_for():
    bar = pf.Elasticity(block(), poisson=0, supports={"xmin": "xy"}, loads={"xmax": (1, 0)})
    assert (pf.measure(bar, "compliance"), pf.measure(bar, "compliance", 0.5)) == approx((2, 16))
    result = pf.Problem(bar, volume_fraction=1).optimize(progress=False)
    assert (result.fun, result.success, result.warnings) == (approx(2), True, [])
    with pytest.raises(pf.InputError, match="between 0 and 1"):
        pf.measure(bar, "compliance", np.array(7850.0))

"""Each response against a closed form, and each gradient by a Taylor test."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from parts import CELLS, block, distorted, grey, plain
from pytest import approx

import pcbb_fem as pf
from pcbb_fem.optim.lagrangian import Lagrangian
from pcbb_fem.optim.ranks import Ranks
from pcbb_fem.run.continuation import Stage
from pcbb_fem.run.evaluation import evaluate

ROLLERS = {"xmin": "x", "ymin": "y", "zmin": "z"}


def bar(cell="quadrilateral", **more):
    """Pulled by 3, and in a second case pushed by 5. Its section is 1 in 2D, and 0.5 in 3D."""
    mesh = block(cell, (4, 3, 2), distorted)
    loads = [{"xmax": (force, 0, 0)[: mesh.dim]} for force in (3, -5)]
    return pf.Elasticity(
        mesh, young=10, poisson=0, supports=dict(list(ROLLERS.items())[: mesh.dim]), loads=loads, **more
    )


@pytest.mark.parametrize("cell", CELLS)
def test_a_bar_in_two_load_cases(cell):
    physics, area = bar(cell, density=7), 1 if CELLS[cell] == 2 else 0.5
    stretch = 2 / (10 * area)
    expected = [
        (pf.mass(), 7 * 2 * area),
        (pf.volume_fraction(), 1),
        (pf.compliance(), 34 * stretch),
        (pf.compliance(case=0), 9 * stretch),
        (pf.worst(pf.compliance()), 25 * stretch),
        (pf.displacement("xmax", "x"), -2 * stretch),
        (pf.displacement("xmax"), 8 * stretch),
        (pf.worst(pf.displacement("xmax")), 5 * stretch),
        (pf.stress(), 5 / area),
        (pf.stress(case=0), 3 / area),
        (pf.peak(lambda u, rho: u[0].dx(0)), 0.3 / area),
        (pf.integral(lambda u, rho: u[0].dx(0) * ufl.dx), -0.4),
        (2 * pf.mass() - pf.stress() / 5 + np.float64(3) * pf.volume_fraction(), 28 * area - 1 / area + 3),
        (sum([pf.compliance(), pf.mass()]), 34 * stretch + 14 * area),
    ]
    for response, value in expected:
        assert pf.measure(physics, response) == approx(value), response


def test_mass_has_the_thickness_and_the_density_but_not_what_is_attached():
    physics = bar(thickness=0.1, density=lambda x: 1 + x[0] * 0, masses={"xmax": 5})
    assert pf.measure(physics, pf.mass(), 0.5) == approx(0.1)
    assert pf.measure(pf.Heat(block(), temperature={"xmin": 0}), pf.mass()) == approx(2)


def test_stress_looks_where_it_is_told_and_not_at_void():
    mesh = block(divisions=(8, 4))
    physics = pf.Elasticity(mesh, poisson=0, supports={"xmin": "xy"}, weight=(1, 0))
    assert pf.measure(physics, pf.stress()) == approx(1.875)
    assert pf.measure(physics, pf.stress(exclude="xmin")) == approx(1.625)
    assert pf.measure(physics, pf.stress(lambda x: x[0] > 1)) == approx(0.875)
    assert pf.measure(physics, pf.stress(pf.point(2, 0))) == approx(0.125)
    pulled = pf.Elasticity(mesh, poisson=0, supports={"xmin": "xy"}, loads={"xmax": (1e-9, 0)})
    problem = plain(pulled)
    assert problem.measure(pf.stress(lambda x: x[0] > 1), 1.0 * (problem.centres[:, 0] < 1)) == 0


@pytest.mark.parametrize("scheme", ["fe", "fv"])
def test_the_hottest_point(scheme):
    heat = pf.Heat(
        block(divisions=(8, 2)),
        conductivity=(1, 4),
        temperature={"xmin": 293},
        flux={"xmax": 2},
        scheme=scheme,
    )
    inset = 0.125 * (scheme == "fv")
    assert pf.measure(heat, pf.temperature()) == approx(293 + (2 - inset) / 2, abs=1e-9)
    assert pf.measure(heat, pf.temperature(lambda x: x[0] < 1.01)) == approx(293 + (1 - inset) / 2, abs=1e-9)


def test_a_fin_is_cooled_on_the_surface_that_the_design_gives_it():
    """A fin of length 2 and thickness 0.1 takes k A m tanh(m L) for each degree at its root."""
    mesh, k, h = pf.rectangle((2, 0.3), (80, 6)), 200, 5
    root = pf.faces(lambda x: (x[0] < 1e-9) & (abs(x[1] - 0.15) < 0.051))
    heat = pf.Heat(mesh, conductivity=(1e-9, k), flux={root: 10}, surface_convection=(h, 20))
    problem, m = plain(heat), np.sqrt(2 * h / (k * 0.1))
    rise = problem.measure(pf.temperature(root), 1.0 * (abs(problem.centres[:, 1] - 0.15) < 0.05)) - 20
    assert rise == approx(10 / (k * m * np.tanh(2 * m)), rel=2e-3)


def cantilever(cell):
    mesh = block(cell, (6, 4, 2), distorted)
    loads = [{"xmax": force[: mesh.dim]} for force in ((-1e-2, -1e-3, 0), (-8e-3, 2e-3, 1e-4))]
    return pf.Elasticity(
        mesh,
        supports={"xmin": "xyz"[: mesh.dim]},
        loads=loads,
        masses={"xmax": 0.2},
        weight=(0, -1e-3, 0)[: mesh.dim],
    )


STRUCTURAL = {
    "stress": pf.stress(exclude="xmin"),
    "frequency": -pf.frequency(),
    "second frequency": pf.frequency(2),
    "buckling": pf.buckling(),
    "length": pf.worst(pf.displacement("xmax")),
    "peak": pf.peak(lambda u, rho, penalty: -(rho**penalty) * ufl.exp(u[0])),
    "sum": pf.mass() + 100 * pf.compliance(1) + pf.stress(case=0),
}


@pytest.mark.parametrize("name", STRUCTURAL)
@pytest.mark.parametrize("cell", ["quadrilateral", "tetrahedron"])
def test_gradients_as_objective_and_as_limit(cell, name):
    physics, response = cantilever(cell), STRUCTURAL[name]
    value = pf.measure(physics, response, 0.5)
    problem = pf.Problem(
        physics, objective=response, constraints=[response <= value, response >= value], sharpness=2
    )
    assert pf.check_gradient(problem)


def test_gradients_of_a_heat_sink():
    heat = pf.Heat(block(divisions=(8, 4)), flux={"ymin": 1}, surface_convection=(3, 293))
    limits = [pf.temperature("ymin") <= 294]
    assert pf.check_gradient(pf.Problem(heat, constraints=limits, volume_fraction=0.4, sharpness=0))


def test_the_gradient_of_the_whole_merit_with_its_penalty_on_greyness():
    study = pf.Problem(
        cantilever("quadrilateral"), objective=pf.mass(), constraints=[pf.stress(exclude="xmin") <= 0.1]
    )._study
    stage = Stage(3, 4.0, progress=0.4, greyness_weight=0.2)
    x, direction = 0.3 + 0.4 * study.mesh.random(0), study.mesh.random(1) * study.design.passive.active

    def merit(x):
        def weigh(scale, constraints):
            return Lagrangian.first(1.0, constraints).weights(constraints, study.shares)

        found, gradient = evaluate(study, x, stage, weigh=weigh)
        lagrangian = Lagrangian.first(1.0, found.constraints)
        added, _ = lagrangian.terms(found.constraints, study.shares, Ranks(study.comm))
        assert added > 0
        return found.objective + added, gradient

    slope = study.comm.allreduce(merit(x)[1] @ direction)
    ahead, behind = (merit(x + h * direction)[0] for h in (1e-6, -1e-6))
    assert slope == approx((ahead - behind) / 2e-6, rel=1e-5)


def test_a_problem_measures_what_measure_does_and_true_peaks():
    physics = cantilever("quadrilateral")
    problem = pf.Problem(physics, objective=pf.stress(), volume_fraction=0.5)
    x = grey(problem)
    peak = problem.measure(pf.stress(), x)
    assert peak == approx(pf.measure(physics, pf.stress(), problem.physical(x)))
    assert peak < problem.evaluate(x)[0] < 1.5 * peak


HEAT = {"source": 1, "temperature": {"xmin": 0}}
MISTAKES = [
    (lambda: pf.measure(pf.Heat(block(), **HEAT), pf.stress()), "needs Elasticity"),
    (lambda: pf.measure(pf.Heat(block(), **HEAT), pf.frequency()), "needs Elasticity"),
    (lambda: pf.measure(bar(), pf.temperature()), "scalar field"),
    (lambda: pf.measure(bar(), pf.stress(case=2)), "from 0 to 1"),
    (lambda: pf.measure(bar(), pf.stress(exclude=lambda x: x[0] < 9)), "Exclude less"),
    (lambda: pf.measure(bar(), pf.peak(lambda u, rho: u[0] * ufl.dx)), "UFL scalar"),
    (lambda: pf.measure(pf.Elasticity(block(), supports={"xmin": "xy"}), pf.buckling()), "no load"),
    (lambda: pf.frequency(0), "mode must be"),
    (lambda: pf.stress() <= "high", "limit on stress"),
    (lambda: 1 <= pf.stress() <= 2, "two limits"),
    (lambda: pf.mass() + 1, "Move it to the limit"),
    (lambda: pf.mass() * pf.mass(), "factor"),
    (lambda: pf.Problem(bar()), "Give volume_fraction, or limits"),
    (lambda: pf.Problem(bar(), constraints=[pf.stress()]), "must list limits"),
    (lambda: pf.Problem(bar(), objective=pf.stress() <= 1, volume_fraction=0.5), "under constraints"),
    (lambda: pf.Problem(bar(), volume_fraction=0.5, sharpness="high"), "Unknown sharpness"),
    (lambda: pf.Heat(block(), source=1, surface_convection=(1, 0), scheme="fv"), 'scheme="fe"'),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_is_refused(mistake, message):
    with pytest.raises(pf.InputError, match=message):
        mistake()


def test_the_temperature_of_a_mixed_state_is_the_field_of_that_name():
    mesh = block(divisions=(4, 2))
    scalar = basix.ufl.element("Lagrange", "quadrilateral", 1)
    space = dolfinx.fem.functionspace(mesh.dolfinx, basix.ufl.mixed_element([scalar, scalar]))

    def hottest(names):
        def residual(u, v, rho):
            return (rho * ufl.inner(ufl.grad(u), ufl.grad(v)) - 5 * v[0] - v[1]) * ufl.dx

        physics = pf.Physics(mesh, space, residual, dirichlet={"xmin": {0: 0, 1: 0}}, names=names)
        return pf.measure(physics, pf.temperature())

    assert hottest(("pressure", "temperature")) == approx(2)  # source × length² / 2
    assert hottest(("T", "p")) == approx(10)
    with pytest.raises(pf.InputError, match="no pressure"):
        hottest(("p", "pore pressure"))

"""The solver for mixed spaces in 3D, against a closed form and against factors of DOLFINx's own matrix."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from parts import block, distorted, grey, nodal_error, plain
from pytest import approx

import pcbb_fem as pf
from pcbb_fem.run.evaluation import evaluate

SPLIT = "GMRES with multigrid on each field"


def solver_of(problem):
    return problem._study.analysis.equation.solvers[0]


def duct(mesh, scale=1.0, **more):
    inflow = {"xmin": lambda x: (x[1] * (scale - x[1]) * x[2] * (scale / 2 - x[2]) / scale**4, 0, 0)}
    return pf.Stokes(mesh, velocity=inflow, outlet="xmax", **more)


def heated(mesh):
    """Temperature and displacement, in units that are far apart. The matrix is not symmetric."""
    shapes = [basix.ufl.element("Lagrange", "hexahedron", 1, shape=shape) for shape in ((), (3,))]
    space = dolfinx.fem.functionspace(mesh.dolfinx, basix.ufl.mixed_element(shapes))

    def residual(state, test, rho):
        (t, u), (s, v) = ufl.split(state), ufl.split(test)
        stress = 2e11 * (ufl.sym(ufl.grad(u)) + (ufl.div(u) / 2 - 1e-5 * t) * ufl.Identity(3))
        inside = 50 * ufl.inner(ufl.grad(t), ufl.grad(s)) + ufl.inner(stress, ufl.grad(v))
        return ((1e-3 + rho**3) * inside - 1e3 * s + 1e4 * v[2]) * mesh.dx()

    return pf.Physics(mesh, space, residual, dirichlet={"xmin": 0})


def test_a_channel_has_poiseuilles_flow():
    def parabola(x):
        return (x[1] * (1 - x[1]), 0, 0)

    velocity = {"zmin": {"z": 0}, "zmax": {"z": 0}, "xmin": parabola, "xmax": parabola}
    flow = pf.Stokes(block("hexahedron", (8, 4, 4)), viscosity=3, velocity=velocity, resistance=(1, 0))
    problem = plain(flow, objective="dissipation")
    assert problem.evaluate(1)[0] == approx(3 / 2 * 1 / 3, rel=1e-8)
    assert nodal_error(problem.state(1).sub(0).collapse(), parabola) < 1e-8
    assert solver_of(problem).description == SPLIT


CASES = {
    "tetrahedra, with an adjoint": lambda: (
        duct(block("tetrahedron", (7, 4, 4), distorted)),
        pf.displacement(pf.point(1, 0.4, 0.2), "x"),
    ),
    "water in microns": lambda: (
        duct(block("hexahedron", (8, 4, 4), lambda x: 1e-6 * x), 1e-6, viscosity=1e-3),
        "dissipation",
    ),
    "thermoelastic": lambda: (
        heated(mesh := block("hexahedron", (16, 8, 6))),
        lambda u, rho: u[3] * mesh.dx(),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_the_factors_of_the_plain_matrix(name):
    physics, objective = CASES[name]()
    ours = plain(physics, objective=objective)
    direct = plain(physics, objective=objective, petsc_options={"pc_type": "lu"})._study.plain()
    design = grey(ours)
    (value, gradient), (evaluation, expected) = ours.evaluate(design), evaluate(direct, design)
    assert (solver_of(ours).description, direct.analysis.equation.solvers[0].description) == (SPLIT, "direct")
    assert value == approx(evaluation.objective, rel=1e-7)
    assert gradient == approx(expected, abs=1e-6 * max(ours.comm.allgather(np.abs(expected).max())))


def test_the_iterations_stay_level_with_size_and_contrast():
    counts = []
    for divisions, solid in (((8, 4, 4), 1e2), ((8, 4, 4), 1e7), ((16, 8, 8), 1e7)):
        problem = plain(duct(block("hexahedron", divisions), resistance=(solid, 0)), objective="dissipation")
        problem.evaluate(1.0 * (np.abs(problem.centres[:, 1] - 0.5) < 0.25))
        assert solver_of(problem).description == SPLIT
        counts.append(solver_of(problem).iterations)
    assert max(counts) < 2 * min(counts)

"""The design map against its definitions, and every derivative against Taylor's theorem."""

import numpy as np
import pytest
from parts import (
    CELLS,
    WORLD,
    block,
    cantilever,
    conductor,
    distorted,
    everywhere,
    graded,
    grey,
    own_cells,
    plain,
)
from pytest import approx

import pcbb_fem as pf

PASSIVE = {"solid": lambda x: x[0] > 1.8, "void": lambda x: np.hypot(x[0] - 1, x[1] - 0.5) < 0.2}


def volumes_of(problem):
    return everywhere(problem, problem._study.mesh.cell_volumes)


def fraction(problem, density):
    return np.average(everywhere(problem, density), weights=volumes_of(problem))


def matrix_of(problem):
    cells = own_cells(problem)
    columns = [problem.physical(1.0 * (cells == cell)) for cell in range(problem._study.mesh.num_cells)]
    return everywhere(problem, np.column_stack(columns))


@pytest.mark.parametrize("radius", [0.75, 5])
@pytest.mark.parametrize("move", [None, graded])
@pytest.mark.parametrize("cell", CELLS)
def test_the_cone_filter_is_its_definition(cell, move, radius):
    problem = conductor(block(cell, (9, 4, 2), move), filter="cone", filter_radius=radius)
    centres, design = everywhere(problem, problem.centres), grey(problem)
    cone = np.maximum(radius - np.linalg.norm(centres[:, None] - centres, axis=2), 0) * volumes_of(problem)
    expected = cone @ everywhere(problem, design) / cone.sum(axis=1)
    assert everywhere(problem, problem.physical(design)) == approx(expected, abs=1e-12)


def test_a_wide_cone_on_a_grid_keeps_black_and_white_within_bounds():
    problem = cantilever(block(divisions=(80, 40)), filter="cone", filter_radius=0.35, penalty=2.5)
    design = 1.0 * (problem.centres[:, 0] < 1)
    density = problem.physical(design)
    assert 0 <= density.min() <= density.max() <= 1
    assert np.isfinite(problem.evaluate(design)[1]).all()


def test_the_helmholtz_filter_damps_a_wave_as_its_equation_does():
    problem = conductor(block(divisions=(100, 2)), filter_radius=0.9)
    wave = np.cos(np.pi * problem.centres[:, 0])
    assert problem.physical((1 + wave) / 2) == approx((1 + wave / (1 + 0.9**2 / 12 * np.pi**2)) / 2, abs=1e-4)


@pytest.mark.filterwarnings("ignore:filter_radius")
@pytest.mark.parametrize("radius", [0.05, 0.8])
@pytest.mark.parametrize("kind", ["helmholtz", "cone"])
def test_filters_are_means_on_graded_tetrahedra(kind, radius):
    problem = conductor(
        block("tetrahedron", (4, 3, 2), lambda x: distorted(graded(x))), filter=kind, filter_radius=radius
    )
    matrix = matrix_of(problem)
    assert matrix.min() >= 0
    assert matrix.sum(axis=1) == approx(1, abs=1e-12)
    assert everywhere(problem, problem.weights) == approx(volumes_of(problem) @ matrix)


@pytest.mark.parametrize("sharpness", [0, 1e-3, 8, 512])
@pytest.mark.parametrize("kind", ["helmholtz", "cone"])
def test_a_feasible_design_has_the_volume_and_the_passive_cells(kind, sharpness):
    problem = conductor(block("triangle", (16, 8), graded), filter=kind, sharpness=sharpness, **PASSIVE)
    design = pf.project(grey(problem), problem.weights, problem.volume, problem.bounds, comm=WORLD)
    density = problem.physical(design)
    assert fraction(problem, density) == approx(0.4, abs=1e-11)
    assert 0 <= density.min() <= density.max() <= 1
    assert np.all(density[PASSIVE["solid"](problem.centres.T)] == 1)
    assert np.all(density[PASSIVE["void"](problem.centres.T)] == 0)


def test_a_filter_that_iterates_loosely_in_a_run_is_exact_in_the_result():
    problem = conductor(block("hexahedron", (40, 20, 11)))
    result = problem.optimize(max_iter=3, warm_up=False, progress=False)
    assert result.density == approx(problem.physical(result.x), abs=1e-11)
    assert fraction(problem, result.density) == approx(0.4, abs=1e-10)


def test_the_step_is_a_tanh_that_keeps_the_volume():
    problem = conductor(filter_radius=0, sharpness=[1, 6])
    design = 0.1 + 0.8 * problem.centres[:, 0] / 2  # symmetric about one half, which is then the threshold
    assert problem.physical(design) == approx((1 + np.tanh(6 * (design - 0.5)) / np.tanh(3)) / 2)
    assert problem.physical(1.0 * (design > 0.3)) == approx(1.0 * (design > 0.3))


@pytest.mark.parametrize(
    ("cell", "axes"), [("quadrilateral", "x"), ("quadrilateral", "xy"), ("hexahedron", "z")]
)
def test_a_mirrored_design_is_symmetric(cell, axes):
    divisions = (7, 4, 3)[: CELLS[cell]]
    problem = conductor(block(cell, divisions), symmetry=axes)
    result = problem.optimize(x0=grey(problem), max_iter=3, progress=False)
    density = everywhere(problem, result.density).reshape(divisions, order="F")
    assert density.mean() == approx(0.4)
    assert np.ptp(density) > 0.01
    for axis in axes:
        assert density == approx(np.flip(density, "xyz".index(axis)), abs=1e-12)


def test_a_volume_limit_is_used_only_as_far_as_it_pays():
    wanted = conductor(volume_fraction=(0, 0.4))
    assert fraction(wanted, wanted.optimize(max_iter=20, progress=False).density) == approx(0.4)
    mesh = block()
    content = conductor(
        mesh, volume_fraction=(0, 0.4), objective=lambda u, rho: (1 + (rho - 0.25) ** 2) * mesh.dx()
    )
    assert content.optimize(tol=1e-9, progress=False).density == approx(0.25, abs=1e-3)


def heat(**more):
    mesh = block(divisions=(6, 4), move=graded)
    return pf.Heat(
        mesh, source=1, temperature={"xmin": 3}, flux={"ymax": 1}, convection={"xmax": (2, 1)}, **more
    )


def solid(cell="quadrilateral", **more):
    mesh = block(cell, move=distorted)
    return pf.Elasticity(
        mesh, **{"supports": {"xmin": "xyz"[: mesh.dim]}, "loads": {"xmax": (0, -1, 0)[: mesh.dim]}} | more
    )


def flow(**more):
    return pf.Stokes(
        block("triangle", (6, 4)),
        velocity={"xmin": lambda x: (x[1] * (1 - x[1]), 0)} | more.pop("velocity", {}),
        **more,
    )


PROBLEMS = {
    "heat": lambda: plain(heat()),
    "heat, gradient": lambda: plain(heat(), objective="gradient"),
    "heat, ramp": lambda: plain(heat(interpolation="ramp")),
    "finite volumes": lambda: plain(heat(scheme="fv")),
    "finite volumes, gradient": lambda: plain(heat(scheme="fv"), objective="gradient"),
    "plate": lambda: plain(solid()),
    "solid": lambda: plain(solid("hexahedron")),
    "weight": lambda: plain(solid("triangle", weight=(0, -5), degree=2)),
    "moved support": lambda: plain(solid(supports={"xmin": "xy", pf.point(2, 0): {"x": 5}})),
    "pressure and cases": lambda: plain(solid(pressure=[{"ymax": 1}, {"ymin": 2}])),
    "mechanism": lambda: plain(
        solid(springs={pf.point(2, 1): (0.1, 0), "ymin": (0, 0.1)}),
        objective=pf.displacement(pf.point(2, 1), "x"),
    ),
    "flow": lambda: plain(
        flow(velocity={"xmax": lambda x: (x[1] ** 2 * (1 - x[1]) * 2, 0)}), objective="dissipation"
    ),
    "flow, outlet": lambda: plain(flow(outlet="ymax"), objective="dissipation"),
    "flow, velocity": lambda: plain(flow(outlet="xmax"), objective=pf.displacement(pf.point(1, 0.5), "x")),
    "helmholtz": lambda: conductor(block("triangle", move=graded)),
    "cone": lambda: conductor(block("triangle", move=graded), filter="cone"),
    "cone on a grid": lambda: conductor(filter="cone"),
    "step": lambda: conductor(sharpness=8),
    "passive": lambda: conductor(**PASSIVE),
    "every map": lambda: conductor(
        block("triangle", (16, 8), graded), filter="cone", sharpness=4, symmetry="y", **PASSIVE
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_taylor_remainders_fall_at_second_order(name):
    problem = PROBLEMS[name]()
    check = pf.check_gradient(problem)
    assert check, check
    assert check.orders[-1] == approx(2, abs=0.1)


@pytest.mark.parametrize("factor", [1.01, 0, -1, np.nan])
def test_the_taylor_test_fails_on_a_wrong_gradient(factor):
    problem = conductor()
    right = problem.evaluate
    problem.evaluate = lambda x: (right(x)[0], factor * right(x)[1])
    check = pf.check_gradient(problem)
    assert not check
    assert "FAILED" in str(check)


@pytest.mark.parametrize("x", [0.0, 1.0])
def test_the_taylor_test_stays_within_the_bounds(x):
    assert pf.check_gradient(conductor(penalty=2, **PASSIVE), x)

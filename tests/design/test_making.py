"""The maps for making a design: their definitions, their transposes, and what they refuse."""

import numpy as np
import pytest
from parts import WORLD, block, cantilever, conductor, distorted, everywhere, from_arrays, grey, own_cells
from pytest import approx
from scipy import ndimage

import pcbb_fem as pf
from pcbb_fem.design.maps import MapParameters
from pcbb_fem.design.process import EXACT
from pcbb_fem.run.continuation import Stage
from pcbb_fem.run.evaluation import evaluate


def grid(*shape, cell=None):
    make = pf.rectangle if len(shape) == 2 else pf.box
    return make(shape, shape, **({"cell": cell} if cell else {}))


def image(problem, values, shape):
    return everywhere(problem, values).reshape(shape, order="F")


def restricted(process, shape):
    """A random design, and what the process alone makes of it, by [x, y, z]."""
    problem = conductor(grid(*shape), process=process)
    design = grey(problem)
    made = problem._study.design.making.restrictions[0].apply(design, EXACT)[0]
    return image(problem, design, shape), image(problem, made, shape)


def ring(sectors, cell="quadrilateral"):
    radii, angles = np.meshgrid(np.linspace(1, 2, 5), 2 * np.pi * np.arange(sectors) / sectors)
    points = np.column_stack([3 + (radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()])
    nodes = np.arange(len(points)).reshape(sectors, -1)
    after = np.roll(nodes, -1, axis=0)
    cells = np.stack([nodes[:, :-1], nodes[:, 1:], after[:, :-1], after[:, 1:]], axis=-1).reshape(-1, 4)
    return from_arrays(points, cell, cells)


def wheel(mesh, **settings):
    return pf.Problem(pf.Heat(mesh, source=1, temperature={"boundary": 0}), volume_fraction=0.5, **settings)


@pytest.mark.parametrize(("direction", "shape"), [("y", (9, 6)), ("-x", (7, 5)), ("z", (5, 4, 6))])
def test_printing_is_langelaars_sweep(direction, shape):
    axis, way = "xyz".index(direction[-1]), -1 if "-" in direction else 1
    design, made = (np.moveaxis(each, axis, 0)[::way] for each in restricted(pf.printing(direction), shape))
    cross = ndimage.generate_binary_structure(len(shape) - 1, 1)
    for layer in range(1, len(design)):
        design[layer] = np.minimum(design[layer], ndimage.maximum_filter(design[layer - 1], footprint=cross))
    assert made == approx(design, abs=1e-9)


@pytest.mark.parametrize("angle", [0, 20, 30, 45, 60, 75])
def test_support_spreads_from_one_cell_at_the_angle(angle):
    problem = conductor(grid(81, 11), process=pf.printing("y", angle))
    x, y = problem.centres.T
    made = problem._study.design.making.restrictions[0].apply(
        1.0 * ((y > 1) | (np.abs(x - 40.5) < 0.1)), EXACT
    )[0]
    assert made == approx(1.0 * (np.abs(x - 40.5) <= (y - 0.5) * np.tan(np.radians(angle)) + 1e-6), abs=1e-9)


@pytest.mark.parametrize(
    ("process", "sides"),
    [
        (pf.casting("z"), [(2, 1)]),
        (pf.casting("-y", split=True), [(1, 1), (1, -1)]),
        (pf.milling(["x", (0, 0, -3), "y"]), [(0, 1), (2, -1), (1, 1)]),
    ],
    ids=repr,
)
def test_what_is_solid_casts_a_shadow_from_each_side(process, sides):
    problem = conductor(grid(7, 6, 5), process=process)
    design = 1.0 * (grey(problem) > 0.8)
    made = problem._study.design.making.restrictions[0].apply(design, EXACT)[0]
    solid = image(problem, design, (7, 6, 5))
    shadows = [
        np.moveaxis(np.maximum.accumulate(np.moveaxis(solid, axis, 0)[::-way])[::-way], 0, axis)
        for axis, way in sides
    ]
    assert image(problem, made, (7, 6, 5)) == approx(np.min(shadows, axis=0), abs=1e-9)


def test_a_shadow_crosses_a_gap_in_the_mesh():
    problem = wheel(ring(48), process=pf.casting("y"), solid=lambda x: x[1] > 1.6)
    x, y = problem.centres.T
    assert np.all(problem.bounds[0][(np.abs(x - 3) < 0.7) & (y < 0)] == 1)
    assert np.all(problem.bounds[0][np.abs(x - 3) > 1.5] == 0)


def test_an_extrusion_is_exact_on_prisms_of_any_section():
    def warp(points):
        return np.column_stack([distorted(points[:, :2]), points[:, 2] ** 2 / 0.5])

    problem = conductor(block("hexahedron", (8, 5, 4), warp), process=pf.extrusion("z"), filter="cone")
    density = image(problem, problem.physical(grey(problem)), (8, 5, 4))
    assert np.ptp(density) > 0.5 and np.ptp(density, axis=2).max() == 0


def test_sectors_are_equal_and_keep_what_one_of_them_keeps():
    problem = wheel(ring(30), symmetry=["y", pf.cyclic(5)], solid=lambda x: x[0] > 4.8)
    density = everywhere(problem, problem.physical(grey(problem))).reshape(30, 4)
    assert density == approx(np.roll(density, 6, axis=0), abs=1e-12)
    assert density == approx(density[::-1], abs=1e-12)
    assert np.ptp(density[:, 1]) > 1e-3 and np.count_nonzero(density == 1) % 5 == 0 and density.max() == 1


BLOCK = {"solid": lambda x: (np.abs(x[0] - 1) < 0.15) & (np.abs(x[1] - 0.6) < 0.15)}
HOLE = {"void": lambda x: (np.abs(x[0] - 0.5) < 0.15) & (x[1] > 0.7)}
RULED = {
    "printing": lambda: cantilever(process=pf.printing("y", 60), **BLOCK),
    "printing, tetrahedra": lambda: conductor(
        block("tetrahedron", (6, 4, 3), distorted), process=pf.printing((1, 0.1, 0.2), 50)
    ),
    "printing both ways up": lambda: conductor(process=pf.printing("y"), symmetry="y"),
    "casting": lambda: conductor(block("triangle", (14, 7), distorted), process=pf.casting((1, 3)), **HOLE),
    "milling": lambda: conductor(block("hexahedron", (8, 4, 3)), process=pf.milling(["z", "-z", "x"])),
    "extrusion": lambda: conductor(block("tetrahedron", (6, 4, 3), distorted), process=pf.extrusion("y")),
    "members": lambda: cantilever(min_member=0.3, filter="cone", **BLOCK),
    "sectors": lambda: wheel(ring(32), symmetry=pf.cyclic(3), sharpness="auto"),
    "all": lambda: conductor(
        block("hexahedron", (8, 8, 4), lambda x: x * (0.5, 1, 1)),
        process=[pf.printing("z"), pf.milling(["x", "-x", "y", "-y"])],
        symmetry=pf.cyclic(4),
        min_member=0.3,
    ),
}


@pytest.mark.parametrize("name", RULED)
def test_the_volume_is_that_of_the_design_that_is_made(name):
    problem = RULED[name]()
    design = pf.project(grey(problem), problem.weights, problem.volume, problem.bounds, comm=WORLD)
    study = problem._study
    for sharpness in (0, 4, study.stages[-1].sharpness):
        density = study.design.apply(design, MapParameters(sharpness))[0]
        assert study.mesh.mean(density) == approx(study.most_material, abs=1e-9)
        assert 0 <= density.min() <= density.max() <= 1


@pytest.mark.parametrize("name", RULED)
def test_the_gradient_passes_the_users_check(name):
    check = pf.check_gradient(RULED[name]())
    assert check, check


@pytest.mark.parametrize("hides_thin", [False, True])
@pytest.mark.parametrize("name", RULED)
def test_the_merit_of_a_search_has_its_derivative(name, hides_thin):
    problem = RULED[name]()
    stage = Stage(3, 5.0, greyness_weight=0.3, hides_thin=hides_thin)
    lower, upper = problem.bounds
    x = lower + (upper - lower) * (0.55 + 0.3 * np.sin(4 * problem.centres[:, :2]).prod(axis=1))
    way = (upper - lower) * np.cos(own_cells(problem))
    above, below = (evaluate(problem._study, x + h * way, stage)[0].objective for h in (1e-5, -1e-5))
    slope = WORLD.allreduce(evaluate(problem._study, x, stage)[1] @ way)
    assert slope == approx((above - below) / 2e-5, rel=1e-3)


def test_a_tool_is_left_a_way_to_a_void_region():
    pocket = {"void": lambda x: (np.abs(x[0] - 4) < 1) & (np.abs(x[1] - 5) < 1)}
    problem = conductor(grid(20, 10), process=pf.milling(["x", "-x"]), **pocket)
    x, y = problem.centres.T
    assert np.array_equal(problem.bounds[1] == 0, (x < 5) & (np.abs(y - 5) < 1))


def beneath(x):
    return (np.abs(x[0] - 1) < 0.6) & (x[1] < 0.45)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: conductor(min_member=0.2), "below what the mesh resolves.*at least 0.251.*cells of 0.1"),
        (lambda: conductor(min_member=1.5), "No member .* fits"),
        (lambda: conductor(min_member="thick"), "min_member must be a finite number"),
        (lambda: conductor(process=pf.printing("y"), void=beneath, **BLOCK), "100% of the kept .* overhang"),
        (
            lambda: wheel(ring(48), process=pf.printing("y", 30), solid=lambda x: x[1] > 0.7),
            "another direction",
        ),
        (lambda: conductor(process=pf.printing((1, 1), 10)), "and the process leave room"),
        (lambda: conductor(process=pf.casting("y"), void=beneath, **BLOCK), "behind solid ones.*split=True"),
        (lambda: conductor(process=pf.extrusion("y"), void=beneath, **BLOCK), "like solid ones"),
        (lambda: conductor(process=pf.casting("y"), symmetry="y"), "casting.* is not symmetric about y"),
        (lambda: conductor(symmetry=pf.cyclic(4)), r"not symmetric in 4 sectors round \(1, 0.5\)"),
        (lambda: wheel(ring(30), symmetry=pf.cyclic(5, centre=(0, 0))), "not symmetric.*the centre"),
        (lambda: conductor(symmetry=pf.cyclic(2, axis="x")), 'axis of cyclic is "z"'),
        (lambda: conductor(symmetry=pf.cyclic(10**9)), "narrower than a cell"),
        (lambda: conductor(process=pf.printing("z")), "Unknown direction of printing 'z'"),
        (lambda: conductor(process="printing"), "process must be"),
        (lambda: conductor(process=pf.printing), "process must be"),
        (lambda: pf.printing("up"), "Unknown direction"),
        (lambda: pf.printing("z", 90), "angle"),
        (lambda: pf.casting((0, 0, 0)), "zero"),
        (lambda: pf.casting("z", "yes"), "split"),
        (lambda: pf.milling([]), "needs a side"),
        (lambda: pf.cyclic(2.5), "whole number"),
    ],
)
def test_a_rule_that_cannot_work_is_refused(make, words):
    with pytest.raises(pf.InputError, match=words):
        make()

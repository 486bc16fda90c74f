"""Elasticity against closed forms."""

import numpy as np
import pytest
from parts import CELLS, block, distorted, grey, grouped, near, nodal_error, plain
from pytest import approx

import pcbb_fem as pf

ROLLERS = {2: {"xmin": "x", "ymin": "y"}, 3: {"xmin": "x", "ymin": "y", "zmin": "z"}}


def stored_fields(problem, folder):
    problem.optimize(x0=1, max_iter=0, output=folder, progress=False)
    return pf.load_result(folder).fields


@pytest.mark.parametrize(("cell", "degree"), [*((cell, 1) for cell in CELLS), ("triangle", 2)])
def test_a_bar_stretches_evenly_on_distorted_cells(cell, degree):
    mesh = block(cell, (4, 3, 3), distorted)
    dim, area = mesh.dim, mesh.volume / 2
    bar = pf.Elasticity(
        mesh, young=200, poisson=0.25, supports=ROLLERS[dim], loads={"xmax": (5, 0, 0)[:dim]}, degree=degree
    )
    problem, strain = plain(bar), 5 / area / (200 * 0.5**3)
    assert (
        nodal_error(
            problem.state(0.5), lambda x: (strain * x[0], -strain / 4 * x[1], -strain / 4 * x[2])[:dim]
        )
        < 1e-7
    )
    assert problem.evaluate(0.5)[0] == approx(5 * 2 * strain)


@pytest.mark.parametrize(
    ("plane", "along", "across", "von_mises"), [("stress", 1, -0.3, 1), ("strain", 0.91, -0.39, 0.79**0.5)]
)
def test_plane_states_thickness_and_von_mises(plane, along, across, von_mises, folder):
    plate = pf.Elasticity(
        block(), young=7, plane=plane, thickness=0.25, supports=ROLLERS[2], loads={"xmax": (3, 0)}
    )
    problem = plain(plate, volume_fraction=(0, 1))
    assert nodal_error(problem.state(1), lambda x: (12 / 7 * along * x[0], 12 / 7 * across * x[1])) < 1e-9
    assert stored_fields(problem, folder)["von_mises"] == approx(12 * von_mises)


def test_pure_shear_in_3d(folder):
    def exact(x):
        return 0.01 * x[1], 0, 0

    solid = pf.Elasticity(block("hexahedron", (3, 3, 3)), young=2.6, supports={"boundary": exact})
    problem = plain(solid, objective=pf.displacement(pf.point(1, 0.4, 0.2), "x"), volume_fraction=(0, 1))
    assert problem.evaluate(1)[0] == approx(0.004)
    assert stored_fields(problem, folder)["von_mises"] == approx(0.01 * 3**0.5)


@pytest.mark.parametrize(
    ("cell", "settings", "strain"), [("quadrilateral", {"thickness": 3}, 0.7), ("hexahedron", {}, 0.4)]
)
def test_pressure_squeezes_evenly(cell, settings, strain):
    mesh = block(cell, move=distorted)
    solid = pf.Elasticity(mesh, supports=ROLLERS[mesh.dim], pressure={"boundary": 2}, **settings)
    assert nodal_error(plain(solid).state(1), lambda x: tuple(-2 * strain * x[: mesh.dim])) < 1e-9


@pytest.mark.parametrize("moved", [0.2, lambda x: 0.1 * x[0]])
def test_a_support_may_move(moved):
    bar = pf.Elasticity(block(), supports=ROLLERS[2] | {"xmax": {"x": moved}})
    problem = plain(bar, objective=pf.displacement("ymax", (0, 2)))
    assert nodal_error(problem.state(1), lambda x: (0.1 * x[0], -0.03 * x[1])) < 1e-9
    assert problem.evaluate(1)[0] == approx(-0.06)


def test_a_hanging_bar_carries_its_weight():
    bar = pf.Elasticity(
        block("triangle"), young=5, poisson=0, thickness=2, supports={"xmin": "xy"}, weight=(3, 0), degree=2
    )
    problem, load, modulus = plain(bar), 3 * 0.5, 5 * 0.5**3
    assert nodal_error(problem.state(0.5), lambda x: (load / modulus * (2 * x[0] - x[0] ** 2 / 2), 0)) < 1e-6
    assert problem.evaluate(0.5)[0] == approx(2 * load**2 / modulus * 2**3 / 3)


def test_a_bed_of_springs_is_in_series_with_the_bar():
    bar = pf.Elasticity(
        block(), thickness=2, supports={"ymin": "y"}, springs={"xmin": (4, 0)}, loads={"xmax": (1, 0)}
    )
    assert plain(bar).evaluate(1)[0] == approx(1 / 4 + 2 / 2)


@pytest.mark.parametrize(
    ("cell", "degree", "region"),
    [
        ("quadrilateral", 1, pf.point(2, 1)),
        ("quadrilateral", 1, pf.cells(lambda x: x[0] > 0.8)),
        ("quadrilateral", 1, near(0, 0.8)),
        ("triangle", 2, near(0, 0.8)),
        ("triangle", 2, pf.point(2, 1)),
        ("hexahedron", 1, pf.edges(lambda x: near(0, 2)(x) & near(1, 1)(x))),
    ],
)
def test_forces_and_springs_are_totals(cell, degree, region):
    """The part slides as a whole, since it is far stiffer than the spring."""
    mesh = block(cell)
    dim = mesh.dim
    guides = {"boundary": "yz"[: dim - 1]}
    part = pf.Elasticity(
        mesh,
        young=1e7,
        supports=guides,
        springs={region: (4, 0, 0)[:dim]},
        loads={region: (3, 0, 0)[:dim]},
        degree=degree,
    )
    assert nodal_error(plain(part).state(1), lambda x: (0.75, 0, 0)[:dim]) < 1e-5


def test_a_force_is_spread_by_size_and_not_by_nodes():
    mesh = block(move=lambda x: x * [1, 0] + x**3 * [0, 1])
    bar = pf.Elasticity(mesh, poisson=0, supports={"xmin": "xy"}, loads={near(0, 0.8): (1, 0)})
    assert nodal_error(plain(bar).state(1), lambda x: (np.minimum(x[0], 0.8), 0)) < 1e-9


def test_a_node_set_shares_a_force_equally():
    by_set, by_points = (
        plain(pf.Elasticity(grouped(), supports={"wall nodes": "xy"}, loads=loads)).evaluate(1)[0]
        for loads in ({"corners": (0, 2)}, {pf.point(4, 0): (0, 1), pf.point(4, 2): (0, 1)})
    )
    assert by_set == approx(by_points)


def test_points_inside_cells_obey_reciprocity():
    first, second = pf.point(1.23, 0.41), pf.point(1.9, 0.77)
    mesh = block(move=distorted)

    def response(loaded, force, watched, direction):
        part = pf.Elasticity(mesh, supports={"xmin": "xy"}, loads={loaded: force})
        return plain(part, objective=pf.displacement(watched, direction)).evaluate(1)[0]

    assert response(first, (1, 0), second, "-y") == approx(response(second, (0, -1), first, "x"))


def test_load_cases_add_up(folder):
    mesh, cases = block(), [{"xmax": (0, -1)}, {pf.point(1.2, 1): (1, 1)}]

    def solved(loads):
        problem = plain(pf.Elasticity(mesh, supports={"xmin": "xy"}, loads=loads))
        return problem, *problem.evaluate(grey(problem))

    (both, value, gradient), first, second = solved(cases), solved(cases[0]), solved(cases[1])
    assert value == approx(first[1] + second[1])
    assert gradient == approx(first[2] + second[2])
    assert both.state(0.5, case=1).x.array == approx(second[0].state(0.5).x.array)
    assert set(stored_fields(both, folder)) == {
        "density",
        "displacement",
        "displacement_2",
        "von_mises",
        "von_mises_2",
    }


def test_the_half_mbb_beam_starts_at_its_published_value():
    beam = pf.Elasticity(
        pf.rectangle((60, 20), (60, 20)),
        supports={"xmin": "x", pf.point(60, 0): "y"},
        loads={pf.point(0, 20): (0, -1)},
    )
    assert plain(beam).evaluate(0.5)[0] == approx(1007.0221, abs=1e-4)

"""Supports and joints, inertia relief and thermal strain against closed forms."""

import numpy as np
import pytest
from bodies import TURN, grid, mesh_of, ring
from parts import WORLD, block, near, nodal_error, plain
from pytest import approx

import pcbb_fem as pf

BAR = (4, 1, 1)


def turned(points):
    return points @ TURN.T


def test_a_bar_between_oblique_planes_of_symmetry_is_in_plain_tension():
    mesh = mesh_of(grid(BAR, (4, 2, 2)), move=turned)
    supports = {f"a {axis}0": pf.sliding() for axis in "xyz"}
    bar = pf.Elasticity(mesh, young=2, supports=supports, pressure={"a x1": -1})
    strain = TURN @ np.diag([0.5, -0.15, -0.15]) @ TURN.T
    assert nodal_error(plain(bar).state(1), lambda x: tuple(strain @ x)) < 1e-9


def test_a_sliding_region_with_an_edge_is_held_along_both_of_its_normals():
    corner = pf.faces(lambda x: near(0, 0)(x) | near(1, 0)(x))
    plate = pf.Elasticity(block(), supports={corner: pf.sliding()}, pressure={"xmax": -1})
    assert nodal_error(plain(plate).state(1), lambda x: (x[0], -0.3 * x[1])) < 1e-9


@pytest.mark.parametrize("support", [pf.pin(), pf.sliding()], ids=str)
def test_a_ring_on_a_pin_turns_against_its_spring_alone(support):
    """A foundation of total stiffness k at radius R resists a turn with k R²."""
    mesh = ring(1, 2, (2, 24))
    wheel = pf.Elasticity(
        mesh, young=1e6, supports={"a x0": support}, springs={"a x1": (1, 1)}, loads={"a x1": pf.moment(1)}
    )
    assert pf.measure(wheel, pf.compliance()) == approx(1 / 4, rel=0.015)


def test_a_ring_on_a_pin_under_pressure_is_lames():
    """With u = A r + B / r, no displacement at r = 1 and the pressure 1 at r = 2."""
    wheel = pf.Elasticity(
        ring(1, 2, (4, 96)), supports={"a x0": pf.pin(), pf.point(2, 0): "y"}, pressure={"a x1": 1}, degree=2
    )
    a = -1 / (1 / 0.7 + 1 / 1.3 / 4)
    assert pf.measure(wheel, pf.displacement(pf.point(2, 0), "x")) == approx(1.5 * a, rel=3e-3)


def test_an_oblique_pin_holds_its_axis_unless_it_is_told_not_to():
    mesh, axis = ring(1, 2, (2, 16, 2), turned=True), TURN[:, 2]

    def slide(support):
        springs, loads = {"a x1": (1, 1, 1)}, {"a x1": tuple(axis)}
        tube = pf.Elasticity(mesh, young=1e6, supports={"a x0": support}, springs=springs, loads=loads)
        return pf.measure(tube, pf.displacement("a x1", axis))

    assert slide(pf.pin(axial=False)) == approx(1, rel=1e-5) and slide(pf.pin()) < 1e-5


def test_a_pin_through_a_plane_of_symmetry_still_turns():
    mesh = ring(1, 2, (2, 16, 2), turned=True)
    with pytest.raises(pf.InputError, match=r"rotation about \(.*through"):
        pf.Elasticity(mesh, supports={"a x0": pf.pin(), "a z0": pf.sliding()}, pressure={"a x1": 1})


def test_a_rigid_joint_shares_a_load_between_two_bars():
    """The yoke turns, so that the loaded bar would carry it all, but for what the bars resist bending."""
    mesh = mesh_of(grid((4, 1), (4, 2)), grid((4, 1), (8, 4), (0, 2)))
    supports = {"a x0": "xy", "b x0": "xy"}
    yoke = pf.rigid("a x1", "b x1")
    bars = pf.Elasticity(
        mesh,
        poisson=0,
        supports=supports,
        joints=[yoke],
        loads={"a x1": pf.force((1, 0), at=(9, 1.5))},
        degree=2,
    )
    assert pf.measure(bars, pf.displacement("b x1", "x")) == approx(2)
    bent = pf.Elasticity(
        mesh, poisson=0, supports=supports, joints=yoke, loads={"a x1": pf.moment(1)}, degree=2
    )
    turn = 4 / (2 + 2 / 12)  # M L / (E I), with the parallel axes
    assert pf.measure(bent, pf.compliance()) == approx(turn)
    assert pf.measure(bent, pf.displacement("b x1", "y", at=(7, 1.5))) == approx(turn * (2 + 3))


def test_a_rigid_face_on_a_pin_joint_is_moved_by_one_of_its_points():
    supports = {"xmin": "x", pf.point(0, 0): "y", pf.point(2, 0): {"x": 0.1}, pf.point(2, 1): {"x": 0.1}}
    plate = pf.Elasticity(block(), poisson=0, supports=supports, joints=[pf.rigid("xmax")])
    assert nodal_error(plain(plate).state(1), lambda x: (0.05 * x[0], 0)) < 1e-9
    assert pf.measure(plate, pf.compliance()) == approx(-(0.1**2) / 2)


@pytest.mark.parametrize(
    ("dim", "simplices", "degree"), [(2, False, 1), (2, True, 2), (3, False, 1), (3, True, 2)]
)
def test_a_tie_between_unlike_meshes_passes_a_uniform_stress(dim, simplices, degree):
    halves = grid((2, 1, 1)[:dim], (2, 2, 3)[:dim]), grid((2, 1, 1)[:dim], (2, 5, 4)[:dim], (2, 0, 0)[:dim])
    supports = {axis + "min": axis for axis in "xyz"[:dim]}
    bar = pf.Elasticity(
        mesh_of(*halves, simplices=simplices),
        supports=supports,
        joints=[pf.tie("a x1", "b x0")],
        pressure={"xmax": -1},
        degree=degree,
    )
    assert pf.measure(bar, pf.compliance()) == approx(4, rel=1e-4)
    assert pf.measure(bar, pf.stress()) == approx(1, rel=5e-3)


def test_a_tie_across_the_gaps_of_two_faceted_rings_lets_them_turn_as_one():
    def rolled(points):
        return points[:, :1] * np.transpose([np.cos(points[:, 1]), np.sin(points[:, 1])])

    rings = (grid((1, 2 * np.pi), (1, count), (radius, 0), True) for radius, count in ((1, 17), (2, 24)))
    with pytest.raises(pf.InputError, match="rotation about z"):
        pf.Elasticity(
            mesh_of(*rings, move=rolled), supports={"a x0": pf.pin()}, joints=[pf.tie("a x1", "b x0")]
        )


@pytest.mark.parametrize("attached", [0, 3])
def test_a_free_bar_is_stretched_by_its_own_inertia(attached):
    """Pulled at one end, with a mass m at the other, its force rises linearly from m a to 1."""
    bar = pf.Elasticity(
        block(), poisson=0, masses={"xmin": attached}, loads={"xmax": (1, 0)}, inertia_relief=True, degree=2
    )
    low = attached / (2 + attached)
    assert pf.measure(bar, pf.compliance()) == approx(2 * (1 + low + low**2) / 3)
    mean = (2 * (low + (1 - low) / 3)) / (2 + attached)  # of the stretch from x = 0, by mass
    assert pf.measure(bar, pf.displacement("xmin", "x")) == approx(-mean)


def test_half_of_a_free_part_flies_along_its_plane_of_symmetry():
    def compliance(height, supports):
        mesh = pf.rectangle((2, height), (8, 4 * height))
        loads = {"xmax": (height, 0)}
        return pf.measure(
            pf.Elasticity(mesh, supports=supports, loads=loads, inertia_relief=True), pf.compliance()
        )

    assert compliance(2, {}) == approx(2 * compliance(1, {"ymin": "y"}))


def test_a_free_beam_vibrates_as_euler_and_bernoulli_say():
    beam = pf.Elasticity(pf.rectangle((1, 0.01), (40, 1)), inertia_relief=True, degree=2)
    assert pf.measure(beam, pf.frequency()) == approx(4.73004**2 * 0.01 / 12**0.5 / (2 * np.pi), rel=2e-3)


@pytest.mark.parametrize(
    ("cell", "plane", "stress"),
    [("quadrilateral", "stress", 1), ("quadrilateral", "strain", 1 / 0.7), ("hexahedron", None, 1)],
)
def test_a_heated_bar_between_walls_is_pressed(cell, plane, stress):
    mesh = block(cell)
    supports = {"xmax": "x"} | {axis + "min": axis for axis in "xyz"[: mesh.dim]}
    rises = [50, {pf.cells(lambda x: x[0] > 0): -100}]
    bar = pf.Elasticity(
        mesh, young=200, plane=plane, supports=supports, expansion=1e-4, temperature_rise=rises
    )
    assert [pf.measure(bar, pf.stress(case=case)) for case in (0, 1)] == approx([stress, 2 * stress])


def test_a_bimetal_strip_bends_as_timoshenko_says():
    upper = pf.cells(lambda x: x[1] > 0.05)
    strip = pf.Elasticity(
        pf.rectangle((4, 0.1), (40, 2)),
        supports={"xmin": "x", pf.point(0, 0): "y"},
        expansion={pf.cells(lambda x: x[1] > 0): 2e-5, upper: 1e-5},
        temperature_rise=lambda x: 100 + 0 * x[0],
        degree=2,
    )
    curvature = 1.5 * 1e-3 / 0.1
    assert pf.measure(strip, pf.displacement(pf.point(3, 0), "y")) == approx(curvature * 3**2 / 2, rel=1e-3)


def test_a_ring_buckles_under_a_pressure_that_follows_it():
    """At 3 E I / R³, where a dead load would give 4."""

    def quarter(points):
        return points[:, :1] * np.transpose([np.cos(points[:, 1]), np.sin(points[:, 1])])

    mesh = mesh_of(grid((1, np.pi / 2), (1, 60), (99.5, 0)), move=quarter)
    supports = {"a y0": pf.sliding(), "a y1": pf.sliding()}
    hoop = pf.Elasticity(mesh, young=1e7, supports=supports, pressure={"a x1": 1}, degree=2)
    assert pf.measure(hoop, pf.buckling()) == approx(3 * 1e7 / 12 / 100**3, rel=0.01)


def everything(**changes):
    """Two tied blocks on an oblique plane, with a rigid end."""
    mesh = mesh_of(
        grid((2, 1), (6, 3)), grid((2, 1), (5, 4), (2, 0)), move=lambda x: x @ [[0.8, 0.6], [-0.6, 0.8]]
    )
    arguments = {
        "supports": {"a x0": pf.sliding(), "a y0": pf.sliding()},
        "joints": [pf.tie("a x1", "b x0"), pf.rigid("b x1")],
        "loads": {"b x1": (-1e-3, 0)},
        "pressure": {"b y1": 1e-3},
        "masses": {"b y0": 1},
        "expansion": 1e-3,
        "temperature_rise": 1,
    }
    return pf.Elasticity(mesh, **arguments | changes)


@pytest.mark.parametrize("changes", [{}, {"supports": {}, "inertia_relief": True}], ids=["held", "free"])
def test_every_gradient_passes_a_taylor_test(changes):
    limits = [
        pf.stress() <= 1,
        pf.displacement("b x1", "y", at=(5, 5)) <= 1,
        pf.frequency() >= 1,
        pf.buckling() >= 1,
    ]
    check = pf.check_gradient(plain(everything(**changes), constraints=limits))
    assert check.passed, check


@pytest.mark.parametrize("held", [True, False], ids=["held", "free"])
def test_multigrid_agrees_with_the_factors_in_several_cases_and_in_modes(held, monkeypatch):
    def answers():
        halves = grid((1, 1, 1), (8, 8, 8)), grid((1, 1, 1), (7, 9, 7), (1, 0, 0))
        physics = pf.Elasticity(
            mesh_of(*halves, move=lambda x: x @ TURN.T),
            supports={f"a {axis}0": pf.sliding() for axis in "xyz" * held},
            inertia_relief=not held,
            joints=[pf.tie("a x1", "b x0"), pf.rigid("b x1")],
            loads=[{"b x1": force} for force in np.eye(3)],
        )
        problem = plain(physics, objective=pf.displacement("b y1") + pf.compliance() - 10 * pf.frequency())
        value, gradient = problem.evaluate(np.where(problem.centres[:, 1] > 0.6, 0.05, 0.9))
        return value, gradient, problem._study.analysis.equation.solvers[0].description

    value, gradient, solver = answers()
    monkeypatch.setattr("pcbb_fem.solve.linear._DIRECT_IS_CHEAP", {3: 10**6})
    exact = answers()
    assert "multigrid" in solver and "multigrid" not in exact[2]
    assert value == approx(exact[0], rel=1e-6)
    assert gradient == approx(exact[1], abs=1e-3 * max(WORLD.allgather(np.abs(gradient).max())))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"supports": {"a x0": pf.pin()}}, "round bore"),
        ({"supports": {"a x0": pf.pin}}, "with the brackets"),
        ({"supports": {"a x0": pf.sliding()}}, "rigid motion free"),
        ({"joints": [pf.tie("a x0", "b x1")]}, "bonds nothing"),
        ({"joints": [pf.tie("a x1", "a x1")]}, "bonds nothing"),
        ({"joints": [pf.sliding()]}, "go in supports"),
        ({"joints": [], "supports": {}, "inertia_relief": True}, "move as one"),
        ({"inertia_relief": True}, "supports hold it"),
        ({"expansion": None}, "needs expansion"),
        ({"supports": {"a x0": "xy", "b y0": {"x": 1, "y": 0}, "b y1": "xy"}}, "rigid.*contradicts"),
    ],
)
def test_bad_joints_are_refused_with_a_cure(changes, message):
    with pytest.raises(pf.InputError, match=message):
        everything(**changes)


def test_a_load_that_reaches_its_support_through_joints_is_carried():
    physics = everything(masses={}, pressure={}, temperature_rise=None, loads={"b x1": (-0.8, -0.6)})
    result = pf.Problem(physics, volume_fraction=0.8, sharpness="auto").optimize(progress=False)
    assert result.success and not result.warnings, result.message

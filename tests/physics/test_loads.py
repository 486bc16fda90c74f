"""Loads as engineers state them: their resultants, and the states that they have in closed form."""

import numpy as np
import pytest
import ufl
from parts import CELLS, WORLD, block, distorted, from_arrays, nodal_error, plain
from pytest import approx

import pcbb_fem as pf
from pcbb_fem.physics.general import model_of


def nodal_forces(mesh, loads, **settings):
    """All nodes and the forces on them, in three dimensions."""
    solid = pf.Elasticity(mesh, supports={"xmin": "xyz"[: mesh.dim]}, loads=loads, **settings)
    forces = model_of(solid, "a test").loads[0].reshape(-1, mesh.dim)
    count = solid.space.dofmap.index_map.size_local
    own = solid.space.tabulate_dof_coordinates()[:count], np.pad(forces[:count], ((0, 0), (0, 3 - mesh.dim)))
    return [np.concatenate(WORLD.allgather(rows)) for rows in own]


def resultant(points, forces, about=(0, 0, 0)):
    return [*forces.sum(axis=0), *np.cross(points - about, forces).sum(axis=0)]


def ring(around=48):
    """Radii 1 and 2, about (5, 3)."""
    radii, angles = np.meshgrid([1, 1.5, 2], 2 * np.pi * np.arange(around) / around)
    points = np.column_stack([5 + (radii * np.cos(angles)).ravel(), 3 + (radii * np.sin(angles)).ravel()])
    first = (3 * np.arange(around)[:, None] + [0, 1]).reshape(-1, 1)
    return from_arrays(points, "quadrilateral", (first + [0, 1, 3, 4]) % len(points))


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", CELLS)
def test_a_remote_force_and_a_moment_have_exactly_their_resultant(cell, degree):
    mesh, random = block(cell, move=distorted), np.random.default_rng(degree)
    force, at, couple = random.normal(size=(3, 3)) * (
        [1, 1, 1] if mesh.dim == 3 else [[1, 1, 0]] * 2 + [[0, 0, 1]]
    )
    loads = [
        pf.force(force[: mesh.dim], at=at[: mesh.dim]),
        pf.moment(couple if mesh.dim == 3 else couple[2]),
    ]
    found = nodal_forces(mesh, {"xmax": loads}, degree=degree)
    assert resultant(*found, at) == approx([*force, *couple], abs=1e-10)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_moment_bends_a_beam_to_a_circle(cell):
    supports = {"xmin": "x", pf.point(0, 0): "y"}
    loads = {"xmax": pf.moment(3)}
    beam = pf.Elasticity(
        block(cell), young=7, poisson=0, thickness=2, supports=supports, loads=loads, degree=2
    )
    curvature = 3 / (7 * 2 / 12)
    state = plain(beam).state(1)
    assert nodal_error(state, lambda x: (-curvature * x[0] * (x[1] - 0.5), curvature * x[0] ** 2 / 2)) < 1e-6


def test_a_bearing_presses_on_half_of_its_bore_as_the_cosine():
    mesh, bore = ring(), lambda x: np.hypot(x[0] - 5, x[1] - 3) < 1.01
    solid = pf.Elasticity(
        mesh, supports={lambda x: np.hypot(x[0] - 5, x[1] - 3) > 1.99: "xy"}, loads={bore: pf.bearing((3, 4))}
    )
    count = solid.space.dofmap.index_map.size_local
    own = (
        solid.space.tabulate_dof_coordinates()[:count, :2],
        model_of(solid, "a test").loads[0].reshape(-1, 2),
    )
    arms, forces = (np.concatenate(WORLD.allgather(rows[:count])) for rows in own)
    arms -= (5, 3)
    assert forces.sum(axis=0) == approx((3, 4))
    peak = 2 * 5 / np.pi * 2 * np.pi / 48  # 2 F / (π r), times a node's share of the wall
    pressed = peak * np.maximum(arms @ (0.6, 0.8), 0) * (np.hypot(*arms.T) < 1.01)
    assert forces == approx(pressed[:, None] * arms, abs=0.03 * peak)


@pytest.mark.parametrize("in_ufl", [False, True])
def test_a_traction_may_vary(in_ufl):
    mesh = block("hexahedron")
    x = ufl.SpatialCoordinate(mesh.dolfinx)
    value = ufl.as_vector([0, 0, -(x[0] ** 2)]) if in_ufl else lambda x: (0, 0, -(x[0] ** 2))
    found = nodal_forces(mesh, {"zmax": pf.traction(value)})
    assert resultant(*found) == approx([0, 0, -8 / 3, -4 / 3, 4, 0], abs=1e-10)


def test_materials_by_region_act_as_springs_in_series():
    left, right = pf.cells(lambda x: x[0] < 0.8), pf.cells(lambda x: x[0] > 0.8)
    materials = {"young": {left: 2, right: 5}, "poisson": {left: 0, right: 0}, "density": {left: 3, right: 1}}
    bar = pf.Elasticity(block(), **materials, supports={"xmin": "xy"}, loads={"xmax": (1, 0)})
    assert pf.measure(bar, pf.compliance()) == approx(0.8 / 2 + 1.2 / 5)
    assert pf.measure(bar, pf.mass()) == approx(0.8 * 3 + 1.2)


def test_a_spinning_bar_stretches_by_a_third_of_its_length_cubed():
    bar = pf.Elasticity(block(), poisson=0, supports={"xmin": "xy"}, weight=lambda x: (5 * x[0], 0), degree=2)
    assert pf.measure(bar, pf.displacement("xmax", "x")) == approx(5 * 2**3 / 3)


def test_each_load_case_has_its_own_supports_and_weight():
    mesh = block(divisions=(8, 4))
    cases = {
        "supports": [{"xmin": "xy"}, {"xmax": "xy", "xmin": {"y": 0.3}}],
        "loads": [{"xmax": (0, -1)}, {"ymax": pf.moment(2)}],
        "weight": [None, (0, -3)],
    }
    both = pf.Elasticity(mesh, **cases)
    for case in range(2):
        alone = pf.Elasticity(mesh, **{name: values[case] for name, values in cases.items()})
        for response in pf.compliance, pf.stress:
            assert pf.measure(both, response(case=case)) == approx(pf.measure(alone, response()))
    assert pf.check_gradient(plain(both, constraints=[pf.stress() <= 1]))


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ({pf.point(2, 1): pf.moment(1)}, "Give a face"),
        ({"xmax": pf.bearing((1, 0))}, "faces the bearing load"),
        ({"xmax": pf.force((1, 0), at=(1, 2, 3))}, "the point of the force"),
        ({"xmax": pf.moment((1, 0, 0))}, "about z"),
    ],
)
def test_a_load_that_cannot_act_is_refused(loads, message):
    with pytest.raises(pf.InputError, match=message):
        nodal_forces(block(), loads)

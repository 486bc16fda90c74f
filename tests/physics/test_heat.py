"""Conduction against closed forms."""

import dolfinx
import numpy as np
import pytest
import ufl
from parts import CELLS, block, distorted, graded, grouped, nodal_error, plain
from pytest import approx

import pcbb_fem as pf
from pcbb_fem.mesh import spaces

SCHEMES = [("fe", None), ("fv", None), ("fv", graded)]


@pytest.mark.parametrize(("scheme", "move"), SCHEMES)
def test_a_flux_gives_a_straight_profile(scheme, move):
    heat = pf.Heat(
        block(move=move), conductivity=(1, 9), temperature={"xmin": 300}, flux={"xmax": 3}, scheme=scheme
    )
    assert nodal_error(plain(heat).state(0.5), lambda x: 300 + 1.5 * x[0]) < 1e-9


@pytest.mark.parametrize(("scheme", "move"), SCHEMES)
def test_convection_is_a_resistance_in_series(scheme, move):
    heat = pf.Heat(
        block(move=move), conductivity=(1, 4), convection={"xmin": (2, 20)}, flux={"xmax": 6}, scheme=scheme
    )
    assert nodal_error(plain(heat).state(1), lambda x: 20 + 6 / 2 + 6 / 4 * x[0]) < 1e-9


@pytest.mark.parametrize(("scheme", "move"), SCHEMES)
def test_two_materials_conduct_in_series(scheme, move):
    joint = 2 * 0.5 ** (1.7 if move else 1)
    heat = pf.Heat(
        block(divisions=(6, 3), move=move),
        conductivity=(1, 5),
        temperature={"xmin": 0},
        flux={"xmax": 1},
        scheme=scheme,
    )
    problem = plain(heat)
    state = problem.state(1.0 * (problem.centres[:, 0] > joint))
    assert nodal_error(state, lambda x: np.minimum(x[0], joint) + np.maximum(x[0] - joint, 0) / 5) < 1e-9


@pytest.mark.parametrize("cell", CELLS)
def test_a_linear_temperature_is_exact_on_distorted_cells(cell):
    def exact(x):
        return 1 + x[0] - 2 * x[1] + 3 * x[2]

    mesh = block(cell, (4, 3, 3), distorted)
    problem = plain(pf.Heat(mesh, temperature={"boundary": exact}), objective="gradient")
    assert nodal_error(problem.state(0.3), exact) < 1e-9
    assert problem.evaluate(0.3)[0] == approx((5 if mesh.dim == 2 else 14) / 2 * mesh.volume)


def test_finite_volumes_hold_a_linear_temperature_in_3d():
    def exact(x):
        return 1 + x[0] - 2 * x[1] + 3 * x[2]

    heat = pf.Heat(block("hexahedron", move=graded), temperature={"boundary": exact}, scheme="fv")
    problem = plain(heat, objective="gradient")
    assert nodal_error(problem.state(0.3), exact) < 1e-9
    assert problem.evaluate(0.3)[0] == approx(7)


@pytest.mark.parametrize("scheme", ["fe", "fv"])
def test_varying_source_and_temperature_converge_at_second_order(scheme):
    def exact(x):
        return np.exp(x[0] / 2) * np.cos(x[1])

    errors = []
    for n in (8, 16):
        heat = pf.Heat(
            block(divisions=(2 * n, n)),
            conductivity=(1, 3),
            source=lambda x: 3 * 0.75 * exact(x),
            temperature={"boundary": exact},
            scheme=scheme,
        )
        errors.append(nodal_error(plain(heat).state(1), exact))
    assert np.log2(errors[0] / errors[1]) == approx(2, abs=0.3)


def test_quadratic_elements_hold_a_parabola_and_values_may_be_ufl():
    mesh = block("triangle")
    x = ufl.SpatialCoordinate(mesh.dolfinx)
    heat = pf.Heat(
        mesh,
        conductivity=(1, 2),
        source=-4,
        temperature={"xmin": x[0] * x[1], "ymin": x[0] ** 2, "ymax": x[0] ** 2 + x[0]},
        flux={"xmax": 8 + 2 * x[1]},
        degree=2,
    )
    assert nodal_error(plain(heat).state(1), lambda x: x[0] ** 2 + x[0] * x[1]) < 1e-9


@pytest.mark.parametrize("cell", CELLS)
def test_nodes_on_a_face_lie_exactly_on_it(cell):
    mesh = block(cell, (3, 3, 3), lambda x: distorted(x) + 0.1)
    space = dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 2))
    assert spaces.node_points(mesh._domain, space) == approx(space.tabulate_dof_coordinates()[:, : mesh.dim])
    for side, function in (("xmin", lambda x: x[0] == 0.1), ("ymax", lambda x: x[1] >= 1.1)):
        assert np.array_equal(
            spaces.nodes_in(mesh._domain, space, function), spaces.nodes_in(mesh._domain, space, side)
        )


@pytest.mark.parametrize("scheme", ["fe", "fv"])
def test_a_small_rise_above_a_high_temperature_is_not_lost_in_rounding(scheme):
    mesh = block(divisions=(40, 20))
    cold, hot = (
        plain(
            pf.Heat(mesh, source=1e-2, temperature={"boundary": level}, scheme=scheme), objective="gradient"
        ).evaluate(0.4)
        for level in (0, 293.15)
    )
    assert hot[0] == approx(cold[0], rel=1e-6, abs=0)
    assert hot[1] == approx(cold[1], abs=1e-5 * np.abs(cold[1]).max())


def test_both_objectives_of_a_heated_slab():
    heat = pf.Heat(block("triangle"), conductivity=(1, 4), source=3, temperature={"xmin": 0}, degree=2)
    assert plain(heat).evaluate(1)[0] == approx(3**2 * 2**3 / 3 / 4)
    assert plain(heat, objective="gradient").evaluate(1)[0] == approx(3**2 * 2**3 / 6 / 4**2)


@pytest.mark.parametrize(
    ("interpolation", "penalty", "share"), [("simp", 2.5, 0.4**2.5), ("ramp", 5, 0.4 / 4)]
)
def test_interpolations(interpolation, penalty, share):
    heat = pf.Heat(
        block(), conductivity=(2, 7), temperature={"xmin": 0}, flux={"xmax": 1}, interpolation=interpolation
    )
    assert plain(heat, penalty=penalty).evaluate(0.4)[0] == approx(2 / (2 + 5 * share))


@pytest.mark.parametrize("source", [{"left half": 1}, lambda x: 1.0 * (x[0] < 2), lambda x: x[0] < 2])
def test_a_source_may_end_between_cells(source):
    heat = pf.Heat(grouped(), conductivity=(1, 2), source=source, temperature={"wall nodes": 0})
    assert nodal_error(plain(heat).state(0), lambda x: 2 - np.maximum(2 - x[0], 0) ** 2 / 2) < 1e-9


def test_a_boundary_value_only_has_to_make_sense_on_its_region():
    heat = pf.Heat(
        block(),
        conductivity=(1, 2),
        flux={"xmin": lambda x: np.sqrt(1 - x[0])},
        convection={"xmax": (lambda x: x[0] - 1, 0)},
    )
    assert nodal_error(plain(heat).state(0), lambda x: 3 - x[0]) < 1e-9


@pytest.mark.parametrize("scheme", ["fe", "fv"])
def test_a_fixed_temperature_wins_over_a_flux_and_the_later_one_over_the_earlier(scheme):
    heat = pf.Heat(
        block(),
        temperature={"xmin": 5, pf.faces(lambda x: x[0] < 0.01): 0},
        flux={lambda x: np.abs(x[0] - 1) > 0.99: 1},
        scheme=scheme,
    )
    assert nodal_error(plain(heat).state(0), lambda x: x[0]) < 1e-9


def test_a_flux_with_no_effect_gets_a_warning():
    with pytest.warns(UserWarning, match="flux on 'xmax' has no effect"):
        pf.Heat(block(), source=1, temperature={"boundary": 0}, flux={"xmax": 1})

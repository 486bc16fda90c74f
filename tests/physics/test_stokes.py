"""Flow against closed forms."""

import numpy as np
import pytest
from parts import block, nodal_error, plain
from pytest import approx

import pcbb_fem as pf


def parabola(x):
    return 4 * x[1] * (1 - x[1]), 0


@pytest.mark.parametrize(
    "exit",
    [{"velocity": {"xmin": parabola, "xmax": parabola}}, {"velocity": {"xmin": parabola}, "outlet": "xmax"}],
)
def test_poiseuille_flow(exit):
    problem = plain(
        pf.Stokes(block("triangle"), viscosity=3, resistance=(1e4, 0), **exit), objective="dissipation"
    )
    velocity, pressure = (part.collapse() for part in problem.state(1).split())
    assert nodal_error(velocity, parabola) < 1e-9
    level = 2 if "outlet" in exit else 0
    assert nodal_error(pressure, lambda x: 24 * (level - x[0])) < 1e-7
    assert problem.evaluate(1)[0] == approx(3 / 2 * 2 * 16 / 3)


def test_plug_flow_meets_the_stated_resistance():
    flow = pf.Stokes(block("triangle"), velocity={"boundary": (2, 0)})
    alpha = 2.5e4 + (2.5e-4 - 2.5e4) * 0.3 * 1.1 / (0.3 + 0.1)
    assert plain(flow, objective="dissipation").evaluate(0.3)[0] == approx(alpha / 2 * 4 * 2)
    assert plain(flow, objective=pf.displacement(pf.point(1, 0.5), "x")).evaluate(0.3)[0] == approx(2)


def test_poiseuille_flow_in_3d():
    def exact(x):
        return *parabola(x), 0

    flow = pf.Stokes(
        block("tetrahedron", (3, 2, 2)),
        velocity=dict.fromkeys(("xmin", "zmin", "zmax"), exact),
        outlet="xmax",
        resistance=(1e4, 0),
    )
    assert nodal_error(plain(flow, objective="dissipation").state(1).sub(0).collapse(), exact) < 1e-9


@pytest.mark.parametrize(("length", "speed", "viscosity"), [(1e-4, 1e-3, 1e-3), (1e3, 1e-9, 1e19)])
def test_other_units_give_the_same_design(length, speed, viscosity):
    def design(length, speed, viscosity):
        def inflow(x):
            return speed * parabola(x / length)[0], 0

        mesh = block("triangle", (10, 5), lambda x: length * x)
        flow = pf.Stokes(
            mesh,
            viscosity=viscosity,
            velocity={"xmin": inflow},
            outlet=lambda x: (x[0] > 1.99 * length) & (x[1] < 0.61 * length),
        )
        result = plain(flow, objective="dissipation").optimize(max_iter=6, warm_up=False, progress=False)
        return result.fun / (viscosity * speed**2), result.density

    (value, density), (scaled, scaled_density) = design(1, 1, 1), design(length, speed, viscosity)
    assert scaled == approx(value, rel=1e-6)
    assert np.abs(scaled_density - density).max() < 1e-4


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_slip_walls_let_a_plug_flow_pass_freely(cell):
    mesh = block(cell, (3, 2, 2))
    walls = {axis + side: {axis: 0} for axis in "yz"[: mesh.dim - 1] for side in ("min", "max")}
    flow = pf.Stokes(mesh, velocity=walls | {"xmin": (1, 0, 0)[: mesh.dim]}, outlet="xmax", resistance=(1, 0))
    assert pf.measure(flow, "dissipation") == approx(0, abs=1e-12)


def test_a_boundary_whose_normal_component_is_free_is_an_outlet():
    flow = pf.Stokes(block("triangle"), velocity={"xmin": parabola, "xmax": {"y": 0}}, resistance=(1, 0))
    velocity, pressure = (part.collapse() for part in plain(flow).state(1).split())
    assert nodal_error(velocity, parabola) < 1e-9 and nodal_error(pressure, lambda x: 8 * (2 - x[0])) < 1e-7


def test_components_that_an_earlier_region_holds_are_refused():
    with pytest.raises(pf.InputError, match="earlier region"):
        pf.Stokes(block("triangle"), velocity={"boundary": (1, 0), "ymax": {"y": 0}})

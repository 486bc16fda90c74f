"""Flow with inertia and heat, against closed forms and published values. Most tests share their forms."""

import numpy as np
import pytest
import ufl
from parts import WORLD, grey, integral, nodal_error, plain
from pytest import approx

import pcbb_fem as pf

GAP, LENGTH = 2e-3, 2e-2
VISCOSITY, CAPACITY, CONDUCTIVITY = 1e-3, 998 * 4182, 0.6  # of water; the second by volume


def parabola(mean):
    return lambda x: (6 * mean * x[1] * (GAP - x[1]) / GAP**2, 0)


def channel(speed, cells=(24, 8), length=LENGTH, **settings):
    """Water between two plates, which are heated."""
    stated = {"temperature": {"xmin": 293}, "flux": {"ymin": 1e3, "ymax": 1e3}, "outlet": "xmax"} | settings
    return pf.Cooling(pf.rectangle((length, GAP), cells), velocity={"xmin": parabola(speed)}, **stated)


def cooled(physics, **settings):
    return plain(physics, objective=pf.temperature(), **settings)


def profile(function, x):
    """A scalar function's values at the nodes that have this x, by rising y."""
    points = function.function_space.tabulate_dof_coordinates()
    rows = np.column_stack([points[:, 1], function.x.array])[np.abs(points[:, 0] - x) < 1e-9]
    rows = np.vstack(WORLD.allgather(rows))
    return rows[np.unique(rows[:, 0].round(12), return_index=True)[1]].T


def wall_over_bulk(state, x):
    y, temperature = profile(state.sub(2).collapse(), x)
    weights = y * (GAP - y)
    return temperature[0] - weights @ temperature / weights.sum()


def test_the_pressure_drop_nears_poiseuilles():
    exact = 12 * VISCOSITY * 0.1 * LENGTH / GAP**2  # at a Reynolds number of 400
    coarse, fine = (pf.measure(channel(0.1, (5 * n, n)), pf.pressure_drop()) / exact - 1 for n in (12, 24))
    assert abs(fine) < 0.01 and abs(fine) < abs(coarse) / 2


def test_stokes_has_a_pressure_drop_too():
    flow = pf.Stokes(
        pf.rectangle((LENGTH, GAP), (4, 2), cell="triangle"),
        velocity=dict.fromkeys(("xmin", "xmax"), parabola(0.1)),
        resistance=(1, 0),
    )
    assert pf.measure(flow, pf.pressure_drop()) == approx(12 * 0.1 * LENGTH / GAP**2)


def test_the_nusselt_number_under_a_fixed_flux():
    state = cooled(channel(0.01, (60, 32), length=0.2)).state(1)
    assert 1e3 / wall_over_bulk(state, 0.15) * 2 * GAP / CONDUCTIVITY == approx(8.235, rel=0.005)


def test_the_nusselt_number_at_a_fixed_temperature():
    walls = {"ymin": 300, "ymax": 300, "xmin": 293}
    state = cooled(channel(0.01, (200, 32), length=0.1, temperature=walls, flux=None)).state(1)
    decay = np.log(wall_over_bulk(state, 0.04) / wall_over_bulk(state, 0.08)) / 0.04
    film = decay * CAPACITY * 0.01 * GAP / 2
    assert film * 2 * GAP / CONDUCTIVITY == approx(7.54, rel=0.005)


def test_the_heat_that_goes_in_comes_out_of_a_grey_design():
    physics = channel(0.1, source={lambda x: x[0] > LENGTH / 2: 1e7}, flux={"ymin": 1e3, "ymax": 1e3})
    problem = cooled(physics)
    velocity, _, temperature, _ = ufl.split(
        problem.state(np.where(problem.centres[:, 0] < 4e-3, 1, grey(problem)))
    )
    carried = integral(CAPACITY * velocity[0] * (temperature - 293) * physics.mesh.ds("xmax"))
    assert carried == approx(1e7 * GAP * LENGTH / 2 + 2e3 * LENGTH, rel=0.005)


def test_the_rim_of_an_inlet_brings_in_no_heat():
    physics = channel(0.002, temperature={lambda x: (x[0] < 1e-9) & (abs(x[1] - GAP / 2) < GAP / 5): 293})
    velocity, _, temperature, _ = ufl.split(cooled(physics).state(1))
    carried = integral(CAPACITY * velocity[0] * (temperature - 293) * physics.mesh.ds("xmax"))
    assert carried == approx(2e3 * LENGTH, rel=0.02)


def test_a_speckled_design_has_no_cold_spot():
    problem = cooled(channel(0.1))
    state = problem.state(1.0 * (grey(problem) > 0.35))
    for field in 2, 3:
        rises = np.concatenate(WORLD.allgather(state.sub(field).collapse().x.array)) - 293
        assert rises.min() > -0.2 * rises.max()


@pytest.mark.parametrize("blocked", [0, LENGTH], ids=["inlet", "outlet"])
def test_the_pump_supplies_at_least_what_is_dissipated(blocked):
    problem = cooled(channel(0.1))
    x, y = problem.centres.T
    design = 1.0 * ((abs(x - blocked) > LENGTH / 24) | (abs(y - GAP / 2) < GAP / 8))
    power = problem.measure(pf.pressure_drop(), design) * 0.1 * GAP
    assert power > 0.95 * 2 * problem.measure("dissipation", design)


def test_a_gap_of_one_cell_has_poiseuilles_pressure_drop():
    problem = cooled(channel(1e-4, (80, 8), resistance=(1e12, 0)))
    x, y = problem.centres.T
    design = 1.0 * ((abs(x - LENGTH / 2) > 0.4 * LENGTH) | (abs(y - GAP * 7 / 16) < GAP / 16))
    exact = 12 * VISCOSITY * 8e-4 * 0.8 * LENGTH / (GAP / 8) ** 2
    assert problem.measure(pf.pressure_drop(), design) == approx(exact, rel=0.05)


@pytest.mark.parametrize("solid", [0.2, 200])
def test_a_wall_conducts_better_or_worse_than_the_fluid(solid):
    problem = cooled(channel(0.1, conductivity=(solid, CONDUCTIVITY)))
    state = problem.state(1.0 * (problem.centres[:, 1] > GAP / 2))
    y, temperature = profile(state.sub(3).collapse(), LENGTH * 3 / 4)
    assert (temperature[0] - temperature[2]) / y[2] == approx(1e3 / solid, rel=0.15)


def test_the_gradients_pass_the_taylor_test():
    limits = [pf.pressure_drop() <= 10, pf.compliance() <= 1]
    assert pf.check_gradient(cooled(channel(0.1), constraints=limits))


def test_an_eddy_across_the_outlet_cools_nothing():
    problem = cooled(channel(0.1, (60, 16), length=6e-3))
    x, y = problem.centres.T
    state = problem.state(1.0 * ((np.abs(x - 4e-3) > 5e-4) | (y > 1e-3)))
    assert profile(state.sub(0).sub(0).collapse(), 5.5e-3)[1].min() < -0.01
    assert profile(state.sub(2).collapse(), 6e-3)[1].min() > 292.99


def test_a_flow_that_does_not_converge_is_an_error():
    problem = cooled(channel(1e3, (36, 12), length=6e-3))  # a Reynolds number of millions
    with pytest.raises(pf.SolverError, match=r"does not converge beyond .* lower the velocity"):
        problem.evaluate(1.0 * (grey(problem) > 0.2))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"viscosity": 0}, "viscosity must be"),
        ({"fluid_density": -1}, "fluid_density must be"),
        ({"heat_capacity": "water"}, "heat_capacity must be"),
        ({"conductivity": 200}, "conductivity must be a sequence of 2"),
        ({"layers": (1e-3, 0)}, "component of layers"),
        ({"degree": 3}, "Unknown degree"),
        ({"temperature": None}, "no sink"),
        ({"outlet": None}, "do not balance"),
    ],
)
def test_bad_input_is_refused(settings, message):
    with pytest.raises(pf.InputError, match=message):
        channel(0.1, (4, 2), **settings)


def test_what_cannot_be_meant_is_named(caplog):
    with pytest.raises(pf.InputError, match="Nothing drives the flow"):
        channel(0, (4, 2))
    with pytest.raises(pf.InputError, match="Leave it out in 3D"):
        pf.Cooling(pf.box((1, 1, 1), (2, 2, 2)), layers=(1, 1))
    with pytest.raises(pf.InputError, match="needs a flow"):
        pf.measure(
            pf.Heat(pf.rectangle((1, 1), (2, 2)), source=1, temperature={"xmin": 0}), pf.pressure_drop()
        )
    pf.measure(channel(0.1, temperature={"ymin": 293}), pf.temperature())
    assert "no temperature is given" in caplog.text or WORLD.rank


def test_a_wide_plate_has_the_friction_and_the_film_of_developed_flow():
    """Between plates of which one is heated evenly the Nusselt number is 5.385 (Shah and London 1978)."""
    slip = {"ymin": {"y": 0}, "ymax": {"y": 0}}
    plate = pf.Cooling(
        pf.rectangle((0.4, 0.01), (80, 2)),
        layers=(GAP, 1e-3),
        velocity=slip | {"xmin": (0.05, 0)},
        outlet="xmax",
        temperature={"xmin": 293},
        source=1e4 / 1e-3,
    )
    problem = cooled(plate)
    assert problem.measure(pf.pressure_drop(), 1) == approx(12 * VISCOSITY * 0.05 * 0.4 / GAP**2)
    water, base = (profile(problem.state(1).sub(field).collapse(), 0.2)[1][0] for field in (2, 3))
    assert water - 293 == approx(1e4 * 0.2 / (CAPACITY * 0.05 * GAP), rel=0.005)
    assert base - water == approx(1e4 * (2 * GAP / (5.385 * CONDUCTIVITY) + 0.5e-3 / 200), rel=1e-3)
    assert pf.check_gradient(problem)


def test_quadratic_elements_have_kovasznays_flow_at_third_order():
    """An exact solution of the Navier–Stokes equations (Kovasznay 1948), at a Reynolds number of 40."""
    decay = 20 - np.hypot(20, 2 * np.pi)

    def exact(x):
        wake = np.exp(decay * (x[0] - 0.5))
        return 1 - wake * np.cos(2 * np.pi * x[1]), decay / (2 * np.pi) * wake * np.sin(2 * np.pi * x[1])

    def error(cells):
        mesh = pf.rectangle((1.5, 1), (cells, cells), cell="triangle")
        flow = pf.Cooling(mesh, viscosity=1 / 40, fluid_density=1, velocity={"boundary": exact}, degree=2)
        return nodal_error(plain(flow, objective=pf.pressure_drop()).state(1).sub(0).collapse(), exact)

    coarse, fine = error(16), error(32)
    assert fine < 2e-3 and fine < coarse / 6


def test_gmres_in_3d_has_the_pressure_drop_of_a_square_duct_and_its_gradients(caplog):
    """There f Re is 56.91 (Shah and London 1978)."""
    side, waves = 2e-3, np.pi * np.arange(1, 40, 2)[:, None]

    def developed(x):
        shapes = 1 - np.cosh(waves * (x[2] / side - 0.5)) / np.cosh(waves / 2)
        return 0.05 * 56.91 / 2 * np.sum(4 / waves**3 * np.sin(waves * x[1] / side) * shapes, axis=0), 0, 0

    mesh = pf.box((5 * side, side, side), (12, 20, 20))
    duct = pf.Cooling(mesh, velocity={"xmin": developed}, outlet="xmax", temperature={"xmin": 20}, source=1e6)
    problem = cooled(duct, constraints=[pf.pressure_drop() <= 1])
    assert "GMRES" in problem._study.analysis.equation.solvers[0].description
    assert problem.measure(pf.pressure_drop(), 1) == approx(56.91 / 2 * VISCOSITY * 0.05 * 5 / side, rel=0.03)
    assert pf.check_gradient(problem)
    assert "factorising" not in caplog.text


def test_a_negative_pressure_drop_is_warned_of():
    jet = pf.Cooling(
        pf.rectangle((0.06, 0.012), (30, 12)),
        velocity={"xmin": lambda x: (0.04 * np.maximum(1 - ((x[1] - 0.006) / 0.002) ** 2, 0), 0)},
        outlet="xmax",
    )
    problem = pf.Problem(
        jet, objective="dissipation", constraints=[pf.pressure_drop() <= 1], volume_fraction=(0.99, 1)
    )
    result = problem.optimize(x0=1, max_iter=0, warm_up=False, progress=False)
    assert any("regains pressure" in warning for warning in result.warnings)

"""A part's matrix-free stiffness and the shape derivatives, against DOLFINx's and UFL's own."""

import numpy as np
import pytest
from parts import block, plain

import pcbb_fem as pf
from pcbb_fem.part.curving import harmless
from pcbb_fem.shape.space import Rules
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.solve.analysis import Analysis
from pcbb_fem.solve.curved import CurvedCells
from pcbb_fem.solve.forms import VectorForm
from pcbb_fem.verify.reconstruction import Reconstruction
from pcbb_fem.verify.trial import Trial

# isort: split
import dolfinx
import ufl


def trial_of(loads=({"xmax": (0, -1, 0)},), **more):
    mesh = block("hexahedron", (8, 4, 2))
    physics = pf.Elasticity(
        mesh,
        young={lambda x: x[0] < 1: 3.0, lambda x: x[0] > 1: 1.0},
        supports={"xmin": "xy", "zmin": "z"},
        loads=list(loads),
        weight=(0, -1, 0),
        **more,
    )
    study = plain(physics, volume_fraction=0.8)._study
    density = 1.0 * (np.hypot(*(study.mesh.centres[:, :2] - (0.9, 0.5)).T) > 0.27)
    source = Reconstruction(study.model, density, density < 0, density < 0, Rules(study.settings, False))
    return Trial(source, *source.meshed(source.first_shape), [], {})


@pytest.fixture(scope="module")
def trial():
    return trial_of(springs={pf.point(2, 1, 0): (0.1, 0.2, 0)})


@pytest.mark.parametrize("bend", [1e-6, 1e-3, 0.1])
def test_states_and_sensitivities_follow_the_nodes(trial, bend):
    ours, assembled = trial.analysis, Analysis(trial.model, 1.0, {"pc_type": "cholesky"}, plain=True)
    assert isinstance(ours.equation.stored, CurvedCells) and not assembled.equation.stored
    trial.solve(trial.body.nodes + bend * np.sin(2 * trial.body.nodes[:, ::-1]), 1e-10)
    assembled.solve(trial.density, 1.0, Accuracy())
    assert "matrix-free" in ours.equation.solvers[0].description and not ours.equation.solvers[0].fallbacks
    assert ours.states[0] == pytest.approx(assembled.states[0], abs=1e-7 * np.abs(ours.states[0]).max())

    weights = ours.with_ghosts(np.cos(np.arange(len(ours.states[0])))).copy()
    assembled.states = ours.states
    found = []
    for analysis in ours, assembled:
        analysis.select(0)
        found.append(analysis.equation.sensitivity(weights))
    assert found[0] == pytest.approx(found[1], abs=1e-10 * np.abs(found[1]).max())


@pytest.mark.parametrize("count", [3, 4])
def test_load_cases_are_solved_together(count, monkeypatch):
    forces = [(0, -1, 0), (1, 0, 0), (0, 0, 1), (-1, 2, 1)][:count]
    trial = trial_of([{"xmax": force} for force in forces], springs={pf.point(2, 1, 0): (0.1, 0.2, 0)})
    ours, assembled = trial.analysis, Analysis(trial.model, 1.0, {"pc_type": "cholesky"}, plain=True)
    monkeypatch.setattr(ours.equation.solvers[0], "solve", lambda *_, **__: pytest.fail("solved singly"))
    trial.solve(trial.body.nodes + 0.1 * np.sin(2 * trial.body.nodes[:, ::-1]), 1e-10)
    assembled.solve(trial.density, 1.0, Accuracy())
    for found, expected in zip(ours.states, assembled.states):
        assert found == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())


def test_a_foundation_is_left_to_dolfinx():
    trial = trial_of(springs={"xmax": (0, 1, 0)})
    assert not trial.failure and not trial.analysis.equation.stored


@pytest.mark.parametrize(
    "integrand",
    [
        lambda u, x: ufl.sqrt(1 + ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(u))) * u[1],
        lambda u, x: ufl.div(u) ** 2 / abs(ufl.JacobianDeterminant(u.function_space.mesh)),
        lambda u, x: ufl.div(u) * x[0],
        lambda u, x: u[0],
    ],
)
def test_a_shape_derivative_is_that_of_ufl(trial, integrand):
    mesh, u = trial.mesh, dolfinx.fem.Function(trial.model.space)
    u.interpolate(lambda x: np.sin(3 * x[::-1] + x))
    x = ufl.SpatialCoordinate(mesh.dolfinx)
    form = integrand(u, x) * mesh.dx + u[2] ** 2 * mesh.ds(degree=2)
    expected = VectorForm(
        mesh.comm, ufl.derivative(form, x, ufl.TestFunction(mesh.node_space)), mesh.node_space
    )
    found = trial.analysis.equation.control.derivative(form).once()
    assert found == pytest.approx(expected.once(), abs=1e-11 * np.abs(found).max())


def test_a_move_is_held_back_where_an_edge_would_bulge(trial):
    body = trial.body.with_nodes(trial.body.quadratic.straight(trial.body.nodes))
    nodes = body.quadratic.nodes_of(body.facets)
    middle = next(row[3] for row in nodes if np.all(body.nodes[row, 2] == 0))
    chord = np.linalg.norm(np.subtract(*body.nodes[body.quadratic.pairs[middle]]))
    moves = np.zeros_like(body.nodes)
    moves[middle, 2] = -chord  # outwards, so that no Jacobian falls
    assert harmless(body, 0.3 * moves).min() == 1
    assert 0.25 < harmless(body, moves)[middle, 0] <= 0.35

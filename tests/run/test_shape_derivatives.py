"""Taylor tests of the derivatives by a part's shape, from the spline's variables to each response."""

import numpy as np
import pytest
import ufl
from parts import WORLD, block, plain

import pcbb_fem as pf
from pcbb_fem.run.shape_problem import ShapeProblem
from pcbb_fem.shape.map import Restraint
from pcbb_fem.shape.space import Rules
from pcbb_fem.verify.reconstruction import Reconstruction
from pcbb_fem.verify.trial import Trial

TIP = pf.faces(lambda x: (x[0] > 1.99) & (x[1] < 0.3))


def solid(mesh):
    axes = "xyz"[: mesh.dim]
    loads = [{TIP: (-1e-3, -1e-3, 0)[: mesh.dim]}, {"ymax": (0, -1e-3, 0)[: mesh.dim]}]
    supports = [{"xmin": axes}, {"xmin": {**dict.fromkeys(axes, 0), "y": 1e-3}}]
    return pf.Elasticity(
        mesh, supports=supports, loads=loads, weight=(0, -1e-3, 0)[: mesh.dim], masses={TIP: 0.1}
    )


def joined(mesh):
    held = {"supports": {"ymin": pf.sliding(), "xmin": "x"}, "joints": pf.rigid(TIP)}
    heat = {"expansion": 1e-3, "temperature_rise": lambda x: x[0]}
    return pf.Elasticity(mesh, **held, **heat, loads={TIP: (-1e-3, 0)}, pressure={"ymax": 1e-3})


def flying(mesh):
    return pf.Elasticity(mesh, loads={TIP: (-1e-3, -1e-3)}, masses={"xmin": 1}, inertia_relief=True)


def conductor(mesh):
    cooling = {"convection": {"ymax": (3, 10)}, "surface_convection": (2, 15), "temperature": {"xmin": 20}}
    return pf.Heat(mesh, source=10, flux={"ymin": 2}, **cooling)


def energy(u, rho):
    return ufl.inner(ufl.grad(u), ufl.grad(u)) * ufl.dx(degree=2)


CASES = {
    "mass and local stress": (solid, pf.mass(), [pf.stress() <= 0.01], {}),
    "peak stress and volume": (solid, pf.stress(), [pf.volume_fraction() <= 0.5], {"symmetry": "y"}),
    "compliance and displacement": (solid, pf.compliance(), [pf.displacement(TIP) <= 0.01], {}),
    "frequency and buckling": (solid, -pf.frequency(), [pf.buckling(case=0) >= 100], {}),
    "own functions": (solid, pf.integral(energy), [pf.peak(lambda u, rho: u[1] ** 2) <= 1e-3], {}),
    "fatigue": (solid, pf.mass(), [pf.fatigue(endurance=0.01, ultimate=0.02) <= 1], {}),
    "infill": (solid, pf.local_volume(0.6), [pf.volume_fraction(lambda x: x[0] < 1) <= 0.5], {}),
    "rules": (solid, pf.mass(), [], {"min_member": 0.4, "process": [pf.printing("y"), pf.milling("x")]}),
    "joints and heat": (joined, pf.compliance(), [pf.stress() <= 0.01, pf.buckling() >= 100], {}),
    "inertia relief": (flying, pf.compliance(), [pf.stress() <= 0.01, pf.frequency() >= 0.1], {}),
    "heat": (conductor, pf.compliance(), [pf.temperature() <= 20.1], {}),
}


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *((name, "quadrilateral") for name in CASES),
        ("mass and local stress", "hexahedron"),
        ("infill", "hexahedron"),
    ],
)
def test_the_remainder_falls_at_second_order(name, cell):
    physics, objective, limits, rules = CASES[name]
    mesh = block(cell, (20, 10) if cell == "quadrilateral" else (8, 4, 2))
    study = plain(physics(mesh), volume_fraction=0.8, **rules)._study
    x, y = study.mesh.centres.T[:2]
    # A hole, and a notch whose surface meets the walls.
    density = 1.0 * ((np.hypot(x - 0.9, y - 0.5) > 0.27) & (np.hypot(x - 2, y - 0.55) > 0.2))
    shaping = Rules(study.settings, with_void=physics is conductor, free=True)
    source = Reconstruction(study.model, density, density < 0, density < 0, shaping)
    trial = Trial(source, *source.meshed(source.first_shape), limits, {})
    problem = ShapeProblem(trial, objective, exponent=12, margin=0, restraint=Restraint(0.5, 10, damping=4))
    weight = problem(np.zeros(len(problem.variables)), None, 1e-3)[0].scale

    def merit(x):
        def weigh(scale, constraints):
            return [
                np.full(len(constraints.shared), weight),
                *[weight * problem.shares] * len(constraints.local),
            ]

        evaluation, gradient = problem(x, weigh, 1e-10)
        local = WORLD.allreduce(sum(problem.shares @ row for row in evaluation.constraints.local))
        return evaluation.objective + weight * (sum(evaluation.constraints.shared) + local), gradient

    start, direction = np.random.default_rng(0).uniform(0, 0.05, (2, len(problem.variables)))
    value, gradient = merit(start)
    slope, steps = WORLD.allreduce(gradient @ direction), 0.2 / 2.0 ** np.arange(3)
    remainders = np.abs([merit(start + h * direction)[0] - value - h * slope for h in steps])
    assert abs(slope) > 1e-5 * weight
    assert np.log2(remainders[:-1] / remainders[1:]).min() > 1.8

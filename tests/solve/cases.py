"""Problems large enough for multigrid, one for each kind of hierarchy."""

from pathlib import Path

import numpy as np

import pcbb_fem as pf

MESHES = Path(__file__).parents[2] / "meshes"


def beam(mesh, degree=1, **more):
    load = (0, -1, 0)[: mesh.dim]
    physics = pf.Elasticity(mesh, supports={"xmin": "xyz"[: mesh.dim]}, loads={"xmax": load}, degree=degree)
    return pf.Problem(physics, **{"volume_fraction": 0.3, "filter_radius": 0} | more)


def hook(mesh, degree=1, **more):
    physics = pf.Elasticity(mesh, supports={"clamp": "xy"}, loads={"load": (0, -1)}, degree=degree)
    return pf.Problem(physics, **{"volume_fraction": 0.3, "filter_radius": 0} | more)


def housing(mesh, **more):
    physics = pf.Elasticity(mesh, supports={"base": "xyz"}, loads={"bore": (1, 0, -1)})
    return pf.Problem(physics, **{"volume_fraction": 0.3, "filter_radius": 0} | more)


def conductor(mesh, scheme="fe", **more):
    physics = pf.Heat(
        mesh,
        conductivity=(1e-6, 1),
        source=1,
        temperature={"xmin": 0},
        convection={"ymax": (3, 1)},
        scheme=scheme,
    )
    return pf.Problem(physics, **{"objective": "gradient", "volume_fraction": 0.3, "filter_radius": 0} | more)


def crooked(divisions=(10, 8, 8)):
    mesh = pf.box((2, 1, 1), divisions, cell="tetrahedron")
    x = mesh.dolfinx.geometry.x
    x[:, 1] += 0.02 * np.sin(5 * x[:, 0] + 7 * x[:, 2]) * x[:, 1]
    return mesh


def bedded(young, **more):
    """With terms that some ranks have no share of, and rollers."""
    physics = pf.Elasticity(
        pf.box((2, 1, 1), (22, 11, 13)),
        young=young,
        supports={"xmin": "xyz", "ymin": "z"},
        loads={"xmax": (0, -1, 0)},
        springs={"xmax": (0, 1e-3, 0), pf.point(2, 1, 1): (1e-2, 0, 0)},
    )
    return pf.Problem(physics, **{"volume_fraction": 0.3, "filter_radius": 0} | more)


def read(name):
    return pf.read_mesh(MESHES / name)


# Each with the words that describe its solver.
CASES = {
    "odd box": (lambda **m: beam(pf.box((2, 1, 1), (19, 9, 10)), **m), "matrix-free geometric"),
    "odd rectangle": (lambda **m: beam(pf.rectangle((3, 1), (141, 47)), **m), "matrix-free geometric"),
    "smeared box": (lambda **m: beam(pf.box((2, 1, 1), (22, 11, 13)), **m), "matrix-free geometric"),
    "quadratic tetrahedra": (lambda **m: beam(crooked(), 2, **m), "matrix-free geometric"),
    "two materials": (lambda **m: bedded(lambda x: np.where(x[0] < 0.7, 3, 1), **m), "matrix-free geometric"),
    "no two cells alike": (
        lambda **m: bedded(lambda x: np.exp(x[0] / 3 + x[1] / 7 + x[2] / 11), **m),
        "geometric",
    ),
    "flat cells": (lambda **m: beam(pf.box((2, 1, 0.2), (16, 8, 8)), **m), "matrix-free geometric"),
    "quadratic": (lambda **m: beam(pf.rectangle((2, 1), (57, 29)), 2, **m), "matrix-free geometric"),
    "tetrahedral box": (
        lambda **m: beam(pf.box((2, 1, 1), (16, 8, 8), cell="tetrahedron"), **m),
        "geometric",
    ),
    "refined import": (lambda **m: hook(read("lbracket.msh").refine(2), **m), "geometric"),
    "quadratic import": (lambda **m: hook(read("lbracket.msh").refine(1), 2, **m), "geometric"),
    "import": (lambda **m: housing(read("housing.msh"), **m), "auxiliary"),
    "convection": (lambda **m: conductor(pf.rectangle((1, 1), (115, 115)), **m), "matrix-free geometric"),
    "finite volumes": (lambda **m: conductor(pf.rectangle((1, 1), (115, 115)), "fv", **m), "geometric"),
}


def lattice(problem):
    """Solid bars in void, with nothing grey between: the full contrast."""
    lower, upper = problem._study.mesh.bounding_box
    scaled = (problem.centres - lower) / (upper - lower).max()
    on_plane = np.cos(8 * np.pi * scaled) > 0.2
    at_ends = (scaled[:, 0] < 0.03) | (problem.centres[:, 0] > upper[0] - 0.06 * (upper - lower)[0])
    return 1.0 * ((on_plane.sum(axis=1) >= scaled.shape[1] - 1) | at_ends)


def solver_of(problem):
    return problem._study.analysis.equation.solvers[0]


if __name__ == "__main__":
    import json

    def three_cases():
        loads = [{"xmax": force} for force in np.eye(3)]
        physics = pf.Elasticity(crooked((6, 5, 5)), supports={"xmin": "xyz"}, loads=loads, degree=2)
        return pf.Problem(physics, volume_fraction=0.3, filter_radius=0)

    report = {}
    for name, (build, _) in (CASES | {"three cases": (three_cases, "")}).items():
        problem = build()
        start = lattice(problem) if name == "smeared box" else None  # with void
        result = problem.optimize(x0=start, max_iter=3, warm_up=False, progress=False)
        report[name] = [*result.history["objective"], result.fun, solver_of(problem).iterations]
    if problem.comm.rank == 0:
        print(json.dumps(report))

"""Jobs that the tests start as programs: `python jobs.py NAME ARGUMENT...`."""

import json
import os
import signal
import sys
import time

import numpy as np
from bodies import grid, mesh_of
from parts import ROOT, WORLD, block, cantilever, conductor, distorted, everywhere, graded, grey, plain

import pcbb_fem as pf


def report(value):
    if WORLD.rank == 0:
        print(json.dumps(value))


def assorted():
    """Problems that between them use all that depends on how the cells are divided."""
    part = pf.read_mesh(ROOT / "meshes" / "lbracket.msh")
    flow = pf.Stokes(
        block("triangle", (8, 6)), velocity={"xmin": lambda x: (x[1] * (1 - x[1]), 0)}, outlet="ymax"
    )
    channel = pf.Cooling(
        pf.rectangle((0.01, 0.002), (10, 4)),
        velocity={"xmin": (0.05, 0)},
        outlet="xmax",
        temperature={"xmin": 293},
        flux={"ymin": 1e3, "ymax": 1e3},
    )
    warm = pf.Heat(
        block(divisions=(15, 7), move=graded),
        source=1,
        temperature={"xmin": 1},
        convection={"xmax": (2, 1)},
        scheme="fv",
    )
    sprung = pf.Elasticity(
        block(divisions=(12, 6)),
        supports={"xmin": "x", pf.point(2, 0): "y"},
        loads=[{pf.point(1, 0.5): (0, -1)}, {pf.point(0.93, 1): (1, 0)}],
        springs={pf.point(1, 1): (0.1, 0.1), lambda x: np.abs(x[0] - 1) < 1e-9: (0.1, 0)},
    )
    tied = pf.Elasticity(
        mesh_of(
            grid((1, 1), (6, 5)), grid((1, 1), (5, 7), (1, 0)), move=lambda x: x @ [[0.8, 0.6], [-0.6, 0.8]]
        ),
        supports={"a x0": pf.sliding()},
        joints=[pf.tie("a x1", "b x0"), pf.rigid("b x1")],
        loads={"b x1": (0, -1)},
        inertia_relief=True,
    )
    far = block("triangle", (20, 10), lambda x: x + 5e6)
    return {
        "file": pf.Problem(
            pf.Elasticity(part, supports={"clamp": "xy"}, loads={"load": (0, -1)}),
            volume_fraction=0.4,
            filter="cone",
        ),
        "refined": conductor(
            block("tetrahedron", (3, 2, 2)).refine(), objective="gradient", sharpness=2, symmetry="y"
        ),
        "hexahedra": cantilever(
            block("hexahedron", (7, 4, 3)), filter="cone", void=lambda x: x[0] + x[1] < 0.5
        ),
        "made": conductor(
            block("hexahedron", (10, 6, 4), distorted),
            process=[pf.printing("z", 60), pf.milling(["x", "-x", "y", "-y"])],
            symmetry=pf.cyclic(2),
            min_member=0.35,
            sharpness=[2, 4],
        ),
        "flow": plain(flow, objective="dissipation"),
        "cooling": plain(channel, objective=pf.temperature()),
        "finite volumes": pf.Problem(warm, volume_fraction=0.4, objective="gradient"),
        "limits": pf.Problem(
            sprung, objective=pf.mass(), constraints=[pf.stress() <= 8, pf.worst(pf.compliance()) <= 20]
        ),
        "fatigue and infill": pf.Problem(
            sprung,
            objective=pf.fatigue(endurance=8, ultimate=20),
            constraints=[pf.local_volume(0.5) <= 0.6, pf.volume_fraction(lambda x: x[0] < 1) <= 0.4],
        ),
        "joints": pf.Problem(tied, volume_fraction=0.4),
        "points": pf.Problem(sprung, volume_fraction=0.4),
        "far and hot": pf.Problem(
            pf.Heat(far, source=1e-3, temperature={"boundary": 1273.15}),
            volume_fraction=0.4,
            objective="gradient",
        ),
    }


def compare(folder):
    """Evaluate and optimise each, and resume what one rank began."""
    found = {}
    for name, problem in assorted().items():
        value, gradient = problem.evaluate(grey(problem))
        result = problem.optimize(max_iter=3, warm_up=False, progress=False)
        resumed = problem.optimize(
            max_iter=WORLD.size, warm_up=False, progress=False, output=f"{folder}/{name}", resume=True
        )
        found[name] = {
            "objective": value,
            "gradient": everywhere(problem, gradient).tolist(),
            "history": result.history["objective"].tolist(),
            "resumed history": resumed.history["objective"].tolist(),
            "density": everywhere(problem, result.density).tolist(),
        }
    report(found)


def signalled(folder, divisions, name=None, iteration=None):
    """A run whose last rank sends itself a signal, or the run that resumes it."""

    def callback(result):
        if name and result.nit == int(iteration) and WORLD.rank == WORLD.size - 1:
            os.kill(os.getpid(), signal.Signals[name])

    problem = conductor(block(divisions=(int(divisions),) * 2), objective="gradient", penalty=[2, 3])
    options = {"max_iter": 30, "progress": False}
    result = problem.optimize(output=folder, resume=True, callback=callback, save_every=2, **options)
    unbroken = problem.optimize(**options)
    report(
        {
            "message": result.message,
            "iterations": result.nit,
            "objective": result.fun,
            "unbroken": unbroken.fun,
        }
    )


def failing(where):
    """The last rank fails while the others wait for it."""

    def fail(*_):
        if WORLD.rank == WORLD.size - 1:
            raise RuntimeError("a mistake of " + "mine")

    def callback(result):
        fail()
        problem.gather(result.x)

    if where == "first":
        fail()
    problem = conductor(block())
    if where == "script":
        fail()
    problem.optimize(callback=callback, progress=False)


def leaving(where, status):
    """The last rank exits while the others go on, with or without further need of it."""

    def leave(here):
        if here == where and WORLD.rank == WORLD.size - 1:
            sys.exit(int(status))

    leave("first")
    mesh = block()
    if WORLD.rank == 0:
        print(mesh.volume, flush=True)
    leave("mesh")
    problem = conductor(mesh)
    leave("problem")
    problem.optimize(max_iter=2, progress=False, callback=lambda _: leave("callback"))
    leave("last")
    time.sleep(2.5 * (where == "last"))
    report("done")


def sized(cells):
    """Runs on a grid and on simplices, which are solved directly if small and by multigrid if not."""
    for cell in ("hexahedron", "tetrahedron"):
        cantilever(block(cell, (2 * int(cells), int(cells), int(cells)))).optimize(max_iter=1, progress=False)


def command_on_each(folder, *paths):
    from pcbb_fem.cli import main

    for path in paths:
        main(["heat", path, "--max-iter", "2", "-q", "-o", f"{folder}/{os.path.basename(path)}"])


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])

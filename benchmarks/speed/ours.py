"""A run of pcbb_fem on one of several problems. BENCHMARK_PICTURES may name a folder for its picture."""

import json
import os
import runpy
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from jobs import ROOT, Record, elapsed, megabytes, serve
from mpi4py import MPI

import pcbb_fem as pf

# Both peers stop their linear solvers at this residual, relative to the load.
PEERS_ACCURACY = {"ksp_rtol": 1e-5, "ksp_norm_type": "unpreconditioned"}


def cantilever(
    cells: int = 32, kind: str = "cone", radius: float = 0.08, comm: Any = None, **more: Any
) -> pf.Problem:
    mesh = pf.box((2, 1, 1), (2 * cells, cells, cells), comm=comm)
    tip = pf.edges(lambda x: np.isclose(x[0], 2) & np.isclose(x[2], 0))
    beam = pf.Elasticity(mesh, supports={"xmin": "xyz"}, loads={tip: (0, 0, -0.032)})
    return pf.Problem(beam, volume_fraction=0.12, filter=kind, filter_radius=radius, **more)


def mbb() -> pf.Problem:
    mesh = pf.rectangle((300, 100), (300, 100))
    beam = pf.Elasticity(
        mesh, supports={"xmin": "x", pf.point(300, 0): "y"}, loads={pf.point(0, 100): (0, -1)}
    )
    return pf.Problem(beam, volume_fraction=0.5, filter="cone", filter_radius=4)


def bracket(cases: int = 1) -> pf.Problem:
    """That of problems/bracket.py with quadratic elements, and no sharpening."""
    forces = [(0, 0, -5e3), (3e3, 0, 0), (0, 1e3, 0), (-2e3, 0, 3e3)][:cases]
    part = pf.Elasticity(
        pf.read_mesh(ROOT / "meshes" / "bracket.msh"),
        young=70e3,
        poisson=0.33,
        supports={"bolt_holes": "xyz"},
        loads=[{"pin_hole": force} for force in forces],
        degree=2,
    )
    return pf.Problem(part, volume_fraction=0.25, filter_radius=6.0, solid=["bolt_rings", "pin_ring"])


def manifold(cells: int) -> pf.Problem:
    return runpy.run_path(str(ROOT / "problems" / "manifold.py"))["build"](cells)


def limited(limit: str, cells: int) -> pf.Problem:
    """The lightest cantilever with a loaded mass on a pad at its end."""
    pad = pf.faces(lambda x: (x[0] > 1.999) & (abs(x[1] - 0.5) < 0.26) & (abs(x[2] - 0.5) < 0.26))
    mesh = pf.box((2, 1, 1), (2 * cells, cells, cells))
    beam = pf.Elasticity(mesh, supports={"xmin": "xyz"}, loads={pad: (0, 0, -1)}, masses={pad: 0.3})
    limits = {"stress": pf.stress() <= 25, "frequency": pf.frequency() >= 0.02}
    return pf.Problem(beam, objective=pf.mass(), constraints=[limits[limit]])


def hanger() -> pf.Problem:
    """That of the README's command."""
    part = pf.read_model(ROOT / "meshes" / "hanger.inp")
    return pf.Problem(part, objective=pf.mass(), constraints=[pf.stress() <= 200], solid=["held"])


def measure(
    case: str,
    like_peers: int = 0,
    max_iter: int | None = None,
    output: bool = False,
    verify: bool = False,
    **size: Any,
) -> Record:
    settings: dict[str, Any] = {"max_iter": max_iter, "verify": verify}
    if like_peers:
        size["petsc_options"] = PEERS_ACCURACY
        settings = {"method": "mma", "options": {"move": 0.2}, "tol": 0, "max_eval": like_peers}
    world, _ = MPI.COMM_WORLD, (pf.Problem, pf.Elasticity, pf.box)
    record: Record = {"imports": megabytes(world), "seconds": []}
    problem = {each.__name__: each for each in (cantilever, mbb, bracket, manifold, limited, hanger)}[case](
        **size
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(world.bcast(scratch)) / "out" if output else None
        result = problem.optimize(
            progress=False, output=folder, callback=lambda _: record["seconds"].append(elapsed()), **settings
        )
        if folder and world.rank == 0:
            record["output"] = json.loads((folder / "summary.json").read_text())["timings"]["output"]
            if kept := os.environ.get("BENCHMARK_PICTURES"):
                shutil.copy(folder / "design.png", Path(kept) / f"{case}_{size.get('cells', '')}.png")
    if result.part:
        record["part"] = result.part.mass
    columns = {name: result.history[name][1:].tolist() for name in ("objective", "coarse", "evaluations")}
    return record | columns | {"fun": result.fun, "success": result.success}


if __name__ == "__main__":
    serve(measure, MPI.COMM_WORLD)

"""An evaluation against a plain DOLFINx loop, on the successive densities of one optimisation.

Both stop CG at the same residual, and neither filters. The plain loop is `LinearProblem` with CG and
GAMG: twice for problem (P), and once, with rigid-body modes, for the self-adjoint bracket.
"""

import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from jobs import ROOT, Record, serve
from mpi4py import MPI

import pcbb_fem as pf
from pcbb_fem.mesh.mesh import domain_of
from pcbb_fem.mesh.regions import select_boundary

# isort: split
import dolfinx.fem.petsc
import ufl
from dolfinx import fem
from petsc4py import PETSc

type Evaluate = Callable[[np.ndarray], tuple[float, np.ndarray]]

ACCURACY = {"ksp_rtol": 1e-6, "ksp_norm_type": "unpreconditioned"}
PLAIN = ACCURACY | {"ksp_type": "cg", "pc_type": "gamg", "ksp_error_if_not_converged": True}
COMM = MPI.COMM_WORLD


def our_heat(mesh: pf.Mesh, **more: Any) -> pf.Problem:
    heat = pf.Heat(mesh, conductivity=(1, 100), source=1, temperature={"boundary": 0})
    return pf.Problem(heat, objective="gradient", volume_fraction=0.4, **more)


def our_bracket(mesh: pf.Mesh, **more: Any) -> pf.Problem:
    part = pf.Elasticity(mesh, supports={"bolt_holes": "xyz"}, loads={"pin_hole": (0, 0, -1)})
    rings = {} if more else {"solid": ["bolt_rings", "pin_ring"], "filter_radius": 4}
    return pf.Problem(part, volume_fraction=0.25, **rings, **more)


def held(mesh: pf.Mesh, space: Any, region: str) -> list[Any]:
    facets = select_boundary(domain_of(mesh), region).members
    return [fem.dirichletbc(fem.Function(space), fem.locate_dofs_topological(space, mesh.dim - 1, facets))]


def loop(rho: Any, problems: list[Any], objective: ufl.Form, derivative: ufl.Form) -> Evaluate:
    value, by_density = fem.form(objective), fem.form(derivative)

    def evaluate(density: np.ndarray) -> tuple[float, np.ndarray]:
        rho.x.array[: len(density)] = density
        rho.x.scatter_forward()
        for problem in problems:
            problem.solve()
        return COMM.allreduce(fem.assemble_scalar(value)), fem.assemble_vector(by_density).array[
            : len(density)
        ]

    return evaluate


def linear_problem(a: ufl.Form, load: ufl.Form, solution: Any, fixed: list[Any]) -> Any:
    return dolfinx.fem.petsc.LinearProblem(
        a, load, u=solution, bcs=fixed, petsc_options=PLAIN, petsc_options_prefix="plain_"
    )


def plain_heat(mesh: pf.Mesh) -> Evaluate:
    space = fem.functionspace(mesh.dolfinx, ("Lagrange", 1))
    rho = fem.Function(fem.functionspace(mesh.dolfinx, ("DG", 0)))
    state, adjoint, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)

    def conduction(u: Any, v: Any) -> ufl.Form:
        return (1 + 99 * rho**3) * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx

    objective = ufl.inner(ufl.grad(state), ufl.grad(state)) / 2 * ufl.dx
    a, fixed = conduction(ufl.TrialFunction(space), v), held(mesh, space, "boundary")
    problems = [
        linear_problem(a, v * ufl.dx, state, fixed),
        linear_problem(a, ufl.derivative(objective, state, v), adjoint, fixed),
    ]
    return loop(rho, problems, objective, -ufl.derivative(conduction(state, adjoint), rho))


def plain_bracket(mesh: pf.Mesh) -> Evaluate:
    space = fem.functionspace(mesh.dolfinx, ("Lagrange", 1, (3,)))
    rho = fem.Function(fem.functionspace(mesh.dolfinx, ("DG", 0)))
    state, v, pin = fem.Function(space), ufl.TestFunction(space), mesh.ds("pin_hole")

    def work(u: Any, v: Any) -> ufl.Form:
        stress = 0.3 / (1.3 * 0.4) * ufl.div(u) * ufl.Identity(3) + ufl.sym(ufl.grad(u)) / 1.3
        return (1e-9 + (1 - 1e-9) * rho**3) * ufl.inner(stress, ufl.grad(v)) * ufl.dx

    traction = fem.Constant(mesh.dolfinx, -1 / COMM.allreduce(fem.assemble_scalar(fem.form(1 * pin))))
    problem = linear_problem(
        work(ufl.TrialFunction(space), v), traction * v[2] * pin, state, held(mesh, space, "bolt_holes")
    )
    points = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
    modes = [dolfinx.la.vector(space.dofmap.index_map, 3) for _ in range(6)]
    motions = [
        *(np.tile(axis, (len(points), 1)) for axis in np.eye(3)),
        *(np.cross(a, points) for a in np.eye(3)),
    ]
    for mode, motion in zip(modes, motions):
        mode.array[: motion.size] = motion.ravel()
    dolfinx.la.orthonormalize(modes)
    problem.A.setNearNullSpace(PETSc.NullSpace().create(vectors=[mode.petsc_vec for mode in modes]))
    problem.modes = modes  # the null space does not keep their arrays alive
    return loop(rho, [problem], traction * state[2] * pin, -ufl.derivative(work(state, state), rho))


def timed(set_up: Callable[[], Evaluate], densities: list[np.ndarray]) -> tuple[Record, list[Any]]:
    COMM.barrier()
    started = time.perf_counter()
    evaluate = set_up()
    answers = [evaluate(densities[0])]  # the first also builds what the rest reuse
    ready = time.perf_counter()
    answers += [evaluate(density) for density in densities[1:]]
    ended = time.perf_counter()
    return {"each": (ended - ready) / (len(densities) - 1), "total": ended - started}, answers


def compare(
    mesh: pf.Mesh, ours: Callable[..., pf.Problem], plain: Callable[..., Evaluate], count: int
) -> Record:
    densities: list[np.ndarray] = []
    with tempfile.TemporaryDirectory() as own_folder:
        folder = Path(COMM.bcast(own_folder))
        problem = ours(mesh)
        result = problem.optimize(
            warm_up=False,
            tol=0,
            max_iter=20,
            progress=False,
            output=folder,
            save_every=10**6,
            callback=lambda _: densities.append(
                problem._study.analysis.rho.x.array[: len(problem.weights)].copy()
            ),
        )
        spent = json.loads((folder / "summary.json").read_text())["timings"]
        unknowns = COMM.allreduce(len(problem._study.analysis.states[0]))
        problem = None
    del densities[count:]
    our_times, our_answers = timed(
        lambda: ours(mesh, filter_radius=0, petsc_options=ACCURACY).evaluate, densities
    )
    plain_times, plain_answers = timed(lambda: plain(mesh), densities)
    gaps = [
        max(abs(f / plain_f - 1), np.abs(g - plain_g).max() / np.abs(plain_g).max())
        for (f, g), (plain_f, plain_g) in zip(our_answers, plain_answers)
    ]
    iteration = float(np.ptp(result.history["seconds"][1:]) / np.ptp(result.history["evaluations"][1:]))
    return {
        "cells": mesh.num_cells,
        "unknowns": unknowns,
        "ours": our_times,
        "plain": plain_times,
        "difference": COMM.allreduce(max(gaps), MPI.MAX),
        "iteration": iteration,
        "optimiser_share": spent["optimiser"] / result.nfev / iteration,
    }


def measure(case: str, evaluations: int) -> Record:
    if case in ("square", "cube"):
        make, dim, cells = (pf.rectangle, 2, (130, 1000)) if case == "square" else (pf.box, 3, (20, 100))
        meshes, pair = (make((1,) * dim, (n,) * dim) for n in cells), (our_heat, plain_heat)
    else:
        meshes, pair = (
            map(pf.read_mesh, (ROOT / "meshes" / "bracket.msh", case)),
            (our_bracket, plain_bracket),
        )
    compare(next(meshes), *pair, 2)  # warms the form cache
    return compare(next(meshes), *pair, evaluations)


if __name__ == "__main__":
    serve(measure, COMM)

"""What joints cost: the same design with each kind, beside one that is only clamped.

python benchmarks/joints.py [--cells 16] [--simplices]
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import pcbb_fem as pf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from bodies import TURN, grid, mesh_of, ring


def jobs(n, simplices):
    """By name, a physics without joints and the like one with them."""
    half = n // 2
    beam = mesh_of(grid((2, 1, 1), (2 * n, n, n)), simplices=simplices)
    oblique = mesh_of(grid((2, 1, 1), (2 * n, n, n)), simplices=simplices, move=lambda x: x @ TURN.T)
    halves = grid((1, 1, 1), (n, n, n)), grid((1, 1, 1), (n, n + 1, n - 1), (1, 0, 0))
    halves = mesh_of(*halves, simplices=simplices, move=lambda x: x @ TURN.T)
    wheel = ring(1, 3, (half, 6 * n, half + 4), length=2, simplices=simplices)
    clamped = {"supports": {"a x0": "xyz"}, "loads": {"a x1": (0, 0, -1)}}
    tied = {"loads": {"b x1": tuple(-TURN[:, 2])}, "joints": [pf.tie("a x1", "b x0")]}
    leaning = {"supports": {"a x0": "xyz", "a y0": pf.sliding()}, "loads": {"a x1": tuple(-TURN[:, 2])}}
    stop, push = (pf.faces(lambda x, i=i: (np.hypot(x[0], x[1]) > 2.99) & (x[i] > 2.9)) for i in (0, 1))
    crank = {"loads": {push: (1, 0, 0)}}
    plain = beam, clamped
    return {
        "rigid": (plain, (beam, clamped | {"joints": [pf.rigid("a x1")]})),
        "tie": ((oblique, clamped | {"loads": leaning["loads"]}), (halves, clamped | tied)),
        "sliding": ((oblique, leaning | {"supports": {"a x0": "xyz", "a y0": "y"}}), (oblique, leaning)),
        "pin": tuple((wheel, crank | {"supports": {"a x0": each, stop: "y"}}) for each in ("xyz", pf.pin())),
        "inertia relief": (
            plain,
            (beam, {"loads": clamped["loads"], "masses": {"a x0": 1}, "inertia_relief": True}),
        ),
    }


def timed(mesh, arguments, evaluations):
    """For each evaluation of a run, the processor seconds with the set-up, and the solver's iterations."""
    started = time.process_time()
    problem = pf.Problem(pf.Elasticity(mesh, **arguments), volume_fraction=0.3)
    result = problem.optimize(max_eval=evaluations, progress=False)
    analysis = problem._study.analysis
    return (time.process_time() - started) / result.nfev, analysis.solver_iterations / result.nfev


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--cells", type=int, default=16, help="across the beam")
    parser.add_argument("--simplices", action="store_true")
    parser.add_argument("--evaluations", type=int, default=60)
    given = parser.parse_args()
    for pair in jobs(12, given.simplices).values():  # to compile the forms
        for job in pair:
            timed(*job, 2)
    print("| Joint | Seconds an evaluation, without | with | Ratio | Iterations, without | with |")
    for name, (without, joined) in jobs(given.cells, given.simplices).items():
        plain = timed(*without, given.evaluations)
        seconds, iterations = timed(*joined, given.evaluations)
        times = f"{plain[0]:.3f} | {seconds:.3f} | {seconds / plain[0]:.2f}"
        print(f"| {name} | {times} | {plain[1]:.1f} | {iterations:.1f} |", flush=True)

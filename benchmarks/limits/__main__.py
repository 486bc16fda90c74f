"""Designs under limits, with defaults. Run it on one rank of an idle machine.

python benchmarks/limits [bracket] [beam] [column] [displacement] [stress] [seeded] [--numbers N ...]
"""

import argparse
import importlib.util
import runpy
import time
from pathlib import Path
from typing import Any

import numpy as np
import suite
from scipy.optimize import brentq

import pcbb_fem as pf
from pcbb_fem.soundness.after import grey_share

PROBLEMS = Path(__file__).parents[2] / "problems"
HAS_PEER = importlib.util.find_spec("pymoto") is not None


def show(name: str, physics: pf.Physics, density: np.ndarray, cost: str, **responses: Any) -> None:
    """Every design is measured by the same analysis, as it is and once cut at 0.5."""

    def measured(values: np.ndarray) -> str:
        found = (
            f"{label} {pf.measure(physics, response, values):.5g}" for label, response in responses.items()
        )
        return ", ".join([f"volume {values.mean():.4f}", *found])

    grey = grey_share(physics._model.mesh, density)
    cut = measured(1.0 * (density > 0.5))
    print(f"| {name} | {cost} | {measured(density)} | {grey:.1%} grey | cut: {cut} |", flush=True)


def ours(name: str, physics: pf.Physics, problem: pf.Problem, **responses: Any) -> Any:
    result = problem.optimize(progress=False)
    cost = f"{result.nfev} evaluations, {result.history['seconds'][-1]:.0f} s, success {result.success}"
    show(name, physics, result.density, cost, **responses)
    return result


def peer(physics: pf.Physics, problem: pf.Problem, case: str, *arguments: Any, **responses: Any) -> None:
    if HAS_PEER:
        import with_pymoto

        started = time.perf_counter()
        density, count = getattr(with_pymoto, case)(*arguments)
        cost = f"{count} evaluations, {time.perf_counter() - started:.0f} s"
        in_our_order = np.empty_like(density)
        in_our_order[problem.gather(np.arange(len(density)))] = density.clip(0, 1)
        show("pyMOTO", physics, in_our_order, cost, **responses)


def bracket(given: argparse.Namespace) -> None:
    script = runpy.run_path(str(PROBLEMS / "lbracket.py"))
    ours("L-bracket", script["bracket"](125), script["build"](), stress=pf.stress())


def beam(given: argparse.Namespace) -> None:
    script = runpy.run_path(str(PROBLEMS / "frequency.py"))
    physics, problem, omega = script["beam"](20), script["build"](), 2 * np.pi * pf.frequency()
    ours("Clamped beam", physics, problem, omega=omega)
    peer(physics, problem, "beam", omega=omega)


def column(given: argparse.Namespace) -> None:
    pad = pf.faces(lambda x: (x[0] > 1.999) & (abs(x[1] - 0.5) < 8.01 / 30))
    physics = pf.Elasticity(pf.rectangle((2, 1), (60, 30)), supports={"xmin": "xy"}, loads={pad: (-1e-3, 0)})
    print(f"| Solid column | {pf.measure(physics, pf.buckling()):.4f} |")
    problem = pf.Problem(physics, objective=pf.mass(), constraints=[pf.buckling() >= 25])
    ours("Column", physics, problem, factor=pf.buckling())


def displacement(given: argparse.Namespace) -> None:
    pad = pf.faces(lambda x: (x[0] > 1.999) & (abs(x[1] - 0.5) < 0.101))
    physics = pf.Elasticity(pf.rectangle((2, 1), (120, 60)), supports={"xmin": "xy"}, loads={pad: (0, -1)})
    sag, limit, runs = pf.displacement(pad, "-y"), 80, []
    problem = pf.Problem(physics, objective=pf.mass(), constraints=[sag <= limit])
    ours("Displacement limit", physics, problem, sag=sag)

    def excess(fraction: float) -> float:
        runs.append(pf.Problem(physics, volume_fraction=fraction, sharpness="auto").optimize(progress=False))
        return np.log(runs[-1].fun / limit)

    brentq(excess, 0.2, 0.8, xtol=1e-3)
    best = min(runs, key=lambda run: abs(run.fun - limit))
    cost = f"{sum(run.nfev for run in runs)} evaluations in {len(runs)} runs"
    show("Root-finding", physics, best.density, cost, sag=sag)
    peer(physics, problem, "cantilever", 60, limit, sag=sag)


def stress(given: argparse.Namespace) -> None:
    pad = pf.faces(lambda x: (x[0] > 1.999) & (abs(x[1] - 0.5) < 0.101))
    physics = pf.Elasticity(pf.rectangle((2, 1), (120, 60)), supports={"xmin": "xy"}, loads={pad: (0, -1)})
    problem = pf.Problem(physics, objective=pf.mass(), constraints=[pf.stress() <= 25])
    ours("Stress limit", physics, problem, stress=pf.stress())
    peer(physics, problem, "stressed_cantilever", 60, 25, stress=pf.stress())


def seeded(given: argparse.Namespace) -> None:
    for number in given.numbers:
        words, problem = suite.problem(suite.REPORTING_SEED, number)
        result = problem.optimize(progress=False)
        print(
            f"| {number} | {words} | met {all(limit.met for limit in result.constraints)} | success "
            f"{result.success} | {len(result.warnings)} warnings | {result.nfev} evaluations | "
            f"{result.history['seconds'][-1]:.0f} s |",
            flush=True,
        )


PARTS = {part.__name__: part for part in (bracket, beam, column, displacement, stress, seeded)}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
parser.add_argument("--numbers", nargs="+", type=int, default=range(30), help="of the seeded problems")
arguments = parser.parse_args()
for chosen in arguments.parts or PARTS:
    PARTS[chosen](arguments)

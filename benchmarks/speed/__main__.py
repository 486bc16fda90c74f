"""Speed and memory against the peers and against a plain DOLFINx loop. Run it on an idle machine.

python benchmarks/speed [PART ...] [--topopt BINARY] [--openmp BINARY]
"""

import argparse
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from beside_release import PARTS
from jobs import ROOT, Record, per_full_evaluation, run, run_topopt, show

PEER_ITERATIONS = 150
EARLY = 25


def describe(record: Record) -> str:
    return (
        f"{record['fun']:.4f} after {record['evaluations'][-1]} evaluations and {record['wall']:.1f} s, "
        f"{record['megabytes']:.0f} MB, success {record['success']}"
    )


def cantilever(given: argparse.Namespace) -> None:
    peers = {}
    if given.topopt:
        peers["TopOpt_in_PETSc"] = run_topopt(given.topopt, given.topopt_launcher, PEER_ITERATIONS)
    if importlib.util.find_spec("pymoto"):
        peers["pyMOTO"] = run("with_pymoto", 1, threads=2, case="cantilever", iterations=PEER_ITERATIONS)
    for name, peer in peers.items():
        show(
            name,
            f"{peer['objective'][0]:.4f} at the start, {peer['objective'][-1]:.4f} after "
            f"{len(peer['objective'])} iterations and {peer['seconds'][-1]:.0f} s; "
            f"{peer['seconds'][EARLY - 1] / EARLY:.2f} s each for the first {EARLY}",
        )
    run("ours", 1, case="cantilever", cells=16, max_iter=30)  # warms the form cache
    ours = {ranks: run("ours", ranks, case="cantilever") for ranks in (2, 1)}
    mma = {ranks: run("ours", ranks, case="cantilever", like_peers=EARLY) for ranks in (2, 1)}
    for ranks in (2, 1):
        show(f"Defaults, {ranks} ranks", describe(ours[ranks]))
        show(f"MMA, {ranks} ranks", f"{mma[ranks]['seconds'][-1] / EARLY:.3f} s each for the first {EARLY}")
    for name, runs in {"defaults": ours, "MMA": mma}.items():
        each = per_full_evaluation(runs[1]) / per_full_evaluation(runs[2])
        show(
            f"Two ranks against one, {name}",
            f"{runs[1]['wall'] / runs[2]['wall']:.2f} whole, {each:.2f} each",
        )
    if peers:
        name, best = min(peers.items(), key=lambda item: item[1]["objective"][-1])
        rows = zip(ours[2]["seconds"], ours[2]["objective"], ours[2]["coarse"])
        reached = next((t for t, f, coarse in rows if not coarse and f <= best["objective"][-1]), np.inf)
        show(f"To {name}'s compliance", f"{reached:.1f} s, {best['seconds'][-1] / reached:.1f} times less")
        show("Finished run", f"{best['seconds'][-1] / ours[2]['wall']:.1f} times less")
        quickest = min(peer["seconds"][EARLY - 1] for peer in peers.values())
        show("Per evaluation with MMA", f"{quickest / mma[2]['seconds'][-1]:.1f} times less")


def versus(ours: float, other: float) -> str:
    return f"{ours:.2f} s against {other:.2f} s, {other / ours:.1f} times less"


def against_plain(name: str, **arguments: object) -> None:
    record = run("with_plain_loop", 2, **arguments)
    ours, plain = record["ours"], record["plain"]
    show(
        f"{name}, {record['cells']} cells, {record['unknowns']} unknowns",
        f"each {versus(ours['each'], plain['each'])}; with set-up {versus(ours['total'], plain['total'])}; "
        f"answers agree to {record['difference']:.0e}; a default iteration with its filter takes "
        f"{record['iteration']:.2f} s, the optimiser {100 * record['optimiser_share']:.1f}% of it",
    )


def heat(given: argparse.Namespace) -> None:
    against_plain("(P) in 2D", case="square", evaluations=8)
    against_plain("(P) in 3D", case="cube", evaluations=6)


def bracket(given: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        mesh = given.bracket or str(Path(folder) / "bracket.msh")
        if not given.bracket:
            words = ["-3", ROOT / "meshes" / "bracket.geo", "-setnumber", "size", "1.3", "-bin", "-o", mesh]
            path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
            subprocess.run(["gmsh", *words], env=os.environ | path, check=True, capture_output=True)
        against_plain("Bracket", case=mesh, evaluations=20)


def mbb(given: argparse.Namespace) -> None:
    run("ours", 1, case="mbb", max_iter=30)
    show("MBB 300 × 100, one rank", describe(ours := run("ours", 1, case="mbb")))
    if importlib.util.find_spec("pymoto"):
        peer = run("with_pymoto", 1, threads=2, case="mbb")
        show("pyMOTO", f"{peer['objective'][-1]:.4f} after {len(peer['objective'])} and {peer['wall']:.1f} s")
        show("Whole process", f"{peer['wall'] / ours['wall']:.1f} times less")


def profile(given: argparse.Namespace) -> None:
    for name, value in run("breakdown", 2).items():
        show(name, json.dumps(value))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cantilever, *PARTS, heat, bracket, mbb, profile)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", choices=list(parts), help="by default, all")
    parser.add_argument("--topopt", metavar="BINARY", help="TopOpt_in_PETSc, built elsewhere")
    parser.add_argument("--topopt-launcher", default="mpiexec", help="the mpiexec of that binary's MPI")
    parser.add_argument("--openmp", metavar="BINARY", help="TopOpt-in-OpenMP, built elsewhere")
    parser.add_argument("--release", metavar="COMMIT", help="an earlier one to run beside this")
    parser.add_argument("--repeats", type=int, default=1, help="of those runs, in turn; the quickest counts")
    parser.add_argument("--bracket", metavar="MESH", help="the fine bracket; by default Gmsh makes it")
    given = parser.parse_args()
    for part in given.parts or parts:
        parts[part](given)

"""Where an iteration on the large cantilever spends its time."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from jobs import Record, serve
from mpi4py import MPI
from ours import cantilever

from pcbb_fem.solve.kernels import Kernels
from pcbb_fem.solve.krylov import Krylov
from pcbb_fem.solve.local_mean import LocalMean
from pcbb_fem.solve.multigrid import GeometricMultigrid

seconds: Counter[str] = Counter()
calls: Counter[str] = Counter()


def clock(owner: type, method: str, label: Callable[..., str]) -> None:
    original = getattr(owner, method)

    def clocked(*arguments: Any, **more: Any) -> Any:
        name, started = label(*arguments), time.perf_counter()
        result = original(*arguments, **more)
        seconds[name] += time.perf_counter() - started
        calls[name] += 1
        return result

    setattr(owner, method, clocked)


class CountingComm(MPI.Intracomm):
    """Its collectives can be wrapped, unlike those of the built-in type."""

    __module__ = "mpi4py.MPI"  # by which petsc4py knows a communicator


def quickest(action: Callable[[], Any]) -> float:
    """The least of several times, with all ranks at work."""
    times = []
    for _ in range(10):
        MPI.COMM_WORLD.barrier()
        started = time.perf_counter()
        action()
        times.append(MPI.COMM_WORLD.allreduce(time.perf_counter() - started, MPI.MAX))
    return min(times)


def measure() -> Record:
    world = MPI.COMM_WORLD
    for method in ("allreduce", "Allreduce", "allgather", "Allgather", "bcast", "Alltoallv", "barrier"):
        clock(CountingComm, method, lambda *_: "our collectives")
    clock(Kernels, "__call__", lambda _, name, count, *rest: f"kernel {name} on {count}")
    clock(Krylov, "solve", lambda *_: "CG, with its kernels")
    clock(GeometricMultigrid, "prepare", lambda *_: "coarse levels' set-up, with its kernels")
    clock(LocalMean, "_spread", lambda *_: "filter")
    problem = cantilever(64, radius=0.04, comm=CountingComm(world))
    solver, marks = problem._study.analysis.equation.solvers[0], []

    def mark(result: Any) -> None:
        if not result.history["coarse"][-1]:
            marks.append((time.perf_counter(), result.nfev, solver.iterations, seconds.copy(), calls.copy()))

    problem.optimize(progress=False, callback=mark)
    total, evaluations, iterations, spent, made = (last - first for first, last in zip(marks[0], marks[-1]))
    record: Record = {
        "ms an evaluation": 1e3 * total / evaluations,
        "CG iterations": iterations / evaluations,
    }
    for name, value in spent.most_common(20):
        record[name] = {
            "ms": round(1e3 * value / evaluations, 2),
            "calls": round(made[name] / evaluations, 1),
        }

    first, second, third = np.ones((3, 20_000_000))
    record["memory GB/s, a = b + c"] = (
        world.size * 24 * len(first) / quickest(lambda: np.add(second, third, out=first)) / 1e9
    )
    return record


if __name__ == "__main__":
    serve(measure, MPI.COMM_WORLD)

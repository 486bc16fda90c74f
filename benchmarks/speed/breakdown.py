"""Where an iteration on the cantilever spends its time, and how near its kernels come to the machine."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from jobs import Record, serve
from mpi4py import MPI
from ours import cantilever

from pcbb_fem.design.cone import ConeFilter
from pcbb_fem.solve.kernels import Kernels
from pcbb_fem.solve.krylov import Krylov

seconds: Counter[str] = Counter()
calls: Counter[str] = Counter()
latest: dict[str, tuple[Any, ...]] = {}


def clock(owner: type, method: str, label: Callable[..., str]) -> None:
    original = getattr(owner, method)

    def clocked(*arguments: Any, **more: Any) -> Any:
        name, started = label(*arguments), time.perf_counter()
        result = original(*arguments, **more)
        seconds[name] += time.perf_counter() - started
        calls[name] += 1
        if owner is Kernels:
            latest[name] = arguments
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
    clock(Krylov, "set_matrix", lambda *_: "smoothers' set-up and coarsest factorisation")
    clock(ConeFilter, "_spread", lambda *_: "filter")
    problem = cantilever(comm=CountingComm(world))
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
    for name, value in spent.most_common(14):
        record[name] = {
            "ms": round(1e3 * value / evaluations, 2),
            "calls": round(made[name] / evaluations, 1),
        }

    first, second, third = np.ones((3, 20_000_000))
    record["memory GB/s, a = b + c"] = (
        world.size * 24 * len(first) / quickest(lambda: np.add(second, third, out=first)) / 1e9
    )
    for kernel in ("multiply", "multiply_blocks"):
        kernels, *arguments = max((a for a in latest.values() if a[1] == kernel), key=lambda a: a[2])
        took = quickest(lambda kernels=kernels, arguments=arguments: kernels(*arguments))
        moved = world.allreduce(sum(a.nbytes for a in arguments if isinstance(a, np.ndarray)))
        entries = arguments[1] * arguments[4][0].size if kernel == "multiply" else arguments[4].size
        rates = {"GB/s": moved / took / 1e9, "GFLOP/s": 2 * world.allreduce(entries) / took / 1e9}
        record[kernel] = {"ms": 1e3 * took, **rates}
    return record


if __name__ == "__main__":
    serve(measure, MPI.COMM_WORLD)

"""Each measurement is a job of its own. Its clock starts before its process does."""

import json
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]

type Record = dict[str, Any]


def _threads(count: int) -> dict[str, str]:
    return os.environ | {"OMP_NUM_THREADS": str(count), "OPENBLAS_NUM_THREADS": str(count)}


def run(module: str, ranks: int, *, threads: int = 1, package: str = "", **arguments: Any) -> Record:
    """What a module of this folder reports, and its wall time. ``package`` may hold another pcbb_fem."""
    launcher = [shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", str(ranks)]
    command = [sys.executable, str(Path(__file__).with_name(f"{module}.py")), json.dumps(arguments)]
    started = time.time()
    done = subprocess.run(
        launcher * (ranks > 1) + command,
        env=_threads(threads)
        | {"BENCHMARK_STARTED": repr(started)}
        | ({"PYTHONPATH": package} if package else {}),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(f"{module} failed:\n{done.stdout}\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1]) | {"wall": time.time() - started}


def elapsed() -> float:
    """Within a job: the seconds since it was launched."""
    return time.time() - float(os.environ["BENCHMARK_STARTED"])


def megabytes(comm: Any) -> float:
    """Within a job: the sum of the ranks' peak memory so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    return comm.allreduce(peak) if comm else peak


def per_full_evaluation(record: Record) -> float:
    """Seconds for each evaluation on the full mesh, everything else of the iteration included."""
    first = record["coarse"].index(0)
    seconds, evaluations = record["seconds"][first:], record["evaluations"][first:]
    return (seconds[-1] - seconds[0]) / (evaluations[-1] - evaluations[0])


def show(name: str, text: str) -> None:
    """Print a row of the results."""
    print(f"| {name} | {text} |", flush=True)


def serve(measure: Callable[..., Record], comm: Any = None) -> None:
    """Within a job: measure, and report that with the sum of the ranks' peak memory."""
    record = measure(**json.loads(sys.argv[1]))
    record["megabytes"] = megabytes(comm)
    if comm is None or comm.rank == 0:
        print(json.dumps(record))


def run_topopt(binary: str, launcher: str, iterations: int) -> Record:
    """TopOpt_in_PETSc's default case on two ranks. Its writing of files is not counted."""
    objectives, seconds = [], []
    with tempfile.TemporaryDirectory() as folder:
        command = [launcher, "-n", "2", os.path.abspath(binary), "-maxItr", str(iterations)]
        started = time.time()
        with subprocess.Popen(command, cwd=folder, env=_threads(1), stdout=subprocess.PIPE, text=True) as job:
            for line in job.stdout or ():
                if found := re.match(r"It\.: \d+, True fx: ([\d.]+),.* time: ([\d.]+)", line):
                    objectives.append(float(found[1]))
                    seconds.append(seconds[-1] + float(found[2]) if seconds else time.time() - started)
    if not objectives:
        raise SystemExit(f"{binary} reported no iteration. Check it, and --topopt-launcher.")
    return {"objective": objectives, "seconds": seconds}


def run_openmp(binary: str, iterations: int) -> Record:
    """TopOpt-in-OpenMP's own cantilever on 128 × 64 × 64 cells, with two threads."""
    words = f"-x 16 -y 8 -z 8 -l 4 -v 0.12 -r 2.56 -i {iterations}".split()
    with tempfile.TemporaryDirectory() as folder:
        started = time.time()
        job = subprocess.Popen(
            [os.path.abspath(binary), *words], cwd=folder, env=_threads(2), stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        raise SystemExit(f"{binary} failed.")
    return {"wall": time.time() - started, "megabytes": usage.ru_maxrss * 1024 / 1e6}

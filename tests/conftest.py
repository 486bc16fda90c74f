"""Settings that every test runs under. Many tests also run under mpiexec, each on every rank."""

import os
import sys
import time

import pytest
from mpi4py import MPI

# Set before NumPy loads, and inherited by the programs that tests start.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"


@pytest.fixture
def folder(tmp_path):
    """A temporary folder that all ranks share."""
    return MPI.COMM_WORLD.bcast(tmp_path)


def pytest_runtest_logreport(report):
    if report.failed and MPI.COMM_WORLD.size > 1:  # the other ranks would wait for ever
        print(
            f"rank {MPI.COMM_WORLD.rank}: {report.nodeid}\n{report.longreprtext}", file=sys.stderr, flush=True
        )
        time.sleep(0.2)
        MPI.COMM_WORLD.Abort(1)

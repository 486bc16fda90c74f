"""Makes a process fit to be one rank of a job."""

import functools
import os
import signal
import sys
from contextlib import suppress

import threadpoolctl
from mpi4py import MPI

from pcbb_fem.errors import InputError
from pcbb_fem.runtime.failure import JobHook
from pcbb_fem.runtime.leaving import require_all_ranks
from pcbb_fem.runtime.parallel import Comm

_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def join(comm: Comm | None) -> Comm:
    """Check the MPI launch, prepare this process, and return ``comm``, or the world for None."""
    for variable in _LAUNCHER_SIZES:
        started = os.environ.get(variable, "")
        if MPI.COMM_WORLD.size == 1 and started.isdigit() and int(started) > 1:
            raise InputError(
                f"The launcher started {started} processes ({variable}), but each sees a world of one: "
                "it belongs to another MPI. Use the mpiexec of mpi4py's MPI, such as "
                f"{os.path.join(os.path.dirname(sys.executable), 'mpiexec')}."
            )
    if not isinstance(comm, MPI.Intracomm | None):
        raise InputError(f"comm must be an MPI communicator, such as MPI.COMM_SELF, not {comm!r}.")
    _limit_threads()
    _reclaim_signals()
    if MPI.COMM_WORLD.size > 1:
        JobHook.install()
    comm = MPI.COMM_WORLD if comm is None else comm
    require_all_ranks(comm)
    return comm


@functools.cache
def _limit_threads() -> None:
    if not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"} & set(os.environ):
        threadpoolctl.threadpool_limits(1, user_api="blas")


@functools.cache
def _reclaim_signals() -> None:
    """Take back the signals that PETSc treats as crashes, lest a closed pipe or a logout abort a run."""
    for number in (signal.SIGHUP, signal.SIGPIPE, signal.SIGTERM, signal.SIGURG):
        with suppress(ValueError, TypeError):  # off the main thread, or where Python knows no handler
            signal.signal(number, signal.getsignal(number))  # Python still holds the one from before

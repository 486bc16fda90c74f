"""Prints the memory in use after each of many problems, and after each iteration of a long run."""

import ctypes
import json

from mpi4py import MPI
from solve import cases

import pcbb_fem as pf


class Mallinfo(ctypes.Structure):
    _fields_ = [("fields", ctypes.c_size_t * 10)]


mallinfo = ctypes.CDLL(None).mallinfo2
mallinfo.restype = Mallinfo


def in_use():
    """Megabytes that malloc has handed out. Resident memory would also show its fragments."""
    return MPI.COMM_WORLD.allreduce(((info := mallinfo()).fields[4] + info.fields[7]) / 1e6)  # mapped, heap


def problem():
    return cases.beam(pf.box((2, 1, 1), (24, 12, 12)), filter_radius=0.2)


by_problem = []
for _ in range(16):
    problem().optimize(max_iter=8, progress=False)
    by_problem.append(in_use())
by_iteration = []
problem().optimize(
    tol=0, max_iter=150, warm_up=False, progress=False, callback=lambda _: by_iteration.append(in_use())
)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([by_problem, by_iteration]))

"""A block of aluminium that is heated from below, with water led through it. Prints time and memory.

The design is found on 16³ cells, where its part is verified, and goes on from there on 32³.
"""

import resource
import time

import numpy as np
from mpi4py import MPI

import pcbb_fem as pf

SIDE, PORT = 0.02, 4e-3  # the second is a radius


def profile(x):
    return np.maximum(1 - ((x[1] - SIDE / 2) ** 2 + (x[2] - SIDE / 2) ** 2) / PORT**2, 0)


def build(cells: int = 32, pressure_drop: float = 2.0) -> pf.Problem:
    """A cube of ``cells`` a side. At the inlet the Reynolds number is 100, and the Péclet number 700."""
    block = pf.Cooling(
        pf.box((SIDE,) * 3, (cells,) * 3),
        velocity={"xmin": lambda x: (0.025 * profile(x), 0, 0)},
        outlet=lambda x: (x[0] > 0.999 * SIDE) & (profile(x) > 0),
        temperature={lambda x: (x[0] < 0.001 * SIDE) & (profile(x) > 0): 20},
        flux={"zmin": 2e4},
    )
    return pf.Problem(
        block,
        objective=pf.temperature(),
        constraints=[pf.pressure_drop() <= pressure_drop],
        void=lambda x: x[2] < SIDE / 16,
    )


def report(what: str) -> None:
    seconds = MPI.COMM_WORLD.allreduce(time.process_time())
    megabytes = MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    if MPI.COMM_WORLD.rank == 0:
        print(
            f"{what}: so far {seconds:.0f} processor seconds and {megabytes:.0f} MB on all ranks.", flush=True
        )


if __name__ == "__main__":
    problem = build(16)
    coarse = problem.optimize(output="out/block_16")
    report("16³")
    build(32).optimize(x0=coarse, output="out/block_32")
    report("32³")
    problem.optimize_shape(coarse, output="out/block_part")
    report("The part")

"""A block of aluminium that is heated from below, with water led through it. Prints time and memory.

python benchmarks/cooling_in_3d.py [--cells 16 --verify]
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


if __name__ == "__main__":
    started = time.perf_counter()
    if part := pf.run_script(build).part:
        peak = part.measure(pf.temperature())
    megabytes = MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    if MPI.COMM_WORLD.rank == 0:
        print(f"{time.perf_counter() - started:.0f} s, and {megabytes:.0f} MB on all ranks together.")
        if part:
            print(f"The part reaches {peak:.2f} °C.")

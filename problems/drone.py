"""The lightest nylon frame of a quadcopter in free flight. Units: mm, N and t."""

from itertools import product

import numpy as np

import pcbb_fem as pf

SIDE, HEIGHT, PAD, TRAY = 200, 25, 20, 30


def top(name: str, x: float, y: float, reach: float) -> object:
    """A square of the upper face, which the report calls by ``name``."""

    def square(p: np.ndarray) -> np.ndarray:
        return (p[2] > HEIGHT - 0.01) & (np.maximum(abs(p[0] - x), abs(p[1] - y)) < reach + 0.01)

    square.__name__ = name
    return pf.faces(square)


def build(cells: int = 40, stress: float = 15.0, sag: float = 0.4) -> pf.Problem:
    """Two or four motors of 40 g lift a battery of 800 g, with 30 N each. Give a multiple of 40."""
    corners = product((PAD / 2, SIDE - PAD / 2), repeat=2)
    motors = [top(f"motor {number}", x, y, PAD / 2) for number, (x, y) in enumerate(corners, 1)]
    battery = top("battery", SIDE / 2, SIDE / 2, TRAY)
    frame = pf.Elasticity(
        pf.box((SIDE, SIDE, HEIGHT), (cells, cells, cells // 8)),
        young=1700,
        poisson=0.39,
        density=1.01e-9,
        masses={battery: 800e-6} | dict.fromkeys(motors, 40e-6),
        loads=[
            {motor: (0, 0, 30 * share) for motor, share in zip(motors, shares) if share}
            for shares in ((1, 1, 1, 1), (1, 1, 0, 0), (1, 0, 0, 1))
        ],
        inertia_relief=True,
    )
    return pf.Problem(
        frame,
        objective=pf.mass(),
        constraints=[pf.stress() <= stress, pf.displacement(motors[0], "z") <= sag],
        solid=pf.near([*motors, battery], 3),
        symmetry="xy",
        units="mm N t",
    )


if __name__ == "__main__":
    pf.run_script(build, verify=True)

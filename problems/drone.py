"""The lightest nylon frame of a quadcopter in free flight. Units: mm, N and t."""

import numpy as np

import pcbb_fem as pf

SIDE, HEIGHT, PAD, TRAY = 200, 25, 20, 30


def top(x: float, y: float, reach: float) -> object:
    """A square of the upper face."""
    return pf.faces(
        lambda p: (p[2] > HEIGHT - 0.01) & (np.maximum(abs(p[0] - x), abs(p[1] - y)) < reach + 0.01)
    )


def build(cells: int = 40, stress: float = 15.0, sag: float = 0.4) -> pf.Problem:
    """Motors of 40 g lift a battery of 800 g with 30 N each, or roll or yaw it. Give a multiple of 40."""
    ends = PAD / 2, SIDE - PAD / 2
    motors, battery = [top(x, y, PAD / 2) for x in ends for y in ends], top(SIDE / 2, SIDE / 2, TRAY)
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

"""A cold plate under three chips: the lowest peak temperature that a given pump allows, in SI units."""

import numpy as np

import pcbb_fem as pf

LENGTH, WIDTH, CHANNEL, BASE = 0.06, 0.04, 1.5e-3, 1e-3
HEADER = 3e-3  # the open strip along the inlet, and along the outlet
CHIP, POWER = 8e-3, 5
CHIPS = (0.018, 0.012), (0.030, 0.030), (0.046, 0.016)


def under_chips(x):
    return np.any([np.maximum(abs(x[0] - a), abs(x[1] - b)) < CHIP / 2 for a, b in CHIPS], axis=0)


def in_headers(x):
    return abs(x[0] - LENGTH / 2) > LENGTH / 2 - HEADER


def build(cells: int = 60, pressure_drop: float = 25.0) -> pf.Problem:
    """Water at 20 °C comes in along the left edge, and leaves along the right. ``cells`` span the width."""
    plate = pf.Cooling(
        pf.rectangle((LENGTH, WIDTH), (3 * cells // 2, cells)),
        layers=(CHANNEL, BASE),
        velocity={"xmin": (0.02, 0)},
        outlet="xmax",
        temperature={"xmin": 20},
        source={under_chips: POWER / (CHIP**2 * BASE)},
    )
    limit = pf.pressure_drop() <= pressure_drop
    return pf.Problem(
        plate, objective=pf.temperature(), constraints=[limit], solid=in_headers, units="m N kg"
    )


if __name__ == "__main__":
    pf.run_script(build, verify=True)

"""A cold plate under three chips: the lowest peak temperature that a given pump allows, in SI units."""

import numpy as np

import pcbb_fem as pf

LENGTH, WIDTH, CHANNEL, BASE = 0.06, 0.04, 6e-3, 0.5e-3
HEADER = 2e-3  # the open strip along the inlet, and along the outlet
CHIP, POWER = 4e-3, 5
CHIPS = (0.018, 0.012), (0.030, 0.030), (0.046, 0.016)


def under_chips(x):
    return np.any([np.maximum(abs(x[0] - a), abs(x[1] - b)) < CHIP / 2 for a, b in CHIPS], axis=0)


def in_headers(x):
    return abs(x[0] - LENGTH / 2) > LENGTH / 2 - HEADER


def plate(mesh: pf.Mesh, **more) -> pf.Cooling:
    """Water at 20 °C comes in along the left edge, and leaves along the right."""
    return pf.Cooling(
        mesh,
        layers=(CHANNEL, BASE),
        velocity={"xmin": (0.005, 0)},
        outlet="xmax",
        temperature={"xmin": 20},
        source={under_chips: POWER / (CHIP**2 * BASE)},
        **more,
    )


def straight_fins(x):
    """The start, with 16 channels. From a uniform one the design has few and thick islands, and is hotter."""
    return 1 - 0.5 * (np.cos(2 * np.pi * 16 * x[1] / WIDTH) > 0.4)


def build(cells: int = 120, pressure_drop: float = 0.7) -> pf.Problem:
    """``cells`` span the width. With a multiple of 20 they follow the chips' edges."""
    return pf.Problem(
        plate(pf.rectangle((LENGTH, WIDTH), (3 * cells // 2, cells))),
        objective=pf.temperature(),
        constraints=[pf.pressure_drop() <= pressure_drop],
        solid=in_headers,
        units="m N kg",
    )


if __name__ == "__main__":
    pf.run_script(build, verify=True, x0=straight_fins)

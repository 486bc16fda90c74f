"""A manifold in 3D: the least loss of power from one inlet to two outlets at right angles to it."""

import numpy as np

import pcbb_fem as pf

RADIUS = 0.2


def jet(across, along):
    """A parabolic profile over a round port, from the coordinates across it."""
    return np.maximum(1 - (across**2 + along**2) / RADIUS**2, 0)


def build(cells: int = 16) -> pf.Problem:
    """A unit cube of ``cells`` a side, of which a quarter may be fluid."""
    ports = {
        "xmin": lambda x: (2 * jet(x[1] - 0.5, x[2] - 0.5), 0, 0),
        "ymax": lambda x: (0, jet(x[0] - 0.7, x[2] - 0.3), 0),
        "zmax": lambda x: (0, 0, jet(x[0] - 0.7, x[1] - 0.3)),
    }
    flow = pf.Stokes(pf.box((1, 1, 1), (cells,) * 3), velocity=ports)
    return pf.Problem(flow, objective="dissipation", volume_fraction=0.25, filter_radius=0)


if __name__ == "__main__":
    pf.run_script(build)

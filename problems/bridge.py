"""A bridge above a solid deck, with traffic on one half of the span or on the other."""

import numpy as np

import pcbb_fem as pf


def build(cells: int = 100) -> pf.Problem:
    """A span of 3 and a height of 1, ``cells`` high. Give a multiple of 20, so that the deck is whole."""
    mesh = pf.rectangle((3, 1), (3 * cells, cells))
    left = pf.faces(lambda x: np.isclose(x[1], 0) & (x[0] < 1.501))
    right = pf.faces(lambda x: np.isclose(x[1], 0) & (x[0] > 1.499))
    bridge = pf.Elasticity(
        mesh,
        supports={pf.point(0, 0): "xy", pf.point(3, 0): "y"},
        loads=[{left: (0, -1)}, {right: (0, -1)}],
    )
    return pf.Problem(
        bridge,
        volume_fraction=0.3,
        filter_radius=0.04,
        solid=lambda x: x[1] < 0.05,
        symmetry="x",
        sharpness="auto",
    )


if __name__ == "__main__":
    pf.run_script(build)

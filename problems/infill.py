"""A cantilever of bone-like infill: nowhere may a ball hold more than a share of material."""

import pcbb_fem as pf


def build(cells: int = 50, radius: float = 0.12, share: float = 0.6) -> pf.Problem:
    """A grid of 2 ``cells`` × ``cells`` squares. The radius should span five cells or more."""
    mesh = pf.rectangle((2, 1), (2 * cells, cells))
    tip = pf.faces(lambda x: (x[0] > 2 - 1e-9) & (abs(x[1] - 0.5) < 0.101))
    beam = pf.Elasticity(mesh, supports={"xmin": "xy"}, loads={tip: (0, -1)})
    return pf.Problem(beam, constraints=[pf.local_volume(radius) <= share], symmetry="y")


if __name__ == "__main__":
    pf.run_script(build)

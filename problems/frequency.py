"""The beam with the highest first natural frequency, clamped at both ends."""

import pcbb_fem as pf


def beam(cells: int) -> pf.Elasticity:
    """An 8 × 1 domain, ``cells`` high."""
    mesh = pf.rectangle((8, 1), (8 * cells, cells))
    return pf.Elasticity(mesh, young=1e7, density=1, supports={"xmin": "xy", "xmax": "xy"})


def build(cells: int = 20) -> pf.Problem:
    """Objectives are minimised, hence the sign."""
    return pf.Problem(beam(cells), objective=-pf.frequency(), volume_fraction=0.5, sharpness="auto")


if __name__ == "__main__":
    pf.run_script(build)

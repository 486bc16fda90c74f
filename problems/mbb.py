"""Half an MBB beam: the stiffest way to carry a load at the middle of a simply supported span."""

import pcbb_fem as pf


def build(cells: int = 50, heaviside: bool = False) -> pf.Problem:
    """A beam of unit cells, ``cells`` high and three times as long. ``heaviside`` removes the grey."""
    length, height = 3 * cells, cells
    mesh = pf.rectangle((length, height), (3 * cells, cells))
    beam = pf.Elasticity(
        mesh,
        supports={"xmin": "x", pf.point(length, 0): "y"},  # the plane of symmetry, and a roller
        loads={pf.point(0, height): (0, -1)},
    )
    sharpness = "auto" if heaviside else 0
    return pf.Problem(
        beam, volume_fraction=0.5, filter="cone", filter_radius=0.04 * length, sharpness=sharpness
    )


if __name__ == "__main__":
    pf.run_script(build)

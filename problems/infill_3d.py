"""A porous block that is clamped below and pushed sideways on top, in either of two directions."""

import pcbb_fem as pf


def build(cells: int = 32, radius: float = 0.16, share: float = 0.4) -> pf.Problem:
    """A grid of ``cells``³ cubes. The radius should span five cells or more."""
    mesh = pf.box((1, 1, 1), (cells, cells, cells))
    top = pf.faces(lambda x: (x[2] > 1 - 1e-9) & (abs(x[0] - 0.5) < 0.126) & (abs(x[1] - 0.5) < 0.126))
    block = pf.Elasticity(mesh, supports={"zmin": "xyz"}, loads=[{top: (1, 0, 0)}, {top: (0, 1, 0)}])
    porous = pf.local_volume(radius, exclude=pf.near(top, radius)) <= share  # under the load it is solid
    return pf.Problem(block, constraints=[porous], symmetry="xy")


if __name__ == "__main__":
    pf.run_script(build)

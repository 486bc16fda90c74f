"""The lightest L-bracket whose von Mises stress stays below a limit."""

import numpy as np

import pcbb_fem as pf  # first: it loads MPI, which DOLFINx's wheel needs

# isort: split
import dolfinx


def bracket(cells: int) -> pf.Elasticity:
    """A unit square of ``cells`` a side, less its upper right 0.6 × 0.6. Give a multiple of 5."""
    square = pf.rectangle((1, 1), (cells, cells)).dolfinx
    arms = dolfinx.mesh.locate_entities(square, 2, lambda x: np.minimum(x[0], x[1]) < 0.4 + 1e-9)
    mesh = pf.Mesh(dolfinx.mesh.create_submesh(square, 2, arms)[0])
    heights = 0.4 - np.arange(round(0.064 * cells)) / cells
    loads = {pf.point(1, y): (0, -2 / len(heights)) for y in heights}
    return pf.Elasticity(mesh, young=70e3, poisson=0.25, supports={"ymax": "xy"}, loads=loads)


def build(cells: int = 125, stress: float = 100.0) -> pf.Problem:
    """It hangs from its top edge, and carries a load of 2 at the end of its arm."""
    return pf.Problem(bracket(cells), objective=pf.volume_fraction(), constraints=[pf.stress() <= stress])


if __name__ == "__main__":
    pf.run_script(build)

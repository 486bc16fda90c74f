"""An aluminium bracket on a tetrahedral mesh, bolted at its base and pulled by a pin. Units: N and mm."""

from pathlib import Path

import pcbb_fem as pf

MESH = str(Path(__file__).resolve().parents[1] / "meshes" / "bracket.msh")


def build(mesh: str = MESH, volume_fraction: float = 0.25, filter_radius: float = 6.0) -> pf.Problem:
    """``mesh`` is any file with the groups of ``meshes/bracket.geo``."""
    bracket = pf.Elasticity(
        pf.read_mesh(mesh),
        young=70e3,
        poisson=0.33,
        supports={"bolt_holes": "xyz"},
        loads={"pin_hole": (0, 0, -5e3)},
    )
    return pf.Problem(
        bracket,
        volume_fraction=volume_fraction,
        filter_radius=filter_radius,
        sharpness="auto",
        solid=["bolt_rings", "pin_ring"],
    )


if __name__ == "__main__":
    pf.run_script(build)

"""The lightest aluminium bell crank that turns on a pin, between a rod and a link. Units: mm, N and t."""

from pathlib import Path

import pcbb_fem as pf

MESH = str(Path(__file__).resolve().parents[1] / "meshes" / "crank.msh")


def build(mesh: str = MESH, stress: float = 160.0, travel: float = 0.6) -> pf.Problem:
    """The rod pushes or pulls with 5 kN, and may give by ``travel``. The link stops the crank's turn."""
    crank = pf.Elasticity(
        pf.read_mesh(mesh),
        young=71e3,
        poisson=0.33,
        density=2.81e-9,
        thickness=8,
        supports={"pivot": pf.pin(), "link": "x"},
        loads=[{"rod": pf.bearing((0, force))} for force in (5e3, -5e3)],
    )
    return pf.Problem(
        crank,
        objective=pf.mass(),
        constraints=[pf.stress() <= stress, pf.displacement("rod") <= travel],
        solid=pf.near(["pivot", "rod", "link"], 5),
        units="mm N t",
    )


if __name__ == "__main__":
    pf.run_script(build, verify=True)

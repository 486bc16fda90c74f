"""An aluminium bracket on a tetrahedral mesh, bolted at its base and pulled by a pin. Units: N and mm."""

from pathlib import Path

import pcbb_fem as pf

MESH = str(Path(__file__).resolve().parents[1] / "meshes" / "bracket.msh")
PROCESSES = {
    "free": None,
    "printed": pf.printing("z"),
    "cast": pf.casting("y", split=True),
    "milled": pf.milling(["z", "y", "-y"]),
}


def build(
    mesh: str = MESH,
    volume_fraction: float = 0.25,
    filter_radius: float = 6.0,
    made: str = "free",
    degree: int = 1,
) -> pf.Problem:
    """``mesh`` has the groups of ``meshes/bracket.geo``. It is ``made`` free, printed, cast or milled."""
    if made not in PROCESSES:
        raise pf.InputError(f"made must be one of {', '.join(PROCESSES)}, not {made!r}.")
    bracket = pf.Elasticity(
        pf.read_mesh(mesh),
        young=70e3,
        poisson=0.33,
        supports={"bolt_holes": "xyz"},
        loads={"pin_hole": (0, 0, -5e3)},
        degree=degree,
    )
    return pf.Problem(
        bracket,
        volume_fraction=volume_fraction,
        filter_radius=filter_radius,
        sharpness="auto",
        solid=["bolt_rings", "pin_ring"],
        process=PROCESSES[made],
    )


if __name__ == "__main__":
    pf.run_script(build)

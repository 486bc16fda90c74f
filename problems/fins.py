"""A finned heat sink: a chip heats the base, and air cools whatever surface the design has."""

import pcbb_fem as pf


def build(cells: int = 60, film: float = 25.0) -> pf.Problem:
    """Aluminium in a section of 0.2 × 0.1 m, ``cells`` high. ``film`` is h, in W/m²K."""
    mesh = pf.rectangle((0.2, 0.1), (2 * cells, cells))
    chip = pf.faces(lambda x: (x[1] < 1e-9) & (abs(x[0] - 0.1) < 0.0101))
    heat = pf.Heat(mesh, conductivity=(0.03, 200), flux={chip: 5e4}, surface_convection=(film, 20))
    return pf.Problem(
        heat,
        objective=pf.temperature(chip),
        volume_fraction=0.3,
        filter_radius=0.008,
        symmetry="x",
        sharpness="auto",
    )


if __name__ == "__main__":
    pf.run_script(build)

"""A flow's part: its walls are real, and they are what is made."""

import numpy as np
import pytest
from afresh import needs_gmsh, read
from parts import WORLD, plain
from pytest import approx

import pcbb_fem as pf

LENGTH, WIDTH, GAP, HEIGHT, BASE = 12e-3, 4e-3, 2e-3, 3e-3, 1e-3


def duct(mesh, speed=0.01, **settings):
    """A channel between two walls, in whose solid the design lets water through with ease."""
    profile = lambda x: (1.5 * speed * np.maximum(1 - (2 * x[1] / GAP - 2) ** 2, 0), 0, 0)[: mesh.dim]  # noqa: E731
    slip = {"zmin": {"z": 0}, "zmax": {"z": 0}} if mesh.dim == 3 else {}
    inlet = pf.faces(lambda x: (x[0] < 1e-9) & (abs(x[1] - WIDTH / 2) < GAP / 2 + 1e-9))
    stated = {"velocity": slip | {inlet: profile}, "temperature": {inlet: 20}, "resistance": (3e3, 0)}
    return pf.Cooling(mesh, outlet="xmax", source={lambda x: x[0] > LENGTH / 2: 2e6}, **stated | settings)


def walled(physics, limit):
    limits = [pf.pressure_drop() <= limit]
    problem = plain(
        physics, objective=pf.temperature(), constraints=limits, volume_fraction=None, sharpness=0
    )
    return problem, 1.0 * (abs(problem.centres[:, 1] - WIDTH / 2) < GAP / 2)


def volume_of(path):
    facets = np.frombuffer(path.read_bytes()[84:], [("n", "<f4", 3), ("x", "<f4", (3, 3)), ("", "<u2")])
    return np.linalg.det(facets["x"].astype(float)).sum() / 6


@pytest.mark.parametrize("cells", [(18, 12), (12, 12, 3)], ids=["2d", "3d"])
def test_the_verdict_rests_on_walls_that_do_not_leak(cells):
    mesh = pf.rectangle((LENGTH, WIDTH), cells) if len(cells) == 2 else pf.box((LENGTH, WIDTH, 1e-3), cells)
    poiseuille = 12 * 1e-3 * 0.01 * LENGTH / GAP**2
    problem, design = walled(duct(mesh, conductivity=(1, 0.6)), 0.8 * poiseuille)  # no heat reaches the inlet
    assert problem.measure(pf.pressure_drop(), design) < 0.8 * poiseuille
    part = problem.verify(design)
    gap = WIDTH * part.measure(pf.volume_fraction())
    assert gap == approx(GAP, rel=0.05)
    assert part.measure(pf.pressure_drop()) == approx(poiseuille * (GAP / gap) ** 3, rel=0.03)
    assert not part.success and "misses the limit pressure_drop" in part.warnings[0]
    outlet = 20 + 1e6 * LENGTH * WIDTH / (998 * 4182 * 0.01 * GAP)
    mixed = part.measure(lambda u, rho: u[0] * u[mesh.dim + 1] * part._trial._mesh.ds("xmax"))
    assert mixed / part.measure(lambda u, rho: u[0] * part._trial._mesh.ds("xmax")) == approx(
        outlet, abs=0.005
    )


def test_a_plates_walls_are_moved_to_the_limit_and_written_on_their_base(folder):
    problem, design = walled(duct(pf.rectangle((LENGTH, WIDTH), (18, 12)), layers=(HEIGHT, BASE)), 0.45)
    assert not problem.verify(design).success
    part = problem.optimize_shape(design, output=folder, progress=False)
    assert part.success and 0.98 * 0.45 <= part.measure(pf.pressure_drop()) <= 0.45
    walls = 1 - part.measure(pf.volume_fraction())
    with pytest.raises(pf.InputError, match="no CalculiX deck"):
        part.write(folder / "part.inp")
    if WORLD.rank == 0:
        assert volume_of(folder / "part.stl") == approx(LENGTH * WIDTH * (BASE + walls * HEIGHT), rel=1e-3)
        assert (folder / "part.step").read_text().count("MANIFOLD_SOLID_BREP") == 3
        report = (folder / "report.html").read_text(encoding="utf-8")
        assert all(f'"{title}"' in report for title in ("temperature", "speed", "pressure"))


@needs_gmsh
def test_walls_that_are_kept_solid_face_the_fluid_in_the_step_file(folder):
    physics = duct(pf.box((LENGTH, WIDTH, 1e-3), (6, 4, 1)))
    walls = pf.cells(lambda x: abs(x[1] - WIDTH / 2) > GAP / 2)
    part = plain(physics, volume_fraction=(0, 1), void=walls).verify(1)
    part.write(folder / "part.step")
    metal = LENGTH * WIDTH * 1e-3 - part.mass
    assert read(folder / "part.step")["volumes"] == approx([metal / 2] * 2, rel=0.01)

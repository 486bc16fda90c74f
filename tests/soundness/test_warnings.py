"""An ill-made model or a broken part is named, with its place and its cure. A sound run has no warnings."""

import json

import dolfinx
import numpy as np
import pytest
import ufl
from parts import WORLD, block, everywhere, from_arrays, islands
from scipy import ndimage

import pcbb_fem as pf
from pcbb_fem.mesh.pieces import Pieces

SIZES = {"quadrilateral": (24, 12), "hexahedron": (12, 6, 2)}


def beam(cell="quadrilateral", at="xmax", **more):
    mesh = block(cell, SIZES[cell])
    return pf.Elasticity(
        mesh, supports={"xmin": "xyz"[: mesh.dim]}, loads={at: (0, -1, 0)[: mesh.dim]}, **more
    )


def own_physics():
    mesh = block(divisions=(24, 12))

    def residual(u, v, rho):
        stiff = (1e-6 + rho**3) * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
        return stiff + u * v * mesh.ds("xmin") - v * mesh.ds("xmax")

    return pf.Physics(mesh, dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 1)), residual)


def channel():
    inflow = {"xmin": lambda x: (x[1] * (1 - x[1]), 0)}
    return pf.Stokes(block("triangle", (10, 4)), velocity=inflow, outlet="xmax")


def heat(**given):
    return pf.Heat(block(divisions=(24, 12)), conductivity=(1e-6, 1), **given)


PHYSICS = {
    "beam": beam,
    "solid beam": lambda: beam("hexahedron"),
    "moved": lambda: pf.Elasticity(block(divisions=(24, 12)), supports={"xmin": "xy", "xmax": {"y": 0.1}}),
    "flux": lambda: heat(flux={"xmax": 1}, convection={"xmin": (1, 293)}),
    "walls": lambda: heat(temperature={"xmin": 0, "xmax": 1}, scheme="fv"),
    "own": own_physics,
    "flow": channel,
}
VOIDS = {"far": lambda x: x[0] > 1.8, "near": lambda x: x[0] < 0.2, "between": lambda x: abs(x[0] - 1) < 0.2}


def run(problem, **more):
    return problem.optimize(progress=False, **more)


def told(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)


@pytest.mark.parametrize("void", VOIDS)
@pytest.mark.parametrize("name", PHYSICS)
def test_void_that_covers_or_parts_load_and_support(name, void, caplog):
    result = run(pf.Problem(PHYSICS[name](), volume_fraction=0.4, void=VOIDS[void]), max_iter=1, tol=1e3)
    assert told(result, "void region", "smaller") and not result.success
    assert ("void region" in caplog.text) == (WORLD.rank == 0)


def test_void_under_part_of_a_load_is_no_success_and_is_in_the_summary(folder):
    def make():
        return pf.Problem(beam(), volume_fraction=0.5, void=lambda x: (x[0] > 1.7) & (x[1] > 0.7))

    result = run(make(), output=folder)
    assert not result.success and "does not carry" in result.message
    assert told(result, "29%", "the load near (2, 0.5)")
    assert json.loads((folder / "summary.json").read_text())["warnings"] == result.warnings
    assert run(make(), output=folder, resume=True).warnings == result.warnings


@pytest.mark.parametrize("name", PHYSICS)
def test_a_sound_run_has_no_warnings(name):
    hole = lambda x: (abs(x[0] - 1) < 0.1) & (x[1] < 0.2)  # noqa: E731
    result = run(pf.Problem(PHYSICS[name](), volume_fraction=0.5, void=hole, sharpness="auto"))
    assert (result.success, result.warnings) == (True, [])


def test_too_little_material_is_no_success():
    result = run(pf.Problem(beam(at=pf.point(2, 0.5)), volume_fraction=0.06))
    assert not result.success and told(result, "100% of the load near (2, 0.5)", "more material")


def test_a_kept_region_that_stays_loose():
    island = lambda x: (x[0] > 1.8) & (x[1] > 0.8)  # noqa: E731
    problem = pf.Problem(beam(at=pf.point(1, 0)), volume_fraction=0.25, solid=island, sharpness="auto")
    assert told(run(problem), "2 pieces", "near (1.")


def test_a_grey_design_is_named_and_sharpening_cures_it():
    grey = run(pf.Problem(beam(at=pf.point(2, 0.5)), volume_fraction=0.4))
    assert grey.success and told(grey, "grey", f"{grey.fun:.4g}", 'sharpness="auto"')
    assert all(warning in repr(grey) for warning in grey.warnings)


@pytest.mark.parametrize("name", ["beam", "solid beam", "flux"])
def test_auto_sharpness_ends_black_and_white_at_under_twice_the_cost(name):
    physics = PHYSICS[name]()
    problem = pf.Problem(physics, volume_fraction=0.5, sharpness="auto")
    result = run(problem)
    density = everywhere(problem, result.density)
    assert density[(density > 0.05) & (density < 0.95)].sum() < 0.03 * density.sum()
    assert density.mean() == pytest.approx(0.5)
    assert result.fun == pytest.approx(pf.measure(physics, "compliance", result.density > 0.5), rel=0.05)
    assert result.fun == pytest.approx(problem.evaluate(result.x)[0])
    smooth = run(pf.Problem(physics, volume_fraction=0.5))
    # Even heat flow never leaves the uniform start unless it is shaken, and then has no design to compare.
    assert not smooth.success if name == "flux" else result.nfev <= 2 * smooth.nfev


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("gap", [0, 0.2])
def test_bodies_that_touch_but_are_meshed_apart(dim, gap):
    """Two cells on the left face three on the right."""
    corners = (np.arange(2**dim)[:, None] >> np.arange(dim)) & 1
    points, cells = [], []
    for left, count in (0, 2), (1 + gap, 3):
        lattice = np.vstack([(corners + np.eye(dim)[1] * row) for row in range(count)])
        unique, rows = np.unique(lattice, axis=0, return_inverse=True)
        cells.append(rows.reshape(count, -1) + sum(map(len, points)))
        points.append(unique / np.where(np.arange(dim) == 1, count, 1) + left * np.eye(dim)[0])
    mesh = from_arrays(np.vstack(points), list(SIZES)[dim - 2], np.vstack(cells))
    result = run(pf.Problem(pf.Heat(mesh, source=1, temperature={"ymin": 0}), volume_fraction=1))
    assert told(result, "touch near (1, ", "Fuse") == (gap == 0)


def test_separate_parts_that_each_carry_their_load_are_sound():
    parts = pf.Elasticity(islands(), supports={"ymin": "xy"}, loads={"ymax": (1, 0)})
    assert run(pf.Problem(parts, volume_fraction=1)).warnings == []


@pytest.mark.parametrize(
    ("kind", "given", "word"),
    [
        ("CPE4", {}, 'plane="strain"'),
        ("CPE4", {"plane": "strain"}, None),
        ("CPE4", {"plane": "stress"}, None),
        ("CAX4", {}, "axisymmetric"),
        ("CPS8", {}, "degree=2"),
        ("CPS8", {"degree": 1}, None),
    ],
)
@pytest.mark.skipif(WORLD.size > 1, reason="one cell")
def test_defaults_that_belie_the_file(kind, given, word, tmp_path):
    places = ["0,0", "1,0", "1,1", "0,1", ".5,0", "1,.5", ".5,1", "0,.5"][: int(kind[-1])]
    nodes = "".join(f"{n},{place}\n" for n, place in enumerate(places, 1))
    element = ",".join(map(str, [1, *range(1, len(places) + 1)]))
    (path := tmp_path / "a.inp").write_text(f"*Node\n{nodes}*Element,type={kind}\n{element}\n** End\n")
    plate = pf.Elasticity(
        pf.read_mesh(path).refine(), supports={"xmin": "xy"}, loads={"xmax": (1, 0)}, **given
    )
    result = run(pf.Problem(plate, volume_fraction=1))
    assert told(result, word) if word else result.warnings == []


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("cell", SIZES)
def test_pieces_are_those_that_scipy_finds(cell, seed):
    mesh, shape = block(cell, SIZES[cell])._domain, SIZES[cell][::-1]
    marks = np.random.default_rng(seed).random(shape) < 1 / mesh.dim**1.7
    labels, count = ndimage.label(marks, np.ones([3] * mesh.dim))
    pieces = Pieces(mesh, marks.ravel()[mesh.cell_ids])
    assert pieces.count == count
    assert np.sort(pieces.volumes) / mesh.cell_volumes[0] == pytest.approx(
        np.sort(np.bincount(labels.ravel())[1:])
    )

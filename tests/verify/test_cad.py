"""The part's STEP file, as Gmsh reads it and CalculiX solves it."""

import re

import numpy as np
import pytest
from afresh import Quadratic, needs_gmsh, ratios, read
from calculix import needs_calculix
from parts import ROOT, WORLD, block, from_arrays, plain
from pytest import approx

import pcbb_fem as pf
from pcbb_fem.formats import read_file
from pcbb_fem.part.step import checks


def without_ball(problem, centre, radius, blur):
    """A solid design, less a ball; or less a bore along z if the centre has two coordinates."""
    distances = np.linalg.norm(problem.centres[:, : len(centre)] - centre, axis=1)
    return np.clip(0.5 + (distances - radius) / blur, 0, 1)


def pulled(mesh, **settings):
    supports, loads = {"xmin": "xyz"[: mesh.dim]}, {"xmax": (1, 0, 0)[: mesh.dim]}
    return plain(pf.Elasticity(mesh, supports=supports, loads=loads, **settings), volume_fraction=(0, 1))


def areas(found, kind):
    return [area for each, area in found["faces"] if each == kind]


def solved_afresh(part, folder):
    """What the part's STEP file holds, once that has been seen to carry its loads as the part does."""
    for name in "part.inp", "part.step":
        part.write(folder / name)
    own = Quadratic.of_deck(folder / "part.inp")
    fresh, found = own.remeshed(folder / "part.step")
    compliances, peak = ratios(folder / "part.inp", own, fresh)
    assert compliances == approx(1, rel=0.01) and peak == approx(1, rel=0.05)
    return found


@pytest.fixture(scope="module")
def plate():
    problem = pulled(block(divisions=(48, 24)), thickness=0.1)
    return problem.verify(without_ball(problem, (1, 0.5), 0.3, 0.1))


@pytest.fixture(scope="module")
def hanger():
    """The README's design space, with a dent in its side and a window through it."""
    mesh = pf.read_mesh(ROOT / "meshes" / "hanger.step", size=6)
    bore = pf.faces(lambda x: np.hypot(x[0] - 86, x[2] - 16) < 6.01)
    solid = pf.Elasticity(mesh, young=70e3, supports={"xmin": "xyz"}, loads={bore: pf.bearing((1e3, 0, 0))})
    problem = plain(solid, volume_fraction=(0, 1))
    window = np.clip(0.5 + (np.hypot(*(problem.centres[:, ::2] - (35, 27)).T) - 14) / 8, 0, 1)
    return problem.verify(window * without_ball(problem, (62, -6, 20), 16, 8))


@needs_gmsh
@needs_calculix
def test_a_2d_part_is_its_outline_extruded(plate, folder):
    found = solved_afresh(plate, folder)
    assert found["volumes"] == approx([0.1 * plate.mesh.volume], rel=1e-3)
    assert sorted(areas(found, "Plane")) == approx([0.1, 0.1, 0.2, 0.2, *[plate.mesh.volume] * 2], rel=1e-3)


@needs_gmsh
@needs_calculix
def test_a_part_from_cad_goes_back_with_its_exact_bore_and_flats(hanger, folder):
    found = solved_afresh(hanger, folder)
    assert found["volumes"] == approx([hanger.mesh.volume], rel=1e-3) and found["closed"]
    assert sum(areas(found, "Cylinder")) == approx(12 * np.pi * 30, rel=1e-8)
    assert [area for area in areas(found, "Plane") if area == approx(14 * 30, rel=1e-8)] == approx([420] * 2)
    assert 4 <= len(areas(found, "BSpline surface")) <= 40


def test_the_analysis_mesh_has_a_round_bore(hanger):
    body = hanger._trial.body
    nodes = body.nodes[body.quadratic.nodes_of(body.facets)]
    radii = np.hypot(nodes[..., 0] - 86, nodes[..., 2] - 16)
    on_bore = radii[(radii < 6.1).all(axis=1)]
    # A node stays behind if it would crush a sliver of a cell.
    assert len(on_bore) > 200 and np.quantile(np.abs(on_bore - 6), 0.99) < 1e-9


@needs_gmsh
def test_a_bore_is_recognised_in_a_mesh_with_rounded_coordinates_and_no_groups(folder):
    data = read_file(ROOT / "meshes" / "hanger.step", size=10)
    part = pulled(from_arrays(data.points.round(4), data.cell_type, data.cells)).verify(1)
    part.write(path := folder / "solid.STP")
    found, drawn = read(path), read(ROOT / "meshes" / "hanger.step")
    assert {kind for kind, _ in found["faces"]} == {"Plane", "Cylinder"}
    assert found["volumes"] == approx(drawn["volumes"], rel=1e-5)
    assert set(map(float, re.findall(r"CYLINDRICAL_SURFACE.*,(.*)\)", path.read_text()))) == {6}


@needs_gmsh
def test_a_closed_void_and_a_second_piece_are_kept(folder):
    problem = pulled(pf.box((2, 1, 1), (16, 8, 8)))
    slit = np.abs(problem.centres[:, 0] - 1.5) > 0.15
    part = problem.verify(slit * without_ball(problem, (0.6, 0.5, 0.5), 0.3, 0.2))
    part.write(folder / "part.step")
    small, large = sorted(read(folder / "part.step")["volumes"])
    assert small + large == approx(part.mesh.volume, rel=1e-3)
    assert large == approx(1.375 - 4 / 3 * np.pi * 0.3**3, rel=0.03)


@pytest.mark.parametrize(
    ("limit", "cause"),
    [("MOST_FACES", "needs .* faces"), ("MOST_DISTANCE", "strays"), ("MOST_VOLUME_ERROR", "volume differs")],
)
def test_a_solid_that_fails_a_check_is_not_written(plate, limit, cause, folder, monkeypatch):
    monkeypatch.setattr(checks, limit, 0)
    with pytest.raises(pf.PcbbError, match=f"no STEP file.*{cause}.*Use its STL"):
        plate.write(folder / "part.step")
    assert not list(folder.iterdir())


def test_the_input_is_not_overwritten(hanger, folder):
    if WORLD.rank == 0:
        (folder / "part.step").symlink_to(ROOT / "meshes" / "hanger.step")
    WORLD.barrier()
    with pytest.raises(pf.InputError, match="was read from"):
        hanger.write(folder / "part.step")


@needs_gmsh
def test_a_verified_part_gets_its_step_file_in_the_stated_units(folder):
    bar = pf.Elasticity(
        block(divisions=(8, 4)), supports={"xmin": "xy"}, loads={"xmax": (1, 0)}, thickness=0.1
    )
    problem = plain(bar, volume_fraction=(0, 1), units="in lbf slinch")
    assert problem.optimize_shape(1, output=folder, max_iter=0, progress=False).success
    assert read(folder / "part.step")["volumes"] == approx([0.2 * 25.4**3])


def test_a_failed_fit_is_told_and_costs_nothing_else(folder, monkeypatch):
    monkeypatch.setattr(checks, "MOST_FACES", 0)
    result = pulled(block(divisions=(8, 4))).optimize(output=folder, verify=True, progress=False)
    assert result.success and any("no STEP file" in warning for warning in result.warnings)
    assert {path.name for path in folder.glob("part.*")} == {"part.stl", "part.inp"}
    assert "no STEP file" in (folder / "report.html").read_text()


def test_a_run_replaces_its_own_step_file_but_never_a_users(folder):
    problem, path = pulled(block(divisions=(8, 4))), folder / "part.step"
    problem.optimize_shape(1, output=folder, max_iter=0, progress=False)
    assert WORLD.bcast(path.exists())
    problem.optimize(output=folder, max_iter=1, progress=False)
    assert not WORLD.bcast(path.exists())
    problem.optimize_shape(1, output=folder, max_iter=0, progress=False)
    if WORLD.rank == 0:
        path.write_bytes(drawn := (ROOT / "meshes" / "hanger.step").read_bytes())
    result = problem.optimize(output=folder, verify=True, progress=False)
    assert result.success and any("a file of yours" in warning for warning in result.warnings)
    problem.optimize(output=folder, max_iter=1, progress=False)
    assert WORLD.rank or path.read_bytes() == drawn

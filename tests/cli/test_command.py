"""The command, and the run options of scripts."""

import json

import numpy as np
import pytest
from launching import run_on_ranks
from parts import ROOT, block, conductor, insulated, measure
from pytest import approx

import pcbb_fem as pf
from pcbb_fem.cli import main
from pcbb_fem.mesh import regions

PLATE = str(ROOT / "meshes" / "plate.msh")
PUBLIC = ROOT.parent / "shared" / "meshes"
INDEX = PUBLIC / "expected.json"
EXPECTED = json.loads(INDEX.read_text())["meshes"] if INDEX.exists() else {}
needs_public_files = pytest.mark.skipif(
    not EXPECTED, reason="the public meshes are not beside the repository"
)


@needs_public_files
@pytest.mark.parametrize("name", EXPECTED)
def test_a_public_file_has_its_volume_and_groups(name):
    mesh, expected = pf.read_mesh(PUBLIC / name), EXPECTED[name]
    assert (mesh.dim, mesh.volume) == (expected["dimension"], approx(expected["measure"], rel=1e-9))
    for group in expected["groups"]:
        label = group["name"] or group["number"]
        if (name, group["dim"]) == ("bridge3d.vtk", 1):
            continue  # bars, which are not edges of cells
        assert label in mesh.regions
        chosen = regions.select(mesh._domain, label, [group["dim"]])
        assert chosen.dim == group["dim"]
        if group["dim"] == mesh.dim and "measure" in group:
            assert measure(mesh.dx(label)) == approx(group["measure"], rel=1e-9)
        elif group["kind"] != "SPC node set":  # which loses its mid-side nodes
            copies = 2 if name == "grain0056.xdmf" else 1  # it lists each face twice
            assert copies * chosen.count == group["count"]


@needs_public_files
def test_heat_runs_on_every_public_file_on_one_and_two_ranks(tmp_path):
    for ranks in (1, 2):
        job = [ROOT / "tests" / "runtime" / "jobs.py", "command_on_each", tmp_path / str(ranks)]
        run_on_ranks(ranks, [*job, *(PUBLIC / name for name in EXPECTED)], check=True)
    for name in EXPECTED:
        one, two = (pf.load_result(tmp_path / ranks / name) for ranks in "12")
        assert one.summary["volume_fraction"] == approx(0.4), name
        assert one.summary["objective"] < one.history["objective"][0], name
        assert two.summary["objective"] == approx(one.summary["objective"], rel=1e-3, abs=0), name
        assert np.array_equal(one.cells, two.cells), name


def test_heat_passes_on_every_option(tmp_path):
    options = (
        "--temperature outer=2 --temperature xmin=3 --flux holes=-1 --source 5 --conductivity 2 7 "
        "--volume-fraction 0.3 --penalty 1 2 --filter-radius 0.1 --objective compliance --refine 1 "
        "--method mma --max-iter 0"
    )
    assert main(["heat", PLATE, *options.split(), "-o", str(tmp_path)]) == 0
    heat = pf.Heat(
        pf.read_mesh(PLATE).refine(),
        conductivity=(2, 7),
        source=5,
        temperature={"outer": 2, "xmin": 3},
        flux={"holes": -1},
    )
    summary = pf.load_result(tmp_path).summary
    assert summary["objective"] == approx(pf.Problem(heat, volume_fraction=0.3, penalty=2).evaluate(0.3)[0])
    assert (summary["success"], summary["settings"]["method"], summary["settings"]["filter_radius"]) == (
        False,
        "mma",
        0.1,
    )


def test_heat_resumes_and_export_writes_the_part(tmp_path):
    command = ["heat", PLATE, "-o", str(tmp_path), "--resume", "--max-iter"]
    assert [main([*command, limit]) for limit in ("5", "8", "8")] == [0, 0, 0]
    assert pf.load_result(tmp_path).summary["iterations"] == 8
    assert main(["export", str(tmp_path), str(tmp_path / "part.stl")]) == 0
    assert (tmp_path / "part.stl").stat().st_size % 50 == 84 % 50


def test_info_shows_cells_size_and_regions(capsys):
    assert main(["info", PLATE]) == 0
    shown = capsys.readouterr().out
    for part in (f"{pf.read_mesh(PLATE).num_cells} triangle cells", "Area", "Cell size", "holes", "xmin"):
        assert part in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "COMMAND"),
        ("heat PLATE", "--output"),
        ("heat missing.msh -o out", "missing.msh"),
        ("heat PLATE -o out --temperature outer", "REGION=NUMBER"),
        ("heat PLATE -o out --temperature outer=nan", "finite"),
        ("heat PLATE -o out --temperature oter=0", "Known regions"),
        ("heat PLATE -o out --flux holes=1", "--flux needs --temperature"),
        ("heat PLATE -o out --source 0", "no load"),
        ("heat PLATE -o out --volume-fraction 40", "volume_fraction"),
        ("heat PLATE -o out --refine -1", "refinements"),
        ("heat PLATE -o out --method newton", "newton"),
        ("heat PLATE -o out --x0 nowhere", "nowhere"),
        ("heat PLATE -o PLATE", "plate.msh"),
        ("info .", "directory"),
        ("export nowhere part.stl", "nowhere"),
    ],
)
def test_bad_input_gives_status_2_and_one_line(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as exit:
        main([PLATE if word == "PLATE" else word for word in arguments.split()])
    (line,) = capsys.readouterr().err.splitlines()
    assert exit.value.code == 2
    assert line.startswith("error: ") and message in line


def test_bad_input_gives_one_line_on_two_ranks_too(tmp_path):
    done = run_on_ranks(2, ["-m", "pcbb_fem", "heat", "missing.msh", "-o", "out"], cwd=tmp_path, timeout=120)
    assert (done.returncode, len(done.stderr.splitlines()), done.stdout) == (2, 1, "")


def test_a_failed_solver_gives_status_1_and_one_line(tmp_path, capsys):
    with pytest.raises(SystemExit) as exit:
        pf.run_script(insulated, ["-o", str(tmp_path)])
    assert (exit.value.code, len(capsys.readouterr().err.splitlines())) == (1, 1)


def test_a_script_turns_its_parameters_into_options(tmp_path, monkeypatch):
    given = []

    def build(cells=4, volume_fraction=0.4, cell="quadrilateral", mirrored=False, unlisted=None):
        given.append((cells, volume_fraction, cell, mirrored))
        return conductor(block(cell, (cells, 2)), volume_fraction=volume_fraction)

    monkeypatch.chdir(tmp_path)
    options = "--cells 6 --volume-fraction 0.3 --cell triangle --mirrored --max-iter 2 -q"
    assert pf.run_script(build, options.split()).nit == 2
    assert given == [(6, 0.3, "triangle", True)]
    assert pf.load_result("out/test_command").summary["volume_fraction"] == approx(0.3)
    left = pf.run_script(build, ["--max-iter", "0", "-q"], x0=lambda x: 0.8 * (x[0] < x[0].mean()))
    assert np.ptp(left.x) == approx(0.8)

"""STEP files, which Gmsh writes here too."""

import subprocess
import sys

import numpy as np
import pytest
from formats.samples import ROOT, cell_measures, measures, refusal, write
from launching import excused
from pytest import approx

from pcbb_fem import InputError
from pcbb_fem.cli.command import main
from pcbb_fem.formats import read_file

# A block with a bore of radius 2 along z, and a smaller one that touches a part of its side.
SHAPE = """
import sys, gmsh
gmsh.initialize()
occ = gmsh.model.occ
occ.cut([(3, occ.addBox(0, 0, 0, 10, 10, 4))], [(3, occ.addCylinder(5, 5, 0, 0, 0, 4, 2))])
occ.addBox(10, 2, 1, 3, 5, 2)
occ.synchronize()
gmsh.write(sys.argv[1])
"""


@pytest.fixture(scope="module")
def step(tmp_path_factory):
    path = tmp_path_factory.mktemp("cad") / "blocks.step"
    done = subprocess.run([sys.executable, "-c", SHAPE, path], capture_output=True, check=False)
    if excused(done.returncode == 0):
        pytest.skip("needs Gmsh and its libraries")
    assert done.returncode == 0, done.stderr
    return path


def test_solids_that_touch_are_joined_and_are_regions(step):
    mesh = read_file(step, size=1)
    found = measures(mesh)
    assert [found["solid 1", 3], found["solid 2", 3]] == approx([400 - 16 * np.pi, 30], rel=0.005)
    first, second = (mesh.cells[g.members] for g in mesh.groups if g.name in ("solid 1", "solid 2"))
    assert np.ptp(mesh.points[np.intersect1d(first, second)], axis=0) == approx([0, 5, 2])
    assert np.median(cell_measures(mesh)) == approx(1 / 4.8, rel=0.5)


def test_info_tells_which_face_is_the_bore(step, capsys):
    main(["info", str(step), "--size", "1.5"])
    (bore,) = (line for line in capsys.readouterr().out.splitlines() if "hollow" in line)
    assert "face " in bore and "round (5, 5, 2), hollow with diameter 4 along z" in bore


def test_a_size_that_gives_too_many_cells_and_a_cut_file_are_refused(step, tmp_path):
    with pytest.raises(InputError, match="Give a larger one"):
        read_file(step, size=1e-3)
    assert "END-ISO" in refusal(write(tmp_path / "cut.stp", step.read_bytes()[:3000]))


def test_colours_survive_the_joining_of_the_public_bracket(step):
    if not (path := ROOT.parent / "shared" / "decks" / "ge_bracket_rotated_nonds.step").exists():
        pytest.skip("the public decks are not beside the repository")
    mesh = read_file(path, size=6)
    assert cell_measures(mesh).sum() == approx(463_258, rel=0.005)
    bore = np.pi * 19.1 * 6.35
    assert [measures(mesh)[colour, 2] for colour in ("green", "blue", "red")] == approx(
        [bore, bore, 1955], rel=0.02
    )


@pytest.mark.parametrize(
    ("folder", "advice"),
    [("conda-meta", "conda install -c conda-forge python-gmsh"), ("lib", "pip install gmsh")],
)
def test_the_advice_to_install_gmsh_leaves_dolfinx_alone(folder, advice, tmp_path, monkeypatch):
    (tmp_path / folder).mkdir()
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setitem(sys.modules, "gmsh", None)
    assert refusal(write(tmp_path / "part.step", b"ISO-10303-21;")).endswith(advice)

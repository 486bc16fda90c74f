"""`pcbb-fem optimize`, from a deck to its part."""

import subprocess
import sys

import pytest
from calculix import needs_calculix, solved, table
from launching import run_on_ranks
from parts import ROOT
from pytest import approx

import pcbb_fem as pf
from pcbb_fem.cli import main

HANGER = str(ROOT / "meshes" / "hanger.inp")
QUICK = ["optimize", HANGER, "--volume-fraction", "0.5", "--max-iter", "25", "-q", "-o"]
# Fills the surface with tetrahedra, and prints their volume.
FILL = """
import sys, gmsh
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
gmsh.merge(sys.argv[1])
gmsh.model.geo.addVolume([gmsh.model.geo.addSurfaceLoop([tag for _, tag in gmsh.model.getEntities(2)])])
gmsh.model.geo.synchronize()
gmsh.model.mesh.generate(3)
print(gmsh.model.mesh.getElementQualities(gmsh.model.mesh.getElementsByType(4)[0], "volume").sum())
"""


def test_the_rules_for_making_it_reach_the_problem(tmp_path):
    rules = ["--min-member", "8", "--print", "-y", "--mill", "y", "-y", "-1,0,0.5"]
    main([*QUICK[:4], *rules, "--max-iter", "2", "--no-verify", "-q", "-o", str(tmp_path)])
    settings = pf.load_result(tmp_path).summary["settings"]
    printing, milling = settings["process"]
    assert settings["min_member"] == 8
    assert printing == {"name": "printing", "directions": [[0, -1, 0]], "angle": 45}
    assert milling["directions"] == [[0, 1, 0], [0, -1, 0], approx([-(0.8**0.5), 0, 0.2**0.5])]


@needs_calculix
def test_calculix_and_gmsh_take_the_part_as_it_is(tmp_path):
    main([*QUICK, str(output := tmp_path / "one")])
    part = pf.load_result(output).summary["part"]
    assert part["pieces"] == 1 and part["mass"] == approx(
        0.5 * pf.measure(pf.read_model(HANGER), pf.mass()), rel=0.03
    )
    steps = solved(output / "part.inp")["DISP"]
    for name, moves, loads in zip(
        ("hanging", "swinging"), steps, table(output / "part.inp", "CLOAD"), strict=True
    ):
        work = sum(moves[int(node)][int(axis) - 1] * force for node, axis, force in loads)
        assert part["figures"][f"compliance, {name}"] == approx(work, rel=0.01)

    filled = subprocess.run(
        [sys.executable, "-c", FILL, output / "part.stl"], capture_output=True, text=True, check=False
    )
    if "OSError" not in filled.stderr:  # Gmsh's libraries are missing
        assert 2.7e-9 * float(filled.stdout) == approx(part["mass"], rel=1e-4)


def test_three_ranks_make_the_part_that_one_does(tmp_path):
    def compliance(ranks):
        run_on_ranks(ranks, ["-m", "pcbb_fem", *QUICK, output := tmp_path / str(ranks)], check=True)
        return pf.load_result(output).summary["part"]["figures"]["compliance, hanging"]

    assert compliance(3) == approx(compliance(1), rel=0.01)


def test_every_limit_reaches_the_problem(tmp_path):
    limits = "--max-stress 200 --exclude held --max-displacement PIN=0.5 --min-frequency 900 --keep BORE"
    main(["optimize", HANGER, *limits.split(), "--no-verify", "--max-iter", "0", "-q", "-o", str(tmp_path)])
    summary = pf.load_result(tmp_path).summary
    assert [limit["limit"] for limit in summary["constraints"]] == [200, 0.5, 900]
    assert "part" not in summary and not (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([HANGER], "Give --volume-fraction, or a limit"),
        ([HANGER, "--max-stress", "9", "--keep", "BOER"], "BORE"),
        ([str(ROOT / "meshes" / "plate.msh"), "--max-stress", "9"], "decks state loads"),
    ],
)
def test_a_mistake_exits_with_its_cure(arguments, message, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["optimize", *arguments, "-o", str(tmp_path)])
    assert message in capsys.readouterr().err

"""`pcbb-fem optimize`, from a deck to its part."""

import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
from calculix import needs_calculix, nodal_peak, solved, table
from launching import excused, run_on_ranks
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
    if not excused("OSError" not in filled.stderr):  # Gmsh needs libraries of the system
        assert 2.7e-9 * float(filled.stdout) == approx(part["mass"], rel=1e-4)


@needs_calculix
def test_the_readmes_command_gives_a_verified_part_on_two_ranks(tmp_path):
    arguments = re.search(r"^pcbb-fem (optimize .*)$", (ROOT / "README.md").read_text(), re.MULTILINE)[1]
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    run_on_ranks(
        2, ["-m", "pcbb_fem", *shlex.split(arguments), "--strict"], cwd=tmp_path, timeout=1500, check=True
    )
    summary = pf.load_result(output := tmp_path / "out" / "hanger").summary
    assert summary["success"] and summary["settings"]["ranks"] == 2 and summary["part"]["pieces"] == 1
    assert summary["part"]["mass"] <= 115e-6 and len(summary["part"]["exempt"]) == 2
    assert all((output / name).stat().st_size for name in ("report.html", "part.stl", "part.step"))
    assert nodal_peak(output / "part.inp") <= 200


def test_strict_makes_a_failure_the_exit_status(tmp_path):
    arguments = [*QUICK[:4], "--max-iter", "1", "--no-verify", "-q", "-o", str(tmp_path)]
    main(arguments)
    with pytest.raises(SystemExit, match="3"):
        main([*arguments, "--strict"])


def test_the_users_deck_is_not_overwritten(tmp_path, capsys):
    deck = tmp_path / "part.inp"
    deck.write_text(text := (ROOT / "meshes" / "hanger.inp").read_text())
    for source in deck, HANGER:
        with pytest.raises(SystemExit, match="2"):
            main(["optimize", str(source), *QUICK[2:], str(tmp_path)])
        assert "part.inp" in capsys.readouterr().err and deck.read_text() == text


def test_a_plane_of_symmetry_is_not_kept_solid(tmp_path):
    nodes = np.arange(1, 21 * 9 + 1).reshape(21, 9)
    corners = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], -1).reshape(-1, 4)
    lines = ["*NODE", *(f"{n}, {i}, {j}" for (i, j), n in np.ndenumerate(nodes))]
    lines += ["*ELEMENT, TYPE=CPS4, ELSET=ALL"]
    lines += [", ".join(map(str, [number, *row])) for number, row in enumerate(corners, 1)]
    lines += ["*NSET, NSET=MIRROR", *map(str, nodes[0]), "*NSET, NSET=FOOT", *map(str, nodes[-2:, 0])]
    lines += ["*MATERIAL, NAME=M", "*ELASTIC", "1000, 0.3", "*SOLID SECTION, ELSET=ALL, MATERIAL=M", "1"]
    lines += ["*STEP", "*STATIC", "*BOUNDARY", "MIRROR, 1, 1", "FOOT, 2, 2"]
    lines += ["*CLOAD", "9, 2, -1", "*END STEP"]
    (deck := tmp_path / "half.inp").write_text("\n".join(lines) + "\n")
    main(["optimize", str(deck), *QUICK[2:4], "--no-verify", "-q", "-o", str(tmp_path / "out")])
    stored = pf.load_result(tmp_path / "out")
    x, y = stored.centres.T[:2]
    assert stored.density[x < 1].min() < 0.1 and stored.density[(x > 19) & (y < 1)].min() == 1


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

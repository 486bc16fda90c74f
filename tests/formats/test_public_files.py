"""Files from other projects, which are kept outside the repository, and our own examples."""

import json

import numpy as np
import pytest
from formats.samples import ROOT, cell_measures, group_measure, measures

from pcbb_fem.formats import read_file

FOLDER = ROOT.parent / "shared" / "meshes"
INDEX = FOLDER / "expected.json"
EXPECTED = json.loads(INDEX.read_text())["meshes"] if INDEX.exists() else {}


@pytest.mark.skipif(not EXPECTED, reason="the public meshes are not beside the repository")
@pytest.mark.parametrize("name", EXPECTED)
def test_public_file(name, capfd):
    mesh, expected = read_file(FOLDER / name), EXPECTED[name]
    origins = np.arange(len(mesh.cells)) if mesh.file_cells is None else mesh.file_cells
    assert capfd.readouterr() == ("", "")
    assert mesh.points.shape[1] == expected["dimension"]
    assert origins[-1] + 1 == expected["num_cells"]
    assert cell_measures(mesh).min() > 0
    assert cell_measures(mesh).sum() == pytest.approx(expected["measure"], rel=1e-10)

    groups = {(group.name, group.number, group.dim): group for group in mesh.groups}
    groups.pop(("Nall", None, 0), None)  # all nodes, which the index does not list
    for entry in expected["groups"]:
        if (name, entry["dim"]) == ("bridge3d.vtk", 1):
            assert "left out 25 line elements that are not edges of cells" in mesh.notes
            continue
        group = groups.pop((entry["name"], entry["number"], entry["dim"]))
        if entry["kind"] == "SPC node set":
            check_held_corners(mesh, group, FOLDER / name, entry["count"])
            continue
        copies = 2 if (name, entry["dim"]) == ("grain0056.xdmf", 2) else 1  # it lists each face twice
        members = set(origins[group.members]) if group.dim == expected["dimension"] else group.members
        assert copies * len(members) == entry["count"]
        if "measure" in entry:
            assert copies * group_measure(mesh, group) == pytest.approx(entry["measure"], rel=1e-10)
    assert not groups


def check_held_corners(mesh, group, path, count):
    """Mid-side nodes go when cells are straightened, and the held corners stay."""
    lines = path.read_text().splitlines()
    held = {int(line[16:24]) for line in lines if line.startswith("SPC  ")}
    corners = {int(line[i : i + 8]) for line in lines if line.startswith("CTETRA") for i in (24, 32, 40, 48)}
    assert len(held) == count
    assert [sorted(corners)[node] for node in group.members[:, 0]] == sorted(held & corners)


@pytest.mark.parametrize(
    ("name", "group", "exact", "others"),
    [
        ("plate", ("holes", 1), 2 * np.pi * (0.11 + 4 * 0.055), {"outer", "plate"}),
        ("lbracket", ("load", 1), 2 * np.pi * 0.06, {"clamp", "body"}),
        (
            "bracket",
            ("bolt_holes", 2),
            4 * 2 * np.pi * 4 * 10,
            {"pin_hole", "bolt_rings", "pin_ring", "body"},
        ),
        ("housing", ("bore", 2), 2 * np.pi * 12 * 30, {"base", "outside", "body"}),
    ],
)
def test_example_mesh(name, group, exact, others):
    mesh = read_file(ROOT / "meshes" / f"{name}.msh")
    assert measures(mesh)[group] == pytest.approx(exact, rel=0.015)
    assert {group.name for group in mesh.groups} == {group[0], *others}
    assert mesh.notes == []

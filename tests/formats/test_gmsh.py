"""Gmsh files, and other formats as Gmsh writes them."""

import numpy as np
import pytest
from formats.samples import EXPORTS, HALVES, SQUARE, cell_measures, gmsh22, measures, refusal, save, write

from pcbb_fem.formats import read_file

NAMED = {("corner", 0): 1, ("edge", 1): 2, ("left", 2): 1, (4, 2): 2, ("all", 3): 2, ("half", 3): 1}
BY_ENTITY = {(1, 3): 1, (2, 3): 1, (1, 2): 1, (7, 2): 1, (9, 1): 1}


@pytest.mark.parametrize("name", ["text22", "binary22", "save_all41", "binary41", "hexahedra41"])
def test_overlapping_groups_stay_whole_and_cells_are_read_once(name, capfd):
    mesh = read_file(EXPORTS / f"{name}.msh")
    assert cell_measures(mesh).sum() == pytest.approx(2)
    assert measures(mesh) == pytest.approx(NAMED)
    assert [group.number for group in mesh.groups] == [1, 2, 3, 4, 5, 6]
    assert mesh.notes == []
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "groups"),
    [
        ("curved.inp", {("edge", 1): 2, ("left", 2): 1, ("all", 3): 2, ("half", 3): 1}),
        ("free.bdf", BY_ENTITY),
        ("small.bdf", BY_ENTITY),
        ("large.bdf", BY_ENTITY),
        ("block.mesh", BY_ENTITY),
        ("block.vtk", {(1, 0): 1, (2, 1): 2, (3, 2): 1, (5, 3): 2}),
        ("block.med", {("corner", 0): 1, ("edge", 1): 2, ("left", 2): 1, ("all", 3): 2, ("half", 3): 1}),
    ],
)
def test_other_exports(name, groups):
    mesh = read_file(EXPORTS / name)
    assert cell_measures(mesh).sum() == pytest.approx(2)
    assert {key: measures(mesh)[key] for key in groups} == pytest.approx(groups)


def test_cells_in_no_group_are_kept(tmp_path):
    mesh = read_file(gmsh22(tmp_path / "a.msh", SQUARE, [(2, 0, HALVES[0]), (2, 7, HALVES[1])]))
    assert mesh.cells.tolist() == HALVES
    assert measures(mesh) == {(7, 2): 0.5}


@pytest.mark.parametrize("kind", ["gmsh", "gmsh22"])
def test_binary_file_with_no_groups(tmp_path, kind):
    mesh = read_file(save(tmp_path / "a.msh", SQUARE, [("triangle", HALVES)], {"file_format": kind}))
    assert mesh.cells.tolist() == HALVES
    assert mesh.groups == []


def test_node_numbers_in_any_order_with_huge_gaps(tmp_path):
    text = """$MeshFormat\n4.1 0 8\n$EndMeshFormat
$Nodes\n1 3 7 900000000000\n2 1 0 3\n900000000000\n7\n50\n0 0 0\n2 0 0\n0 1 0\n$EndNodes
$Elements\n1 1 1 1\n2 1 2 1\n1 900000000000 7 50\n$EndElements\n"""
    mesh = read_file(write(tmp_path / "a.msh", text))
    assert mesh.points[mesh.cells[0]].tolist() == [[0, 0], [2, 0], [0, 1]]


def test_one_number_in_two_dimensions_is_two_groups(tmp_path):
    elements = [(1, 1, [0, 1]), *((2, 1, cell) for cell in HALVES)]
    mesh = read_file(
        gmsh22(tmp_path / "a.msh", SQUARE, elements, ['1 1 "rim"', '2 1 "face"', '1 2 "unused"'])
    )
    assert measures(mesh) == {("rim", 1): 1, ("face", 2): 1}
    assert mesh.notes == ["left out groups that hold no elements (unused)"]
    assert np.array_equal(mesh.groups[0].members, [[0, 1]])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2.2 0 8", "4 0 8", "format 4 is not supported"),
        ("$MeshFormat", "(0 Fluent)", "not from Gmsh"),
        ("1 2 2 0 1", "1 140 2 0 1", "type 140"),
        ("1 3 4", "1 3 9", "node 9, which is not defined"),
        ("4 0.0 1.0", "3 0.0 1.0", "node 3 is defined twice"),
        ("2 1.0 0.0", "2 1,0 0,0", "'1,0' where a number belongs"),
    ],
)
def test_refusals(tmp_path, old, new, cause):
    path = gmsh22(tmp_path / "a.msh", SQUARE, [(2, 0, cell) for cell in HALVES])
    assert cause in refusal(write(path, path.read_text().replace(old, new)))

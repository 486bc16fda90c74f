import numpy as np
import pytest
from formats.samples import cell_measures, measures, refusal, write

from pcbb_fem.formats import read_file

NODES = "10, 0., 0.\n20, 1.D0, 0.\n30, 1., 1.\n40, , 1.,\n"
MESH = f"*Node\n{NODES}*Element, type=CPE3, elset=Both\n1, 10, 20, 30\n5, 10, 30, 40\n"
PART = f"*Part, name=P\n{MESH}*Nset, nset=Set-1\n10,\n*End Part\n"
INSTANCE = "*Instance, name=P-1, part=P\n*End Instance\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "job.inp"


@pytest.mark.parametrize("kind", ["CPE3", "cps3", "DC2D3", "CPE3H", "CAX3", "S3R"])
def test_plane_element_types(path, kind):
    assert measures(read_file(write(path, MESH.replace("CPE3", kind)))) == {("Both", 2): 1}


def test_blank_fields_are_zeros_unless_they_end_their_line(path):
    text = "*Node\n1,,\n2, 1" + "," * 300_000 + "\n3, , 1,, ,\n*Element, type=CPS3\n1, 1, 2, 3\n** End"
    assert read_file(write(path, text)).points.tolist() == [[0, 0], [1, 0], [0, 1]]


def test_sets(path):
    sets = """*Elset, elset="Upper, left", generate\n2, 999999999999, 3
*Nset, nset=Both, generate\n10, 30, 20
*NSET,
 NSET=more
BOTH, 40
** A second card adds to the set.
*nset, nset=MORE\n20
*Nset, nset=corners, elset=both
*Surface, name=rim\n1, S1\nboth, S2
*Surface, name=tip, type=NODE\n30, 1.
"""
    expected = {("Both", 2): 1, ("Upper, left", 2): 0.5, ("rim", 1): 3}
    expected |= {("Both", 0): 2, ("more", 0): 4, ("corners", 0): 4, ("tip", 0): 1}
    assert measures(read_file(write(path, MESH + sets))) == expected


@pytest.mark.parametrize(
    ("kind", "nodes", "outside"),
    [
        ("DC3D8", "1, 2, 3, 4,\n5, 6, 7, 8", ["z0", "z1", "y0", "x1", "y1", "x0"]),
        ("C3D4", "1, 2, 4, 5", ["z0", "y0"]),
    ],
)
def test_faces_of_solids(path, kind, nodes, outside):
    corners = [f"{x}, {y}, {z}" for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    text = "*Node\n" + "".join(f"{row + 1}, {corner}\n" for row, corner in enumerate(corners))
    text += f"*Element, type={kind}\n1, {nodes}\n"
    text += "".join(f"*Surface, name={name}\n1, S{side + 1}\n" for side, name in enumerate(outside))
    mesh = read_file(write(path, text))
    assert [group.name for group in mesh.groups] == outside
    for group in mesh.groups:
        assert (mesh.points[group.members][..., "xyz".index(group.name[0])] == int(group.name[1])).all()


def test_one_instance_is_placed_and_keeps_its_sets_apart(path):
    assembly = """*Assembly, name=A
*Instance, name=P-1, part=P\n2., 0., 0.\n0., 0., 0., 0., 0., 1., 90.\n*End Instance
*Node\n10, 7., 7., 7.
*Nset, nset=reference\n10
*Nset, nset=Set-1, instance=P-1\n20
*Nset, nset=dotted\nP-1.30, P-1.Set-1
*Elset, elset=_top_S2, internal, instance=P-1\n5
*Surface, type=ELEMENT, name=top\n_top_S2, S2
*End Assembly
"""
    mesh = read_file(write(path, PART + assembly))
    places = {
        g.name: mesh.points[g.members].reshape(-1, 2).round(9).tolist() for g in mesh.groups if g.dim < 2
    }
    assert places == {
        "P-1.Set-1": [[0, 2]],
        "Set-1": [[0, 3]],
        "dotted": [[0, 2], [-1, 3]],
        "top": [[-1, 3], [-1, 2]],
    }
    assert mesh.notes[1:] == ["left out groups with nothing on the cells (reference)"]


def test_instances_are_placed_and_those_that_are_tied_share_their_nodes(path):
    second = INSTANCE.replace("P-1", "P-2").replace("\n", "\n1., 0., 0.\n", 1)
    sides = "*Surface, name=a\nP-1.1, S2\n*Surface, name=b\nP-2.5, S3\n"
    text = f"{PART}*Assembly\n{INSTANCE}{second}{sides}"
    for tie, count in ("", 8), ("*Tie, name=glue\na, b\n", 6):
        mesh = read_file(write(path, f"{text}{tie}*End Assembly\n"))
        assert len(mesh.points) == count and np.ptp(mesh.points, axis=0).tolist() == [2, 1]
        assert measures(mesh)["P-2.Both", 2] == 1


@pytest.mark.parametrize(
    "line", ["*Node\n*Include, input=Sub\\my nodes.inp", '*Node, input="Sub/my nodes.inp"']
)
def test_include(path, line):
    (path.parent / "Sub").mkdir()
    write(path.parent / "Sub" / "my nodes.inp", NODES.encode("utf-16"))
    assert cell_measures(read_file(write(path, MESH.replace(f"*Node\n{NODES}", line + "\n")))).sum() == 1


def test_springs_and_ties_are_noted(path):
    mesh = read_file(write(path, MESH + "*Element, type=SPRINGA\n9, 10, 30\n*Tie, name=glue\na, b\n"))
    assert mesh.notes == ["left out SPRINGA elements", "ignored *TIE"]


def test_the_cure_for_a_file_that_looks_cut(path):
    text = MESH.replace("*Element", "50, 2, 0\n60, 2, 1\n70, 3, 0\n*Element")
    assert "add the line '** End'" in refusal(write(path, text))
    assert np.array_equal(cell_measures(read_file(write(path, text + "** End\n"))), [0.5, 0.5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PART + PART.replace("name=P", "name=Q"), "2 parts, but no assembly"),
        (PART.replace("*End Part", ""), "truncated"),
        (MESH.replace("CPE3", "U1"), "type U1"),
        (MESH.replace("CPE3", "CPE4"), "not every CPE4 element has 4 nodes"),
        (MESH + "*Elgen\n1, 5\n", "*ELGEN"),
        (MESH.replace("*Node", "*Node, system=C"), "global coordinates"),
        (MESH + "*Include, input=gone.inp\n", "gone.inp, which is missing"),
        (MESH + "*Include, input=job.inp\n", "includes itself"),
    ],
)
def test_refusals(path, text, cause):
    assert cause in refusal(write(path, text))


@pytest.mark.parametrize(
    "card",
    [
        "*NSET, NSET=A, GEN",
        "*Nset, nset = A, \n ** why\n  Generate",
        "*NSE, GENERATE,\nNS=A,\nunsorted",
        "* n set,gen,internal,n set=A,",
    ],
)
def test_keyword_lines_may_be_abbreviated_continued_and_in_any_order(path, card):
    assert measures(read_file(write(path, f"{MESH}{card}\n10, 40, 10\n")))["A", 0] == 4


def test_data_may_follow_a_closing_comma(path):
    assert measures(read_file(write(path, MESH + "*Elset, elset=A,\nBoth\n")))["A", 2] == 1


@pytest.mark.parametrize("card", ["*ELEMENT, INPUT=more.inp, TYPE=CPE3", '*Elem, inp="more.inp",\n ty=CPE3,'])
def test_input_may_stand_anywhere(path, card):
    write(path.parent / "more.inp", "5, 10, 30, 40\n")
    assert len(read_file(write(path, MESH.replace("5, 10, 30, 40", card))).cells) == 2


@pytest.mark.parametrize(("kind", "side"), [("CPS3", "S1"), ("S3", "S3"), ("S3R", "E1"), ("M3D3", "S3")])
def test_a_shells_edges_are_numbered_after_its_faces(path, kind, side):
    mesh = read_file(write(path, MESH.replace("CPE3", kind) + f"*Surface, name=A, type=ELEM\n1, {side}\n"))
    assert sorted(mesh.points[mesh.groups[-1].members[0]].tolist()) == [[0, 0], [1, 0]]


def test_a_surface_that_combines_others_is_not_taken_for_faces(path):
    mesh = read_file(write(path, MESH + "*Surface, name=A, combine=UNION\nBoth, S2\n"))
    assert len(mesh.groups) == 1 and "left out the surface A" in mesh.notes[0]

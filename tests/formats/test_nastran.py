import pytest
from formats.samples import measures, refusal, write

import pcbb_fem as pf
from pcbb_fem.formats import read_file

DECK = """SOL 101
CEND
SPC = 3
BEGIN BULK
$ One node in each style
GRID    1               -1.000-3
GRID*   2                               1.999D+0        0.              *G2
*G2     0.
grid,3,,-.001,3.+0,0.
GRID\t14\t\t-1.-3\t0.\t1. $ tabs
CTETRA  1       7       1       2       3       14
CTRIA3,2,8,1,2,3
SPC     3       1       123     0.      14      123     0.
SPC1    4       123     2       THRU    99999999
SPC1,5,123,1,,,,,,+A
+A,2
RBE2    9       1       123     2
SPC1    5       3       3
"""
GROUPS = {(7, 3): 1, (8, 2): 3, (3, 0): 2, (4, 0): 3, (5, 0): 3}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.bdf"


def test_fields_properties_and_constraints(path):
    mesh = read_file(write(path, DECK + "ENDDATA\nGRID,1\n"))
    assert measures(mesh) == pytest.approx(GROUPS)
    assert mesh.notes == ["left out RBE2 cards"]


def test_no_end_marker(path):
    mesh = read_file(write(path, DECK.rstrip()))
    assert measures(mesh) == pytest.approx(GROUPS)
    assert "read it without an ENDDATA line" in mesh.notes


def test_include_keeps_the_case_of_its_name(path):
    head, bulk = DECK.split("BEGIN BULK\n")
    write(path.parent / "Bulk Data.blk", bulk)
    mesh = read_file(write(path, f"{head}BEGIN BULK\ninclude 'Bulk Data.blk'\nENDDATA\n"))
    assert measures(mesh) == pytest.approx(GROUPS)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("grid,3,,", "grid,3,2,", "coordinate system 2, which is not defined"),
        ("CTRIA3,2,8,1,2,3", "CTRIA3,2,8,1,2", "'CTRIA3 2 8 1 2' is incomplete"),
        ("CTRIA3,2,8,1,2,3", "CTRIA3 2 8 1 2 3", "misaligned"),
        ("CTRIA3,2,8,1,2,3", "CTRIAX6,2,8,1,2,3", "'CTRIAX6' is unsupported"),
        ("RBE2", "BEGIN SUPER=1\nRBE2", "superelements"),
    ],
)
def test_refusals(path, old, new, cause):
    assert cause in refusal(write(path, DECK.replace(old, new)))


def test_a_continuation_away_from_its_card_is_refused(path):
    assert "'+B' does not follow" in refusal(write(path, DECK.replace("+A,2", "+B,2")))


def test_optistructs_comments_do_not_swallow_a_continuation(path):
    assert measures(read_file(write(path, DECK.replace("+A,2", "# why\n+A,2")))) == pytest.approx(GROUPS)


def bar(path, cards):
    """Two unit cubes along x, of property 7. Nodes 1 to 4 are at x = 0, and 9 to 12 at x = 2."""
    section = [(0, 0), (1, 0), (1, 1), (0, 1)]
    grids = "".join(
        f"GRID,{4 * x + i + 1},,{x}.,{y}.,{z}.\n" for x in range(3) for i, (y, z) in enumerate(section)
    )
    cubes = "".join(
        f"CHEXA,{i + 1},7,{','.join(map(str, range(4 * i + 1, 4 * i + 9)))},,\n" for i in range(2)
    )
    return pf.read_mesh(write(path, f"BEGIN BULK\n{grids}{cubes}{cards}ENDDATA\n"))


def pulled(mesh, supports):
    physics = pf.Elasticity(mesh, poisson=0, supports=supports, loads={"xmax": (1, 0, 0)})
    return pf.Problem(physics, volume_fraction=1).optimize(progress=False)


def test_a_property_and_a_set_of_constraints_with_one_number(path):
    mesh = bar(path, "CQUAD4,9,1,5,6,7,8\nSPC1,1,123,1,THRU,3,4\n")
    assert "'SPC 1'" in pulled(mesh, {1: "xyz"}).warnings[0]
    result = pulled(mesh, {"SPC 1": "xyz"})
    assert (result.fun, result.warnings) == (pytest.approx(2), [])
    assert pulled(mesh, {"property 1": "xyz"}).fun == pytest.approx(1)


@pytest.mark.parametrize(
    "cards", ["SPC1,1,123,1,2,3,4\nSPC1,1,2,5,8\n", "SPC1,2,123,1,THRU,4\nSPC,3,5,2,,8,2\nSPCADD,1,2,3\n"]
)
def test_a_set_of_unlike_components_offers_its_parts(path, cards):
    mesh = bar(path, cards)
    assert "'SPC 1 y', 'SPC 1 xyz'" in pulled(mesh.refine(), {1: "xyz"}).warnings[0]
    result = pulled(mesh, {"SPC 1 xyz": "xyz", "SPC 1 y": "y"})
    assert (result.fun, result.warnings) == (pytest.approx(2), [])


def test_a_set_that_moves_its_nodes_says_so(path):
    assert "moves" in pulled(bar(path, "SPC1,1,123,1,2,3\nSPC,1,4,123,0.5\n"), {1: "xyz"}).warnings[0]

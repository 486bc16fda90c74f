import pytest
from formats.samples import measures, refusal, write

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
        ("grid,3,,", "grid,3,2,", "local coordinate system 2"),
        ("CTRIA3,2,8,1,2,3", "CTRIA3,2,8,1,2", "'CTRIA3 2 8 1 2' is incomplete"),
        ("CTRIA3,2,8,1,2,3", "CTRIA3 2 8 1 2 3", "misaligned"),
        ("CTRIA3,2,8,1,2,3", "CTRIAX6,2,8,1,2,3", "'CTRIAX6' is unsupported"),
        ("RBE2", "BEGIN SUPER=1\nRBE2", "superelements"),
    ],
)
def test_refusals(path, old, new, cause):
    assert cause in refusal(write(path, DECK.replace(old, new)))

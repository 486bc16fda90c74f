"""Universal, Exodus and Ansys files, with mixed solids among them."""

import numpy as np
import pytest
from formats.samples import CUBE, EXPORTS, ROOT, cell_measures, measures, refusal, write
from pytest import approx
from scipy.io import netcdf_file

from pcbb_fem.formats import read_file

PUBLIC = ROOT.parent / "shared" / "decks"
# A cube; a wedge as its roof; a pyramid on its side x = 1; and a tetrahedron on the roof's gable.
HOUSE = np.vstack([CUBE, [[0.5, 0, 2], [0.5, 1, 2], [2, 0.5, 0.5], [0.5, -1, 1]]])
VOLUME = 1 + 1 / 2 + 1 / 3 + 1 / 6


def archive():
    """In Ansys all four are bricks, some of whose corners are repeated."""
    bricks = (
        [1, 2, 3, 4, 5, 6, 7, 8],
        [5, 9, 6, 6, 8, 10, 7, 7],
        [2, 3, 7, 6, *[11] * 4],
        [5, 6, 9, 9, *[12] * 4],
    )
    lines = ["/PREP7", "ET,1,185", "NBLOCK,6,SOLID,12,12", "(3i9,6e21.13e3)"]
    lines += [f"{n:9}{0:9}{0:9}" + "".join(f"{x:21.13E}" for x in point) for n, point in enumerate(HOUSE, 1)]
    lines += ["N,R5.3,LOC,       -1,", "EBLOCK,19,SOLID,4,4", "(19i9)"]
    for n, brick in enumerate(bricks, 1):
        lines.append("".join(f"{v:9}" for v in [1 + (n > 1), 1, 1, 1, 0, 0, 0, 0, 8, 0, n, *brick]))
    lines += ["       -1", "CMBLOCK,Floor,NODE,2", "(8i10)", f"{1:10}{-4:10}"]
    return "\n".join([*lines, "CMBLOCK,ROOF,ELEM,1", "(8i10)", f"{2:10}", "FINISH", ""])


def test_mixed_solids_become_tetrahedra_that_fit_together(tmp_path):
    mesh = read_file(write(tmp_path / "house.cdb", archive()))
    assert mesh.cell_type == "tetrahedron" and cell_measures(mesh).min() > 0
    assert measures(mesh) == approx({(1, 3): 1, (2, 3): VOLUME - 1, ("ROOF", 3): 0.5, ("Floor", 0): 4})
    faces = np.sort(mesh.cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3))
    outer = np.unique(faces, axis=0, return_counts=True)[1] == 1
    assert outer.sum() == 2 * 4 + (2 * 2 + 1) + 4 + 3  # of the cube, the wedge, the pyramid, the tetrahedron


def test_an_archive_named_dat_is_told_from_nastran(tmp_path):
    assert cell_measures(read_file(write(tmp_path / "ds.dat", archive()))).sum() == approx(VOLUME)


def test_a_universal_file_holds_what_gmshs_own_does():
    mesh, twin = read_file(EXPORTS / "block.unv"), read_file(EXPORTS / "text22.msh")
    assert cell_measures(mesh).sum() == approx(cell_measures(twin).sum())
    named = [("edge", 1), ("left", 2), ("all", 3), ("half", 3)]
    assert [measures(mesh)[key] for key in named] == approx([measures(twin)[key] for key in named])


def test_exodus_side_sets_follow_its_numbering_of_sides(tmp_path):
    with netcdf_file(tmp_path / "brick.exo", "w") as file:

        def store(name, values):
            for size in {*np.shape(values)} - {*map(int, file.dimensions)}:
                file.createDimension(str(size), size)
            variable = file.createVariable(name, values.dtype, list(map(str, values.shape)))
            variable[:] = values
            return variable

        store("coord", (CUBE * (2, 3, 5)).T)
        store("connect1", np.arange(1, 9, dtype="i")[None]).elem_type = "HEX8"
        store("eb_names", np.array([list("steel\0")], "c"))
        for name, values in {
            "eb_prop1": [4],
            "ss_prop1": range(11, 17),
            "ns_prop1": [9],
            "node_ns1": [1, 7],
        }.items():
            store(name, np.array(values, "i"))
        for side in range(1, 7):
            store(f"elem_ss{side}", np.ones(1, "i")), store(f"side_ss{side}", np.full(1, side, "i"))
    mesh = read_file(tmp_path / "brick.exo")
    assert measures(mesh)["steel", 3] == approx(30) and measures(mesh)[9, 0] == 2
    centres = {
        g.number: mesh.points[g.members[0]].mean(axis=0) / (2, 3, 5) for g in mesh.groups if g.dim == 2
    }
    sides = [(0.5, 0, 0.5), (1, 0.5, 0.5), (0.5, 1, 0.5), (0, 0.5, 0.5), (0.5, 0.5, 0), (0.5, 0.5, 1)]
    assert np.array([centres[number] for number in range(11, 17)]) == approx(np.array(sides))


@pytest.mark.parametrize("name", ["house.cdb", "block.unv"])
def test_a_file_that_stops_among_its_nodes_or_elements_is_refused(name, tmp_path):
    text = archive() if name.endswith("cdb") else (EXPORTS / name).read_text()
    start = text.index("EBLOCK" if name.endswith("cdb") else "  2412")
    for end in start - 200, start + 200, start + 401:
        assert "again" in refusal(write(tmp_path / name, text[:end]))


@pytest.mark.skipif(not PUBLIC.exists(), reason="the public decks are not beside the repository")
@pytest.mark.parametrize(
    "name", ["FerriteMeshParser_wedge_element.inp", "mapdl-archive_HexBeam.cdb", "optimism_snap_cell.exo"]
)
def test_public_file(name):
    mesh = read_file(PUBLIC / name)
    assert cell_measures(mesh).min() > 0
    assert mesh.groups or name.endswith("inp")

"""Files as editors save them, as copies cut them, and as headers misstate them."""

import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from formats.samples import EXPORTS, HALVES, ROOT, SQUARE, gmsh22, measures, refusal, save, write

from pcbb_fem import InputError
from pcbb_fem.formats import read_file
from pcbb_fem.formats.common import limits

TEXT = [
    "text22.msh",
    "save_all41.msh",
    "curved.inp",
    "small.bdf",
    "block.mesh",
    "block.unv",
    "block.vtk",
    "text.vtu",
    "text.xdmf",
]
WRITTEN = {
    "text.vtu": {"binary": False},
    "packed.vtu": {},
    "text.xdmf": {"data_format": "XML"},
    "binary.vtk": {"binary": True},
    "text51.vtk": {"binary": False},
}
SAVED_AS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf16 with no mark": lambda text: text.encode("utf-16-be"),
    "no last line end": lambda text: text.rstrip().encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
}


def sample(name, folder):
    if name not in WRITTEN:
        return EXPORTS / name
    mesh = read_file(EXPORTS / "text22.msh")
    data = {"id": [np.arange(len(mesh.cells)) % 2 + 10]}
    return save(folder / name, mesh.points, [("tetra", mesh.cells)], WRITTEN[name], cell_data=data)


def same_cells(one, other):
    return np.array_equal(one.points, other.points) and np.array_equal(one.cells, other.cells)


@pytest.mark.parametrize("name", TEXT)
def test_however_it_was_saved(tmp_path, name):
    original = sample(name, tmp_path)
    whole = read_file(original)
    for style, encode in SAVED_AS.items():
        mesh = read_file(
            write(tmp_path / f"pièce nº 1{original.suffix.upper()}", encode(original.read_text()))
        )
        assert same_cells(mesh, whole) and measures(mesh) == measures(whole), style


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_accents_and_spaces_in_names(tmp_path, encoding):
    path = gmsh22(tmp_path / "a.msh", SQUARE, [(2, 1, cell) for cell in HALVES], ['2 1 "Côté à 5 €"'])
    mesh = read_file(write(path, path.read_bytes().decode().encode(encoding)))
    assert measures(mesh) == {("Côté à 5 €", 2): 1}
    assert bool(mesh.notes) == (encoding == "cp1252")


def cuts(original, folder):
    """The meshes that are read from a file cut short at many places."""
    content = original.read_bytes()
    line_ends = [match.end() for match in re.finditer(b"\n", content)]
    lengths = {*range(0, len(content), len(content) // 100), *range(len(content) - 20, len(content))}
    for length in sorted(lengths | set(line_ends[-100:])):
        try:
            yield read_file(write(folder / f"cut{original.suffix}", content[:length]))
        except InputError:
            continue


@pytest.mark.parametrize(
    "name",
    [
        *(name for name in TEXT if name[-3:] not in ("inp", "bdf")),
        "binary22.msh",
        "binary41.msh",
        "block.med",
        "packed.vtu",
        "binary.vtk",
        "text51.vtk",
    ],
)
def test_a_cut_file_never_gives_part_of_the_mesh(tmp_path, name, capfd):
    original = sample(name, tmp_path)
    whole = read_file(original)
    capfd.readouterr()
    assert all(same_cells(mesh, whole) for mesh in cuts(original, tmp_path))
    assert capfd.readouterr() == ("", "")
    content = original.read_bytes()
    assert "truncated" in refusal(write(tmp_path / f"half{original.suffix}", content[: len(content) // 2]))


@pytest.mark.parametrize("name", ["curved.inp", "small.bdf", "large.bdf", "free.bdf"])
def test_a_cut_deck_never_gives_part_of_the_mesh(tmp_path, name):
    whole = read_file(EXPORTS / name)
    assert all(same_cells(mesh, whole) for mesh in cuts(EXPORTS / name, tmp_path))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("text22.msh", rb"Nodes\n23", b"Nodes\n900000000"),
        ("text22.msh", rb"\$Elements\n\d+", b"$Elements\n900000000"),
        ("binary22.msh", rb"Nodes\n23", b"Nodes\n900000000"),
        ("save_all41.msh", rb"3 2 4 24\n", b"3 2 4 900000000\n"),
        ("save_all41.msh", rb"\$Nodes\n\d+", b"$Nodes\n900000000"),
        ("block.mesh", rb"Tetrahedra\s+48", b"Tetrahedra\n900000000"),
        ("block.vtk", rb"POINTS 23", b"POINTS 900000000"),
        ("binary.vtk", rb"id 1 48", b"id 1 900000000"),
        ("packed.vtu", rb'Cells="48"', b'Cells="900000000"'),
        ("text.xdmf", rb'"23 3"', b'"900000000 3"'),
    ],
)
def test_a_header_that_promises_too_much_allocates_nothing(tmp_path, name, old, new):
    original = sample(name, tmp_path)
    read_file(original)  # imports the reader
    path = write(tmp_path / f"big{original.suffix}", re.sub(old, new, original.read_bytes()))
    tracemalloc.start()
    try:
        assert "promises" in refusal(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_size_limit(tmp_path):
    with (path := tmp_path / "sparse.msh").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    assert "the size limit is 4.0 GiB" in refusal(path)


def test_unpacked_data_counts_against_free_memory(tmp_path, monkeypatch):
    path = save(tmp_path / "a.xdmf", np.vstack([SQUARE, np.zeros((50_000, 3))]), [("triangle", HALVES)])
    assert (tmp_path / "a.h5").stat().st_size < 10**5
    monkeypatch.setattr(limits, "free_memory", lambda: limits.MEMORY_PER_BYTE * 10**6)
    assert "too large" in refusal(path)


def test_paths_that_are_no_mesh_file(tmp_path):
    assert "no such file" in refusal(tmp_path / "gone" / "a.msh")
    assert "directory" in refusal(tmp_path)
    assert "unknown extension '.txt'" in refusal(write(tmp_path / "a.txt", "text"))
    assert "Mesh it first" in refusal(write(tmp_path / "a.IGES", "text"))


@pytest.mark.parametrize(
    "extension", ["msh", "inp", "bdf", "mesh", "vtk", "vtu", "xdmf", "med", "unv", "cdb", "exo", "dat"]
)
def test_files_that_hold_something_else(tmp_path, extension):
    assert "it is empty" in refusal(write(tmp_path / f"a.{extension}", b""))
    assert "Git LFS" in refusal(
        write(tmp_path / f"a.{extension}", "version https://git-lfs.github.com/spec/v1\n")
    )
    assert "truncated" in refusal(write(tmp_path / f"a.{extension}", np.random.default_rng(0).bytes(999)))


def test_reading_needs_neither_dolfinx_nor_mpi():
    script = (
        "import sys; from pcbb_fem.mesh.formats import read_file; read_file(sys.argv[1]); print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, EXPORTS / "block.med"], capture_output=True, check=True
    )
    assert not {b"dolfinx", b"mpi4py", b"petsc4py"} & set(done.stdout.split())


@pytest.mark.parametrize("lost", [1, 2, 10, 300])
def test_a_deck_that_has_lost_inner_cells(tmp_path, lost):
    mesh = read_file(ROOT / "meshes" / "lbracket.msh")
    path = save(tmp_path / "a.inp", mesh.points, [("triangle", mesh.cells)])
    assert same_cells(read_file(path), mesh)
    assert "looks truncated" in refusal(write(path, "".join(path.read_text().splitlines(True)[:-lost])))


@pytest.mark.parametrize("orphan", [[0.5, 0.5, 0], [9, 9, 0]])
def test_an_orphan_node_is_no_sign_of_a_cut(tmp_path, orphan):
    mesh = read_file(save(tmp_path / "a.inp", [*SQUARE, orphan], [("triangle", HALVES)]))
    assert mesh.cells.tolist() == HALVES

"""Legacy VTK, VTU and Medit, whose groups are integer cell arrays."""

import zlib

import numpy as np
import pytest
from formats.samples import HALVES, SQUARE, cell_measures, measures, refusal, save, write

from pcbb_fem.formats import read_file
from pcbb_fem.formats.common import cell_arrays

CELLS = [("triangle", HALVES[:1]), ("line", [[0, 1]]), ("triangle", HALVES[1:])]
HEADER = "# vtk DataFile Version 3.0\n\nASCII\nDATASET "
POINTS = "POINTS 4 float\n0 0 0 2 0 0 0 1 0 2 1 0\n"


def appended_vtu(path, pack, attributes="", pieces=1):
    """A square in raw appended data, with offsets padded as ParaView pads them."""
    arrays = [SQUARE, np.ravel(HALVES), np.array([3, 6]), np.array([5, 5])]
    blobs = [pack(array.tobytes()) for array in arrays]
    offsets = np.cumsum([0, *map(len, blobs)])
    kinds = ['type="Float64" NumberOfComponents="3"']
    kinds += [f'type="Int64" Name="{name}"' for name in ("connectivity", "offsets", "types")]
    tags = [
        f'<DataArray {kind} format="appended" offset="{offset:<9}"/>' for kind, offset in zip(kinds, offsets)
    ]
    piece = f'<Piece NumberOfPoints="4" NumberOfCells="2"><Points>{tags[0]}</Points>'
    piece += f"<Cells>{''.join(tags[1:])}</Cells></Piece>"
    head = f'<VTKFile header_type="UInt64" {attributes}><UnstructuredGrid>{piece * pieces}</UnstructuredGrid>'
    head += '<AppendedData encoding="raw">\n_'
    return write(path, head.encode() + b"".join(blobs) + b"\n</AppendedData></VTKFile>")


def plain(data):
    return np.uint64(len(data)).tobytes() + data


def compressed(data, claim=None):
    packed = zlib.compress(data)
    return np.array([1, claim or len(data), 0, len(packed)], np.uint64).tobytes() + packed


ZLIB = 'compressor="vtkZLibDataCompressor"'


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            ("a.vtk", {"binary": binary, "file_format": kind})
            for binary in (0, 1)
            for kind in ("vtk", "vtk42")
        ),
        *(("a.vtu", {"compression": kind}) for kind in (None, "zlib", "lzma")),
        ("a.vtu", {"binary": False}),
        ("a.mesh", {}),
    ],
)
def test_integer_arrays_become_groups(tmp_path, name, options):
    data = {"material": [[-3], [4], [4]], "stress": [[0.5], [1.0], [2.0]]}
    mesh = read_file(save(tmp_path / name, SQUARE, CELLS, options, cell_data=data))
    assert mesh.cells.tolist() == HALVES
    assert measures(mesh) == {(-3, 2): 0.5, (4, 2): 0.5, (4, 1): 1}


def test_two_arrays_never_blur_one_number(tmp_path):
    data = {"gmsh:geometrical": [[2], [2], [2]], "material": [[1], [5], [2]], "zone": [[1], [5], [1]]}
    mesh = read_file(save(tmp_path / "a.vtu", SQUARE, CELLS, cell_data=data))
    assert measures(mesh) == {(1, 2): 0.5, (2, 2): 0.5, (5, 1): 1, ("zone=1", 2): 1}


def test_an_array_of_cell_numbers_makes_no_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(cell_arrays, "MAX_VALUES", 2)
    mesh = read_file(save(tmp_path / "a.vtu", SQUARE, CELLS, cell_data={"id": [[1], [2], [3]]}))
    assert mesh.groups == []
    assert mesh.notes == ["made no groups from 'id', which has over 2 values"]


@pytest.mark.parametrize(
    "body",
    [
        f"UNSTRUCTURED_GRID\n{POINTS}CELLS 1 5\n4 0 1 2 3\nCELL_TYPES 1\n8\n",
        f"UNSTRUCTURED_GRID\n{POINTS}CELLS 1 5\n4 0 1 3 2\nCELL_TYPES 1\n7\n",
        "STRUCTURED_POINTS\nDIMENSIONS 3 3 2\nORIGIN 0 0 0\nSPACING 1 1 0.5\n",
    ],
)
def test_pixels_polygons_and_lattices(tmp_path, body):
    assert cell_measures(read_file(write(tmp_path / "a.vtk", HEADER + body))).sum() == pytest.approx(2)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (f"UNSTRUCTURED_GRID\n{POINTS}CELLS 2 8\n3 0 1 2\n3 1 3 2\nCELL_TYPES 2\n5 6\n", "triangle strip"),
        (f"POLYDATA\n{POINTS}", "surface-only"),
        ("STRUCTURED_POINTS\nDIMENSIONS 9000 9000 9000\nORIGIN 0 0 0\nSPACING 1 1 1\n", "size limit"),
    ],
)
def test_legacy_refusals(tmp_path, body, cause):
    assert cause in refusal(write(tmp_path / "a.vtk", HEADER + body))


@pytest.mark.parametrize(("pack", "attributes"), [(plain, ""), (compressed, ZLIB)])
def test_raw_appended_data(tmp_path, pack, attributes):
    assert read_file(appended_vtu(tmp_path / "a.vtu", pack, attributes)).cells.tolist() == HALVES


@pytest.mark.parametrize(("claim", "cause"), [(2**40, "size limit"), (8, "promises"), (1000, "promises")])
def test_compressed_data_is_held_to_its_declared_size(tmp_path, claim, cause):
    assert cause in refusal(appended_vtu(tmp_path / "a.vtu", lambda data: compressed(data, claim), ZLIB))


def test_several_pieces_are_refused(tmp_path):
    assert "2 pieces" in refusal(appended_vtu(tmp_path / "a.vtu", plain, pieces=2))


def test_medit_keeps_double_precision_in_any_layout(tmp_path):
    text = """MeshVersionFormatted 1 # nominally single precision
Dimension 2 \nVertices 3\n1000.00001 0 0  1000.00002 0 0  1000.00001 1D0 0
Corners 1 1\n Triangles\n\n1\n1 2 3 6\nEnd"""
    assert measures(read_file(write(tmp_path / "a.mesh", text))) == pytest.approx({(6, 2): 0.5e-5})


def test_binary_version_5_with_the_type_names_that_vtk_writes(tmp_path):
    path = save(tmp_path / "a.vtk", SQUARE, [("triangle", HALVES)])
    scalars = b"CELL_DATA 2\nSCALARS id int\nLOOKUP_TABLE default\n" + np.array([4, 9], ">i4").tobytes()
    mesh = read_file(write(path, path.read_bytes() + scalars + b"\nPOINT_DATA 4\n"))
    assert measures(mesh) == {(4, 2): 0.5, (9, 2): 0.5}

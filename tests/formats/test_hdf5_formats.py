"""XDMF and MED."""

import subprocess
import sys

import meshio
import numpy as np
import pytest
from formats.samples import EXPORTS, HALVES, SQUARE, cell_measures, measures, refusal, save, write

from pcbb_fem.formats import read_file
from pcbb_fem.runtime.hdf5 import h5py

CELLS = [("line", [[0, 1]]), ("triangle", HALVES)]
DOLFINX_SCRIPT = """
import sys
from mpi4py import MPI
import dolfinx, dolfinx.fem.petsc, numpy as np
from dolfinx import fem, io, mesh

box = mesh.create_box(MPI.COMM_SELF, [[0, 0, 0], [2, 1, 1]], [2, 2, 2], mesh.CellType.hexahedron)
with io.XDMFFile(box.comm, sys.argv[1], "w") as file:
    file.write_mesh(box)
    for dim, value, limit in (3, 5, 1.1), (2, 6, 0.1), (0, 7, 0.1):
        box.topology.create_connectivity(dim, 3)
        found = np.sort(mesh.locate_entities(box, dim, lambda x: x[0] < limit))
        tags = mesh.meshtags(box, dim, found, np.full(len(found), value, np.int32))
        tags.name = f"tags{dim}"
        file.write_meshtags(tags, box.geometry)
    for time in 0, 1:
        file.write_function(fem.Function(fem.functionspace(box, ("DG", 0))), time)

from pcbb_fem.formats import read_file
print([len(read_file(path).cells) for path in sys.argv[2:]])
"""


def grid(width, tag):
    return f"""<Grid><Topology TopologyType="Triangle">
<DataItem Dimensions="1 3" NumberType="Int">0 1 2</DataItem></Topology>
<Geometry GeometryType="XY"><DataItem Dimensions="3 2">0 0 {width} 0 0 1</DataItem></Geometry>
<Attribute Name="tag" Center="Cell">
<DataItem Dimensions="1" NumberType="Int">{tag}</DataItem></Attribute></Grid>"""


@pytest.mark.parametrize("layout", ["HDF", "XML", "Binary"])
def test_mixed_topology_is_parted_into_cells_and_facets(tmp_path, layout):
    path = save(tmp_path / "a.xdmf", SQUARE, CELLS, {"data_format": layout}, cell_data={"id": [[1], [2, 3]]})
    assert measures(read_file(path)) == {(1, 1): 1, (2, 2): 0.5, (3, 2): 0.5}


def test_dolfinx_tags_and_compressed_files_after_dolfinx_is_imported(tmp_path):
    gzipped = save(tmp_path / "gzipped.xdmf", SQUARE, CELLS, {"compression": "gzip"})
    command = [sys.executable, "-c", DOLFINX_SCRIPT, tmp_path / "box.xdmf", gzipped, EXPORTS / "block.med"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[2, 48]\n"
    mesh = read_file(tmp_path / "box.xdmf")
    assert cell_measures(mesh) == pytest.approx([0.25] * 8)
    assert measures(mesh) == pytest.approx({(5, 3): 1, (6, 2): 1, (7, 0): 9})


def test_a_time_series_gives_its_last_step(tmp_path):
    series = f'<Grid GridType="Collection" CollectionType="Temporal">{grid(1, 1)}{grid(4, 2)}</Grid>'
    assert measures(read_file(write(tmp_path / "a.xdmf", f"<Xdmf><Domain>{series}</Domain></Xdmf>"))) == {
        (2, 2): 2
    }


def test_several_meshes_are_refused(tmp_path):
    path = write(tmp_path / "a.xdmf", f"<Xdmf><Domain>{grid(1, 1)}{grid(4, 2)}</Domain></Xdmf>")
    assert "several meshes" in refusal(path)


def test_a_missing_or_cut_data_file_is_named(tmp_path):
    path, data = save(tmp_path / "a.xdmf", SQUARE, CELLS), tmp_path / "a.h5"
    write(data, data.read_bytes()[:-100])
    assert "truncated or damaged: a.h5" in refusal(path)
    data.unlink()
    assert "a.h5, which is missing" in refusal(path)


def test_a_data_file_that_is_already_open(tmp_path):
    path = save(tmp_path / "a.xdmf", SQUARE, CELLS)
    with h5py.File(tmp_path / "a.h5"):
        assert read_file(path).cells.tolist() == HALVES


@pytest.mark.parametrize(("shape", "chunks"), [((4, 3), None), ((10**11, 3), (1000, 3))])
def test_a_dataset_that_was_never_written(tmp_path, shape, chunks):
    path = save(tmp_path / "a.xdmf", SQUARE, CELLS)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["data0"]
        file.create_dataset("data0", shape, float, chunks=chunks)
    assert "does not hold what its header promises" in refusal(path)


def test_med_groups_span_families_and_keep_accents(tmp_path):
    tags = {"cell_data": {"cell_tags": [[0], [-1, -2]]}, "point_data": {"point_tags": [0, 1, 1, 0]}}
    source = meshio.Mesh(SQUARE, CELLS, **tags)
    source.cell_tags, source.point_tags = {-1: ["both", "x"], -2: ["both"]}, {1: ["right"]}
    source.write(path := tmp_path / "a.med")
    with h5py.File(path, "r+") as file:
        family = next(f for f in file["FAS/mesh/ELEME"].values() if f.attrs["NUM"] == -1)
        family["GRO/NOM"][1] = np.frombuffer("côté bas".encode().ljust(80), np.int8)
        del next(iter(file["ENS_MAA/mesh"].values()))["MAI/SE2/FAM"]
    expected = {("both", 2): 1, ("côté bas", 2): 0.5, (-2, 2): 0.5, (0, 1): 1, ("right", 0): 2}
    assert measures(read_file(path)) == expected

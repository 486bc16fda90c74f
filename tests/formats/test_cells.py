"""What is changed and what is refused, whatever the format."""

import numpy as np
import pytest
from formats.samples import CUBE, HALVES, SQUARE, cell_measures, gmsh22, measures, refusal

from pcbb_fem.formats import read_file
from pcbb_fem.formats.common.arrays import row_keys

POINT, LINE, TRIANGLE, QUAD, TETRA, HEXA, WEDGE, PYRAMID, TRIANGLE6 = 15, 1, 2, 3, 4, 5, 6, 7, 9
TRIANGLES = [(TRIANGLE, 0, cell) for cell in HALVES]
PLACEMENTS = [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e8), (1e-6, 10)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "part.msh"


@pytest.mark.parametrize(("scale", "shift"), PLACEMENTS)
@pytest.mark.parametrize(
    ("kind", "cell", "measure"),
    [(TRIANGLE, [0, 1, 2], 1 / 2), (QUAD, range(4), 1), (TETRA, [0, 1, 3, 4], 1 / 6), (HEXA, range(8), 1)],
)
@pytest.mark.parametrize("mirror", [1, -1])
def test_any_scale_origin_and_orientation(path, scale, shift, kind, cell, measure, mirror):
    mesh = read_file(gmsh22(path, CUBE * [mirror, 1, 1] * scale + shift, [(kind, 0, cell)]))
    assert cell_measures(mesh) / scale ** mesh.points.shape[1] == pytest.approx([measure], rel=1e-6)


def test_corners_come_in_tensor_product_order(path):
    mesh = read_file(gmsh22(path, CUBE, [(HEXA, 0, range(8))]))
    assert mesh.points[mesh.cells[0]].tolist() == [[x, y, z] for z in (0, 1) for y in (0, 1) for x in (0, 1)]


def test_very_thin_cells_are_fine(path):
    mesh = read_file(gmsh22(path, CUBE * [1, 1e-7, 1e-7], [(TETRA, 0, [0, 1, 3, 4])]))
    assert cell_measures(mesh) * 6e14 == pytest.approx([1])


def test_plane_at_constant_z(path):
    mesh = read_file(gmsh22(path, SQUARE + [0, 0, 2.5], TRIANGLES))
    assert np.array_equal(mesh.points, SQUARE[:, :2])
    assert mesh.notes == ["read the plane z = 2.5 as 2D"]


def test_orphans_go_and_node_sets_follow(path):
    elements = [(POINT, 1, [0]), (POINT, 1, [3]), (POINT, 2, [0]), (QUAD, 0, [1, 2, 3, 4])]
    mesh = read_file(gmsh22(path, [[np.nan, 9, 9], *SQUARE], elements))
    (group,) = mesh.groups
    assert mesh.points[group.members].tolist() == [[[1, 1]]]
    assert mesh.notes == ["dropped 1 node that no cell uses", "left out groups with nothing on the cells (2)"]


def test_curved_cells_are_their_corners_and_the_bulges_of_their_edges(path):
    points = [*SQUARE[:3], [0.5, -0.1, 0], [1.1, 0.5, 0], [0.5, 0.5, 0]]
    mesh = read_file(gmsh22(path, points, [(8, 1, [0, 1, 3]), (TRIANGLE6, 2, range(6))]))
    assert len(mesh.points) == 3
    assert measures(mesh) == {(1, 1): 1, (2, 2): 0.5}
    assert mesh.bulges[0].tolist() == [[0, 1], [1, 2]]
    assert mesh.bulges[1] == pytest.approx(np.array([[0, -0.1], [0.1, 0]]))


@pytest.mark.parametrize("start", range(4))
@pytest.mark.parametrize("direction", [1, -1])
def test_a_dart_among_triangles_is_split_inside_itself(path, start, direction):
    points = [[0, 0, 0], [2, 0, 0], [0.5, 0.5, 0], [0, 2, 0], [1, -1, 0]]
    dart = np.roll(range(4), start)[::direction]
    mesh = read_file(
        gmsh22(path, points, [(TRIANGLE, 1, [0, 4, 1]), (QUAD, 2, dart), (TRIANGLE, 1, [1, 3, 2])])
    )
    assert cell_measures(mesh) == pytest.approx([1, 0.5, 0.5, 1])
    assert mesh.file_cells.tolist() == [0, 1, 1, 2]
    assert [group.members.tolist() for group in mesh.groups] == [[0, 3], [1, 2]]


def test_only_real_edges_and_faces_stay(path):
    lower = [(LINE, 1, [0, 1]), (LINE, 1, [0, 6]), (QUAD, 2, [3, 2, 1, 0]), (QUAD, 2, [0, 1, 6, 7])]
    mesh = read_file(gmsh22(path, CUBE, [*lower, (TRIANGLE, 2, [0, 1, 2]), (HEXA, 0, range(8))]))
    assert measures(mesh) == {(1, 1): 1, (2, 2): 1}
    assert len(mesh.notes) == 3


@pytest.mark.parametrize(("scale", "shift"), PLACEMENTS)
@pytest.mark.parametrize(
    ("points", "elements", "cause"),
    [
        (CUBE, [(TRIANGLE, 0, [0, 1, 2]), (TRIANGLE, 0, [0, 1, 5])], "shell or a surface-only"),
        (CUBE, [(QUAD, 0, [0, 1, 5, 4])], "constant y"),
        ([[0, 0, 0], [0.1, 0.3, 0], [0.3, 0.9, 0]], [(TRIANGLE, 0, range(3))], "degenerate"),
        ([[0, 0, 0], [1, 0, 0.1], [0, 1, 0.2], [1, 1, 0.3]], [(TETRA, 0, range(4))], "degenerate"),
        (CUBE, [(QUAD, 0, [0, 1, 2, 2])], "degenerate"),
        (CUBE, [(QUAD, 0, [0, 1, 3, 2])], "twisted"),
        (CUBE, [(HEXA, 0, [0, 1, 2, 3, 4, 5, 7, 6])], "twisted"),
        (CUBE, [(TRIANGLE, 0, [0, 1, 2]), (TRIANGLE, 0, [1, 0, 3])], "inverted"),
        (CUBE, [(TETRA, 0, [0, 1, 3, 4]), (TETRA, 0, [0, 3, 1, 6])], "inverted"),
    ],
)
def test_bad_geometry_is_refused_at_any_scale(path, points, elements, cause, scale, shift):
    assert cause in refusal(gmsh22(path, np.array(points) * scale + shift, elements))


@pytest.mark.parametrize(
    ("points", "elements", "cause"),
    [
        (CUBE, [(LINE, 1, [0, 1])], "no 2D or 3D cells"),
        (CUBE, [], "no 2D or 3D cells"),
        (SQUARE, [*TRIANGLES, (TRIANGLE, 0, [2, 1, 0])], "1 cell is duplicated"),
        (SQUARE, [(TRIANGLE, 5, HALVES[1]), *TRIANGLES, (TRIANGLE, 0, [2, 1, 0])], "duplicated"),
        ([*SQUARE[:3], [np.inf, 1, 0]], TRIANGLES, "not finite"),
        ([*SQUARE[:3], [0, 1, np.nan]], TRIANGLES, "not finite"),
    ],
)
def test_refusals(path, points, elements, cause):
    assert cause in refusal(gmsh22(path, points, elements))


@pytest.mark.parametrize(
    ("kind", "nodes", "volume"), [(WEDGE, [0, 1, 2, 4, 5, 6], 1 / 2), (PYRAMID, range(5), 1 / 3)]
)
def test_wedges_and_pyramids_are_split(path, kind, nodes, volume):
    mesh = read_file(gmsh22(path, CUBE, [(kind, 0, nodes)]))
    assert mesh.cell_type == "tetrahedron" and cell_measures(mesh).sum() == pytest.approx(volume)


def test_row_keys_do_not_overflow():
    rows = np.random.default_rng(0).choice([0, 2**16, 2**31 - 1], (500, 8))
    inverse = np.unique(row_keys(rows), return_inverse=True)[1]
    assert np.array_equal(inverse, np.unique(rows, axis=0, return_inverse=True)[1].ravel())

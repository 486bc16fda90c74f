"""Exported surfaces, as an independent library reads them."""

import numpy as np
import pytest
import trimesh
from store.sample_runs import CELL_TYPES, block_mesh, store_design

from pcbb_fem import InputError
from pcbb_fem.part.stl import export_stl

DESIGNS = {
    "checkerboard": lambda c: np.floor(c).sum(axis=1) % 2,
    "uniform grey": lambda c: np.full(len(c), 0.3),
    "all at the level": lambda c: np.full(len(c), 0.5),
    "full": lambda c: np.ones(len(c)),
    "half": lambda c: c[:, 0] < 3,
    "plateau at the level": lambda c: np.floor(c[:, 1] / 2) / 2,
    "noise": lambda c: np.random.default_rng(0).random(len(c)),
    "black and white noise": lambda c: np.random.default_rng(0).random(len(c)) < 0.3,
    "one cell": lambda c: np.arange(len(c)) == len(c) // 2 + 3,
    "cavity": lambda c: np.abs(c - 3).max(axis=1) > 1,
}


def exported(tmp_path, cell_type, points, cells, density, summary=None, **options):
    store_design(tmp_path / "run", cell_type, points, cells, density, summary)
    record = export_stl(tmp_path / "run", tmp_path / "part.stl", **options)
    part = trimesh.load_mesh(tmp_path / "part.stl")
    assert part.is_watertight and part.is_winding_consistent
    assert len(part.faces) == record.triangles and part.area_faces.min() > 0
    # One fan of triangles round each vertex: no two sheets touch at a point.
    corners = {
        (face, vertex): k
        for k, (face, vertex) in enumerate(zip(np.arange(part.faces.size) // 3, part.faces.flat))
    }
    joins = [
        (corners[a, vertex], corners[b, vertex])
        for (a, b), edge in zip(part.face_adjacency, part.face_adjacency_edges)
        for vertex in edge
    ]
    assert trimesh.graph.connected_component_labels(np.array(joins)).max() + 1 == len(part.vertices)
    volume = part.copy().apply_translation(-part.bounds[0]).volume
    assert volume == pytest.approx(record.volume, rel=1e-6)
    assert volume == pytest.approx(record.design_volume, rel=0.03)
    return part, record


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_awkward_designs_give_a_closed_part_of_their_volume(tmp_path, cell_type, design):
    points, cells = block_mesh(cell_type, 6)
    density = DESIGNS[design](points[cells].mean(axis=1))
    part, record = exported(tmp_path, cell_type, points, cells, density)
    assert record.design_volume == pytest.approx(density.mean() * 6 ** points.shape[1])
    assert part.bounds.min() >= 0 and part.bounds.max() <= 6


@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
def test_a_ball_of_voxels_becomes_round(tmp_path, cell_type):
    points, cells = block_mesh(cell_type, 14)
    density = np.linalg.norm(points[cells].mean(axis=1) - 7, axis=1) < 5
    part, _ = exported(tmp_path, cell_type, points, cells, density)
    assert part.area < 1.1 * (36 * np.pi * part.volume**2) ** (1 / 3)  # voxels have 1.5
    np.testing.assert_allclose(np.linalg.norm(part.vertices - 7, axis=1), 5, atol=0.5)


@pytest.mark.parametrize("cell_type", ["quadrilateral", "hexahedron"])
def test_a_bar_one_cell_wide_still_joins_two_blocks(tmp_path, cell_type):
    points, cells = block_mesh(cell_type, 9)
    distance = np.abs(points[cells].mean(axis=1) - 4.5)
    part, _ = exported(
        tmp_path, cell_type, points, cells, (distance[:, 0] > 2) | (distance[:, 1:].max(axis=1) < 0.5)
    )
    assert part.body_count == 1


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_graded_and_distorted_cells(tmp_path, cell_type):
    points, cells = block_mesh(cell_type, 6)
    interior = ((points > 0) & (points < 6)).all(axis=1, keepdims=True)
    points = (points + interior * np.random.default_rng(0).uniform(-0.15, 0.15, points.shape)) ** 2
    _, record = exported(tmp_path, cell_type, points, cells, np.full(len(cells), 0.4))
    assert record.design_volume == pytest.approx(0.4 * 36 ** points.shape[1])


@pytest.mark.parametrize(("scale", "shift", "moved"), [(1e-5, 0, False), (1, 1e4, False), (1, 1e8, True)])
def test_units_and_place_are_the_meshs(tmp_path, caplog, scale, shift, moved):
    points, cells = block_mesh("hexahedron", 6)
    density = DESIGNS["cavity"](points[cells].mean(axis=1))
    part, record = exported(tmp_path, "hexahedron", points * scale + shift, cells, density)
    np.testing.assert_allclose(
        part.bounds + record.offset - shift, [[0] * 3, [6 * scale] * 3], atol=1e-3 * scale
    )
    assert any(record.offset) == ("far from the origin" in caplog.text) == moved


@pytest.mark.parametrize(("stored", "given", "height"), [(None, None, 1), (0.25, None, 0.25), (0.25, 3, 3)])
def test_thickness(tmp_path, stored, given, height):
    summary = {"settings": {"thickness": stored}}
    part, _ = exported(tmp_path, "triangle", *block_mesh("triangle", 2), np.ones(8), summary, thickness=given)
    assert part.volume == pytest.approx(4 * height)


def test_refusals(tmp_path):
    flat = store_design(tmp_path / "flat", "triangle", *block_mesh("triangle", 1), [1, 1])
    empty = store_design(tmp_path / "empty", "hexahedron", *block_mesh("hexahedron", 1), [0])
    for folder, name, thickness, message in [
        (flat, "part.obj", None, "ends in .stl"),
        (flat, "part.stl", -1, "positive length"),
        (flat, "part.stl", np.nan, "positive length"),
        (flat, "flat/design.xdmf/part.stl", None, "Cannot write"),
        (empty, "part.stl", None, "no material"),
        (empty, "part.stl", 2, "is 3D"),
        (tmp_path, "part.stl", None, "not a result"),
    ]:
        with pytest.raises(InputError, match=message):
            export_stl(folder, tmp_path / name, thickness=thickness)
    assert not list(tmp_path.glob("part*"))

"""The pictures, by their pixels."""

import io

import numpy as np
import pytest
from PIL import Image, ImageColor
from store.sample_runs import block_mesh, run, small_grid

from pcbb_fem import InputError
from pcbb_fem.report.chart import CURVE
from pcbb_fem.report.pictures import design_png, history_png, write_picture
from pcbb_fem.report.raster import nearest
from pcbb_fem.store.result import load_result


def pixels_of(source):
    with Image.open(source) as image:
        return np.asarray(image).astype(int)


def drawn(tmp_path, cell_type, design):
    points, cells = block_mesh(cell_type, 8)
    write_picture(tmp_path / "a.png", points, cells, cell_type, design(points[cells].mean(axis=1)))
    return pixels_of(tmp_path / "a.png")[:-36]


def blue(pixels):
    return pixels[..., 2] - pixels[..., 0] > 40


def orange(pixels):
    return pixels[..., 0] - pixels[..., 2] > 40


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_2d_has_x_to_the_right_and_y_up_and_no_gaps(tmp_path, cell_type):
    solid = blue(drawn(tmp_path, cell_type, lambda c: (c[:, 0] < 2) & (c[:, 1] > 4)))
    rows, columns = np.nonzero(solid)
    assert solid[rows.min() : rows.max(), columns.min() : columns.max()].all()
    np.testing.assert_allclose([rows.max(), columns.max()] / np.array(solid.shape), [0.5, 0.25], atol=0.02)


@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
def test_3d_shows_the_body_where_it_is(tmp_path, cell_type):
    low, high = (blue(drawn(tmp_path, cell_type, lambda c, z=z: abs(c[:, 2] - z) < 1)) for z in (1, 7))
    assert np.nonzero(low)[0].mean() > 0.6 * len(low) > 0.4 * len(high) > np.nonzero(high)[0].mean()


def test_a_body_that_hides_a_cavity_is_cut_open(tmp_path):
    left, right = np.array_split(
        drawn(tmp_path, "hexahedron", lambda c: abs(c - 4).max(axis=1) > 2), 2, axis=1
    )
    assert not orange(left).any() and orange(right).mean() > 0.1
    rows, columns = np.nonzero(orange(right))
    assert blue(right)[int(rows.mean()), int(columns.mean())]


@pytest.mark.parametrize(
    "design", [lambda c: 0 * c[:, 0], lambda c: c[:, 0] / 20, lambda c: 1 - c[:, 0] / 20]
)
def test_3d_shows_something_when_nothing_or_everything_is_solid(tmp_path, design):
    assert blue(drawn(tmp_path, "hexahedron", design)).mean() > 0.1


def test_triangles_that_cross_hide_each_other_pixel_by_pixel():
    screen = np.array([[0, 0, 0], [20, 0, 21], [0, 20, 0], [0, 0, 10], [20, 0, 10], [0, 20, 10]], dtype=float)
    owner, _ = nearest(screen, np.arange(6).reshape(2, 3), (21, 21))
    assert owner[2].tolist() == [1] * 10 + [0] * 8 + [-1] * 3


def test_the_folder_shows_its_last_step(tmp_path):
    run(tmp_path, small_grid("hexahedron"), draw=True)
    result = load_result(tmp_path)
    write_picture(tmp_path / "mine.png", result.points, result.cells, result.cell_type, result.density)
    np.testing.assert_array_equal(pixels_of(tmp_path / "design.png"), pixels_of(tmp_path / "mine.png"))
    assert blue(pixels_of(tmp_path / "history.png")).any()


@pytest.mark.parametrize(
    "objective", [[-1, -2, -9], [1e6, 10, 1e-3], [2, 0, -2], [3, np.nan, 1], [3e-30, 2e-30, 1e-30]]
)
def test_a_falling_objective_is_drawn_falling(objective):
    history = {"objective": np.array(objective), "volume": np.full(3, 0.4), "stage": np.array([0, 0, 1])}
    rows, columns = np.nonzero(
        (pixels_of(io.BytesIO(history_png(history)))[:380] == ImageColor.getrgb(CURVE)).all(axis=2)
    )
    assert rows[columns.argmin()] < 80 and rows[columns.argmax()] > 330


@pytest.mark.parametrize("objective", [[], [0.0], [np.inf], [5.0, 5.0], [1e308, -1e308], [1e-200, 1e200]])
def test_degenerate_histories_still_give_a_chart(objective):
    assert pixels_of(io.BytesIO(history_png({"objective": np.array(objective)}))).shape == (600, 900, 3)


def test_arrays_that_do_not_fit_are_refused(tmp_path):
    points, cells = block_mesh("triangle", 1)
    for arguments, message in [
        ((points, cells, "prism", [1, 1]), "Unknown cell type"),
        ((points, cells, "tetrahedron", [1, 1]), "points of shape"),
        ((points, cells + 1, "triangle", [1, 1]), "cells of shape"),
        ((points, cells, "triangle", [1]), "each of 2 cells"),
    ]:
        with pytest.raises(InputError, match=message):
            write_picture(tmp_path / "a.png", *arguments)


def test_the_short_integers_of_a_stored_mesh_do_not_overflow():
    side = 300
    points = np.indices((side, side), dtype=float).reshape(2, -1).T[:, ::-1]
    first = np.arange(side**2).reshape(side, side)[:-1, :-1].ravel()
    cells, density = first[:, None] + [0, 1, side, side + 1], np.linspace(0, 1, len(first))
    short, long = (design_png(points, cells.astype(kind), "quadrilateral", density) for kind in ("i4", "i8"))
    assert short == long

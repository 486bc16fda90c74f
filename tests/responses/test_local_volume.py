"""Mean densities of regions and balls, against sums over all pairs of cells and against closed forms."""

import numpy as np
import pytest
from parts import CELLS, block, cantilever, conductor, distorted, everywhere, graded, grey
from PIL import Image, ImageDraw
from pytest import approx
from scipy import ndimage, signal

import pcbb_fem as pf

UNFILTERED = {"filter_radius": 0, "sharpness": 0, "volume_fraction": (0, 1)}


def left(x):
    return x[0] < 0.8


@pytest.mark.parametrize(
    ("cell", "move"),
    [("quadrilateral", None), ("quadrilateral", graded), ("triangle", distorted), ("hexahedron", None)],
)
def test_the_means_are_those_of_all_pairs_of_cells(cell, move):
    problem = conductor(block(cell, (10, 5, 3), move), **UNFILTERED)
    x = grey(problem)
    centres, volumes, density = (everywhere(problem, each) for each in (problem.centres, problem.weights, x))
    # On the even grids, some centres lie at just this distance.
    within = np.linalg.norm(centres[:, None] - centres, axis=2) < 0.4 + 1e-9
    means, chosen = within @ (volumes * density) / (within @ volumes), left(centres.T)
    assert problem.measure(pf.local_volume(0.4), x) == approx(means.max())
    assert problem.measure(pf.local_volume(0.4, region=left), x) == approx(means[chosen].max())
    assert problem.measure(pf.local_volume(0.4, exclude=left), x) == approx(means[~chosen].max())
    assert problem.measure(pf.local_volume(9), x) == approx(np.average(density, weights=volumes))
    assert problem.measure(pf.volume_fraction(left), x) == approx(
        np.average(density, weights=volumes * chosen)
    )


@pytest.mark.parametrize("move", [None, distorted])
def test_the_gradients(move):
    limits = [pf.local_volume(0.4, exclude=left) <= 0.5, pf.volume_fraction(left) <= 0.3]
    problem = conductor(
        block(divisions=(10, 5), move=move), objective=pf.local_volume(0.5), constraints=limits
    )
    assert pf.check_gradient(problem).passed


@pytest.mark.parametrize(("cell", "divisions"), [("quadrilateral", (15, 8)), ("hexahedron", (11, 8, 3))])
def test_a_part_with_a_flat_surface_has_the_means_of_circular_segments(cell, divisions):
    dim = CELLS[cell]
    solid = pf.Elasticity(
        block(cell, divisions), supports={"xmin": "xyz"[:dim]}, loads={"ymin": (1, 0, 0)[:dim]}
    )
    problem = pf.Problem(solid, **UNFILTERED)
    part = problem.verify(1.0 * (problem.centres[:, 1] < 0.5))
    level = part.mass / (1 if dim == 3 else 2)
    centre, radius = np.array([1, 0.5625, 0.25])[:dim], 0.24  # the ball meets no wall
    gap = (centre[1] - level) / radius
    disc, ball = (np.arccos(gap) - gap * np.sqrt(1 - gap**2)) / np.pi, (1 - gap) ** 2 * (2 + gap) / 4
    one_cell = pf.local_volume(radius, region=lambda x: np.linalg.norm(x[:dim].T - centre, axis=1) < 1e-6)
    assert part.measure(one_cell) == approx(disc if dim == 2 else ball, abs=0.003)
    assert part.measure(pf.local_volume(radius)) == approx(1, abs=0.003)
    assert part.measure(pf.volume_fraction(lambda x: x[0] < 1)) == approx(level, abs=0.003)
    assert part.measure(pf.volume_fraction(lambda x: x[1] < 0.75)) == approx(level / 0.75, abs=0.003)


def holes_in(solid):
    """Cells that touch only at a corner are no wall."""
    return ndimage.label(np.pad(~solid, 1, constant_values=True), np.ones((3, 3)))[1] - 1


def test_a_limit_gives_infill_and_one_on_a_region_holds():
    limits = [pf.local_volume(0.2) <= 0.6, pf.volume_fraction(lambda x: x[0] > 1.5) <= 0.3]
    problem = cantilever(block(divisions=(72, 36)), volume_fraction=None, constraints=limits)
    result = problem.optimize(progress=False)
    density = everywhere(problem, result.density).reshape(36, 72)
    disc = 1.0 * (np.hypot(*np.ogrid[-7:8, -7:8]) <= 7.2)
    filled, room = (ndimage.convolve(each, disc, mode="constant") for each in (density, 1 + 0 * density))
    assert result.success and 0.57 < (filled / room).max() < 0.603 and 0.29 < density[:, 54:].mean() < 0.3015
    free = cantilever(block(divisions=(72, 36)), volume_fraction=density.mean(), sharpness="auto")
    solid = everywhere(free, free.optimize(progress=False).density).reshape(36, 72) > 0.5
    assert holes_in(density > 0.5) >= 2 * holes_in(solid)


def test_the_shape_stage_keeps_the_infill(folder):
    limits = [pf.local_volume(0.25) <= 0.6, pf.volume_fraction(lambda x: x[0] > 1.5) <= 0.35]
    problem = cantilever(block(divisions=(48, 24)), volume_fraction=None, constraints=limits)
    result = problem.optimize(verify=True, progress=False)
    result.part.write(folder / "part.stl")
    # The part's own surface in pixels, 25 to a cell.
    corners = np.frombuffer((folder / "part.stl").read_bytes()[84:], "3f4, (3,3)f4, u2")["f1"]
    pen = ImageDraw.Draw(image := Image.new("1", (9600, 4800)))
    for triangle in corners[(corners[..., 2] == corners[..., 2].max()).all(axis=1), :, :2]:
        pen.polygon((4800 * triangle).ravel().tolist(), fill=1)
    solid = np.array(image)[4::8, 4::8]
    disc = 1.0 * (np.hypot(*np.ogrid[-150:151, -150:151]) <= 150)
    filled, room = (signal.fftconvolve(each, disc, "same") for each in (1.0 * solid, np.ones(solid.shape)))
    fullest, front = (filled / room)[12::25, 12::25].max(), solid[:, 900:].mean()
    assert result.success and [limit.value for limit in result.part.constraints] == approx(
        [fullest, front], abs=0.005
    )
    assert holes_in(solid) >= 0.7 * holes_in(everywhere(problem, result.density).reshape(24, 48) > 0.5)


@pytest.mark.parametrize(
    ("response", "message"),
    [
        (lambda: pf.local_volume(0), "radius of local_volume must be"),
        (lambda: pf.local_volume(0.1), "below the cell size"),
        (lambda: pf.local_volume(0.5, exclude=lambda x: x[0] < 9), "no cell for local_volume"),
        (lambda: pf.volume_fraction(lambda x: x[0] > 9), "is empty"),
        (lambda: pf.volume_fraction([]), "is empty"),
        (lambda: pf.volume_fraction(0.4), "not a region"),
    ],
)
def test_mistakes(response, message):
    with pytest.raises(pf.InputError, match=message):
        pf.measure(pf.Heat(block(), source=1, temperature={"xmin": 0}), response())

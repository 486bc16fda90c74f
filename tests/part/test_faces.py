"""The recognition of planes and cylinders, and the checks on a CAD solid's faces, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from pcbb_fem.mesh.primitives import Plane, recognised
from pcbb_fem.part.step import checks
from pcbb_fem.part.step.brep import Edge, Face
from pcbb_fem.part.step.curves import curve_through
from pcbb_fem.part.step.height_field import HeightField
from pcbb_fem.store.shapes import area_vectors

TURN = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()
SQUARE = [(0, 0), (4, 0), (4, 4), (0, 4)]


def revolved(radii, sweep):
    """What is recognised in the facets of a turned surface of revolution, rounded as in a deck."""
    angles, heights = np.meshgrid(np.linspace(0, sweep, 9), 2.0 * np.arange(len(radii)))
    radii = np.array(radii)[:, None]
    points = np.stack([radii * np.cos(angles), radii * np.sin(angles), heights], axis=-1).reshape(-1, 3)
    points = np.round(points @ TURN.T + (100, 20, -7), 4)
    facets = np.arange(len(points)).reshape(-1, 9)[:-1, :-1].reshape(-1, 1) + [0, 9, 10, 1]
    return recognised(points, points[facets].mean(axis=1), area_vectors(points, facets))


def flat_face(*loops):
    corners = list(dict.fromkeys(corner for loop in loops for corner in loop))
    uses = []
    for loop in loops:
        for ends in zip(loop, loop[1:] + loop[:1]):
            line = curve_through(np.pad(np.array(ends, dtype=float), ((0, 0), (0, 1))), [], 1e-9)
            uses.append((Edge(*map(corners.index, ends), line, 3), True))
    return Face(Plane(np.zeros(3), np.eye(3)[2]), uses)


@pytest.mark.parametrize("sweep", [1.0, np.pi])
def test_a_piece_of_an_oblique_bore_is_recognised(sweep):
    bore = revolved([6.35] * 4, sweep)
    assert bore.side == -1 and bore.radius == approx(6.35, abs=1e-3)
    assert abs(bore.axis @ TURN[:, 2]) == approx(1, abs=1e-9)


@pytest.mark.parametrize("radii", [6 + 2 * np.tan(np.radians(1)) * np.arange(4), [6, 6.1, 6.1, 6]])
def test_a_degree_of_draft_or_a_barrel_is_no_cylinder(radii):
    assert revolved(radii, np.pi) is None


@pytest.mark.parametrize(
    ("loops", "folded"),
    [
        ([SQUARE, [(1, 1), (1, 2), (2, 1)]], False),
        ([SQUARE, [(0, 0), (1, 2), (2, 1)]], False),
        ([SQUARE, [(1, 1), (1, 2), (5, 1.1)]], True),
        ([SQUARE[::-1]], True),
        ([[(0, 0), (4, 0), (4, 4), (1, 4), (5, 3)]], True),
    ],
)
def test_a_face_is_folded_if_its_loops_cross_or_run_backwards(loops, folded):
    face = flat_face(*loops)
    assert len(face.loops()) == len(loops) and checks.is_folded(face) == folded


def test_a_height_field_fits_a_sphere_and_gives_the_volume_of_its_cap():
    flat = np.indices((61, 61)).reshape(2, -1).T / 60 - 0.5
    points = np.column_stack([flat, np.sqrt(1 - np.sum(flat**2, axis=1))]) @ TURN.T
    field = HeightField.over(points, TURN.T, 0.1).fitted(points, np.full(len(points), 1 / 3600))
    angles = np.linspace(0, 2 * np.pi, 2001)
    rim = np.column_stack([0.4 * np.cos(angles), 0.4 * np.sin(angles), np.full(2001, 0.84**0.5)]) @ TURN.T
    assert np.abs(field.heights(rim)[0]).max() < 1e-4 and field.heights(rim)[1] == approx(rim, abs=2e-3)
    halves = [
        Edge(n, 1 - n, curve_through(half, [], 0), 1000) for n, half in enumerate([rim[:1001], rim[1000:]])
    ]
    base = Face(Plane(rim[0], -TURN[:, 2]), [(edge, False) for edge in halves])
    shell = [Face(field, [(edge, True) for edge in halves]), base]
    height = 1 - 0.84**0.5
    assert checks.volume_of(shell) == approx(np.pi * height**2 * (1 - height / 3), rel=1e-3)
    assert checks.euler_characteristic(shell) == 2

"""The smooth walls, the spline and the voxels, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial import ConvexHull

from pcbb_fem.part.spline import SplineGrid
from pcbb_fem.part.voxels import enclosed
from pcbb_fem.part.walls import Walls
from pcbb_fem.store.shapes import area_vectors


def hull(points):
    facets = ConvexHull(points).simplices
    outwards = np.sum(area_vectors(points, facets) * (points[facets[:, 0]] - points.mean(axis=0)), axis=1) > 0
    return np.where(outwards[:, None], facets, facets[:, ::-1])


def test_a_coarse_cylinder_is_made_round_and_its_ends_stay_flat():
    rng = np.random.default_rng(0)
    angles = 2 * np.pi * (np.arange(14) + rng.uniform(-0.15, 0.15, 14)) / 14
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([np.column_stack([ring, np.full(14, z)]) for z in (0, 1)])
    facets = hull(points)
    walls = Walls(points, facets, np.zeros(len(facets)), *np.ones((2, len(facets)), dtype=bool))
    turns = rng.uniform(0, 2 * np.pi, 200)
    on_cylinder = np.column_stack([np.cos(turns), np.sin(turns), rng.uniform(0.1, 0.9, 200)])
    assert np.abs(walls.heights(on_cylinder)[0]).max() < 1e-3  # the facets are up to 0.04 away
    assert walls.heights(on_cylinder * (0.5, 0.5, 0) + (0, 0, 1.1))[0] == approx(0.1)
    assert walls.patches.max() == 2 and not len(walls.inner_corners)


def test_a_spline_has_its_symmetries_and_its_matrix_gives_its_values():
    rng = np.random.default_rng(1)
    points, mirror = rng.uniform(-1, 1, (50, 3)), np.diag([-1.0, 1, 1])
    grid = SplineGrid(
        points, 0.3, np.eye(3)[:2], [(np.eye(3), np.zeros(3)), (mirror, np.zeros(3))], [(1, -1.0)]
    )
    coefficients = rng.normal(size=grid.shape)
    values = grid.values(coefficients, points)
    assert grid.matrix(points) @ coefficients.ravel() == approx(values)
    assert grid.values(coefficients, points @ mirror + (0, 0, 5)) == approx(values)
    assert grid.gradients(coefficients, points * (1, 0, 1) - (0, 1, 0))[:, 1] == approx(0, abs=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_voxels_are_solid_just_where_a_convex_hull_is(dim, seed):
    points = np.random.default_rng(seed).uniform(0, 1, (30, dim))
    shape, spacing = (20, 30, 25)[:dim], 1 / np.array((20, 30, 25)[:dim])
    centres = (np.moveaxis(np.indices(shape), 0, -1) + 0.5) * spacing
    planes = ConvexHull(points).equations
    heights = (centres @ planes[:, :-1].T + planes[:, -1]).max(axis=-1)
    found = enclosed(points[hull(points)], np.zeros(dim), spacing, shape)
    assert found[heights < -1e-5].all() and not found[heights > 1e-5].any()

"""Whole runs under rules for making the part, judged here on the grid, without the library's checks."""

import numpy as np
import pytest
from parts import ROOT, everywhere
from pytest import approx
from scipy import ndimage

import pcbb_fem as pf
from pcbb_fem.mesh import regions


def beam(shape=(120, 40), **settings):
    length, height = shape
    supports, loads = {"xmin": "x", pf.point(length, 0): "y"}, {pf.point(0, height): (0, -1)}
    physics = pf.Elasticity(pf.rectangle(shape, shape), supports=supports, loads=loads)
    return pf.Problem(physics, **{"volume_fraction": 0.5} | settings)


def solved(problem, shape, **settings):
    result = problem.optimize(progress=False, **settings)
    assert result.success and result.warnings == []
    return result, everywhere(problem, result.density).reshape(shape, order="F") > 0.5


def covered(solid, diameter):
    """The share of the material that discs of that diameter cover, on four pixels to a cell's side."""
    fine = np.pad(np.kron(solid, np.ones((4, 4), dtype=bool)), 1)
    middles = ndimage.distance_transform_edt(fine) >= 2 * diameter
    return np.mean(
        ndimage.distance_transform_edt(~middles)[2::4, 2::4][: len(solid), : solid.shape[1]][solid]
        <= 2 * diameter + 2
    )


def printable(solid):
    """What is left if each layer along y needs one of three cells beneath."""
    kept = solid.copy()
    for y in range(1, solid.shape[1]):
        kept[:, y] &= ndimage.maximum_filter1d(kept[:, y - 1], 3)
    return kept


def test_the_printed_beam_is_stiffer_than_pymotos(folder):
    problem = beam(process=pf.printing("y"), filter="cone", filter_radius=2)
    result, solid = solved(problem, (120, 40), output=folder)
    assert np.array_equal(printable(solid), solid)
    assert result.fun <= 220.2 and solid.mean() == approx(0.5, abs=2e-3)
    assert pf.load_result(folder).summary["making"] == result.making == {"unsupported": 0, "icicles": 0}
    assert problem.optimize(progress=False, output=folder, resume=True).making == result.making


def test_twice_the_member_size_thickens_the_thin_members():
    thin, thick = (solved(beam((90, 30), min_member=size), (90, 30))[1] for size in (2.5, 5))
    assert covered(thin, 0.9 * 2.5) >= 0.98 and covered(thick, 0.9 * 5) >= 0.98
    assert covered(thin, 0.9 * 5) < 0.9


def test_a_kept_block_in_mid_air_gets_its_support():
    kept = {"solid": lambda x: (np.abs(x[0] - 52) < 4) & (np.abs(x[1] - 16) < 1)}
    _, solid = solved(beam((60, 20), process=pf.printing("y"), **kept), (60, 20))
    assert solid[48:56, 15:17].all() and np.array_equal(printable(solid), solid)


def test_a_beam_cast_from_above_has_the_height_that_bending_asks_for():
    _, solid = solved(beam((60, 20), process=pf.casting("y")), (60, 20))
    assert np.all(solid[:, :-1] >= solid[:, 1:])
    # The least ∫ M² / h³ at a given area has h ∝ √M.
    assert solid.sum(axis=1)[6:50] == approx(15 * np.sqrt(1 - np.arange(6.5, 50) / 60), abs=1.6)


def test_the_lightest_milled_part_has_stout_members_and_meets_its_limit():
    tip = pf.faces(lambda x: (x[0] > 47.9) & (np.abs(x[1] - 12) < 3.1))
    physics = pf.Elasticity(pf.rectangle((48, 24), (48, 24)), supports={"xmin": "xy"}, loads={tip: (0, -1)})
    rules = {"process": pf.milling(["y", "-y", "-x"]), "min_member": 3, "symmetry": "y"}
    problem = pf.Problem(physics, objective=pf.mass(), constraints=[pf.stress() <= 0.8], **rules)
    result, solid = solved(problem, (48, 24))
    assert result.constraints[0].value == approx(0.8, rel=0.1) and solid.mean() < 0.55
    hidden = np.maximum.accumulate(solid, 0) & np.maximum.accumulate(solid, 1)
    assert np.array_equal(hidden & hidden[:, ::-1], solid) and covered(solid, 2.7) >= 0.98


@pytest.mark.parametrize(
    "rules",
    [
        {"process": pf.printing("z", 55)},
        {"process": pf.casting("y", split=True), "min_member": 8},
        {"process": pf.extrusion("y")},
    ],
    ids=repr,
)
def test_rules_hold_on_imported_tetrahedra(rules):
    mesh = pf.read_mesh(ROOT / "meshes" / "housing.msh")
    physics = pf.Elasticity(mesh, supports={"base": "xyz"}, loads={"bore": (1, 0, -1)})
    problem = pf.Problem(physics, volume_fraction=0.6, **rules)
    result = problem.optimize(progress=False)
    assert result.success and result.warnings == [] and max(result.making.values()) < 0.02
    assert problem._study.mesh.mean(result.density) == approx(0.6, abs=1e-8)


def test_only_cells_near_a_loaded_face_are_kept():
    mesh = pf.read_mesh(ROOT / "meshes" / "housing.msh")
    physics = pf.Elasticity(mesh, supports={"base": "xyz"}, loads={"bore": (1, 0, -1)})
    study = pf.Problem(physics, volume_fraction=0.6, sharpness="auto")._study
    assert np.array_equal(study.design.passive.solid, regions.touched(study.mesh, "bore"))


def test_a_rule_that_a_grey_design_breaks_is_reported():
    result = beam((60, 20), min_member=7, sharpness=0, volume_fraction=0.3).optimize(progress=False)
    assert result.making["too_thin"] > 0.02
    assert any("thinner than min_member" in warning for warning in result.warnings)

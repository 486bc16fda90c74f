"""A run whose search converges still fails if its design is not the part that it stands for."""

import pytest
from parts import block

import pcbb_fem as pf

TIP = pf.faces(lambda x: (x[0] > 1.99) & (abs(x[1] - 0.5) < 0.15))


def run(mesh, loads=None, **settings):
    physics = pf.Elasticity(mesh, supports={"xmin": "xy"}, loads=loads or {TIP: (0, -1)})
    return pf.Problem(physics, **settings).optimize(progress=False)


def test_a_broken_rule_is_a_failure():
    result = run(block(divisions=(40, 20)), volume_fraction=0.25, min_member=0.25)
    assert result.making["too_thin"] > 0.02
    assert not result.success and result.message.startswith("Failed.") and "thin" in result.message


def test_a_load_without_a_path_is_a_failure():
    result = run(block(divisions=(16, 8)), volume_fraction=0.1)
    assert not result.success and "without a path" in result.message


def test_a_grey_design_whose_cut_drops_part_of_a_load_is_a_failure():
    result = run(block(divisions=(30, 15)), {"ymax": (0, -1)}, volume_fraction=0.2)
    assert not result.success and "grey" in result.message


@pytest.mark.parametrize("rows", [10, 12, 14])
def test_a_design_that_sharpening_parts_is_a_failure(rows):
    result = run(block(divisions=(2 * rows, rows)), volume_fraction=0.18, sharpness="auto")
    history = result.history
    assert not result.success or result.fun < 2.4 * history["objective"][history["sharpness"] >= 8].min()


def test_a_sheet_of_variable_thickness_may_stay_grey():
    assert run(block(divisions=(16, 8)), volume_fraction=0.2, penalty=1).success

"""A run stored by a release resumes in every later one. The folders here are never made again."""

import shutil
from pathlib import Path

import pytest

import pcbb_fem as pf


def beam():
    mesh = pf.rectangle((3, 1), (12, 4))
    physics = pf.Elasticity(mesh, supports={"xmin": "xy"}, loads={pf.point(3, 0): (0, -1)})
    return pf.Problem(physics, volume_fraction=0.5, filter_radius=0.4)


def test_a_run_of_format_1_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("run_of_format_1"), tmp_path / "run")
    stored = pf.load_result(folder)
    rows = len(stored.history["objective"])
    result = beam().optimize(output=folder, resume=True, progress=False)
    assert result.success and result.nit > rows > 3
    assert result.history["objective"][:rows] == pytest.approx(stored.history["objective"], rel=1e-15)
    assert result.fun == pytest.approx(beam().optimize(progress=False).fun, rel=0.01)

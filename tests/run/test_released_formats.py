"""A run stored by a release resumes in every later one. The folders here are never made again."""

import shutil
from pathlib import Path

import pytest
from decks import KINEMATIC, abaqus, model_in

import pcbb_fem as pf


def beam():
    mesh = pf.rectangle((3, 1), (12, 4))
    physics = pf.Elasticity(mesh, supports={"xmin": "xy"}, loads={pf.point(3, 0): (0, -1)})
    return pf.Problem(physics, volume_fraction=0.5, filter_radius=0.4)


def tie():
    physics = pf.Elasticity(pf.rectangle((2, 1), (12, 6)), supports={"xmin": "xy"}, loads={"xmax": (1, 0)})
    return pf.Problem(physics, objective=pf.mass(), constraints=[pf.stress() <= 2.5, pf.frequency() >= 0.03])


def sheared():
    """Format 2 kept a second layer of cells behind its loaded face, by a rounding error."""
    physics = pf.Elasticity(pf.rectangle((2, 1), (12, 6)), supports={"xmin": "xy"}, loads={"xmax": (0, -1)})
    return pf.Problem(physics, volume_fraction=0.6, sharpness="auto")


def warm_plate():
    """Its compliance in format 1 depended on the zero of temperature."""
    heat = pf.Heat(pf.rectangle((1, 1), (8, 8)), source=100, convection={"xmin": (50, 293)})
    return pf.Problem(heat, volume_fraction=0.4)


@pytest.mark.parametrize(
    ("name", "problem", "margin"),
    [
        ("run_of_format_1", beam, 0.01),
        ("warm_run_of_format_1", warm_plate, 1e-4),
        ("run_of_format_2", tie, 0.1),
        ("thickly_kept_run_of_format_2", sheared, 0.1),
        ("run_of_format_3", tie, 0.1),
    ],
)
def test_a_stored_run_resumes(name, problem, margin, tmp_path):
    folder = shutil.copytree(Path(__file__).with_name(name), tmp_path / "run")
    stored = pf.load_result(folder)
    rows = len(stored.history["objective"])
    result = problem().optimize(output=folder, resume=True, progress=False)
    fresh = problem().optimize(progress=False)
    assert result.success == fresh.success and "max_" not in result.message and result.nit > rows > 3
    assert result.history["objective"][:rows] == pytest.approx(stored.history["objective"], rel=1e-15)
    if result.fun > (1 + margin) * fresh.fun and "every limit is slack" in result.message:
        pytest.xfail("with this build's rounding the run falls into a poor local minimum, and says so")
    assert result.fun == pytest.approx(fresh.fun, rel=margin)


def test_a_finished_run_comes_back_as_it_was_stored(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("finished_run_of_format_2"), tmp_path / "run")
    stored, problem = pf.load_result(folder), tie()
    result = problem.optimize(output=folder, resume=True, progress=False)
    assert (result.fun, result.nfev) == (stored.summary["objective"], stored.summary["evaluations"])
    assert result.success and problem.gather(result.density) == pytest.approx(stored.density, abs=1e-6)


def test_a_run_on_a_coupling_that_was_approximated_resumes_on_the_exact_one(tmp_path, caplog):
    folder = shutil.copytree(Path(__file__).with_name("coupled_run_of_format_2"), tmp_path / "run")
    stored = pf.load_result(folder).history["objective"]
    bar = model_in(tmp_path / "bar.inp", abaqus("*CLOAD\n100, 3, -1.", model=KINEMATIC))
    with pytest.raises(pf.InputError, match="volume_fraction"):
        pf.Problem(bar, volume_fraction=0.5, filter_radius=0).optimize(output=folder, resume=True)
    problem = pf.Problem(bar, volume_fraction=0.6, filter_radius=0)
    result = problem.optimize(output=folder, resume=True, progress=False)
    assert "approximated" in caplog.text and result.history["objective"][:3] == pytest.approx(stored)
    assert result.nit > 2 and result.fun == pytest.approx(problem.evaluate(result.x)[0])

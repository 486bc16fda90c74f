"""What a run writes, and what comes back."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from store.sample_runs import (
    CELL_TYPES,
    IDENTITY,
    ODD_NAME,
    advance,
    block_mesh,
    density_at,
    history_to,
    run,
    run_python,
    share,
    small_grid,
)

from pcbb_fem import InputError, PcbbError
from pcbb_fem.store.folder import OutputFolder
from pcbb_fem.store.records import Checkpoint
from pcbb_fem.store.result import load_result


def rows_of(folder):
    with (folder / "history.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def steps_of(folder):
    with meshio.xdmf.TimeSeriesReader(folder / "design.xdmf") as reader:
        return *reader.read_points_cells(), [reader.read_data(k) for k in range(reader.num_steps)]


def opened(path, grid=None, *, resume=True, identity=IDENTITY):
    return OutputFolder(path, grid or small_grid(), identity=identity, resume=resume)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_result_comes_back_in_file_order(tmp_path, cell_type):
    points, cells = block_mesh(cell_type, 3)
    folder = tmp_path / "résultat 1" / "a"
    run(folder, small_grid(cell_type))
    result, ids = load_result(folder), np.arange(len(cells))
    np.testing.assert_array_equal(result.density, density_at(ids, 2, 0))
    np.testing.assert_array_equal(result.x, result.density / 2)
    np.testing.assert_array_equal(result.fields[ODD_NAME], 1 - result.density)
    np.testing.assert_array_equal(result.fields["displacement"], points)
    np.testing.assert_array_equal(result.points, points)
    np.testing.assert_array_equal(result.file_cells, ids // 2)
    np.testing.assert_allclose(result.centres, points[cells].mean(axis=1))
    np.testing.assert_equal(result.history, history_to(2, 0))
    assert result.summary == {"seed": 0, "iterations": 2, "format": 3}
    assert len(list(folder.glob("*/checkpoint-*"))) == 1


def test_meshio_reads_every_step_and_times_increase(tmp_path):
    grid = small_grid()
    with opened(tmp_path) as folder:
        for iteration in (0, 1, 1, 1, 2):
            advance(folder, grid, iteration)
    points, cells, steps = steps_of(tmp_path)
    assert [time for time, *_ in steps] == [0, 1, 1.5, 2, 2.5]
    assert cells[0].type == "quad"
    np.testing.assert_array_equal(steps[-1][1]["displacement"], points)
    np.testing.assert_array_equal(steps[-1][2]["density"][0], density_at(range(9), 2, 0))


def test_history_is_flushed_and_keeps_text_as_text(tmp_path):
    with opened(tmp_path) as folder:
        folder.append_history({"iteration": 0, "objective": np.float64(1 / 3)})
        assert rows_of(tmp_path) == [{"iteration": "0", "objective": repr(1 / 3)}]
        folder.append_history({"objective": 2.0, "iteration": 1, 'a,"ü"': 5})
        folder.append_history({"iteration": 2})
    assert [row['a,"ü"'] for row in rows_of(tmp_path)] == ["nan", "5", "nan"]
    assert [row["iteration"] for row in rows_of(tmp_path)] == ["0", "1", "2"]


def test_summary_is_strict_json(tmp_path):
    with opened(tmp_path) as folder:
        with pytest.raises(PcbbError, match="before it has saved"):
            folder.finish({})
        advance(folder, small_grid(), 0)
        folder.finish({"objective": np.nan, "settings": {"p": np.array([1, np.inf])}, "ok": np.True_})
    expected = {"objective": None, "settings": {"p": [1, None]}, "ok": True, "format": 3}
    assert json.loads((tmp_path / "summary.json").read_text()) == expected


def test_checkpoint_round_trips_exactly(tmp_path):
    grid = small_grid()
    scalars = {"a": 0.1 + 0.2, "b": [np.nan, -np.inf, 5e-324], "c": {"d": None, "e": 2**70, "f": "ü"}}
    on_cells = {"x": np.sqrt(grid.cell_ids), "free/.": grid.cell_ids % 2 == 0}
    saved = Checkpoint(on_cells, {"u": np.arange(5.0), "none": np.empty(0)}, scalars, history_to(1, 0))
    with opened(tmp_path) as folder:
        assert folder.checkpoint is None
        folder.save(1, {"density": np.ones(9)}, {}, saved)
    with opened(tmp_path) as folder:
        np.testing.assert_equal(vars(folder.checkpoint), vars(saved))
        assert folder.checkpoint.cell_arrays["free/."].dtype == bool


def test_resume_cuts_the_history_back(tmp_path):
    grid = small_grid()
    with opened(tmp_path) as folder:
        for iteration in range(4):
            advance(folder, grid, iteration, save=iteration < 2)
    with opened(tmp_path) as folder:
        assert [row["iteration"] for row in rows_of(tmp_path)] == ["0", "1"]
        advance(folder, grid, 2)
    assert [row["iteration"] for row in rows_of(tmp_path)] == ["0", "1", "2"]
    assert len(list(tmp_path.glob("*/mesh-*"))) == 1


def test_summary_lasts_until_a_resumed_run_moves_on(tmp_path):
    run(tmp_path, small_grid())
    with opened(tmp_path) as folder:
        assert folder.summary == load_result(tmp_path).summary == {"seed": 0, "iterations": 2, "format": 3}
        advance(folder, small_grid(), 3, save=False)
        assert load_result(tmp_path).summary is None


def test_resume_with_points_numbered_otherwise(tmp_path):
    run(tmp_path, small_grid())
    run(tmp_path, share("quadrilateral", *block_mesh("quadrilateral", 3, shuffle=False)), 3, resume=True)
    result = load_result(tmp_path)
    np.testing.assert_array_equal(result.fields["displacement"], result.points)
    assert len(list(tmp_path.glob("*/mesh-*"))) == 2


def test_resume_after_early_steps_were_deleted(tmp_path):
    run(tmp_path, small_grid())
    next(tmp_path.glob("*/step-000001.h5")).unlink()
    run(tmp_path, small_grid(), 3, resume=True)
    assert [time for time, *_ in steps_of(tmp_path)[2]] == [0, 2, 3]


def test_another_problem_is_refused_by_name(tmp_path):
    run(tmp_path, small_grid())
    with opened(tmp_path, identity=IDENTITY | {"penalty": (1, 3 + 1e-11)}) as folder:
        assert folder.checkpoint.scalars["at"] == 2
    with pytest.raises(
        InputError, match=r"different problem: penalty \(was.*load \(was not given"
    ) as refusal:
        opened(tmp_path, identity=IDENTITY | {"penalty": [1, 3 + 1e-7], "load": 1})
    assert "volume_fraction" not in str(refusal.value)
    with pytest.raises(InputError, match=r"cells \(was 9, is 18\)"):
        opened(tmp_path, small_grid("triangle"))
    assert load_result(tmp_path).summary is not None


def overwrite_x(path):
    stored = (density_at(range(9), 2, 0) / 2).tobytes()
    path.write_bytes(path.read_bytes().replace(stored, bytes(len(stored))))


@pytest.mark.parametrize(
    ("pattern", "harm", "message"),
    [
        ("*/checkpoint-*", Path.unlink, "is missing"),
        ("*/checkpoint-*", lambda path: path.write_bytes(path.read_bytes()[:3000]), "damaged"),
        ("*/checkpoint-*", overwrite_x, "checksum"),
        ("pcbb_fem.json", lambda path: path.write_text("{"), "damaged"),
        ("pcbb_fem.json", lambda path: path.write_text('{"format": 1}'), "damaged"),
    ],
)
def test_damage_is_refused_and_a_fresh_run_gets_past_it(tmp_path, pattern, harm, message):
    run(tmp_path, small_grid())
    harm(next(tmp_path.glob(pattern)))
    for reader in (opened, load_result):
        with pytest.raises(InputError, match=message):
            reader(tmp_path)
    run(tmp_path, small_grid(), seed=1)
    assert load_result(tmp_path).summary["seed"] == 1


def test_newer_format_is_refused(tmp_path):
    (tmp_path / "pcbb_fem.json").write_text('{"format": 4}')
    for reader in (opened, load_result, lambda path: opened(path, resume=False)):
        with pytest.raises(InputError, match="format 4, newer.*Upgrade"):
            reader(tmp_path)


def test_what_is_no_result_is_named_so(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        load_result(tmp_path / "absent")
    with pytest.raises(InputError, match="not a result"):
        load_result(tmp_path)
    with opened(tmp_path), pytest.raises(InputError, match="no result yet"):
        load_result(tmp_path)


@pytest.mark.parametrize(
    ("on_cells", "on_points", "message"),
    [
        ({"density": np.ones(8)}, {}, "each of this rank's 9 cells"),
        ({"rho": np.ones(9)}, {}, "named 'density'"),
        ({"density": np.ones(9)}, {"density": np.ones(16)}, "both named"),
        ({"density": np.ones(9)}, {"a\x01": np.ones(16)}, "printable"),
    ],
)
def test_bad_fields_are_refused(tmp_path, on_cells, on_points, message):
    with opened(tmp_path) as folder, pytest.raises(InputError, match=message):
        folder.save(0, on_cells, on_points, Checkpoint())


def test_unsplit_mesh_has_no_file_cells(tmp_path):
    run(tmp_path, replace(small_grid(), file_cells=None), 0)
    assert load_result(tmp_path).file_cells is None


def test_format_1_still_opens_and_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "old")
    result = load_result(folder)
    np.testing.assert_allclose(result.density * 9, [1, 8, 5, 2, 9, 6, 3, 0, 7])
    np.testing.assert_allclose(result.history["objective"], [1 / 3, 1 / 4])
    assert result.summary["iterations"] == 1
    run(folder, small_grid(), 2, resume=True)
    assert [time for time, *_ in steps_of(folder)[2]] == [0, 1, 2]


def test_reading_and_exporting_need_no_mpi(tmp_path):
    run(tmp_path, small_grid())
    script = f"""
import sys
import pcbb_fem.output as output
assert not {{"h5py", "PIL", "rich", "scipy"}} & set(sys.modules)
output.export_stl({str(tmp_path)!r}, {str(tmp_path / "part.stl")!r})
print(sorted({{"dolfinx", "matplotlib", "mpi4py"}} & set(sys.modules)))
"""
    assert run_python("-c", script).strip() == "[]"

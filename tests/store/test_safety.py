"""Kills, full disks, rival runs and other people's files."""

import errno
import itertools
import os
import shutil
import subprocess
import sys
import time
from xml.etree import ElementTree

import numpy as np
import pytest
from store.sample_runs import IDENTITY, advance, child_environment, density_at, run, small_grid

from pcbb_fem import InputError, PcbbError
from pcbb_fem.runtime.hdf5 import h5py
from pcbb_fem.store import claim
from pcbb_fem.store.folder import OutputFolder
from pcbb_fem.store.result import load_result

GRID = small_grid()


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(claim, "PATIENCE_SECONDS", 0.0)


def whole_run_in(folder):
    """Check that the folder opens and is of one piece. Return its run's seed, and whether it finished."""
    places = [item.text.split(":") for item in ElementTree.parse(folder / "design.xdmf").iter("DataItem")]
    for name, dataset in dict(places).items():
        with h5py.File(folder / name) as file:
            assert len(file[dataset])
    result = load_result(folder)
    seed, last = int(result.history["objective"][0]), result.history["iteration"][-1]
    np.testing.assert_array_equal(result.density, density_at(range(9), last, seed))
    assert result.summary in (None, {"seed": seed, "iterations": last, "format": 3})
    return seed, result.summary is not None


def finished_seeds(folder):
    runs = [whole_run_in(path) for path in (folder, folder / "previous") if (path / "design.xdmf").exists()]
    return {seed for seed, finished in runs if finished}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_kill_between_any_two_changes_loses_nothing(tmp_path, monkeypatch):
    folder, moments = tmp_path / "run", []
    run(folder, GRID, 0, seed=1)

    def copied_after(change):
        def changed(*arguments, **options):
            change(*arguments, **options)
            moments.append(shutil.copytree(folder, tmp_path / str(len(moments))))

        return changed

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "link", "rmdir"):
            patch.setattr(os, name, copied_after(getattr(os, name)))
        run(folder, GRID, 1, seed=2)
    assert len(moments) > 25
    for moment in moments:
        seed, _ = whole_run_in(moment)
        safe = finished_seeds(moment)
        assert safe
        again = shutil.copytree(moment, moment.with_suffix(".again"))
        run(again, GRID, 0, seed=3, finish=False)
        assert finished_seeds(again) == {max(safe)}
        run(moment, GRID, 2, resume=True)
        assert whole_run_in(moment) == (seed, True)
        assert len((moment / "history.csv").read_text().splitlines()) == 4
        assert len(list(moment.rglob("*.h5"))) == 5
        assert not list(moment.rglob("*partial"))


def test_real_kills(tmp_path):
    script = (
        "from store.sample_runs import *\n"
        f"run({str(tmp_path)!r}, small_grid(), 10**6, resume=True, finish=False)"
    )
    reached = 0
    run(tmp_path, GRID, 0)
    for delay in (0.0, 0.003, 0.007, 0.013):
        with subprocess.Popen([sys.executable, "-c", script], env=child_environment()) as child:
            try:
                while child.poll() is None and len(load_result(tmp_path).history["step"]) < reached + 3:
                    time.sleep(0.01)
                time.sleep(delay)
            finally:
                child.kill()
        assert child.returncode == -9
        assert whole_run_in(tmp_path) == (0, False)
        reached = len(load_result(tmp_path).history["step"])


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_disk_that_fills_at_any_point_loses_nothing(tmp_path, monkeypatch, call):
    real = getattr(os, call)
    run(tmp_path / "old", GRID, 0, seed=1)
    for room in itertools.count():
        folder, calls = shutil.copytree(tmp_path / "old", tmp_path / str(room)), itertools.count()

        def filling(*arguments, calls=calls, room=room):
            if next(calls) >= room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return real(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(os, call, filling)
            try:
                run(folder, GRID, 1, seed=2)
                break
            except PcbbError as error:
                assert "No space left on device. Free some space" in str(error)
        assert finished_seeds(folder) == {1}
        assert not list(folder.rglob("*partial"))
        run(folder, GRID, 2, resume=True)
        assert whole_run_in(folder)[1]
    assert room > 10


def test_half_a_row_is_taken_back(tmp_path, monkeypatch):
    real = os.pwrite

    def filling(descriptor, data, offset):
        real(descriptor, data[:4], offset)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with OutputFolder(tmp_path, GRID, identity=IDENTITY, resume=False) as folder:
        advance(folder, GRID, 0)
        before = contents(tmp_path)
        monkeypatch.setattr(os, "pwrite", filling)
        with pytest.raises(PcbbError, match="No space left"):
            advance(folder, GRID, 1)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("hard_links", [True, False])
def test_previous_result_outlives_unfinished_runs_and_a_reader(tmp_path, monkeypatch, hard_links):
    def refuse(*arguments):
        raise OSError(errno.EPERM, "no hard links")

    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    run(tmp_path, GRID, seed=1, draw=True)
    before = contents(tmp_path)
    with OutputFolder(tmp_path, GRID, identity={}, resume=False) as folder:
        advance(folder, GRID, 0, save=False)
    assert contents(tmp_path) == before
    with h5py.File(next(tmp_path.glob("*/step-000002.h5"))) as held:
        for seed in (2, 3):
            run(tmp_path, GRID, 5, seed=seed, finish=False)
            assert whole_run_in(tmp_path) == (seed, False)
            assert whole_run_in(tmp_path / "previous") == (1, True)
        np.testing.assert_array_equal(held["cells/density"], density_at(range(9), 2, 1))
    assert (tmp_path / "previous/design.png").exists() and not (tmp_path / "design.png").exists()
    run(tmp_path, GRID, 6, resume=True)
    assert not (tmp_path / "previous").exists()


def test_the_longer_of_two_unfinished_runs_is_kept(tmp_path):
    for seed, last, kept in [(1, 1, None), (2, 4, 1), (3, 0, 2), (4, 0, 2)]:
        run(tmp_path, GRID, last, seed=seed, finish=False)
        assert kept is None or whole_run_in(tmp_path / "previous") == (kept, False)


def test_files_of_others_are_never_touched(tmp_path):
    run(tmp_path / "previous", GRID, 0, seed=7)
    run(tmp_path, GRID, 0, seed=1)
    run(tmp_path, GRID, 0, seed=2, finish=False)
    shutil.copytree(tmp_path / "previous-2", tmp_path / "previous-best")
    data = next(tmp_path.glob("pcbb-data-*"))
    mine = [
        tmp_path / "mesh.h5",
        tmp_path / "notes.txt",
        data / "step-mine.h5",
        tmp_path / "previous-2/a.pvsm",
    ]
    for path in mine:
        path.write_text("mine")
    run(tmp_path, GRID, 0, seed=3)
    run(tmp_path, GRID, 0, seed=4)
    assert [path.read_text() for path in mine] == ["mine"] * 4
    assert whole_run_in(tmp_path / "previous") == (7, True)
    assert whole_run_in(tmp_path / "previous-best") == (1, True)


@pytest.mark.parametrize("name", ["history.csv", "design.png", "design.xdmf", "summary.json"])
def test_a_folder_with_someone_elses_namesake_is_refused(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"would overwrite its {name}"):
        run(tmp_path, GRID)
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


def test_unusable_paths_are_refused_at_once(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    (tmp_path / "file").touch()
    monkeypatch.setattr(os, "pwrite", refuse)
    for path, message in [
        (tmp_path / "file", "is a file"),
        (tmp_path / "file/below", "is a file"),
        (tmp_path / ("long" * 100), "too long"),
        (tmp_path / "closed", "Permission denied. Get permission"),
        ("", "Give the path"),
        (True, "Give the path"),
    ]:
        with pytest.raises(InputError, match=message):
            OutputFolder(path, GRID, identity={}, resume=False)


def test_one_run_at_a_time(tmp_path):
    with (
        OutputFolder(tmp_path, GRID, identity={}, resume=False),
        pytest.raises(InputError, match="Another run"),
    ):
        run(tmp_path, GRID)
    run(tmp_path, GRID)
    assert whole_run_in(tmp_path) == (0, True)

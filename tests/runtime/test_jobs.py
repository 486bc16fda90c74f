"""Whole jobs: several ranks, failures, signals and the state of the machine."""

import json
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from launching import finish, run_on_ranks, start_on_ranks
from pytest import approx

import pcbb_fem as pf

HERE = Path(__file__).parent
JOBS = HERE / "jobs.py"
PLATE = HERE.parents[1] / "meshes" / "plate.msh"
ON_ANY_RANKS = [
    "mesh",
    "physics",
    "design",
    "responses",
    "soundness",
    "verify",
    "run/test_runs.py",
    "run/test_shape_derivatives.py",
    "run/test_result.py",
    "run/test_trade_off.py",
]
# Slow, with little that the comparison of ranks below does not cover.
SERIAL_ONLY = "units or tight_limit or every_method or another_problems or on_its_path or are_means"
SERIAL_ONLY += (
    " or (as_objective and tetrahedron) or public_deck or howland or no_part_meets or design_misses"
)
SERIAL_ONLY += " or keeps_the_infill"


def outcome(ranks, *arguments):
    return json.loads(run_on_ranks(ranks, [JOBS, *arguments], check=True).stdout)


@pytest.mark.parametrize("names", [["test_bad_input.py"], ON_ANY_RANKS], ids=["mistakes", "rest"])
def test_the_core_tests_pass_on_two_ranks(names, tmp_path):
    files = [HERE.parent / name for name in names]
    arguments = [
        "-m",
        "pytest",
        "-q",
        "-s",
        "-p",
        "no:cacheprovider",
        "-p",
        "no:xdist",
        "-k",
        f"not ({SERIAL_ONLY})",
        *files,
    ]
    done = run_on_ranks(
        2,
        arguments,
        env={"PYTEST_DEBUG_TEMPROOT": str(tmp_path), "PYTEST_ADDOPTS": ""},
        timeout=1200,
        check=True,
    )
    assert done.stdout.count(" passed") == 2


def test_one_two_and_three_ranks_agree_and_resume_one_another(tmp_path):
    serial, *others = (outcome(ranks, "compare", tmp_path) for ranks in (1, 2, 3))
    for ranks, found in enumerate(others, 2):
        for name, expected in serial.items():
            ours = found[name]
            assert ours["objective"] == approx(expected["objective"], rel=1e-6, abs=0), name
            assert ours["gradient"] == approx(
                expected["gradient"], abs=1e-6 * np.abs(expected["gradient"]).max()
            ), name
            assert ours["history"] == approx(expected["history"], rel=1e-5, abs=0), name
            assert ours["density"] == approx(expected["density"], abs=1e-4), name
            assert ours["resumed history"][:2] == expected["resumed history"], name
            assert ours["resumed history"] == approx(expected["history"][: ranks + 1], rel=1e-5, abs=0), name


@pytest.mark.parametrize(
    ("before", "after", "divisions", "margin"), [(1, 1, 130, 1e-3), (2, 2, 130, 1e-3), (2, 1, 20, 1e-2)]
)
def test_a_killed_run_resumes(before, after, divisions, margin, tmp_path):
    assert run_on_ranks(before, [JOBS, "signalled", tmp_path, divisions, "SIGKILL", 13]).returncode != 0
    killed = pf.load_result(tmp_path)
    assert (killed.summary, len(killed.history["objective"])) == (None, 13)
    resumed = outcome(after, "signalled", tmp_path, divisions)
    assert resumed["objective"] == approx(resumed["unbroken"], rel=margin)
    stored = pf.load_result(tmp_path)
    assert stored.history["objective"][:13].tolist() == killed.history["objective"].tolist()
    assert ("multigrid" in stored.summary["settings"]["solver"]) == (divisions > 100)


def test_sigterm_on_one_rank_saves_the_run_and_starts_no_other(tmp_path):
    done = run_on_ranks(2, [JOBS, "signalled", tmp_path, 20, "SIGTERM", 5], timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (128 + signal.SIGTERM, "", "")
    assert len(pf.load_result(tmp_path).history["objective"]) == 6


@pytest.mark.parametrize(("ranks", "name"), [(1, "SIGINT"), (2, "SIGINT"), (2, "SIGTERM")])
def test_a_signal_to_the_command_saves_and_stops(ranks, name, tmp_path):
    command = ["-m", "pcbb_fem", "heat", PLATE, "--tol", 0, "--max-iter", 10**6, "-o", tmp_path]
    job = start_on_ranks(ranks, command)
    while not (tmp_path / "design.xdmf").exists() and job.poll() is None:
        time.sleep(0.02)
    job.send_signal(signal.Signals[name])
    done = finish(job, 120)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("Interrupted") == 1
    stored = pf.load_result(tmp_path)
    assert stored.summary is None
    assert len(stored.history["objective"]) == len((tmp_path / "history.csv").read_text().splitlines()) - 1


def test_a_run_outlives_a_closed_pipe_and_under_nohup_a_logout(tmp_path):
    previous = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    job = start_on_ranks(1, ["-m", "pcbb_fem", "heat", PLATE, "--max-iter", 8, "-o", tmp_path])
    signal.signal(signal.SIGHUP, previous)
    job.stdout.readline()
    job.stdout.close()
    job.send_signal(signal.SIGHUP)
    assert (job.stderr.read(), job.wait()) == ("", 0)
    assert pf.load_result(tmp_path).summary["iterations"] == 8


@pytest.mark.parametrize("where", ["first", "script", "callback"])
def test_an_error_on_one_rank_ends_the_job_with_one_message(where):
    done = run_on_ranks(2, [JOBS, "failing", where], timeout=120)
    assert done.returncode != 0
    assert done.stderr.count("Traceback") == done.stderr.count("a mistake of mine") == 1


def test_an_error_on_every_rank_is_reported_once():
    done = run_on_ranks(3, ["-c", "import pcbb_fem as pf; pf.rectangle((1, 1), (2, 1))"], timeout=120)
    assert (done.returncode, done.stderr.count("cannot feed 3 ranks")) == (1, 1)


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_another_mpis_launcher_is_refused(variable, monkeypatch):
    monkeypatch.setenv(variable, "4")
    with pytest.raises(pf.InputError, match="started 4 processes.*another MPI"):
        pf.rectangle((1, 1), (2, 2))


@pytest.mark.parametrize(
    "imports",
    [
        "import h5py, pcbb_fem as pf",
        "import pcbb_fem as pf, dolfinx.fem.petsc, h5py",
        "import mpi4py.MPI, dolfinx.fem.petsc, pcbb_fem as pf",
    ],
)
def test_any_order_of_imports_can_read_and_write_hdf5(imports, tmp_path):
    mesh = HERE.parent / "formats" / "exports" / "block.med"
    script = f"""{imports}
heat = pf.Heat(pf.read_mesh({str(mesh)!r}), source=1, temperature={{"xmin": 0}})
pf.Problem(heat, volume_fraction=0.4).optimize(max_iter=1, output="out")
"""
    run_on_ranks(1, ["-c", script], cwd=tmp_path, check=True)
    assert pf.load_result(tmp_path / "out").summary["iterations"] == 1


def test_the_optimiser_needs_neither_dolfinx_nor_mpi():
    script = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "mpi4py", "petsc4py", "ufl", "basix"]))
import pcbb_fem as pf
print(*pf.minimize(lambda x: (x @ x, 2 * x), [1.0, 0.0]).x.round(6), *pf.project([2, 0], [1, 1], 1))
"""
    assert run_on_ranks(1, ["-c", script], check=True).stdout.split() == ["0.5", "0.5", "1.0", "0.0"]


def test_a_broken_form_cache_heals(tmp_path):
    def run(ranks):
        script = "import pcbb_fem as pf; assert abs(pf.rectangle((2, 3), (2, 2)).volume - 6) < 1e-12"
        run_on_ranks(ranks, ["-c", script], env={"XDG_CACHE_HOME": str(tmp_path)}, check=True)

    run(1)
    (library,), (marker,) = tmp_path.rglob("libffcx*.so"), tmp_path.rglob("libffcx*.cached")
    for ranks, damage in [(2, marker.unlink), (1, library.unlink), (1, lambda: library.write_bytes(b""))]:
        damage()
        run(ranks)
        assert marker.exists() and library.stat().st_size


@pytest.mark.parametrize(("where", "status"), [("first", 3), ("problem", 0), ("callback", 3)])
def test_an_exit_on_one_rank_ends_the_job(where, status):
    done = run_on_ranks(2, [JOBS, "leaving", where, status], timeout=60)
    assert done.returncode != 0 and "done" not in done.stdout
    assert ("Rank 1 has ended" in done.stderr) == (where != "callback")


def test_one_rank_may_read_the_volume_and_another_leave_when_its_work_is_done():
    done = run_on_ranks(2, [JOBS, "leaving", "last", 0], timeout=60, check=True)
    volume, last = done.stdout.split()
    assert (float(volume), last, done.stderr) == (approx(2), '"done"', "")


def test_a_small_run_fills_the_form_cache_for_a_large_one(tmp_path):
    def compiled(cells):
        run_on_ranks(1, [JOBS, "sized", cells], env={"XDG_CACHE_HOME": str(tmp_path)}, check=True)
        return sorted(tmp_path.rglob("*.so"))

    assert compiled(2) == compiled(9)

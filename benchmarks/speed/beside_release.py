"""Whole runs of our own, each beside an earlier commit of this repository if one is given."""

import argparse
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from jobs import ROOT, Record, per_full_evaluation, run, run_openmp, show


@contextmanager
def versions(given: argparse.Namespace, **small: Any) -> Iterator[Callable[..., None]]:
    """What shows a job now and at any release that is given. A ``small`` run has warmed the form cache."""
    with tempfile.TemporaryDirectory() as folder:
        packages = {"now": ""}
        if given.release:
            archive = subprocess.check_output(["git", "-C", ROOT, "archive", given.release, "pcbb_fem"])
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
            packages[given.release] = folder
        for package in packages.values():
            run("ours", 1, package=package, **small)

        def compare(title: str, ranks: int = 1, all_cells: int = 0, **job: Any) -> None:
            turns = [
                [run("ours", ranks, package=package, **job) for package in packages.values()]
                for _ in range(given.repeats)
            ]
            for name, records in zip(packages, zip(*turns)):
                quickest, *others = sorted(records, key=lambda record: record["wall"])
                spread = f"; the slowest took {others[-1]['wall']:.1f} s" if others else ""
                show(f"{title}, {name}", describe(quickest, all_cells) + spread)

        yield compare


def describe(record: Record, cells: int = 0) -> str:
    each = f", {1e6 * (record['megabytes'] - record['imports']) / cells:.0f} bytes a cell" if cells else ""
    writing = f", {record['output']:.1f} s of it for output" if "output" in record else ""
    part = f", its part {record['part']:.5g}" if "part" in record else ""
    return (
        f"{record['fun']:.5g}{part} after {record['evaluations'][-1]} evaluations, "
        f"{per_full_evaluation(record):.3f} s each on the full mesh; {record['wall']:.1f} s{writing}; "
        f"{record['megabytes']:.0f} MB{each}; success {record['success']}"
    )


def large(given: argparse.Namespace) -> None:
    size = {"case": "cantilever", "cells": 64, "radius": 0.04}
    with versions(given, case="cantilever", cells=16, max_iter=30, output=True) as compare:
        for ranks in 1, 2:
            compare(f"128 × 64 × 64, {ranks} ranks", ranks, 2 * 64**3, **size)
    if given.openmp:
        peer = run_openmp(given.openmp, 3)
        show(
            "TopOpt-in-OpenMP",
            f"{peer['wall'] / 3:.1f} s each, {1e6 * peer['megabytes'] / (2 * 64**3):.0f} bytes a cell",
        )


def limits(given: argparse.Namespace) -> None:
    for limit in "stress", "frequency":
        with versions(given, case="limited", limit=limit, cells=12, max_iter=2) as compare:
            compare(f"48 × 24 × 24, {limit}", case="limited", limit=limit, cells=24)


def hanger(given: argparse.Namespace) -> None:
    with versions(given, case="hanger", max_iter=2) as compare:
        compare("Hanger, to its verified part", case="hanger", verify=True, output=True)


def writing(given: argparse.Namespace) -> None:
    with versions(given, case="cantilever", cells=16, max_iter=30, output=True) as compare:
        compare("64 × 32 × 32", case="cantilever", output=True)


def quadratic(given: argparse.Namespace) -> None:
    with versions(given, case="bracket", cases=4, max_iter=2) as compare:
        for cases in (1, 4):
            compare(f"Bracket, {cases} cases", case="bracket", cases=cases)


def flow(given: argparse.Namespace) -> None:
    with versions(given, case="manifold", cells=8, max_iter=2) as compare:
        compare("Manifold, 16³, two iterations", case="manifold", cells=16, max_iter=2)
    for cells, ranks in ((16, 1), (40, 2)):
        show(
            f"Manifold, {cells}³, {ranks} ranks",
            describe(run("ours", ranks, case="manifold", cells=cells, output=True)),
        )


def huge(given: argparse.Namespace) -> None:
    run("ours", 1, case="cantilever", cells=16, max_iter=30, output=True)
    show(
        "352 × 176 × 176, 2 ranks",
        describe(run("ours", 2, case="cantilever", cells=176, output=True), 2 * 176**3),
    )


PARTS = (large, limits, hanger, writing, quadratic, flow, huge)

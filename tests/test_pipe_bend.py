"""The optimum of a flow with inertia, against a published one."""

import runpy

import numpy as np
from parts import ROOT
from pytest import approx


def test_each_bend_has_the_published_dissipation_and_is_the_best_at_its_own_reynolds_number():
    bend = runpy.run_path(str(ROOT / "benchmarks" / "pipe_bend.py"))
    table = bend["table"]()
    assert np.diag(table) == approx(list(bend["PUBLISHED"].values()), rel=0.05)
    assert table.argmin(axis=1).tolist() == [0, 1, 2]

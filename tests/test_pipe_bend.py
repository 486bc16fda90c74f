"""The optimum of a flow with inertia, against a published one."""

import runpy

import pytest
from parts import ROOT


@pytest.mark.parametrize("reynolds", [10, 100, 500])
def test_the_bend_has_the_published_dissipation(reynolds):
    bend = runpy.run_path(str(ROOT / "benchmarks" / "pipe_bend.py"))
    result = bend["build"](reynolds).optimize(max_iter=bend["ITERATIONS"], progress=False)
    assert result.fun == pytest.approx(bend["PUBLISHED"][reynolds], rel=0.03)

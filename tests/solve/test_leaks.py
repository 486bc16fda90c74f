"""Memory grows neither with iterations nor with the problems that one process makes."""

import ctypes
import json
from pathlib import Path

import pytest
from launching import run_on_ranks


@pytest.mark.skipif(not hasattr(ctypes.CDLL(None), "mallinfo2"), reason="needs glibc 2.33")
@pytest.mark.parametrize("ranks", [1, 2])
def test_memory_levels_off(ranks):
    done = run_on_ranks(ranks, Path(__file__).with_name("many_problems.py"), check=True)
    by_problem, by_iteration = json.loads(done.stdout)
    # In megabytes. One problem that is never freed would take about ten.
    assert max(by_problem[10:]) - max(by_problem[:6]) < 3
    assert len(by_iteration) > 100 and by_iteration[-1] - by_iteration[20] < 3

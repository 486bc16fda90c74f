"""The folder on several ranks, one of which may own nothing."""

import numpy as np
from store.sample_runs import density_at, run, run_python, small_grid

from pcbb_fem.store.result import load_result


def test_a_run_moves_between_one_two_and_three_ranks(tmp_path):
    folder, grid = tmp_path / "run", small_grid("hexahedron")
    run(folder, grid, 0)
    first = load_result(folder)
    for iteration, ranks in enumerate((2, 3), start=1):
        run_python("-m", "mpi4py", "-m", "store.on_ranks", folder, ranks=ranks)
        result, fresh = load_result(folder), load_result(folder / f"on-{ranks}")
        np.testing.assert_array_equal(result.density, density_at(range(27), iteration, 0))
        np.testing.assert_array_equal(result.fields["temperature"], result.points[:, 0] + iteration)
        for name in ("points", "cells", "file_cells", "fields", "x"):
            np.testing.assert_equal(getattr(fresh, name), getattr(first, name))
    run(folder, grid, 3, resume=True)
    assert load_result(folder).history["iteration"].tolist() == [0, 1, 2, 3]
    assert len(list(folder.glob("*/mesh-*"))) == 1

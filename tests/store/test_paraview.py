"""ParaView's three XDMF readers."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from store.sample_runs import CELL_TYPES, ODD_NAME, run, small_grid

from pcbb_fem.store.folder import OutputFolder
from pcbb_fem.store.records import Checkpoint
from pcbb_fem.store.result import load_result


@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView is not installed")
def test_every_reader_finds_one_grid_with_every_field(tmp_path):
    folders = [tmp_path / f"résultat {cell_type}" for cell_type in CELL_TYPES]
    for folder, cell_type in zip(folders, CELL_TYPES):
        run(folder, small_grid(cell_type))
    grid, rng = small_grid("hexahedron"), np.random.default_rng(0)
    with OutputFolder(folders[-1], grid, identity={}, resume=False) as live:
        for iteration in range(3):
            on_cells = {"density": rng.random(27), ODD_NAME: rng.random(27)}
            on_cells |= {f"{k} wide": rng.random((27, k)) for k in (3, 4, 6, 9)}
            on_points = {"displacement": grid.points, "4 deep": rng.random((64, 4))}
            live.save(iteration, on_cells, on_points, Checkpoint({"x": on_cells["density"]}))
        folders.append(folders[-1] / "previous")
        command = [
            "pvpython",
            Path(__file__).with_name("in_paraview.py"),
            *(f / "design.xdmf" for f in folders),
        ]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    reports = [json.loads(line[6:]) for line in done.stdout.splitlines() if line.startswith("found ")]
    assert len(reports) == len(folders), done.stderr
    for folder, readers in zip(folders, reports):
        result = load_result(folder)
        dim = result.points.shape[1]
        expected = result.fields | {"displacement": np.pad(result.points, ((0, 0), (0, 3 - dim)))}
        for found in readers:
            assert (found["type"], found["times"]) == ("vtkUnstructuredGrid", [0, 1, 2])
            np.testing.assert_equal(
                {name: np.array(values) for name, values in (found["cells"] | found["points"]).items()},
                {name: values.ravel() for name, values in expected.items()},
            )
            np.testing.assert_allclose(
                found["sizes"]["Area" if dim == 2 else "Volume"], 3**dim / len(result.x)
            )

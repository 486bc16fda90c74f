"""What users' scripts and editors see of the package, and what its folders see of one another."""

import ast
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pcbb_fem as pf

ROOT = Path(__file__).parents[1]
RELEASED = {
    "pcbb_fem": "InputError PcbbError SolverError Result minimize project scipy_method Mesh read_mesh box "
    "rectangle cells edges faces point Physics Heat Elasticity Stokes displacement Problem check_gradient "
    "export_stl load_result run_script __version__",
    "pcbb_fem.output": "export_stl load_result write_picture",
    "pcbb_fem.mesh.formats": "read_file",
    "pcbb_fem.cli": "main",
}
SCRIPT = """
import pcbb_fem as pf

mesh = pf.rectangle((2, 1), (8, 4))
problem = pf.Problem(pf.Heat(mesh, source=1, temperature={"xmin": 0}), volume_fraction=0.4)
reveal_type(problem.optimize().fun)
reveal_type(mesh.refine().num_cells)
problem.optimize(max_iterations=5)
pf.Problme
"""


@pytest.mark.parametrize("path", RELEASED)
def test_released_import_paths_still_lead_to_their_names(path):
    module = importlib.import_module(path)
    assert [name for name in RELEASED[path].split() if not hasattr(module, name)] == []


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in pf.__all__ if f"`{name}" not in reference] == ["Result"]


def test_what_users_hold_shows_nothing_of_its_inside():
    def shown(thing):
        return {name for name in dir(thing) if not name.startswith("_")}

    mesh = pf.rectangle((1, 1), (2, 2))
    assert shown(mesh) == {"dolfinx", "comm", "dim", "num_cells", "volume", "regions", "dx", "ds", "refine"}
    assert shown(pf.Heat(mesh, source=1, temperature={"xmin": 0})) == {"mesh", "space"}


def imports_in(folder):
    """The module and the name of all that a folder imports from the package."""
    return [
        (node.module, alias.name)
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pcbb_fem")
        for alias in node.names
    ]


def test_no_private_name_is_imported():
    """Ruff watches attributes, and import-linter the circles."""
    imports = imports_in("pcbb_fem")
    assert imports and [found for found in imports if found[1].startswith("_")] == []


def test_mypy_sees_real_types_in_a_users_script(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "-m", "mypy", script],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    float_, int_, keyword, name = re.findall(r"script.py:.*(?:Revealed|error).*", done.stdout)
    assert float_.endswith('float"') and int_.endswith('int"')
    assert "max_iterations" in keyword and "Problme" in name


def test_the_benchmarks_import_only_what_exists():
    """Nothing else runs them."""
    imports = imports_in("benchmarks")
    assert (
        imports and [name for path, name in imports if not hasattr(importlib.import_module(path), name)] == []
    )

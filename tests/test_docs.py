"""The examples in the README and the docs run, each page's in one namespace."""

import re
from pathlib import Path

import pytest
from afresh import needs_gmsh, read
from launching import run_on_ranks

import pcbb_fem as pf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_examples(page, folder, ranks=1, timeout=600):
    (folder / "meshes").symlink_to(ROOT / "meshes")
    (folder / "page.py").write_text("\n".join(examples(page)), encoding="utf-8")
    return run_on_ranks(ranks, "page.py", cwd=folder, timeout=timeout)


@pytest.mark.parametrize("page", list(filter(examples, PAGES[1:])), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    done = run_examples(page, tmp_path)
    assert done.returncode == 0, done.stderr


@needs_gmsh
def test_the_readme_takes_a_step_file_to_a_verified_step_solid_on_two_ranks(tmp_path):
    done = run_examples(PAGES[0], tmp_path, ranks=2, timeout=1500)
    assert done.returncode == 0, done.stderr
    summary = pf.load_result(output := tmp_path / "out" / "bracket").summary
    assert summary["success"], summary["message"]
    assert read(output / "part.step")["volumes"] == pytest.approx(
        [summary["part"]["mass"] / 2.7e-9], rel=0.005
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []

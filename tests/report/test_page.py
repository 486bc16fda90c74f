"""report.html in a real browser, with names that would be markup if they were not kept as text."""

import html
import re
import shutil
import subprocess

import numpy as np
import pytest
from launching import excused
from parts import from_arrays

import pcbb_fem as pf
from pcbb_fem.formats.data import Group

NAME = "</script><img src=x onerror=\"document.title='run'\">\n*STEP"
BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
# Counts the coloured pixels, turns the part by a key, chooses the other load case, and notes each picture.
PROBE = """<script>
const pictures = [canvas.toDataURL()], pixels = pen.getImageData(0, 0, width, height).data;
canvas.dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowUp" }));
setTimeout(() => {
  pictures.push(canvas.toDataURL());
  chooser.selectedIndex = 1;
  chooser.dispatchEvent(new Event("change"));
  pictures.push(canvas.toDataURL());
  const painted = pixels.filter((value, at) => at % 4 == 0 && value < 250).length / (width * height);
  document.body.dataset.seen = [new Set(pictures).size, painted, document.images.length];
}, 100);
</script>"""


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    points = np.array([(x, y) for y in range(7) for x in range(13)], dtype=float)
    cells = np.array([[0, 1, 13, 14]]) + np.array([13 * y + x for y in range(6) for x in range(12)])[:, None]
    mesh = from_arrays(points, "quadrilateral", cells, [Group(NAME, 1, 1, np.array([[38, 51], [51, 64]]))])
    beam = pf.Elasticity(mesh, supports={"xmin": "xy"}, loads=[{NAME: (0, -1)}, {NAME: pf.moment(1)}])
    problem = pf.Problem(beam, volume_fraction=0.7, constraints=[pf.displacement(NAME) <= 1])
    folder = tmp_path_factory.mktemp("report") / "<b>&amp;"
    problem.optimize(output=folder, verify=True, max_iter=20, progress=False)
    return folder


def test_names_stay_text_in_the_deck_and_the_page_needs_no_other_file(output):
    assert (output / "part.inp").read_text().splitlines().count("*STEP") == 2
    page = (output / "report.html").read_text()
    assert not re.search(r"https?:|<link|<script src", page)
    assert page.index("<h2>Warnings") < page.index("<canvas") < page.index("<th>Verified")


@pytest.mark.skipif(excused(BROWSER), reason="needs Chromium")
def test_a_browser_draws_the_part_and_turns_it(output, tmp_path):
    page = tmp_path / "report.html"
    page.write_text((output / "report.html").read_text().replace("</html>", PROBE))
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    options += ["--virtual-time-budget=3000", f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run(
        [BROWSER, *options, page.as_uri()], capture_output=True, text=True, timeout=120, check=True
    ).stdout
    pictures, painted, images = map(float, re.search(r'data-seen="(.*?)"', shown)[1].split(","))
    assert (pictures, images) == (3, 1) and 0.1 < painted < 0.7
    assert f"<title>{html.escape(output.name)}</title>" in shown and "&lt;img src=x" in shown

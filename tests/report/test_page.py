"""report.html of whole runs, in a real browser, with names that would be markup if they were not text."""

import contextlib
import hashlib
import io
import re
from types import SimpleNamespace

import numpy as np
import pytest
from parts import from_arrays
from pytest import approx
from report.browser import CTRL, NAME, SHIFT, needs_chromium, until

import pcbb_fem as pf
from pcbb_fem.cli import main
from pcbb_fem.formats.data import Group

pytestmark = needs_chromium
GRAVITY = 2.7e-9 * 9810e2  # a hundred times the earth's, so that the weight shows in the reactions


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    """A cantilever of 120 × 60 × 5 mm with two load cases: its folder, its part, and what it printed."""
    points = 5.0 * np.array([(x, y) for y in range(13) for x in range(25)])
    cells = np.array([[0, 1, 25, 26]]) + np.array([25 * y + x for y in range(12) for x in range(24)])[:, None]
    tip = Group(NAME, 1, 1, 24 + 25 * (np.arange(4, 8)[:, None] + [0, 1]))
    physics = pf.Elasticity(
        from_arrays(points, "quadrilateral", cells, [tip]),
        young=70e3,
        density=2.7e-9,
        thickness=5,
        supports={"xmin": "xy"},
        loads=[{NAME: [(1500, 0), pf.moment(1e4)]}, {NAME: (0, -4000)}],
        weight=(0, -GRAVITY),
    )
    limits = [pf.stress() <= 200, pf.displacement(NAME) <= 2]
    problem = pf.Problem(physics, objective=pf.mass(), constraints=limits, solid=NAME, units="mm N t")
    folder = tmp_path_factory.mktemp("report") / "<b>&amp;"
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        result = problem.optimize(output=folder, verify=True)
    return SimpleNamespace(page=folder / "report.html", result=result, printed=printed.getvalue())


def rows(browser, heading=""):
    """The cells of the summary's table, or of all tables in a chapter."""
    return browser.value(f"""{{
        const titles = [...document.querySelectorAll("h2")];
        let next = titles.find((each) => each.textContent === {heading!r});
        const sections = next ? [] : [byId("checks")];
        while ((next = next?.nextElementSibling)?.tagName === "SECTION") sections.push(next);
        sections.flatMap((each) => [...each.querySelectorAll("tbody tr")])
            .map((row) => [...row.cells].map((cell) => cell.textContent));
    }}""")


def numbers(text):
    return [float(found) for found in re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", text)]


def picture(browser):
    return browser.value("viewer.draw(1), viewer.canvas.toDataURL()")


def test_the_first_screen_has_the_verdict_that_the_terminal_ends_with(beam, browser):
    browser.open(beam.page, 1280, 720)
    part, stress = beam.result.part, beam.result.part.constraints[0]
    assert beam.result.success and browser.text("#verdict").split("\n\n") == ["VERIFIED", beam.result.message]
    assert (
        browser.text("#mass")
        == f"Mass {1e6 * part.mass:.4g} g, {part.mass / 97.2e-6:.1%} of the solid's 97.2 g."
    )
    name, value, refined, limit, margin, outcome, where = rows(browser)[0]
    assert (name, limit, outcome) == ("stress", "≤ 200 MPa", "met") and where.startswith("load case 2, at")
    assert numbers(value + refined) == approx([stress.value, stress.refined], abs=0.05)
    assert numbers(margin) == approx([100 - max(stress.value, stress.refined) / 2], rel=0.05)
    assert browser.value("byId('checks').getBoundingClientRect().bottom") < 720
    shown = browser.text("#verdict") + " " + browser.text("#mass") + " " + browser.text("#checks")
    assert beam.printed.split()[-len(shown.split()) :] == shown.split()
    stages = [line.split()[0] for line in beam.printed.partition("VERIFIED")[0].splitlines()]
    assert list(dict.fromkeys(stages)) == ["layout", "shape", "check"] and len(stages) < beam.result.nit / 5


def test_names_stay_text(beam, browser):
    assert beam.page.with_name("part.inp").read_text().splitlines().count("*STEP") == 2
    browser.open(beam.page)
    assert browser.value("[document.title, document.images.length]") == ["<b>&amp;", 1]
    assert rows(browser)[1][0] == f"displacement of {NAME}"
    assert dict(rows(browser, "Rules"))["kept solid"].startswith(NAME)
    assert browser.value("viewer.scene.labels.map((label) => label.text)") == ["xmin", f"{NAME}: 4000 N"]


def test_the_reactions_are_those_of_statics(beam, browser):
    browser.open(beam.page)
    weight = beam.result.part.mass * 9810e2
    pull, own, reaction, total, push, _, other, _ = (
        [numbers(cell) for cell in row[2:]] for row in rows(browser, "Loads and reactions")
    )
    assert pull == [[1500, 0], [10000], [120, 30]] and push == [[0, -4000], [0], [120, 30]]
    assert own[0] == approx([0, -weight], rel=1e-3) and total[0] == [0, 0]
    sag, offset = weight * own[2][0], reaction[2][1] - 30
    assert [*reaction[0], *reaction[1]] == approx([-1500, weight, sag - 1e4 - 1500 * offset], rel=0.01)
    assert [*other[0], *other[1]] == approx([0, 4000 + weight, sag + 4000 * 120], rel=1e-3)


def test_it_states_its_assumptions(beam, browser):
    browser.open(beam.page)
    stated = {row[0]: row[-1] for row in rows(browser, "Material and supports")}
    assert stated == {
        "Young's modulus": "70000 MPa",
        "Poisson's ratio": "0.3",
        "density": "2.7e-9 t/mm³",
        "plane": "stress",
        "thickness": "5 mm",
        "support": "x = 0, y = 0",
        "weight": "(0, -0.0026487) N/mm³",
    }
    exempt = [numbers(row[2])[0] for row in rows(browser, "Exempt places")]
    assert exempt and exempt == approx([zone.stress for zone in beam.result.part.exempt], rel=1e-3)
    meshes = dict(rows(browser, "Mesh"))
    assert numbers(meshes["part"])[0] == beam.result.part.mesh.num_cells < numbers(meshes["finer meshes"])[0]
    assert pf.__version__ in dict(rows(browser, "Input and version"))["program"]


def test_the_picture_shows_what_was_judged(beam, browser):
    browser.open(beam.page)
    stress = beam.result.part.constraints[0]
    assert browser.value("chooser.value") == "load case 2: von Mises stress"
    assert browser.value("viewer.scene.peak.at") == approx(stress.place)
    first, second = browser.value("scenes.map((scene) => scene.scale)")
    assert (
        first == second == {"unit": "MPa", "low": 0, "high": approx(stress.value), "limit": 200, "digits": 4}
    )
    judged = "viewer.scene.values.filter((_, node) => !(viewer.scene.marks[node] & UNJUDGED))"
    assert browser.value(f"Math.max(...{judged})") == approx(stress.value)

    def reading_at(point):
        """After zooming in on a node, which may lie on the outline, click all round it."""
        browser.click("#reset")
        x, y = browser.place_of(point)
        for _ in range(8):
            browser.scroll("#part", (x, y), -100, CTRL)
        x, y = browser.place_of(point)
        for right, down in (2, 0), (0, 2), (-2, 0), (0, -2), (2, 2), (2, -2):
            browser.click("#part", (x + right, y + down))
            if "node" in browser.text("#reading"):
                return browser.text("#reading")

    assert numbers(reading_at(stress.place)) == approx([stress.value, *stress.place], abs=0.06)
    assert "(exempt)" in reading_at(beam.result.part.exempt[0].place)


def test_it_zooms_at_the_pointer_pans_and_resets_and_leaves_the_wheel_to_the_page(beam, browser):
    browser.open(beam.page)
    before, tip, root = picture(browser), browser.place_of((120, 30)), browser.place_of((0, 30))
    browser.scroll("#part", tip, -100, CTRL)
    assert (
        browser.place_of((120, 30)) == approx(tip, abs=0.5) and browser.place_of((0, 30))[0] < root[0] - 100
    )
    browser.drag("#part", (200, 200), (160, 230))
    assert browser.place_of((120, 30)) == approx(np.add(tip, (-40, 30)), abs=0.5)
    browser.click("#reset")
    assert picture(browser) == before
    height = browser.value("scrollY")
    browser.scroll("#part", tip, 200)
    until(lambda: browser.value("scrollY") > height + 100)
    assert picture(browser) == before


def test_after_back_the_picture_is_of_the_load_case_that_is_named(beam, browser, tmp_path):
    browser.open(beam.page)
    worst = picture(browser)
    browser.fill("#case", "load case 1: von Mises stress")
    assert picture(browser) != worst
    (elsewhere := tmp_path / "elsewhere.html").write_text("<p>Elsewhere")
    browser.open(elsewhere)
    browser.back()
    assert browser.value("viewer.scene.title === chooser.value")
    assert (picture(browser) == worst) == browser.value("chooser.value").startswith("load case 2")


def test_it_prints_every_load_case(beam, browser):
    browser.open(beam.page)
    printed = browser.pdf()
    captions = browser.value("[...document.querySelectorAll('figcaption')].map((each) => each.textContent)")
    assert captions == [f"load case {number}: von Mises stress" for number in (1, 2)]
    images = re.findall(
        rb"/Subtype /Image\s+/Width 2000\s+/Height \d+\s+/ColorSpace (?!/DeviceGray)", printed
    )
    assert len(images) == 2


def test_it_reads_on_a_phone_where_a_swipe_scrolls_and_a_pinch_zooms(beam, browser):
    browser.open(beam.page, 360, 740, phone=True)
    assert browser.value("[innerWidth, document.documentElement.scrollWidth]") == [360, 360]
    scale = browser.value("viewer.camera.scale")
    browser.touch("#part", [(150, 150), (200, 150)], [(100, 150), (250, 150)])
    assert browser.value("viewer.camera.scale") == approx(3 * scale, rel=0.05)
    height = browser.value("scrollY")
    browser.touch("#part", [(150, 250)], [(150, 50)])
    until(lambda: browser.value("scrollY") > height + 100)


def test_a_missed_temperature_in_kelvin_is_missed(browser, tmp_path):
    """The half of the strip that is a poor conductor gets 3/8 K warmer, and the other half 1/800 K more."""
    heat = pf.Heat(pf.rectangle((1, 0.5), (16, 8)), source=1, temperature={"xmin": 300})
    problem = pf.Problem(heat, objective=pf.mass(), constraints=[pf.temperature() <= 300.3], filter_radius=0)
    part = problem.optimize_shape(1.0 * (problem.centres[:, 0] > 0.5), output=tmp_path, max_iter=0)
    browser.open(tmp_path / "report.html")
    ((name, value, limit, margin, outcome, _),) = rows(browser)
    assert not part.success and browser.text("#verdict h2") == "NOT VERIFIED"
    assert (name, limit, outcome) == ("temperature", "≤ 300.3", "MISSED")
    assert numbers(value)[0] > 300.3 and numbers(margin) == approx([-25], abs=3)
    assert browser.value("viewer.scene.scale") == {
        "unit": "",
        "low": approx(300),
        "high": approx(300.376, abs=0.01),
        "limit": 300.3,
        "digits": 7,
    }
    flows = [numbers(row[-1])[0] for row in rows(browser, "Loads and reactions")]
    assert flows == approx([0.5, -0.5, 0], rel=1e-3)


def test_a_deck_keeps_its_own_names_and_its_solid_turns(browser, tmp_path):
    nodes = np.arange(1, 7 * 3 * 3 + 1).reshape(7, 3, 3)
    lower = [nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]]
    cells = np.stack([each[..., :-1] for each in lower] + [each[..., 1:] for each in lower], -1).reshape(
        -1, 8
    )
    lines = ["*NODE", *(f"{n}, {10 * i}, {10 * j}, {10 * k}" for (i, j, k), n in np.ndenumerate(nodes))]
    lines += [
        "*ELEMENT, TYPE=C3D8, ELSET=BAR",
        *(", ".join(map(str, [n, *row])) for n, row in enumerate(cells, 1)),
    ]
    lines += ["*NSET, NSET=WALL", *map(str, nodes[0].ravel()), "*ELSET, ELSET=END", "21, 22, 23, 24"]
    lines += ["*SURFACE, NAME=TIP", "END, S4", "*MATERIAL, NAME=STEEL", "*ELASTIC", "210000, 0.3"]
    lines += ["*SOLID SECTION, ELSET=BAR, MATERIAL=STEEL", "*BOUNDARY", "WALL, 1, 3"]
    lines += ["*STEP, NAME=<i>pressed", "*STATIC", "*DSLOAD", "TIP, P, 10", "*END STEP"]
    (deck := tmp_path / "bar.inp").write_text("\n".join(lines) + "\n")
    options = ["--volume-fraction", "1", "--max-iter", "0", "--units", "mm N t", "-q"]
    main(["optimize", str(deck), *options, "-o", str(tmp_path / "out")])
    assert pf.load_result(tmp_path / "out").summary["part"].get("iterations", 0) == 0
    browser.open(tmp_path / "out" / "report.html")
    assert browser.value("chooser.value") == "<i>pressed: von Mises stress"
    assert ["support", "WALL", "x = 0, y = 0, z = 0"] in rows(browser, "Material and supports")
    assert ["material", "", "STEEL"] in rows(browser, "Material and supports")
    assert ["density", "", "not given"] in rows(browser, "Material and supports")
    forces = [(row[0], row[2]) for row in rows(browser, "Loads and reactions")]
    assert forces == [("TIP", "(-4000, 0, 0) N"), ("WALL", "(4000, 0, 0) N"), ("sum", "(0, 0, 0) N")]
    assert dict(rows(browser, "Rules"))["kept solid"].startswith("mounted (WALL)")
    origin = dict(rows(browser, "Input and version"))
    assert (origin["input file"], origin["its SHA-256"]) == (
        "bar.inp",
        hashlib.sha256(deck.read_bytes()).hexdigest(),
    )

    browser.click("#part", browser.place_of((40, 10, 10)))
    assert numbers(browser.text("#reading"))[0] == approx(10, rel=0.02)
    middle, end = browser.place_of((30, 10, 10)), browser.place_of((60, 10, 10))
    browser.drag("#part", (200, 200), (300, 200))
    assert browser.place_of((30, 10, 10)) == approx(middle) and browser.place_of((60, 10, 10)) != approx(
        end, abs=10
    )
    browser.drag("#part", (200, 200), (250, 200), SHIFT)
    assert browser.place_of((30, 10, 10)) == approx(np.add(middle, (50, 0)))

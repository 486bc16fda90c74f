"""The page of `pcbb-fem setup` in a real browser, and the scripts that it saves."""

import runpy
import subprocess
import sys

import numpy as np
import pytest
from launching import excused, run_on_ranks
from pytest import approx
from report.browser import NAME, needs_chromium, until

import pcbb_fem as pf
from pcbb_fem.cli import main

TIP = "'+print(1)+'\\</script><img src=x onerror=alert(1)>$x"
# A bar of 40 × 20 × 6 mm, with a bore of 8 mm along z.
LUG = """
import sys, gmsh
gmsh.initialize()
occ = gmsh.model.occ
occ.cut([(3, occ.addBox(0, 0, 0, 40, 20, 6))], [(3, occ.addCylinder(30, 10, 0, 0, 0, 6, 4))])
occ.synchronize()
gmsh.write(sys.argv[1])
"""


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    """The page of a plate of 120 × 60, whose file and whose one group have awkward names."""
    nodes = np.arange(1, 21 * 11 + 1).reshape(21, 11)
    cells = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], -1).reshape(-1, 4)
    elements = [f"1 2 1 1 {nodes[-1, j]} {nodes[-1, j + 1]}" for j in (4, 5)]
    elements += ["3 2 2 2 " + " ".join(map(str, row)) for row in cells]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$PhysicalNames", "1", f'1 1 "{TIP}"']
    lines += ["$EndPhysicalNames", "$Nodes", nodes.size]
    lines += [f"{n} {6 * i} {6 * j} 0" for (i, j), n in np.ndenumerate(nodes)]
    lines += ["$EndNodes", "$Elements", len(elements), *(f"{n} {row}" for n, row in enumerate(elements, 1))]
    path = tmp_path_factory.mktemp("setup") / f"{NAME.replace('/', '')}.msh"
    path.write_text("\n".join(map(str, [*lines, "$EndElements", ""])))
    main(["setup", str(path), "-o", str(page := path.with_name("setup.html"))])
    return page


def mark(browser, point, role, **fields):
    """Click a point of the part, give its region a role, and fill in the card that appears."""
    browser.click("#part", browser.place_of(point))
    browser.click(f"#{role}")
    for name, value in fields.items():
        browser.fill(f"fieldset:last-child [name={name}]", value)


def fill(browser, **fields):
    for name, value in fields.items():
        browser.fill(f"#{name}", value)


def saved(browser):
    """Press Save, and give the file that arrives."""
    earlier = set(browser.downloads.glob("*.py"))
    browser.click("#save")
    (script,) = until(lambda: set(browser.downloads.glob("*.py")) - earlier)
    return script


def built(browser):
    """The problem that the page's script states."""
    names = {"__name__": "script"}
    exec(browser.value("byId('script').textContent"), names)
    return names["build"]()


@needs_chromium
def test_the_saved_script_runs_as_it_is_to_a_verified_part(plate, browser, tmp_path):
    browser.open(plate)
    assert browser.value("document.querySelector('h1').textContent").startswith(NAME.replace("/", ""))
    assert browser.value("document.images.length") == 0
    browser.click("#part", browser.place_of((120, 30)))
    assert browser.value("reading.textContent").startswith(
        f"{TIP}: length 12 round (120, 30), flat, facing x."
    )
    mark(browser, (0, 30), "hold", depth="")
    mark(browser, (120, 30), "load", y=-3000, motion=0.8)
    fill(browser, material="aluminium", thickness=5)
    done = run_on_ranks(1, [saved(browser)], cwd=tmp_path, check=True)
    assert "\nVERIFIED\n" in done.stdout and "of the solid's 97.2 g" in done.stdout
    (report,) = tmp_path.glob("out/*/report.html")
    (limit,) = pf.load_result(report.parent).summary["part"]["constraints"]
    assert limit["limit"] == 0.8 and limit["value"] == approx(0.8, rel=0.1)
    browser.open(report)
    assert browser.value("viewer.scene.labels.map((label) => label.text)") == ["xmin", f"{TIP}: 3000 N"]


@needs_chromium
def test_it_says_what_is_lacking_and_saves_nothing_until_that_is_given(plate, browser):
    def problems():
        listed = browser.value("[...byId('problems').children].map((each) => each.textContent)")
        assert browser.value("byId('save').disabled") == bool(listed)
        return listed

    browser.open(plate, 360, 740, phone=True)
    assert problems()[:3] == [
        "Hold a face along x, y.",
        "Load a face.",
        "Give a limit, or a volume fraction.",
    ]
    mark(browser, (0, 30), "hold")
    mark(browser, (120, 30), "load")
    fill(browser, material="steel", thickness=1, poisson=0.5, stress=100)
    assert problems() == [
        f"The load on {TIP} does nothing: fill it in.",
        "Poisson's ratio: give a number above -1 and below 0.5.",
    ]
    browser.fill("[name=x]", 1)
    fill(browser, poisson=0.3)
    assert problems() == [] and browser.value("document.documentElement.scrollWidth") == 360
    browser.click("legend button")
    assert problems() == ["Hold a face along x, y."]


@needs_chromium
def test_every_choice_reaches_the_problem(plate, browser):
    browser.open(plate)
    mark(browser, (0, 30), "hold", depth="")
    mark(browser, (120, 30), "load", x=50, case=7, depth="")
    mark(browser, (120, 30), "load", kind="moment", z=900, case=7, depth="")
    mark(browser, (60, 60), "load", kind="pressure", pressure=2, case=3, depth="")
    mark(browser, (60, 0), "keep", depth=10)
    fill(browser, units="m N kg", material="steel", thickness=2, stress=300, frequency=0.1, buckling=3)
    problem = built(browser)
    loads = [{}, {TIP: [(50, 0), pf.moment(900)]}]
    mesh = pf.read_mesh(next(plate.parent.glob("*.msh")))
    steel = {"young": 210e9, "density": 7850, "thickness": 2, "supports": {"xmin": "xy"}}
    by_hand = pf.Elasticity(mesh, **steel, loads=loads, pressure=[{"ymax": 2}, {}])
    for response in pf.mass(), pf.compliance(0), pf.compliance(1):
        assert problem.measure(response, 1) == approx(pf.measure(by_hand, response))
    assert str(problem._study.limits) == "[stress <= 300, frequency >= 0.1, buckling >= 3]"
    assert np.array_equal(
        problem.bounds[0][problem.centres[:, 1] < 20] == 1,
        problem.centres[problem.centres[:, 1] < 20, 1] < 10,
    )

    fill(browser, stress="", frequency="", buckling="", fraction=0.6, member=18, symmetry="y")
    settings = built(browser)._study.settings
    assert (settings["volume_fraction"], settings["min_member"], settings["symmetry"]) == (0.6, 18, "y")
    fill(browser, fraction=1 - 1e-9, member="", symmetry="")
    browser.click("fieldset:last-child button")
    sides = {
        "printing": [-1],
        "casting": [-1],
        "split": [-1, 1],
        "milling": [-1],
        "both": [-1, 1],
        "extrusion": [-1],
    }
    for choice, signs in sides.items():
        fill(browser, process=choice, direction="-y")
        (process,) = built(browser)._study.settings["process"]
        assert process["name"] == {"split": "casting", "both": "milling"}.get(choice, choice)
        assert process["directions"] == [[0, sign] for sign in signs]


@needs_chromium
def test_the_faces_of_a_step_file_are_picked_on_the_turned_part(browser, tmp_path):
    made = subprocess.run(
        [sys.executable, "-c", LUG, tmp_path / "lug.step"], capture_output=True, check=False
    )
    if excused(made.returncode == 0):
        pytest.skip("needs Gmsh and its libraries")
    main(["setup", str(tmp_path / "lug.step"), "--size", "4", "-o", str(tmp_path / "setup.html")])
    browser.open(tmp_path / "setup.html")
    on_bore = (30 - 4 * 0.6, 10 + 4 * 0.8, 5)
    browser.click("#part", browser.place_of(on_bore))
    assert "hollow with diameter 8 along z" in browser.text("#reading")
    bore = browser.text("#reading").partition(":")[0]
    mark(browser, on_bore, "load", kind="bearing", x=1200, depth=3)
    browser.click("#opposite")
    mark(browser, (0, 10, 3), "hold", depth="")
    fill(browser, material="titanium", stress=500)
    script = saved(browser)
    assert f"solid=pf.near('{bore}', 3)" in script.read_text() and "size=4" in script.read_text()
    problem = runpy.run_path(script)["build"]()
    assert problem.measure(pf.mass(), 1) == approx(4.43e-9 * 6 * (800 - 16 * np.pi), rel=0.005)
    shank = pf.cells(lambda x: abs(x[0] - 10) < 2)
    assert problem.measure(pf.stress(shank), 1) == approx(1200 / 120, rel=0.1)


def test_the_page_never_takes_the_place_of_the_mesh(plate, capsys):
    mesh = next(plate.parent.glob("*.msh"))
    text = mesh.read_text()
    with pytest.raises(SystemExit, match="2"):
        main(["setup", str(mesh), "-o", str(mesh)])
    assert "ends in .html" in capsys.readouterr().err and mesh.read_text() == text

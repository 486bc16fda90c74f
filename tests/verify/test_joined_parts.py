"""Parts with joints, inertia relief or thermal strain: their decks against CalculiX, and their reactions."""

import numpy as np
import pytest
from bodies import grid, mesh_of, ring
from calculix import needs_calculix, nodal_peak, solved, table
from decks import COUPLING, KINEMATIC, abaqus, model_in
from parts import block, plain
from pytest import approx

import pcbb_fem as pf
from pcbb_fem.verify.conditions import load_cases_of

PULL = {"xmax": (1e-3, -2e-4)}
RIM = pf.faces(lambda x: (np.hypot(x[0], x[1]) > 2.99) & (x[0] > 2.7))
STOP = pf.faces(lambda x: (np.hypot(x[0], x[1]) > 2.99) & (x[1] > 2.7))


def plate(**settings):
    return pf.Elasticity(block(divisions=(32, 16)), **settings)


def halves():
    mesh = mesh_of(grid((1.5, 1), (24, 16)), grid((0.5, 1), (7, 13), (1.5, 0)))
    held = {"supports": {"a x0": "xy"}, "joints": pf.tie("a x1", "b x0")}
    return pf.Elasticity(mesh, **held, loads={"b x1": PULL["xmax"]})


def crank(divisions=(12, 64)):
    dim = len(divisions)
    held = {"supports": {"a x0": pf.pin()}, "springs": {STOP: (5, 0, 0)[:dim]}}
    return pf.Elasticity(ring(1, 3, divisions), **held, loads={RIM: (0, 1e-3, 0)[:dim]})


PHYSICS = {
    "pin": crank,
    "pin in 3D": lambda: crank((6, 48, 3)),
    "rigid": lambda: plate(
        supports={"xmin": "xy", pf.point(2, 0): {"y": 1e-3}},
        loads=PULL,
        joints=pf.rigid("xmax"),
        springs={"xmax": (0.1, 0.1)},
    ),
    "tie": halves,
    "inertia relief": lambda: plate(
        loads=[PULL, {"ymax": (0, 1e-3)}], masses={"xmin": 1}, inertia_relief=True
    ),
    "thermal strain": lambda: plate(
        supports={"xmin": "xy", "xmax": "x"}, expansion=1e-4, temperature_rise=[5, lambda x: 9 * x[1]]
    ),
}


def part_of(physics):
    problem = plain(physics, volume_fraction=(0, 1))
    centre = (-2, 0) if problem.centres.min() < 0 else (0.8, 0.5)
    return problem.verify(np.clip(10 * np.hypot(*(problem.centres[:, :2] - centre).T) - 2.5, 0, 1))


def test_a_point_load_on_bricks_reaches_the_part():
    mesh = block("hexahedron", (4, 2, 2))
    bar = pf.Elasticity(mesh, supports={"xmin": "xyz"}, loads={pf.point(2, 1, 0.5): (1, 0, 0)})
    assert load_cases_of(plain(bar).verify(1)._trial)[0].conditions[0].force == approx((-1, 0, 0), abs=1e-3)


def confirm(part, deck):
    part.write(deck)
    nodes = table(deck, "NODE")[0]
    for case, step in enumerate(solved(deck)["DISP"]):
        sizes = [np.linalg.norm(step[node]) for node in nodes[:, 0]]
        farthest = pf.point(*nodes[np.argmax(sizes), 1:])
        assert part.measure(pf.displacement(farthest, case=case)) == approx(max(sizes), rel=2e-3)
    assert part.measure(pf.stress()) == approx(nodal_peak(deck), rel=0.01)


@needs_calculix
@pytest.mark.parametrize("name", PHYSICS)
def test_calculix_confirms_the_part(name, tmp_path):
    confirm(part_of(PHYSICS[name]()), tmp_path / "part.inp")


@needs_calculix
@pytest.mark.parametrize("coupling", [KINEMATIC, COUPLING], ids=["kinematic", "distributing"])
def test_calculix_confirms_the_part_of_a_deck_whose_reference_node_has_a_spring(coupling, tmp_path):
    spring = "*ELEMENT, TYPE=SPRING1, ELSET=GROUND\n50, 100\n*SPRING, ELSET=GROUND\n3\n2."
    text = abaqus(
        "*CLOAD\n100, 3, -0.1\n100, 4, 0.2", "*BOUNDARY\n100, 2, 2, 0.01", model=f"{coupling}\n{spring}"
    )
    part = plain(model_in(tmp_path / "bar.inp", text.replace("*CLOAD", "*BOUNDARY\n100, 2\n*CLOAD"))).verify(
        1
    )
    confirm(part, tmp_path / "part.inp")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("tie", {"a x0": (-1e-3, 2e-4), "a x1": (1e-3, -2e-4), "b x0": (-1e-3, 2e-4)}),
        ("inertia relief", {"the part": (-1e-3, 2e-4)}),
        ("pin", {"a x0": (-1e-3, -1e-3)}),  # the spring's arm is the load's
    ],
)
def test_the_reactions_are_those_of_statics(name, expected):
    found = {each.name: each for each in load_cases_of(part_of(PHYSICS[name]())._trial)[0].conditions}
    for region, force in expected.items():
        assert found[region].force == approx(force, rel=0.02)
    if name == "pin":
        assert found["a x0"].moment == approx(0, abs=1e-6)

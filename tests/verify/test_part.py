"""The part that is made of a design: its shape, its analysis, and its files."""

import json
import re

import numpy as np
import pytest
import ufl
from calculix import needs_calculix, solved, table, von_mises
from parts import CELLS, WORLD, block, plain
from pytest import approx

import pcbb_fem as pf

DIVISIONS = {2: (32, 16), 3: (12, 6, 4)}


def pierced(problem, radius=0.3):
    """The block with a hole along z. It is grey over a cell, as a filter leaves it."""
    return np.clip(0.5 + 10 * (np.hypot(*(problem.centres[:, :2] - (1, 0.5)).T) - radius), 0, 1)


def plate(cell, **settings):
    dim = CELLS[cell]
    given = {"supports": {"xmin": "xyz"[:dim]}, "loads": {"xmax": (1, -0.2, 0)[:dim]}} | settings
    return plain(pf.Elasticity(block(cell, DIVISIONS[dim]), **given), volume_fraction=(0, 1))


def heated(cell, **settings):
    mesh = block(cell, DIVISIONS[CELLS[cell]])
    return plain(pf.Heat(mesh, source=1, flux={"xmax": 2}, temperature={"xmin": 20}, **settings))


def triangles_in(path):
    return np.frombuffer(path.read_bytes()[84:], [("n", "<f4", 3), ("x", "<f4", (3, 3)), ("", "<u2")])["x"]


@pytest.mark.parametrize("cell", CELLS)
def test_the_part_is_smooth_and_closed_and_keeps_its_flat_faces(cell, folder):
    problem = plate(cell, density=3)
    part, depth = problem.verify(pierced(problem)), 0.5 if CELLS[cell] == 3 else 1
    assert part.pieces == 1 and part.warnings == []
    assert part.mass == approx(3 * depth * (2 - np.pi * 0.3**2), rel=0.015)
    assert part.measure(pf.mass()) == approx(part.mass) and part.mesh.volume == approx(part.mass / 3)
    part.write(folder / "part.stl")
    corners = triangles_in(folder / "part.stl").astype(float)
    assert np.linalg.det(corners).sum() / 6 == approx(part.mass / 3, rel=1e-5)
    points, numbers = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    edges = numbers.reshape(-1, 3)[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).tolist()
    assert sorted(edges) == sorted(edge[::-1] for edge in edges) and len({*map(tuple, edges)}) == len(edges)
    on_box = (np.isclose(points, 0, atol=1e-6) | np.isclose(points, (2, 1, depth), atol=1e-6)).any(axis=1)
    radii = np.hypot(*(points[:, :2] - (1, 0.5)).T)
    assert radii.min() > 0.26 and radii[~on_box].max(initial=0) < 0.34


def test_the_stress_at_a_hole_is_howlands():
    strip = pf.Elasticity(
        pf.rectangle((4, 1), (160, 40)), supports={"xmin": "x", pf.point(0, 0): "y"}, loads={"xmax": (1, 0)}
    )
    problem = plain(strip)
    hole = np.clip(0.5 + 30 * (np.hypot(*(problem.centres - (2, 0.5)).T) - 0.25), 0, 1)
    assert problem.verify(hole).measure(pf.stress()) == approx(4.32, rel=0.06)  # for half the width


def test_a_solid_part_has_the_solid_meshs_answer_with_values_in_ufl():
    mesh = block(divisions=(16, 8))
    x = ufl.SpatialCoordinate(mesh.dolfinx)
    young, loads = 1 + x[0], {"ymax": pf.traction(ufl.as_vector([0, -x[0]]))}
    solid = pf.Elasticity(mesh, young=young, supports={"xmin": "xy"}, loads=loads, degree=2)
    part = plain(solid).verify(1)
    for response in pf.compliance(), pf.frequency(), pf.displacement("xmax", "y"):
        assert part.measure(response) == approx(pf.measure(solid, response), rel=3e-3)


def test_a_speck_is_dropped_with_a_note_and_a_kept_region_stays_whole(caplog):
    def pad(x):
        return (np.abs(x[0] - 1) < 0.13) & (x[1] > 0.45) & (x[1] < 0.75)

    solid = pf.Elasticity(
        block(divisions=(32, 16)), supports={"xmin": "xy"}, loads={pf.point(2, 0.25): (1, 0)}
    )
    problem = plain(solid, solid=pad)
    x, y = problem.centres.T
    part = problem.verify(1.0 * ((y < 0.5) | (np.hypot(x - 1.7, y - 0.8) < 0.12)))
    assert part.pieces == 1
    assert WORLD.rank or "dropped 1 loose speck" in caplog.text
    kept = pf.integral(lambda u, rho: over_pad(u))
    assert part.measure(kept) >= 0.25 * 0.25 * 0.97


def over_pad(u):
    x = ufl.SpatialCoordinate(u.function_space.mesh)
    within = ufl.And(ufl.lt(abs(x[0] - 1), 0.125), ufl.And(ufl.gt(x[1], 0.5), ufl.lt(x[1], 0.75)))
    return ufl.conditional(within, 1, 0) * ufl.dx(degree=6)


def test_a_part_in_pieces_says_so():
    problem = plate("quadrilateral")
    part = problem.verify(1.0 * (np.abs(problem.centres[:, 0] - 1) > 0.2))
    assert part.pieces == 2 and "could not be analysed" in part.warnings[0]
    with pytest.raises(pf.PcbbError, match="could not be analysed"):
        part.measure(pf.compliance())


@needs_calculix
@pytest.mark.parametrize(
    ("cell", "settings"),
    [
        (
            "hexahedron",
            {"loads": [{"xmax": pf.moment((1, 0, 0))}, {"xmax": (0, 1, 0)}], "pressure": {"ymax": 1}},
        ),
        ("tetrahedron", {"weight": (0, -1, 0), "springs": {"xmax": (0, 0.01, 0.01)}}),
        (
            "quadrilateral",
            {
                "thickness": 0.02,
                "young": {pf.cells(lambda x: x[0] < 0.5): 3, pf.cells(lambda x: x[0] > 0.5): 1},
            },
        ),
        ("triangle", {"plane": "strain"}),
        ("triangle", {}),  # as thick as it is high, and yet in plane stress
    ],
)
def test_calculix_confirms_the_parts_deck(cell, settings, tmp_path):
    problem, deck = plate(cell, **settings), tmp_path / "part.inp"
    part = problem.verify(pierced(problem))
    part.write(deck)
    fields = solved(deck)
    steps, exempt = fields["DISP"], set(table(deck, "NSET, NSET=EXEMPT")[0].ravel())
    for case, loads in enumerate(table(deck, "CLOAD")):
        work = sum(steps[case][int(node)][int(axis) - 1] * force for node, axis, force in loads)
        assert part.measure(pf.compliance(case=case)) == approx(work, rel=0.01)
        judged = np.array([stress for node, stress in fields["STRESS"][case].items() if node not in exempt])
        assert part.measure(pf.stress(case=case)) == approx(von_mises(judged).max(), rel=0.005)
    assert case + 1 == len(steps)


@needs_calculix
@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_calculix_confirms_a_conductor(cell, tmp_path):
    problem = heated(cell, convection={"ymax": (30, 10)}, surface_convection=(20, 15))
    part = problem.verify(pierced(problem))
    part.write(tmp_path / "part.inp")
    hottest = max(solved(tmp_path / "part.inp")["NDTEMP"][0].values())[0]
    assert part.measure(pf.temperature()) - 20 == approx(hottest - 20, rel=0.01, abs=1e-3)


def test_a_run_goes_on_until_its_part_meets_the_limits(folder):
    mesh = pf.rectangle((2, 1), (48, 24))
    tip = pf.faces(lambda x: (x[0] > 1.99) & (np.abs(x[1] - 0.5) < 0.13))
    beam = pf.Elasticity(mesh, supports={"xmin": "xy"}, loads={tip: (0, -1)})
    limits = [pf.displacement(tip) <= 70, pf.stress() <= 22]
    result = pf.Problem(beam, objective=pf.mass(), constraints=limits).optimize(output=folder, verify=True)
    assert result.success and "verified" in result.message and result.part.mass < 1.2
    for limit, standing in zip(limits, result.part.constraints):
        assert standing.met and standing.value == approx(result.part.measure(limit.response))
        assert standing.value <= limit.bound
    assert {"part.stl", "part.inp", "report.html"} <= {path.name for path in folder.iterdir()}
    assert json.loads((folder / "summary.json").read_text())["part"]["mass"] == result.part.mass
    stored = pf.load_result(folder)
    assert stored.density.mean() == approx(result.fun / 2) == stored.summary["volume_fraction"]
    exported = pf.export_stl(folder, folder / f"exported{WORLD.rank}.stl")
    assert np.array_equal(
        *(triangles_in(folder / name) for name in (f"exported{WORLD.rank}.stl", "part.stl"))
    )
    assert exported.volume == approx(result.part.mass, rel=1e-5)


def test_a_parts_deck_is_read_back(folder):
    part = plate("triangle").verify(1)  # whose cells are straight, as read_model makes them
    part.write(folder / "part.inp")
    again = pf.read_model(folder / "part.inp")
    assert pf.measure(again, pf.compliance()) == approx(part.measure(pf.compliance()), rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new"), [("CPS6", "CPE6"), (", 0., 0., ", ", 0.3, 0., "), ("CONSTANTS\n1", "CONSTANTS\n2")]
)
def test_other_engineering_constants_than_those_of_a_parts_deck_are_refused(folder, old, new):
    plate("triangle").verify(1).write(deck := folder / "part.inp")
    (changed := folder / f"changed{WORLD.rank}.inp").write_text(deck.read_text().replace(old, new))
    with pytest.raises(pf.InputError, match=r"ENGINEERING CONSTANTS of \*ELASTIC on line"):
        pf.read_model(WORLD.bcast(changed))


def test_a_limit_that_no_part_meets_is_no_success():
    solid = pf.Elasticity(block(divisions=(8, 4)), supports={"xmin": "xy"}, loads={"xmax": (0, -1)})
    # Linear cells are too stiff, so the design can meet what the true solid cannot.
    limit = pf.displacement("xmax") <= 1.01 * pf.measure(solid, pf.displacement("xmax"))
    result = pf.Problem(solid, objective=pf.mass(), constraints=[limit]).optimize(verify=True, progress=False)
    assert result.constraints[0].met and not result.part.constraints[0].met
    assert not result.success and "The part misses the limit" in result.warnings[0]


def test_a_part_that_meets_a_limit_which_its_design_misses_is_a_success():
    solid = pf.Elasticity(block(divisions=(8, 4)), supports={"xmin": "xy"}, loads={"xmax": (0, -1)})
    # Linear cells are too stiff, so only the part sags this far, even with the little void that it may have.
    limit = pf.displacement("xmax") >= 1.025 * pf.measure(solid, pf.displacement("xmax"))
    problem = pf.Problem(solid, volume_fraction=(0.999, 1), constraints=[limit])
    result = problem.optimize(verify=True, progress=False)
    assert not result.constraints[0].met and result.part.constraints[0].met
    assert result.success and "fell short" in result.message and "is not met" in result.warnings[0]


def test_what_cannot_be_verified_is_refused_before_the_run():
    flow = pf.Stokes(block(), velocity={"xmin": (1, 0)}, outlet="xmax")
    with pytest.raises(pf.InputError, match="Only Elasticity, Heat and Cooling"):
        plain(flow, objective="dissipation").optimize(verify=True, callback=pytest.fail)


@needs_calculix
def test_calculix_finds_the_frequency_with_the_attached_masses(tmp_path):
    problem, deck = plate("hexahedron", young=1e9, masses={"xmax": 2.0}), tmp_path / "part.inp"
    part = problem.verify(pierced(problem))
    part.write(deck)
    deck.write_text(deck.read_text().replace("*STATIC", "*FREQUENCY\n1"))
    solved(deck)
    first_mode = re.search(r"^ +1( +\S+){4}$", deck.with_suffix(".dat").read_text(), re.MULTILINE)
    assert part.measure(pf.frequency()) == approx(float(first_mode[0].split()[3]), rel=0.005)


def test_a_part_that_is_far_softer_than_its_design_is_warned_of():
    # One layer of linear triangles locks in bending.
    solid = pf.Elasticity(
        pf.rectangle((20, 1), (10, 1), cell="triangle"), supports={"xmin": "xy"}, loads={"xmax": (0, -1)}
    )
    result = pf.Problem(solid, volume_fraction=1).optimize(verify=True, progress=False)
    assert result.part.measure(pf.compliance()) == approx(4 * 20**3, rel=0.01) and result.fun < 2 * 20**3
    assert any("far worse than the design's" in warning for warning in result.warnings)

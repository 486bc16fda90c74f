"""Goodman's usage, against closed forms and CalculiX."""

import numpy as np
import pytest
from calculix import needs_calculix, solved, table, von_mises
from parts import CELLS, block, distorted, plain
from pytest import approx

import pcbb_fem as pf

MATERIAL = {"endurance": 20, "ultimate": 50}


def stressed(stresses, cell="quadrilateral", **settings):
    """A block with an even stress (xx, yy, xy) in each load case."""
    dim = CELLS[cell]
    corners = {(0, 0, 0): "xyz", (2, 0, 0): "yz", (0, 1, 0): "z"}
    supports = {pf.point(*at[:dim]): axes[: len(axes) + dim - 3] for at, axes in list(corners.items())[:dim]}
    loads = [
        {
            side: pf.traction((sign * x, sign * y, 0)[:dim])
            for sign, end in ((1, "max"), (-1, "min"))
            for side, x, y in ((f"x{end}", xx, xy), (f"y{end}", xy, yy))
        }
        for xx, yy, xy in stresses
    ]
    return pf.Elasticity(block(cell, move=distorted), young=1e3, supports=supports, loads=loads, **settings)


def cantilever(divisions):
    tip = pf.faces(lambda x: (x[0] > 1.99) & (abs(x[1] - 0.5) < 0.21))
    loads = [{tip: (0, -1)}, {tip: (1, 0.4)}]
    return pf.Elasticity(block(divisions=divisions), young=1e4, supports={"xmin": "xy"}, loads=loads)


@pytest.mark.parametrize("cell", ["quadrilateral", "tetrahedron"])
def test_even_stresses_have_goodmans_usage(cell):
    solid = stressed([(10, 0, 0), (-10, 0, 0), (4, 0, 0), (0, 10, 0), (10, 0, 6)], cell)
    expected = {
        (0, 1): 10 / 20,  # fully reversed
        (0, 2): 3 / 20 + 7 / 50,
        (None, 1): 5 / 20 + 5 / 50,  # pulsating: a compressive mean counts too
        (0, 3): 5 * 3**0.5 / 20 + 5 / 50,  # the stress turns, and its von Mises value does not change
        (4, 0): 3 * 3**0.5 / 20 + 127**0.5 / 50,
    }
    found = {cases: pf.measure(solid, pf.fatigue(cases, **MATERIAL)) for cases in expected}
    assert found == approx(expected, rel=1e-7)


@pytest.mark.parametrize("cases", [(0, 1), (1, None)])
def test_the_gradients_of_the_peak_and_of_the_local_limit(cases):
    usage = pf.fatigue(cases, **MATERIAL, exclude="xmin")
    assert pf.check_gradient(plain(cantilever((5, 5)), objective=usage, constraints=[usage <= 1])).passed


def test_under_a_reversed_load_the_limit_is_one_on_stress():
    mesh, tip = block(divisions=(16, 8)), pf.faces(lambda x: (x[0] > 1.99) & (abs(x[1] - 0.5) < 0.21))
    solid = pf.Elasticity(mesh, young=1e4, supports={"xmin": "xy"}, loads=[{tip: (0, -1)}, {tip: (0, 1)}])
    by_fatigue, by_stress = (
        pf.Problem(solid, objective=pf.mass(), constraints=[limit]).optimize(max_iter=10, progress=False)
        for limit in (pf.fatigue(**MATERIAL) <= 1, pf.stress(case=0) <= 20)
    )
    assert by_fatigue.density == approx(by_stress.density, abs=1e-3) and np.ptp(by_stress.density) > 0.5


def test_a_run_is_not_resumed_with_another_endurance(folder):
    def run(endurance):
        limit = pf.fatigue(endurance=endurance, ultimate=50) <= 1
        plain(cantilever((5, 5)), constraints=limit).optimize(max_iter=1, output=folder, resume=True)

    run(20)
    with pytest.raises(pf.InputError, match="limits"):
        run(21)


def calculix_usage(deck):
    exempt = {node for rows in table(deck, "NSET, NSET=EXEMPT") for node in rows.ravel()}
    first, second = (
        np.array([stress for node, stress in step.items() if node not in exempt])
        for step in solved(deck)["STRESS"]
    )
    return (von_mises((first - second) / 2) / 20 + von_mises((first + second) / 2) / 50).max()


@needs_calculix
def test_calculix_confirms_the_usage_of_a_part(folder):
    usage = pf.fatigue(**MATERIAL)
    problem = plain(cantilever((20, 10)), volume_fraction=(0, 1), constraints=[usage <= 0.9])
    part = problem.verify(np.clip(0.5 + 10 * (np.hypot(*(problem.centres - (0.7, 0.5)).T) - 0.3), 0, 1))
    part.write(folder / "part.inp")
    (limit,) = part.constraints
    assert limit.value == part.measure(usage) == approx(calculix_usage(folder / "part.inp"), rel=0.01)
    assert limit.case is None and limit.refined == approx(limit.value, rel=0.1)


@needs_calculix
def test_the_lightest_part_uses_up_its_fatigue_strength(folder):
    limit = pf.fatigue(**MATERIAL) <= 1
    problem = pf.Problem(cantilever((40, 20)), objective=pf.mass(), constraints=[limit])
    result = problem.optimize(output=folder, verify=True, progress=False)
    assert result.success and result.part.constraints[0].refined <= 1
    assert 0.9 < calculix_usage(folder / "part.inp") < 1.01
    assert "fatigue usage" in (folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cases": (0, 0)}, "two different"),
        ({"cases": 1}, "sequence of 2"),
        ({"cases": (0, -1)}, "whole number"),
        ({"cases": (0, 2)}, "last load case is 1"),
        ({"endurance": 0}, "endurance must be"),
        ({"endurance": 60}, "exceeds ultimate"),
        ({"exclude": lambda x: x[0] < 9}, "no cell for fatigue"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(pf.InputError, match=message):
        pf.measure(cantilever((5, 5)), pf.fatigue(**MATERIAL | arguments))

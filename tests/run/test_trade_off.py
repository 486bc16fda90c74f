"""Curves of the objective against a limit."""

import csv
import os
import signal

import numpy as np
import pytest
from matplotlib import pyplot
from parts import WORLD, block, conductor, insulated
from pytest import approx

import pcbb_fem as pf

TIP = pf.faces(lambda x: (x[0] > 1.99) & (abs(x[1] - 0.5) < 0.21))


def sheet(area):
    """A strip of variable thickness under tension. It is best when even, with a compliance of 4 / area."""
    strip = pf.Elasticity(block(), supports={"xmin": "x", pf.point(0, 0): "y"}, loads={"xmax": (1, 0)})
    limits = [pf.mass() <= area]
    return pf.Problem(
        strip, volume_fraction=(0.3, 1), constraints=limits, penalty=1, sharpness=0, units="mm N t"
    )


def truss(sag):
    beam = pf.Elasticity(block(divisions=(32, 16)), supports={"xmin": "xy"}, loads={TIP: (0, -1)})
    return pf.Problem(beam, objective=pf.mass(), constraints=[pf.displacement(TIP) <= sag])


def rows_in(folder):
    return list(csv.DictReader((folder / "trade_off.csv").read_text().splitlines()))


def test_the_curve_of_a_strip_is_a_hyperbola_and_a_point_out_of_reach_is_marked(folder):
    curve = pf.trade_off(sheet, [1.2, 0.4, 1.6], output=folder, progress=False)
    assert [result.success for result in curve] == [True, False, True]
    assert [result.fun for result in curve] == approx([4 / 1.2, 4 / 0.6, 4 / 1.6], rel=0.01)
    assert 0.6 < curve[2].history["volume_fraction"][0] < 0.8  # the failed design, at 0.3, is passed over
    rows = rows_in(folder)
    assert [row["success"] for row in rows] == ["1", "0", "1"] and "not met" in rows[1]["message"]
    assert pf.load_result(folder / rows[2]["folder"]).summary["objective"] == float(rows[2]["objective"])
    assert (folder / "trade_off.png").read_bytes().startswith(b"\x89PNG")
    if figure := curve.plot():
        chart, *panels = figure.axes
        assert (chart.get_xlabel(), chart.get_ylabel()) == ("limit on mass", "compliance, N·mm")
        assert [line.get_xdata().tolist() for line in chart.lines] == [[1.2, 1.6], [0.4]]
        assert [("FAILED" in each.get_title(), len(each.images)) for each in panels] == [
            (1, 1),
            (0, 1),
            (0, 1),
        ]
        pyplot.close(figure)


def test_later_points_take_fewer_evaluations_than_separate_runs_and_are_as_light():
    _, *warm = pf.trade_off(truss, [80, 70, 60, 50], progress=False)
    alone = [truss(sag).optimize(progress=False) for sag in (70, 60, 50)]
    assert all(ours.success and ours.fun < 1.03 * theirs.fun for ours, theirs in zip(warm, alone))
    assert sum(result.nfev for result in warm) < 0.7 * sum(result.nfev for result in alone)


def test_an_interrupted_curve_resumes_on_its_path(folder):
    def build(share):
        return conductor(volume_fraction=share)

    def run(values, callback, output=folder):
        return pf.trade_off(build, values, output=output, callback=callback, progress=False)

    def interrupt(result):
        if result.history["volume_fraction"][-1] > 0.45 and result.nit == 2:
            os.kill(os.getpid(), signal.SIGINT)

    assert len(run([0.4, 0.5, 0.6], interrupt)) == len(rows_in(folder)) == 1
    seen = []
    resumed, unbroken = run([0.4, 0.5], seen.append), run([0.4, 0.5], None, None)
    assert [result.nit for result in seen] == list(range(3, unbroken[1].nit + 1))
    assert resumed[1].x == approx(unbroken[1].x, abs=1e-6) and len(rows_in(folder)) == 2


def test_a_solver_that_fails_costs_one_point_and_meshes_may_differ(folder):
    def build(cells):
        if cells == 1:
            return conductor(pf.rectangle((1, 3), (4, 8)), penalty=1)
        return conductor(block(divisions=(2 * cells, cells)), penalty=1) if cells else insulated()

    curve = pf.trade_off(build, [4, 0, 8, 1], progress=False)
    assert [result.success for result in curve] == [True, False, True, True]
    assert np.isnan(curve[1].fun) and repr(curve[1]).startswith("Failed.")
    assert curve[2].history["objective"][0] < build(8).evaluate(0.4)[0]
    assert (figure := curve.plot()) or WORLD.rank
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("build", "values", "message"),
    [
        (sheet, [], "must list the numbers"),
        (sheet, 3, "must list the numbers"),
        (sheet, [3, "4"], "Each of values"),
        (sheet, [3, 3.0], "twice"),
        (None, [3], "function from a value to a Problem"),
        (lambda value: None, [3], "function from a value to a Problem"),
    ],
)
def test_mistakes(build, values, message):
    with pytest.raises(pf.InputError, match=message):
        pf.trade_off(build, values)

"""Numbers with the names of their units, and a limit's row in the summary."""

import pytest

import pcbb_fem as pf
from pcbb_fem.report.summary import Check
from pcbb_fem.report.units import Unit, units_of


@pytest.mark.parametrize(
    ("units", "quantity", "value", "shown"),
    [
        ("mm N t", "mass", 0.00014209, "142.1 g"),
        ("mm N t", "mass", 0.0023, "2.3 kg"),
        ("m N kg", "mass", 2300, "2.3 t"),
        ("in lbf slinch", "mass", 0.00014209, "1.421e-4 slinch"),
        ("mm N t", "stress", 198.04, "198 MPa"),
        ("mm N t", "stress", 0.5, "0.5 MPa"),
        ("m N kg", "stress", 1.98e8, "198 MPa"),
        ("m N kg", "stress", 2500, "2.5 kPa"),
        ("mm kN kg", "stress", 0.198, "198 MPa"),
        ("in lbf slinch", "stress", 36000, "36000 psi"),
        ("yd lbf stone", "stress", 5, "5 lbf/yd²"),
        ("mm N t", "frequency", 900, "900 Hz"),
        ("in lbf slinch", "frequency", 900, "900 Hz"),
        ("mm kN kg", "frequency", 0.9, "900 Hz"),  # its time is in milliseconds
        ("mm N kg", "frequency", 900, "900"),  # and this has no usual unit of time
        ("mm N t", "density", 2.7e-9, "2.7e-9 t/mm³"),
        (None, "mass", 0.00014209, "1.421e-4"),
    ],
)
def test_a_value_is_shown_in_its_unit(units, quantity, value, shown):
    assert units_of(units).of(quantity, value).text(value) == shown


@pytest.mark.parametrize("units", ["mm", "N mm t", "mm N t s", "", 5, ("mm", "N", "t")])
def test_bad_units_are_refused_with_an_example(units):
    heat = pf.Heat(pf.rectangle((1, 1), (4, 4)), source=1, temperature={"xmin": 0})
    with pytest.raises(pf.InputError, match='length, force and mass in that order, as in "mm N t"'):
        pf.Problem(heat, volume_fraction=0.5, units=units)


@pytest.mark.parametrize(
    ("value", "shown"), [(200.0004, "200.0004"), (199.996, "199.996"), (203.79, "203.8")]
)
def test_rounding_never_puts_a_value_on_its_limit(value, shown):
    assert Check("stress", Unit("MPa"), value, 200, True, value <= 200).cells()[1] == f"{shown} MPa"


def test_units_label_a_run_and_leave_it_the_same_problem(folder, capsys):
    def run(units, max_iter):
        mesh = pf.rectangle((200, 100), (8, 4))
        beam = pf.Elasticity(
            mesh, young=7e4, density=2.7e-9, supports={"xmin": "xy"}, loads={"xmax": (0, -500)}
        )
        problem = pf.Problem(beam, objective=pf.mass(), constraints=[pf.stress() <= 200], units=units)
        return problem.optimize(output=folder, resume=True, max_iter=max_iter)

    first, second = run(None, 2), run("mm N t", 4)
    assert second.history["objective"][:3].tolist() == first.history["objective"].tolist()
    if pf.rectangle((1, 1), (4, 4)).comm.rank == 0:
        verdict, limit = capsys.readouterr().out.splitlines()[-2:]
        assert f"Objective {1e6 * second.fun:.6g} g after" in verdict and "a limit of 200 MPa" in limit
        assert pf.load_result(folder).summary["units"] == "mm N t"

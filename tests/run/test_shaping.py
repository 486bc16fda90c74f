"""The shape stage: known optima, what it has to keep, and what it saves."""

import json
import signal
import subprocess
import sys

import dolfinx
import numpy as np
import pytest
import ufl
from calculix import needs_calculix, nodal_peak
from parts import ROOT, WORLD, plain
from pytest import approx

import pcbb_fem as pf
from pcbb_fem.run.shaping import ShapeStage
from pcbb_fem.shape.space import Rules, ShapeSpace
from pcbb_fem.verify.geometry import judge_surface

TIP = pf.faces(lambda x: (x[0] > 199) & (abs(x[1] - 50) < 13))

SCRIPT = """
import sys, pcbb_fem, mpi4py.MPI
sys.path[:0] = sys.argv[2:]
from test_shaping import stiff
stiff().optimize(output=sys.argv[1], verify=True)
"""


def beam(divisions=(32, 16), **settings):
    given = {"young": 70e3, "thickness": 5, "supports": {"xmin": "xy"}, "loads": {TIP: (0, -5e3)}} | settings
    return pf.Elasticity(pf.rectangle((200, 100), divisions), **given)


def two_bars(problem):
    x, y = problem.centres.T
    return 1.0 * (np.abs(np.abs(y - 50) - (200 - x) / 5) < 11)


def lightest(physics, *limits, **settings):
    return pf.Problem(
        physics, objective=pf.mass(), constraints=limits, filter_radius=0, sharpness=0, **settings
    )


def nodes_of(part):
    return np.vstack(WORLD.allgather(part.mesh.dolfinx.geometry.x[:, : part.mesh.dim]))


def test_a_hole_under_stresses_of_two_to_one_becomes_the_ellipse():
    mesh = pf.rectangle((10, 10), (50, 50))  # a quarter, whose cells are small at the hole
    mesh.dolfinx.geometry.x[:] = 10 * (mesh.dolfinx.geometry.x / 10) ** 1.6
    plate = pf.Elasticity(
        mesh, young=1e4, supports={"xmin": "x", "ymin": "y"}, pressure={"xmax": -2, "ymax": -1}
    )
    problem = plain(plate, objective=pf.stress(), volume_fraction=1 - np.pi / 400)
    circle = np.clip(0.5 + 3 * (np.hypot(*problem.centres.T) - 1), 0, 1)
    assert problem.verify(circle).measure(pf.stress()) / 2 == approx(2.5, rel=0.05)
    part = problem.optimize_shape(circle, progress=False)
    assert part.success and part.measure(pf.stress()) / 2 == approx(1.5, rel=0.05)
    x, y = nodes_of(part).T
    assert x[y < 1e-9].min() / y[x < 1e-9].min() == approx(2, rel=0.1)


def test_a_bar_that_fills_its_design_space_thins_to_force_over_stress():
    end = pf.faces(lambda x: (x[0] > 119) & (x[1] < 8.1))
    bar = pf.Elasticity(  # the upper half
        pf.rectangle((120, 16), (30, 4)),
        young=70e3,
        supports={"xmin": "x", "ymin": "y"},
        loads={end: (700, 0)},
    )
    part = lightest(bar, pf.stress() <= 100).optimize_shape(1.0, progress=False)
    x, y = nodes_of(part).T
    assert part.success and part.exempt == []
    assert y[np.abs(x - 60) < 20].max() == approx(7, rel=0.05)


@needs_calculix
def test_the_l_brackets_corner_is_rounded_and_passes(tmp_path):
    square = pf.rectangle((100, 100), (30, 30)).dolfinx
    arms = dolfinx.mesh.locate_entities(square, 2, lambda x: np.minimum(x[0], x[1]) < 40.1)
    mesh = pf.Mesh(dolfinx.mesh.create_submesh(square, 2, arms)[0])
    tip = pf.faces(lambda x: (x[0] > 99) & (x[1] > 26))
    bracket = pf.Elasticity(mesh, young=70e3, supports={"ymax": "xy"}, loads={tip: (0, -200)})
    problem = pf.Problem(bracket, objective=pf.mass(), constraints=[pf.stress() <= 130])
    sharp = problem.verify(1.0)
    assert not sharp.success and "(40, 40)" in " ".join(sharp.warnings)
    result = problem.optimize(verify=True, output=tmp_path, progress=False)
    assert result.success and result.part.mass < 0.5 * mesh.volume
    assert np.hypot(*(nodes_of(result.part) - 40).T).min() > 0.1
    assert nodal_peak(tmp_path / "part.inp") < 1.01 * 130


def test_a_kept_sharp_corner_fails_though_it_is_below_the_limit_on_the_first_mesh():
    hole = pf.cells(lambda x: np.maximum(abs(x[0] - 100), abs(x[1] - 50)) < 12.5)
    physics = beam(loads={"xmax": (2e4, 0)})
    free = lightest(physics, pf.stress() <= 1e4, void=hole).verify(1.0)
    peak = free.constraints[0]
    assert (
        free.success and np.abs(np.subtract(peak.place, (100, 50))) == approx(12.5, abs=2) and peak.case == 0
    )
    part = lightest(physics, pf.stress() <= 1.1 * peak.value, void=hole).verify(1.0)
    assert part.constraints[0].margin == approx(1 - 1 / 1.1) and not part.constraints[0].met
    assert not part.success and "keeps rising" in " ".join(part.warnings)


def test_the_rims_of_a_clamp_and_a_point_load_are_exempt_and_listed():
    part = lightest(beam(loads={pf.point(200, 50): (0, -5e3)}), pf.stress() <= 200).verify(1.0)
    zones = sorted((zone.place, zone.name, zone.radius) for zone in part.exempt)
    assert np.array([place for place, *_ in zones]) == approx(np.array([[0, 0], [0, 100], [200, 50]]), abs=3)
    assert "rim" in zones[0][1] and "point load" in zones[2][1] and zones[0][2] == approx(6.25, rel=0.01)
    assert part.success and max(zone.stress for zone in part.exempt) > 200 > part.measure(pf.stress())
    assert "Exempt within" in str(part)


@needs_calculix
def test_what_a_limit_leaves_out_is_listed_and_exempt_in_the_deck(folder):
    root = pf.cells(lambda x: x[0] < 50)
    part = lightest(beam(), pf.stress(exclude=root) <= 200).verify(1.0)
    part.write(folder / "part.inp")
    zone = part.exempt[-1]
    assert zone.radius == 0 and zone.place[0] < 50 and zone.stress > part.constraints[0].value
    assert part.constraints[0].value == approx(5e3 * 150 / (5 * 100**2 / 6), rel=0.03)
    assert WORLD.rank or nodal_peak(folder / "part.inp") == approx(part.constraints[0].value, rel=0.005)


def test_a_column_that_its_stress_limit_would_let_buckle_stays_thick_enough():
    end = pf.faces(lambda x: (x[0] > 199) & (abs(x[1] - 8) < 2.1))
    column = pf.Elasticity(
        pf.rectangle((200, 16), (100, 8)), young=70e3, supports={"xmin": "xy"}, loads={end: (-150, 0)}
    )
    part = lightest(column, pf.stress() <= 200).optimize_shape(1.0, progress=False)
    prism = (12 * 150 * 400**2 / (np.pi**2 * 70e3)) ** (1 / 3)  # Euler's; a tapered column needs less
    assert part.success and 1 <= part.buckling < 1.1 and 0.85 < part.mass / (200 * prism) < 1.05


def test_a_faint_member_that_smoothing_loses_is_kept():
    problem = lightest(beam(), pf.displacement(TIP) <= 2)
    x, y = problem.centres.T
    strut = 0.55 * (np.abs(x - 78) < 3) * (np.abs(y - 50) < 25)
    part = problem.optimize_shape(np.maximum(two_bars(problem), strut), max_iter=0, progress=False)
    x, y = nodes_of(part).T
    assert part.pieces == 1 and np.hypot(x - 78, y - 50).min() < 3


def test_a_dead_end_is_cut_off_and_a_brace_is_not():
    problem = lightest(beam(), pf.displacement(TIP) <= 2)
    x, y = problem.centres.T
    stub, brace = (np.abs(x - 162.5) < 7) & (y > 50), np.abs(x - 62.5) < 7
    part = problem.optimize_shape(np.maximum(two_bars(problem), stub | brace), max_iter=18, progress=False)
    x, y = nodes_of(part).T
    assert y[x > 150].max() < 82 and np.hypot(x - 62.5, y - 50).min() < 4


def test_a_part_whose_check_is_cut_short_is_not_verified(monkeypatch):
    def interrupting(stage, *_):
        stage.state.finished = True
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(ShapeStage, "advance", interrupting)
    part = lightest(beam(), pf.stress() <= 200).optimize_shape(1.0, progress=False)
    assert part.constraints[0].met and not part.success and "cut short" in part.warnings[0]


@pytest.mark.parametrize("factor", [0.8, 1.25])
def test_a_column_is_checked_against_eulers_load_though_nobody_asked(factor):
    euler = np.pi**2 * 70e3 * (4**3 / 12) / (2 * 200) ** 2
    column = pf.Elasticity(
        pf.rectangle((200, 4), (100, 2)),
        young=70e3,
        supports={"xmin": "xy"},
        loads={"xmax": (-euler / factor, 0)},
    )
    part = lightest(column, pf.stress() <= 200).verify(1.0)
    assert part.buckling == approx(factor, rel=0.01)
    assert part.success == (factor > 1) == ("buckles" not in " ".join(part.warnings))


def test_a_kept_region_that_no_load_needs_is_joined_and_a_void_stays_open():
    pad = pf.cells(lambda x: (x[0] > 175) & (x[1] > 87.5))
    window = pf.cells(lambda x: (abs(x[0] - 50) < 12.5) & (abs(x[1] - 62.5) < 12.5))
    problem = lightest(beam(), pf.displacement(TIP) <= 2, solid=pad, void=window)
    assert problem.verify(two_bars(problem)).pieces == 2
    part = problem.optimize_shape(two_bars(problem), progress=False)
    assert part.success and part.pieces == 1 and 0 <= part.constraints[0].margin < 0.02
    x, y = nodes_of(part).T
    assert np.maximum(abs(x - 50), abs(y - 62.5)).min() > 12.5 - 1e-6
    assert part.measure(pf.integral(lambda u, rho: over(u, 175, 87.5))) == approx(25 * 12.5, rel=0.02)


def test_what_is_kept_or_void_near_a_region_has_that_thickness_on_the_part():
    centres = (150, 50), (50, 62.5)
    kept, void = (pf.near(pf.point(*centre), radius) for centre, radius in zip(centres, (36, 14)))
    problem = lightest(beam(), pf.displacement(TIP) <= 2, solid=kept, void=void)
    part = problem.optimize_shape(np.maximum(two_bars(problem), problem.centres[:, 1] > 55), progress=False)
    from_kept, from_void = (np.hypot(*(nodes_of(part) - centre).T) for centre in centres)
    x, y = nodes_of(part).T
    assert part.success and from_void.min() > 14
    idle = (x > 150) & (x < 160)  # where the part has nothing else to do
    assert from_kept[idle].max() == approx(36.5, abs=0.5)
    hole = lightest(beam(), pf.displacement(TIP) <= 2, void=void).verify(1.0)
    assert 14 < np.hypot(*(nodes_of(hole) - centres[1]).T).min() < 14.7


def over(u, left, bottom):
    x = ufl.SpatialCoordinate(u.function_space.mesh)
    return ufl.conditional(ufl.And(ufl.gt(x[0], left), ufl.gt(x[1], bottom)), 1, 0) * ufl.dx(degree=10)


@pytest.mark.parametrize(
    ("rule", "figure"),
    [
        ({"min_member": 20}, "too_thin"),
        ({"process": pf.milling(["x", "-x"])}, "out_of_reach"),
        ({"symmetry": "y"}, "off_mirror"),
    ],
)
def test_a_rule_holds_on_the_parts_surface(rule, figure):
    physics = beam(loads={TIP: (1e3, -5e3)})
    problem = pf.Problem(physics, objective=pf.mass(), constraints=[pf.displacement(TIP) <= 2], **rule)
    part = problem.optimize(verify=True, progress=False).part
    assert part.success and part.making[figure] < 0.01


def test_a_surface_that_breaks_a_rule_is_no_success():
    study = plain(beam(), volume_fraction=(0, 1))
    part = study.verify(two_bars(study))
    trial = part._trial
    rules = {
        "symmetry": "x",
        "min_member": 30,
        "process": [{"name": "printing", "directions": [[0, 1]], "angle": 45}],
    }
    figures, faults = trial.source.on_first_rank(
        lambda: judge_surface(
            trial.body, trial.source.space.background, 4, Rules(rules, False), trial.design.mesh
        )
    )
    assert min(figures[name] for name in ("too_thin", "unsupported", "off_mirror")) > 0.3 and len(faults) >= 3


def test_the_stiffest_part_keeps_to_its_volume_fraction():
    problem = plain(beam(), volume_fraction=0.35)
    part = problem.optimize_shape(two_bars(problem), progress=False)
    assert part.success and 0.345 < part.mesh.volume / 2e4 <= 0.35
    assert not problem.verify(1.0).success


def test_a_failed_remeshing_costs_a_step(monkeypatch):
    calls, meshed = [], ShapeSpace.meshed

    def unreliable(*arguments):
        calls.append(1)
        if len(calls) in (2, 4):
            raise pf.SolverError("Mmg could not mesh the part.")
        return meshed(*arguments)

    monkeypatch.setattr(ShapeSpace, "meshed", unreliable)
    problem = lightest(beam(), pf.displacement(TIP) <= 2)
    assert problem.optimize_shape(two_bars(problem), progress=False).success
    assert WORLD.rank or len(calls) > 2


@pytest.mark.skipif(WORLD.size > 1, reason="starts a program")
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_the_best_part_is_on_disk_after_a_signal_and_the_stage_resumes(number, tmp_path, capsys):
    command = [sys.executable, "-u", "-c", SCRIPT, tmp_path, ROOT / "tests", ROOT / "tests" / "run"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        rounds = (line for line in run.stdout if line.startswith("shape"))
        assert next(rounds) and int(next(rounds).split()[1]) > 0
        run.send_signal(number)
        run.communicate(timeout=60)
    assert run.returncode == (0 if number == signal.SIGTERM else -number)
    assert pf.export_stl(tmp_path, tmp_path / "so_far.stl").volume > 0 and (tmp_path / "part.inp").exists()
    assert not (tmp_path / "summary.json").exists()
    result = stiff().optimize(output=tmp_path, verify=True, resume=True)
    assert result.success and int(capsys.readouterr().out.split()[1]) > 0
    summary = json.loads((tmp_path / "summary.json").read_text())["part"]
    again = stiff().optimize(output=tmp_path, verify=True, resume=True, progress=False)
    assert again.part.mass == approx(summary["mass"], rel=1e-12) and again.success


def stiff():
    return pf.Problem(beam(), objective=pf.mass(), constraints=[pf.displacement(TIP) <= 1.5])


def test_a_stored_part_of_another_problem_is_not_resumed(folder):
    loose, tight = (lightest(beam(), pf.displacement(TIP) <= most) for most in (2.5, 2))
    assert loose.optimize_shape(two_bars(loose), output=folder, progress=False).success
    assert {"part.stl", "part.inp", "report.html"} <= {path.name for path in folder.iterdir()}
    assert tight.optimize_shape(two_bars(tight), output=folder, resume=True, progress=False).success

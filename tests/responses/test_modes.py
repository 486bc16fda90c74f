"""Frequencies and load factors against closed forms, published values and CalculiX."""

import re
import subprocess

import numpy as np
import pytest
from calculix import needs_calculix
from parts import WORLD, block, plain
from pytest import approx
from scipy.linalg import eigh

import pcbb_fem as pf


def test_a_bar_sounds_its_odd_harmonics():
    bar = pf.Elasticity(
        pf.rectangle((2, 0.1), (40, 1)),
        young=9,
        poisson=0,
        density=4,
        supports={"xmin": "x", "boundary": "y"},
        degree=2,
    )
    assert [pf.measure(bar, pf.frequency(k)) for k in (1, 2, 3)] == approx(
        np.array([1, 3, 5]) * 1.5 / 8, rel=1e-5
    )


def test_a_heavy_mass_on_a_light_bar():
    bar = pf.Elasticity(
        block(), young=8, poisson=0, density=1e-9, masses={"xmax": 3}, supports={"xmin": "x", "boundary": "y"}
    )
    assert 2 * np.pi * pf.measure(bar, pf.frequency()) == approx(np.sqrt(8 / 2 / 3))


def test_the_uniform_clamped_beam_has_pymotos_frequencies():
    beam = pf.Elasticity(pf.rectangle((8, 1), (160, 20)), young=1e7, supports={"xmin": "xy", "xmax": "xy"})
    found = [2 * np.pi * pf.measure(beam, pf.frequency(k), 0.5) for k in (1, 2, 3)]
    assert found == approx([145.569, 363.049, 622.558], abs=1.5e-3)


def test_the_solid_column_has_the_published_load_factor():
    pad = pf.faces(lambda x: (x[0] > 1.999) & (abs(x[1] - 0.5) < 8.01 / 30))
    column = pf.Elasticity(pf.rectangle((2, 1), (60, 30)), supports={"xmin": "xy"}, loads={pad: (-1e-3, 0)})
    assert pf.measure(column, pf.buckling()) == approx(42.980, abs=1e-3)


@pytest.mark.skipif(WORLD.size > 1, reason="the reference is a dense matrix")
@pytest.mark.parametrize("pitch", [6, 8, 12])
def test_hinged_cells_in_tension_do_not_hide_the_load_factor(pitch):
    physics = pf.Elasticity(block(divisions=(24, 12)), supports={"xmin": "xy"}, loads={"xmax": (0, -1e-3)})
    problem = plain(physics, objective=pf.mass(), constraints=[pf.buckling() >= 1])
    i, j = (12 * problem.centres.T).astype(int)
    density = 1.0 * ((j < 4) | (j > 7) | (i > 21) | ((i + j) % pitch == 2))  # a web of diagonal chains
    factor = problem.measure(pf.buckling(), density)
    analysis = problem._study.analysis
    solver, (pencil,) = analysis.equation.solvers[0], analysis.pencils.values()
    free = np.eye(solver.operator.own)[~solver.operator.fixed]
    matrices = (free @ np.array([*map(each.times, free)]).T for each in (pencil.spectrum.other, solver))
    inverses = eigh(*matrices, eigvals_only=True)
    assert inverses[0] < -100 * inverses[-1] and factor == approx(1 / inverses[-1], rel=1e-5)


def test_eulers_column_in_its_worst_case_and_none_under_tension():
    loads = [{"xmax": (force, 0)} for force in (-1, -2, 1)]
    column = pf.Elasticity(
        pf.rectangle((50, 1), (50, 2)), young=1e5, poisson=0, supports={"xmin": "xy"}, loads=loads, degree=2
    )
    euler = np.pi**2 * 1e5 / 12 / (4 * 50**2)
    assert pf.measure(column, pf.buckling(0)) == approx(euler, rel=1e-3)
    assert pf.measure(column, pf.buckling()) == approx(euler / 2, rel=1e-3)
    assert pf.measure(column, pf.buckling(2)) == np.inf


@pytest.mark.parametrize("void", [0, 0.02, 0.06])
def test_void_round_a_part_has_no_modes_of_its_own(void):
    def values(height, density):
        pad = pf.faces(lambda x: (x[0] > 3.999) & (x[1] < 0.501))
        mesh = pf.rectangle((4, height), (32, round(8 * height)))
        problem = plain(pf.Elasticity(mesh, supports={"xmin": "xy"}, loads={pad: (-1e-3, 0)}))
        x = np.where(problem.centres[:, 1] < 0.5, 1, density)
        return [problem.measure(response, x) for response in (pf.frequency(), pf.buckling())]

    assert values(1.5, void) == approx(values(0.5, 1), rel=0.04 if void else 1e-5)


def square_column(divisions=(16, 4, 4)):
    mesh = pf.box((8, 1, 1), divisions)
    return pf.Elasticity(mesh, young=1e4, density=2, supports={"xmin": "xyz"}, loads={"xmax": (-1, 0, 0)})


@pytest.mark.parametrize("divisions", [(16, 4, 4), (32, 6, 6)], ids=["direct", "multigrid"])
def test_a_repeated_frequency_is_found_twice_and_has_a_gradient(divisions):
    column = square_column(divisions)
    first, second, third = (pf.measure(column, pf.frequency(k)) for k in (1, 2, 3))
    assert second == approx(first, rel=1e-8) and third > 3 * first
    assert pf.check_gradient(plain(column, objective=-pf.frequency() - 1e-2 * pf.buckling()), 0.6)


def test_a_mesh_too_small_for_an_iterative_method():
    mesh = pf.rectangle((1, 1), (1, WORLD.size))
    cell = pf.Elasticity(mesh, poisson=0, supports={"xmin": "x", "boundary": "y"})
    assert 2 * np.pi * pf.measure(cell, pf.frequency()) == approx(3**0.5)


def by_calculix(folder, step):
    """What CalculiX prints for the square column, on the same cells."""
    index = np.arange(17 * 5 * 5).reshape(17, 5, 5) + 1
    lines = ["*NODE, NSET=NALL"] + [
        f"{n}, {i / 2}, {j / 4}, {k / 4}" for (i, j, k), n in np.ndenumerate(index)
    ]
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    lines.append("*ELEMENT, TYPE=C3D8, ELSET=EALL")
    for number, (i, j, k) in enumerate(np.ndindex(16, 4, 4), 1):
        lines.append(
            ", ".join(map(str, [number, *(index[i + a, j + b, k + c] for c in (0, 1) for a, b in ring)]))
        )
    lines += ["*BOUNDARY", *(f"{n}, 1, 3" for n in index[0].ravel())]
    lines += [
        "*MATERIAL, NAME=M",
        "*ELASTIC",
        "1e4, 0.3",
        "*DENSITY",
        "2.",
        "*SOLID SECTION, ELSET=EALL, MATERIAL=M",
    ]
    shares = np.outer(*[np.array([1, 2, 2, 2, 1]) / 8] * 2)
    loads = ["*CLOAD", *(f"{n}, 1, {-share}" for n, share in zip(index[-1].ravel(), shares.ravel()))]
    (folder / "job.inp").write_text(
        "\n".join([*lines, "*STEP", step, *loads * ("BUCKLE" in step), "*END STEP", ""])
    )
    subprocess.run(["ccx", "job"], cwd=folder, check=True, capture_output=True)
    rows = re.findall(r"^ +\d+((?: +[-\d.]+E[-+]\d+)+)", (folder / "job.dat").read_text(), re.MULTILINE)
    return [list(map(float, row.split())) for row in rows]


@needs_calculix
def test_frequencies_and_the_load_factor_are_those_of_calculix(tmp_path):
    column = square_column()
    expected = [row[2] for row in by_calculix(tmp_path, "*FREQUENCY\n5")[:5]]
    assert [pf.measure(column, pf.frequency(k)) for k in range(1, 6)] == approx(expected, rel=1e-5)
    assert pf.measure(column, pf.buckling()) == approx(
        by_calculix(tmp_path, "*BUCKLE\n2, 1e-8")[0][0], rel=1e-4
    )

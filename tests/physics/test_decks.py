"""`read_model` against CalculiX, on decks of our own and on public ones."""

import contextlib
import itertools
import json

import numpy as np
import pytest
from calculix import needs_calculix, solved
from decks import (
    AT_20,
    BRICKS,
    COUPLING,
    KINEMATIC,
    LUMP,
    POINTS,
    RIGID_BODY,
    SPRINGS,
    TIPS,
    abaqus,
    model_in,
    nastran,
)
from parts import ROOT, WORLD, integral, plain
from pytest import approx

import pcbb_fem as pf
from pcbb_fem.cli.stated import kept_cells, stated_problem
from pcbb_fem.physics.general import model_of

PUBLIC = ROOT.parent / "shared" / "decks"
EXPECTED = json.loads((PUBLIC / "expected.json").read_text())["decks"] if PUBLIC.exists() else {}


def displacements(physics, case=0):
    """Those of all nodes of the solid part, by their coordinates."""
    state = plain(physics).state(1, case)
    own = zip(
        map(tuple, physics.space.tabulate_dof_coordinates().round(6)),
        state.x.array.reshape(-1, physics.mesh.dim),
    )
    return dict(itertools.chain(*WORLD.allgather(list(own))))


def total_force(physics, case):
    model = model_of(physics, "a test")
    model.enter(case)
    weight = 0 if model.weight is None else np.array([integral(w * model.mesh.dx) for w in model.weight])
    return WORLD.allreduce(model.loads[case].reshape(-1, 3).sum(axis=0)) + weight


def on_bar(physics, case=0):
    found = displacements(physics, case)
    return np.array([found[point] for point in POINTS.values()])


DECKS = {
    "forces add up within a step, and carry over": abaqus(
        "*CLOAD\nTIP, 3, -1.\n45, 3, -2.", "*CLOAD\n45, 3, 4.\n41, 2, 1.", "*CLOAD, OP=NEW\n37, 1, 3."
    ),
    "pressure": abaqus("*DLOAD\n4, P2, 3.\n16, P2, 1.", "*DLOAD\n16, P2, -5.", "*DLOAD, OP=NEW\n15, P5, 1."),
    "pressure on a surface": abaqus("*DSLOAD\nEND, P, 2.", "*CLOAD\n45, 2, 1."),
    "gravity and spin": abaqus(
        "*DLOAD\nBAR, GRAV, 9.8, 0., 0.6, -0.8", "*DLOAD, OP=NEW\nALU, CENTRIF, 4., -1., 0., 0., 0., 0., 1."
    ),
    "moved supports": abaqus(
        "*BOUNDARY\nTIP, 3, 3, 0.1\n45, 1, 1, -0.02",
        "*CLOAD\n27, 2, 5.",
        "*BOUNDARY, OP=NEW\nROOT, 1, 3",
    ),
    "a distributing coupling": abaqus("*CLOAD\n100, 3, -1.\n100, 2, 0.5", model=COUPLING),
    "a coupling that lists only a rotation": abaqus(
        "*CLOAD\n100, 3, 1.\n100, 4, 1.", model=COUPLING.replace("1, 6", "4, 4")
    ),
    "what a set repeats is loaded twice, but not by gravity": abaqus(
        "*CLOAD\nN, 3, 1.",
        "*DLOAD\nB, P2, 9.",
        "*DSLOAD\nF, P, -20.",
        "*DLOAD\nB, GRAV, 9., 0, 1, 0",
        model="*NSET, NSET=M\n44, 45\n*NSET, NSET=N\nM, 45\n*ELSET, ELSET=A\n16\n*ELSET, ELSET=B\nA, A\n"
        "*SURFACE, NAME=F\nB, S4",
    ),
    "a surface of nodes is not the node set of its name": abaqus(
        "*CLOAD\nPIN, 3, 1.", model="*NSET, NSET=PIN\n45\n*SURFACE, NAME=PIN, TYPE=NODE\nTIP"
    ),
    "exponents without a letter": abaqus("*CLOAD\n45, 3, 1.-1")
    .replace("210.,", "2.1+2,")
    .replace("45, 8.0", "45, 80.-1")
    .replace("44, 8.0", "44, .8D1"),
    "a kinematic coupling": abaqus("*CLOAD\n100, 3, -1.\n100, 4, 2.", model=KINEMATIC),
    "a kinematic coupling of one turned axis": abaqus(
        "*CLOAD\n100, 1, 4.\n100, 2, 1.\n27, 3, 1.\n*BOUNDARY\n100, 3, 6",
        model="*ORIENTATION, NAME=O\n4., 1., 0., -1., 4., 0.\n"
        + KINEMATIC.replace("=C", "=C, ORIENTATION=O").replace("1, 3", "1, 2"),
    ),
    "a rigid body, turned and pushed": abaqus(
        "*CLOAD\n100, 3, -1.\n101, 2, 2.\n*BOUNDARY\n101, 1, 1, 0.02", model=RIGID_BODY
    ),
    "a rigid body is not held by the rotations of its REF NODE": abaqus(
        "*BOUNDARY\n100, 1, 6\n*CLOAD\n27, 3, 1.", model=RIGID_BODY
    ),
    "equations": abaqus(
        "*CLOAD\n45, 3, 1.", model="*EQUATION\n3\n44, 3, 2., 27, 2, -1., 20, 1, 5.\n2\n37, 2, 1., 37, 3, -1."
    ),
    "turned supports and loads": abaqus(
        "*BOUNDARY\nTIP, 1, 1, 0.1\n*CLOAD\n45, 2, 9.", model="*TRANSFORM, NSET=TIP\n1., 1., 1., -1., 1., 0."
    ),
    "cylindrical supports and loads": abaqus(
        "*BOUNDARY\nTIP, 1, 1\n*CLOAD\nTIP, 2, 1.",
        model="*TRANSFORM, NSET=TIP, TYPE=C\n0., -1., -1., 1., -1., -1.",
    ),
    "springs": abaqus("*CLOAD\n45, 3, 1.\n45, 2, 1.", model=SPRINGS),
    "a mass under gravity": abaqus("*DLOAD\nLUMP, GRAV, 2., 0., 0.6, 0.8", model=LUMP),
    "temperatures": abaqus(
        "*TEMPERATURE\nALL, 70.", "*TEMPERATURE\nTIP, 20.\n*CLOAD\n45, 2, 0.1", model=AT_20
    )
    .replace("*DENSITY", "*EXPANSION, ZERO=20.\n1e-3\n*DENSITY", 1)
    .replace("*DENSITY\n2", "*EXPANSION\n2e-3\n*DENSITY\n2"),
}


@needs_calculix
@pytest.mark.parametrize("name", DECKS)
def test_every_step_moves_as_in_calculix(name, tmp_path):
    physics = model_in(tmp_path / "bar.inp", DECKS[name])
    for case, step in enumerate(solved(tmp_path / "bar.inp")["DISP"]):
        expected = np.array([step[node] for node in POINTS])
        assert on_bar(physics, case) == approx(expected, abs=5e-3 * np.abs(expected).max())
    assert case + 1 == DECKS[name].count("*STEP")


def with_second_step(text, cards):
    return text.replace("*END STEP\n", f"*END STEP\n*STEP{cards}\n*END STEP\n", 1)


def warnings_of(physics):
    return " ".join(model_of(physics, "a test").warnings)


@needs_calculix
@pytest.mark.parametrize("perturbation", ["", ", PERTURBATION"])
@pytest.mark.parametrize(
    "cards", ["*FREQUENCY\n1", "*FREQUENCY\n1\n*BOUNDARY\n45, 1", "*BUCKLE\n1\n*CLOAD\n45, 1, -1."]
)
def test_a_modal_step_is_no_load_case_and_leaves_what_it_does_in_calculix(perturbation, cards, tmp_path):
    text = with_second_step(abaqus("*CLOAD\n45, 3, 1.", "*CLOAD\n45, 2, 1."), f"{perturbation}\n{cards}")
    physics = model_in(tmp_path / "bar.inp", text)
    steps = solved(tmp_path / "bar.inp")["DISP"]
    assert len(model_of(physics, "a test").loads) == 2
    for case, step in enumerate((steps[0], steps[-1])):
        assert on_bar(physics, case) == approx(np.array([step[node] for node in POINTS]), abs=1e-4)
    assert ("Put that step last" in warnings_of(physics)) == (perturbation + cards != "*FREQUENCY\n1")


def test_a_deck_without_a_static_step_states_its_modal_one(folder):
    static = abaqus("*CLOAD\nTIP, 1, -1.")
    reference = model_in(folder / "bar.inp", static)
    for response, text in [
        (pf.buckling(), static.replace("*STATIC", "*BUCKLE\n1")),
        (pf.frequency(), abaqus("").replace("*STATIC", "*FREQUENCY\n1")),
    ]:
        found = pf.measure(model_in(folder / f"{response.name}.inp", text), response)
        assert found == approx(pf.measure(reference, response), rel=1e-4)


def test_a_new_load_on_a_distributing_coupling_replaces_its_others(folder):
    first, second = "*CLOAD\n100, 3, 1.", "*CLOAD\n100, 2, 1."
    physics = model_in(folder / "bar.inp", abaqus(first, second, model=COUPLING))
    assert total_force(physics, 1) == approx([0, 1, 0]) and "Abaqus would keep" in warnings_of(physics)


def test_a_spin_replaces_only_one_about_its_own_axis(folder):
    spins = "4., 0, 0, 0, 0, 0, 1", "1., 0, 0, 0, 0, 1, 0", "2., 0, 0, 5, 0, 0, 1"
    physics = model_in(folder / "bar.inp", abaqus(*(f"*DLOAD\nSTEEL, CENTRIF, {each}" for each in spins)))
    about_z, about_y = 7.8 * 24 * np.array([(2, 1, 0), (2, 0, 1.5)])  # its mass, times its centre's arm
    assert total_force(physics, 2) == approx(2 * about_z + about_y)
    assert "only one of them" in warnings_of(physics)


def test_a_surface_of_nodes_distributes_by_its_weights(folder):
    surface = "*SURFACE, NAME=PINS, TYPE=NODE\n37, 9.\n39\n43, 1.\n45, 9.\n"
    text = abaqus("*CLOAD\n100, 1, 20.", model=surface + COUPLING.replace("=END", "=PINS"))
    found = on_bar(model_in(folder / "coupled.inp", text.replace("9., 1., 2.", "8., 1., 1.5")))
    nodal = abaqus("*CLOAD\n37, 1, 9.\n39, 1, 1.\n43, 1, 1.\n45, 1, 9.")
    assert found == approx(on_bar(model_in(folder / "nodal.inp", nodal)))


@pytest.mark.parametrize("offset", ["0", "0.0000E+00", "-.0", "0.01", "01"])
def test_only_an_offset_of_zero_is_read(offset, folder):
    text = abaqus("*CLOAD\n45, 1, 1.").replace("MATERIAL=ALU", f"MATERIAL=ALU, OFFSET={offset}")
    with pytest.raises(pf.InputError, match="OFFSET") if float(offset) else contextlib.nullcontext():
        assert total_force(model_in(folder / "bar.inp", text), 0) == approx([1, 0, 0])


def quarter_ring(path, count):
    """Of so many curved elements, under a unit pressure from outside."""
    labels, radii = np.arange(1, 6 * count + 4).reshape(-1, 3), np.array([0.99, 1, 1.01])
    points = np.exp(0.5j * np.pi * np.linspace(0, 1, len(labels)))[:, None] * radii
    lines = ["*NODE", *(f"{n}, {z.real:.15f}, {z.imag:.15f}" for n, z in zip(labels.flat, points.flat))]
    order = [0, 0, 2, 2, 0, 1, 2, 1], [0, 2, 2, 0, 1, 2, 1, 0]
    lines += ["*ELEMENT, TYPE=CPS8, ELSET=RING"]
    lines += [str([n + 1, *labels[2 * n :][order].tolist()])[1:-1] for n in range(count)]
    lines += ["*MATERIAL, NAME=M\n*ELASTIC\n1e6, 0.\n*SOLID SECTION, ELSET=RING, MATERIAL=M\n1.\n*BOUNDARY"]
    lines += [f"{n}, {axis}" for row, axis in ((0, 2), (-1, 1)) for n in labels[row]]
    return model_in(path, "\n".join([*lines, "*STEP\n*STATIC\n*DLOAD\nRING, P2, 1.\n*END STEP\n"]))


def test_a_ring_of_few_curved_elements_is_lames(folder):
    found = pf.measure(quarter_ring(folder / "ring.inp", 6), pf.displacement(pf.point(1, 0), "-x"))
    assert found == approx(1.01**2 / (1.01**2 - 0.99**2) * (1 + 0.99**2) / 1e6, rel=0.01)


def test_a_decks_pressure_follows_a_ring_as_it_buckles(folder):
    found = pf.measure(quarter_ring(folder / "ring.inp", 40), pf.buckling())
    assert found == approx(3 * 1e6 * 0.02**3 / 12, rel=0.02)  # a third more if it kept its direction


def strip(*properties, numbers=(1, 2)):
    """Two unit squares under a unit pull. The compliance is 2 in plane stress, and 1.68 in plane strain."""
    lines = ["SOL 101\nCEND\nGPKE = ALL\nELDATA(4,PRINT) = ALL\nSPC = 1\nLOAD = 1\nBEGIN BULK"]
    lines += [f"GRID,{1 + 2 * i + j},,{i}.,{j}.,0." for i in range(3) for j in range(2)]
    lines += [f"CQUAD4,1,{numbers[0]},1,3,4,2", f"CQUAD4,2,{numbers[1]},3,5,6,4", "MAT1,1,1.,,0.4"]
    lines += ["SPC1,1,13456,1,2", "SPC1,1,2,1", "FORCE,1,5,,.5,1.,0.,0.", "FORCE,1,6,,.5,1.,0.,0."]
    return "\n".join([*lines, *properties, "ENDDATA\n"])


@pytest.mark.parametrize("numbers", [(1, 2), ("", "")])
def test_plane_strain_holds_for_the_elements_of_its_own_property(numbers, folder):
    def compliance(*second_materials):
        cards = [f"PSHELL,{n},1,1.,{each}" for n, each in enumerate(second_materials, 1)]
        return pf.measure(model_in(folder / "strip.bdf", strip(*cards, numbers=numbers)), pf.compliance())

    assert compliance("", "", -1) == approx(2) and compliance(-1, -1, "") == approx(1.68)
    with pytest.raises(pf.InputError, match="mixes plane strain"):
        compliance("", -1)


REMOTE, RBE2 = "GRID,100,,9.,1.,2.", "RBE2,50,100,123456,37,THRU,45"
TWINS = {
    "two SPCADD cards of one number": (
        [
            "FORCE,1,27,,1.,0.,0.,1.",
            "SPC1,8,123,37,THRU,45",
            "SPC1,9,123,1,THRU,9",
            "SPCADD,7,8",
            "SPCADD,7,9",
        ],
        "*BOUNDARY\nTIP, 1, 3\n*CLOAD\n27, 3, 1.",
    ),
    "a held RBE2 with THRU": (
        [
            "FORCE,1,27,,1.,0.,0.,1.",
            "GRID,100,,9.,1.,2.",
            "RBE2,50,100,123456,37,THRU,45",
            "SPC1,7,123456,100",
        ],
        "*BOUNDARY\nTIP, 1, 3\n*CLOAD\n27, 3, 1.",
    ),
    "a combination of forces, one in turned axes": (
        ["LOAD,1,2.,1.,2,-0.5,3", "FORCE,2,45,,3.,0.,0.,1.", "FORCE,3,41,5,1.,1.,0.,0."]
        + ["CORD2R,5,,1.,1.,1.,1.,1.,2.", ",1.,2.,1."],
        "*CLOAD\n45, 3, 6.\n41, 2, -1.",
    ),
    "pressure": (["PLOAD4,1,16,2.,,,,33,45", "PLOAD4,1,16,3.,,,,41,45"], "*DLOAD\n16, P2, 2.\n16, P4, 3."),
    "gravity": (["GRAV,1,,9.8,0.,0.6,-0.8"], "*DLOAD\nBAR, GRAV, 9.8, 0., 0.6, -0.8"),
    "spin": (["RFORCE,1,1,,0.5,0.,0.,1."], f"*DLOAD\nBAR, CENTRIF, {np.pi**2}, 0., 0., 0., 0., 0., 1."),
    "a moved support": (["SPC1,7,3,45", "SPCD,1,45,3,0.1"], "*BOUNDARY\n45, 3, 3, 0.1"),
    "a loaded RBE2": (
        [REMOTE, RBE2, "FORCE,1,100,,1.,0.,0.,-1.", "MOMENT,1,100,,2.,1.,0.,0."],
        "*CLOAD\n100, 3, -1.\n100, 4, 2.",
        KINEMATIC,
    ),
    "an RBE2 on a bushing, whose springs meet halfway": (
        [REMOTE, RBE2, "GRID,102,,11.,1.,2.,,123456", "CBUSH,60,6,100,102,0.,1.,0.", "PBUSH,6,K,9.,0.,2.,7."]
        + ["FORCE,1,27,,1.,1.,1.,1."],
        "*CLOAD\n27, 1, 1.\n27, 2, 1.\n27, 3, 1.",
        RIGID_BODY.replace("=100", "=102").replace("*NODE\n", "*NODE\n102, 10., 1., 2.\n")
        + "".join(
            f"\n*ELEMENT, TYPE=SPRING1, ELSET=S{n}\n{n}, {node}\n*SPRING, ELSET=S{n}\n{axis}\n{stiffness}"
            for n, node, axis, stiffness in [(50, 102, 1, 9.0), (51, 102, 3, 2.0), (52, 101, 1, 7.0)]
        ),
    ),
    "an MPC set": (
        ["MPC,3,44,3,2.,27,2,-1.", ",,20,1,5.", "MPC,4,37,2,1.,37,3,-1.", "FORCE,1,45,,1.,0.,0.,1."],
        "*CLOAD\n45, 3, 1.",
        "*EQUATION\n3\n44, 3, 2., 27, 2, -1., 20, 1, 5.",
        "MPC = 3",
    ),
    "scalar springs": (
        ["CELAS2,50,2.,45,3", "CELAS1,51,8,37,2,27,3", "PELAS,8,5.", "FORCE,1,45,,1.,0.,1.,1."],
        "*CLOAD\n45, 3, 1.\n45, 2, 1.",
        SPRINGS,
    ),
    "a mass beside its node": (
        [REMOTE, RBE2, "CONM2,60,100,,5.,0.,2.,0.", "GRAV,1,,1.,0.,0.,1."],
        "*DLOAD\nBAR, GRAV, 1., 0., 0., 1.\n*CLOAD\n100, 3, 5.\n100, 4, 10.",
        KINEMATIC,
    ),
    "a force in cylindrical axes": (
        ["CORD2C,5,,0.,0.,0.,1.,0.,0.", ",0.,1.,0.", "FORCE,1,45,5,1.,0.,1.,0."],
        f"*CLOAD\n45, 2, {-3 / 13**0.5}\n45, 3, {2 / 13**0.5}",
    ),
}


@pytest.mark.parametrize("name", TWINS)
def test_a_nastran_deck_means_what_its_abaqus_twin_does(name, folder):
    cards, step, model, control = (*TWINS[name], "", "")[:4]
    expected = on_bar(model_in(folder / "bar.inp", abaqus(step, model=model)))
    found = on_bar(model_in(folder / "bar.dat", nastran(*cards, control=f"LOAD = 1\n{control}")))
    assert found == approx(expected, abs=1e-6 * np.abs(expected).max())


def test_subcases_take_what_stands_above_them_and_nothing_from_one_another(folder):
    cards = "FORCE,1,45,,1.,0.,0.,1.", "FORCE,2,45,,3.,0.,0.,1."
    physics = model_in(
        folder / "bar.bdf", nastran(*cards, control="LOAD = 1\nSUBCASE 1\nLOAD = 2\nSUBCASE 2")
    )
    assert pf.measure(physics, pf.compliance(case=0)) == approx(
        9 * pf.measure(physics, pf.compliance(case=1))
    )


def test_an_rbe3_spreads_a_force_and_a_moment_by_least_squares(folder):
    cards = ["GRID,100,,9.,1.,2.", "RBE3,50,,100,123456,1.,123,37,38", ",39,40,41,42,43,44,45"]
    physics = model_in(
        folder / "bar.bdf", nastran(*cards, "FORCE,1,100,,1.,0.,2.,-1.", "MOMENT,1,100,,3.,1.,0.,0.")
    )
    arms = np.array([POINTS[node] for node in TIPS]) - (9, 1, 2)
    balance = np.vstack([np.tile(np.eye(3), 9), np.hstack([np.cross(arm, np.eye(3)).T for arm in arms])])
    forces = (np.linalg.pinv(balance) @ [0, 2, -1, 3, 0, 0]).reshape(9, 3)
    step = "*CLOAD\n" + "\n".join(f"{TIPS[n]}, {axis + 1}, {f}" for (n, axis), f in np.ndenumerate(forces))
    assert on_bar(physics) == approx(on_bar(model_in(folder / "bar.inp", abaqus(step))), abs=1e-6)


def test_a_reference_nodes_set_has_that_nodes_own_displacement(folder):
    text = abaqus("*CLOAD\nPIN, 3, -2.", model=f"*NSET, NSET=PIN\n100\n{KINEMATIC}")
    physics = model_in(folder / "bar.inp", text)
    work = pf.measure(physics, pf.compliance())
    assert 2 * pf.measure(physics, pf.displacement("PIN", (0, 0, -1))) == approx(work)


def test_a_support_of_a_grid_is_along_its_own_axes(folder):
    cards = "CORD2R,5,,0.,0.,0.,0.,0.,1.", ",1.,1.,0.", "SPC,7,45,1,0.1"
    text = nastran(*cards, control="").replace("GRID,45,,8.0,2.0,3.0", "GRID,45,,8.0,2.0,3.0,5")
    assert on_bar(model_in(folder / "bar.bdf", text))[-1] @ [1, 1, 0] == approx(0.1 * 2**0.5)


def test_a_free_bar_of_nastran_expands_and_accelerates_as_the_closed_forms_say(folder):
    def free(*cards, control):
        text = nastran("PARAM,INREL,-2", *cards, control=control).replace("SPC = 7\n", "")
        for young in ("210.,,0.3,7.8", "70.,,0.33,2.7"):
            text = text.replace(young, "10.,,0.,1.,1.-3,20.")
        return model_in(folder / "bar.bdf", text)

    points = np.array(list(POINTS.values()))
    heated = on_bar(free("TEMPD,2,70.", control="TEMP(LOAD) = 2"))
    assert heated == approx(0.05 * (points - points.mean(axis=0)), abs=1e-6)
    pulls = [f"PLOAD4,1,{n},-4.,,,,{BRICKS[n - 1][1]},{BRICKS[n - 1][6]}" for n in range(13, 17)]
    pulled = on_bar(free(*pulls, control="LOAD = 1"))[:, 0]  # the stress rises from 0 to 4 along it
    assert pulled - pulled[0] == approx(4 * points[:, 0] ** 2 / (2 * 8 * 10), abs=1e-6)


def test_a_decks_own_design_problem_runs_with_no_option(folder):
    cards = "FORCE,1,45,,1.,0.,0.,1.", "TOPVAR,1,ALU,PSOLID,.4,,,,2", "DRESP1,2,C,COMP", "DRESP1,3,M,FRMASS"
    text = nastran(*cards, "DCONSTR,4,3,,.4", control="LOAD = 1\nDESOBJ = 2\nDESGLB = 4")
    model = model_of(model_in(folder / "bar.bdf", text.replace("SOL 101", "SOL 200")), "a test")
    problem = stated_problem(model, model.stated_design)
    assert problem["objective"].name == "compliance" and problem["volume_fraction"] == approx(0.5 + 0.4 / 2)
    assert kept_cells(model, model.stated_design)[0].members.tolist() == list(range(8))


@pytest.mark.parametrize(
    ("name", "text", "culprit"),
    [
        ("a.inp", abaqus("*TEMPERATURE, FILE=hot.frd"), "*TEMPERATURE"),
        ("a.inp", abaqus("*CLOAD, AMPLITUDE=A\n45, 1, 1."), "*CLOAD, AMPLITUDE"),
        ("a.inp", abaqus("*CLOAD\n45, 1, 1.", model="*MPC\nBEAM, 44, 45"), "*MPC"),
        ("a.inp", abaqus("*CLOAD\n45, 1, 1.", model="*CONTACT PAIR\nEND, END"), "*CONTACT PAIR"),
        ("a.inp", abaqus("*CLOAD\n45, 1, 1.").replace("*DENSITY\n2.7", "*PLASTIC\n1., 0."), "*PLASTIC"),
        ("a.inp", abaqus("*CLOAD\n45, 1, 1.").replace("*STEP", "*STEP, NLGEOM"), "*STEP, NLGEOM"),
        ("a.inp", abaqus("*CLOAD\n45, 1, 1.").replace("*STATIC", "*DYNAMIC"), "*DYNAMIC"),
        ("a.inp", abaqus("*CLOAD\n100, 4, 1.", model=COUPLING.replace("1, 6", "1, 3")), "*CLOAD"),
        ("a.inp", abaqus("*CLOAD\n100, 4, 1.", model=RIGID_BODY), "*CLOAD"),
        ("a.bdf", nastran("FORCE,1,45,,1.,1.,0.,0.", "CELAS2,90,-5.,45,1"), "CELAS2"),
        ("a.bdf", nastran("FORCE,1,45,,1.,1.,0.,0.", "CBAR,90,9,44,45,1.,0.,0."), "CBAR"),
        ("a.bdf", nastran("FORCE,1,45,,1.,1.,0.,0.", control="LOAD = 1\nMPC = 3"), "MPC"),
        ("a.bdf", nastran("FORCE1,1,45,1.,1,2"), "FORCE1"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_what_would_change_the_answer_is_refused_by_name_and_line(name, text, culprit, folder):
    line = text[: text.index(culprit)].count("\n") + 1
    with pytest.raises(pf.InputError, match=rf"(?i){culprit.strip('*').split(',')[0]}.* line {line}\b"):
        model_in(folder / name, text)
    assert pf.read_mesh(folder / name).num_cells == 16


@pytest.mark.skipif(not EXPECTED, reason="needs the public decks")
def test_public_deck_with_a_bushing_between_two_rbe3_moves_as_in_nastran():
    moved = displacements(pf.read_model(PUBLIC / "pyNastran_cbush_test.bdf"))
    assert np.linalg.norm(list(moved.values()), axis=1).max() == approx(0.0020869, rel=1e-4)


@pytest.mark.parametrize(
    "name", [name for name in EXPECTED if "rigid_rbe2" not in name and "nsc01a" not in name]
)
def test_public_deck(name):
    physics = pf.read_model(PUBLIC / name)
    for case, step in enumerate(EXPECTED[name].get("steps") or EXPECTED[name]["subcases"]):
        if "max_displacement" in step:
            largest = np.linalg.norm(list(displacements(physics, case).values()), axis=1).max()
            assert largest == approx(step["max_displacement"], rel=1e-4)
        else:
            assert total_force(physics, case) == approx(step["total_force"], rel=1e-4, abs=1)

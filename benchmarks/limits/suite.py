"""Seeded problems that mix the limits. Each is feasible, since another design meets its limits."""

import runpy
from pathlib import Path
from typing import Any

import numpy as np

import pcbb_fem as pf

TUNING_SEED, REPORTING_SEED = 1, 2026
_L_BRACKET = runpy.run_path(str(Path(__file__).parents[2] / "problems" / "lbracket.py"))


def _structure(random: np.random.Generator) -> tuple[str, pf.Physics, dict[str, Any]]:
    kind = str(random.choice(["cantilever", "beam", "bridge", "tower", "block"], p=[0.3, 0.2, 0.2, 0.2, 0.1]))
    rows = int(random.integers(22, 32))
    cell = "triangle" if random.random() < 0.2 else "quadrilateral"
    length = {"beam": 3.0, "tower": 1.5}.get(kind, 2.0)
    mesh = pf.rectangle((length, 1), (round(length * rows), rows), cell=cell)
    at = random.uniform(0.3, 0.7)
    supports: dict[Any, str] = {"xmin": "xy"}
    pad = pf.faces(lambda x: (x[0] > length - 1e-9) & (abs(x[1] - at) < 0.13))
    forces: list[tuple[float, ...]] = [(0, -1), (0.7, 0.4)]
    if kind == "tower":
        forces = [(-1, 0), (-0.5, 0.15)]
    elif kind == "block":
        mesh, supports = pf.box((2, 1, 0.5), (20, 10, 5)), {"xmin": "xyz"}
        forces = [(0, -1, 0), (0.5, 0, 0.2)]
    elif kind != "cantilever":
        start = 0.0 if kind == "beam" else length * at
        pad = pf.faces(lambda x: (x[1] > 1 - 1e-9) & (x[0] > start - 1e-9) & (x[0] < start + 0.25))
        foot = pf.faces(lambda x: (x[1] < 1e-9) & (np.minimum(x[0], length - x[0]) < 0.2))
        roller = pf.faces(lambda x: (x[1] < 1e-9) & (x[0] > length - 0.25))
        supports = {"xmin": "x", roller: "y"} if kind == "beam" else {foot: "xy"}
    modulus, force = 10 ** random.uniform(3, 11), 10 ** random.uniform(-3, -2)
    loads = [{pad: modulus * force * np.array(f)} for f in forces[: 1 + (random.random() < 0.3)]]
    physics = pf.Elasticity(
        mesh, young=modulus, supports=supports, loads=loads, masses={pad: random.uniform(0, 1)}
    )
    offers = {
        "stress": pf.stress(),
        "displacement": pf.displacement(pad),
        "compliance": pf.compliance(),
        "frequency": pf.frequency(),
        "buckling": pf.buckling(),
    }
    names = random.choice(list(offers), random.integers(1, 4), replace=False, p=[0.4, 0.2, 0.1, 0.2, 0.1])
    return kind, physics, {str(name): offers[name] for name in names}


def _conductor(random: np.random.Generator) -> tuple[str, pf.Physics, dict[str, Any]]:
    at, rows = random.uniform(0.2, 0.8), int(random.integers(36, 56))
    cold = {lambda x: (x[1] < 1e-9) & (abs(x[0] - at) < 0.1): 293.0}
    heat = pf.Heat(pf.rectangle((1, 1), (rows, rows)), source=10 ** random.uniform(2, 4), temperature=cold)
    return "heat", heat, {"temperature": pf.temperature()}


def problem(seed: int, number: int) -> tuple[str, pf.Problem]:
    """One problem, and a few words on it."""
    random = np.random.default_rng([seed, number])
    kind, physics, responses = (_conductor if number % 10 == 9 else _structure)(random)
    fraction = random.uniform(0.4, 0.55)
    known = pf.Problem(physics, volume_fraction=fraction, sharpness="auto").optimize(progress=False).density
    limits = []
    for name, response in responses.items():
        value, slack = pf.measure(physics, pf.worst(response), known), random.uniform(1.02, 1.3)
        if name in ("frequency", "buckling"):
            limits.append(response >= value / slack)
        else:
            zero = 293.0 * (name == "temperature")
            limits.append(response <= zero + (value - zero) * slack)
    goal: dict[str, Any] = (
        {"objective": pf.mass()} if random.random() < 0.8 else {"volume_fraction": fraction}
    )
    return f"{kind}: {', '.join(responses)}", pf.Problem(physics, constraints=limits, **goal)


def bracket(seed: int, number: int) -> tuple[str, pf.Problem]:
    """An L-bracket under a limit on stress. Its inner corner has to be designed away."""
    random = np.random.default_rng([seed, number])
    cells, ratio = 5 * int(random.integers(10, 17)), random.uniform(0.75, 1.1)
    physics = _L_BRACKET["bracket"](cells)
    limit = pf.stress() <= ratio * pf.measure(physics, pf.stress())
    return f"L-bracket of {cells}", pf.Problem(physics, objective=pf.mass(), constraints=[limit])


def fine_bracket(seed: int, number: int) -> tuple[str, pf.Problem]:
    """The same on a finer mesh, where the corner's cells are too few to count before the design is sharp."""
    random = np.random.default_rng([seed, number, 7])
    cells = int(random.choice([100, 110, 125]))
    return f"L-bracket of {cells}", _L_BRACKET["build"](cells, random.uniform(85, 105))


def unreachable(seed: int, number: int) -> tuple[str, pf.Problem]:
    """A limit on stress that no design meets."""
    random = np.random.default_rng([seed, number])
    kind, physics, _ = _structure(random)
    limit = pf.stress() <= random.uniform(0.2, 0.5) * pf.measure(physics, pf.stress())
    return kind, pf.Problem(physics, objective=pf.mass(), constraints=[limit])


def unconstrained(seed: int, number: int) -> tuple[str, pf.Problem]:
    """The stiffest design: free, under a rule for making it, or a conductor whose heat flows evenly."""
    random = np.random.default_rng([seed, number])
    kind, physics, _ = _structure(random)
    rules = [{}, {"process": pf.printing("y")}, {"process": pf.casting("y", split=True)}, {}][number % 4]
    if number % 8 == 7:
        kind, mesh = "even flow", pf.rectangle((2, 1), (48, 24))
        physics = pf.Heat(mesh, flux={"xmax": 1}, temperature={"xmin": 0})
    return kind, pf.Problem(physics, volume_fraction=random.uniform(0.35, 0.55), sharpness="auto", **rules)

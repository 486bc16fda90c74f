"""General Electric's jet engine bracket: the least titanium that stays below 903 MPa in four load cases.

python benchmarks/ge_bracket.py --step ge_bracket_rotated_nonds.step

The file is that of the dolfiny project. Its red faces are bolted, and its green and blue ones take the pin.
"""

import numpy as np

import pcbb_fem as pf

PIN = np.array([-74.03, -56.85, 44.65])  # its middle; it lies along x
LUGS_APART = 28.57
FORCES = [(0, 0, 35_586), (0, -37_810, 0), (0, -28_276, 31_404)]  # N
TORQUE = 564_924  # N mm about z
RINGS = [f"solid {number}" for number in (2, 3, 4, 5)]
BOLTS = np.array([(-148.1, -33.6), (-148.1, 18.5), (0, -38.1), (0, 0)])
RADIUS, HEIGHT = 8.0, 7.8  # of the rings
EXEMPT = 2.0  # mm


def at_a_rim(x: np.ndarray) -> np.ndarray:
    """Next to the rim of a ring's rigid top or bottom, where the stress has no finite peak."""
    outwards = np.linalg.norm(x[:2] - BOLTS[..., None], axis=1).min(axis=0) - RADIUS
    return np.hypot(outwards, np.minimum(np.abs(x[2]), np.abs(x[2] - HEIGHT))) < EXEMPT


def build(step: str = "", size: float = 3.0, filter_radius: float = 7.5, degree: int = 1) -> pf.Problem:
    mesh = pf.read_mesh(step, size=size)
    cases = [dict.fromkeys(("green", "blue"), pf.bearing(np.array(force) / 2)) for force in FORCES]
    couple = np.array([0, TORQUE / LUGS_APART, 0])
    cases.append({"green": pf.bearing(couple), "blue": pf.bearing(-couple)})
    bracket = pf.Elasticity(
        mesh,
        young=113.8e3,
        poisson=0.342,
        density=4.43e-3,
        supports={"red": "xyz"},
        loads=cases,
        degree=degree,
    )
    limit = pf.stress(exclude=[*RINGS, pf.cells(at_a_rim)]) <= 903
    return pf.Problem(
        bracket,
        objective=pf.mass(),
        constraints=[limit],
        solid=RINGS,
        filter_radius=filter_radius,
        units="mm N g",
    )


if __name__ == "__main__":
    part = pf.run_script(build, verify=True).part
    if part and part.mesh.comm.rank == 0:
        print(part)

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


def build(step: str = "", size: float = 2.5, filter_radius: float = 5.0, degree: int = 1) -> pf.Problem:
    """In mm, N and grams. The stress next to the rigid bolts does not count, since it has no finite peak."""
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
    limit = pf.stress(exclude=RINGS) <= 903
    return pf.Problem(
        bracket, objective=pf.mass(), constraints=[limit], solid=RINGS, filter_radius=filter_radius
    )


if __name__ == "__main__":
    pf.run_script(build, verify=True)

"""Judges the part.step in result folders: Gmsh reads and meshes it afresh, and CalculiX solves it.

python benchmarks/step.py out/hanger out/ge_bracket out/parts/*

A file passes with at most 2,000 faces, the volume of part.stl within 0.5%, and the compliance and the peak
stress of part.inp within 1% and 5%. A conductor is only meshed. A folder with a part but no STEP file fails.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from afresh import Quadratic, ratios

FACET = [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")]


def judged(folder: Path, fineness: float) -> tuple[bool, list[str]]:
    """Whether a folder's STEP file passes, and the cells of its row."""
    if not (folder / "part.step").exists():
        return False, ["none written"]
    corners = np.fromfile(folder / "part.stl", FACET, offset=84)["corners"].astype(float)
    own = Quadratic.of_deck(deck := folder / "part.inp")
    try:
        fresh, found = own.remeshed(folder / "part.step", fineness)
        compliances, peak = ratios(deck, own, fresh) if "*STATIC" in deck.read_text() else ([], None)
    except (AssertionError, subprocess.TimeoutExpired) as error:
        return False, [" ".join(str(error).split())[-120:]]
    errors = [
        sum(found["volumes"]) / (np.linalg.det(corners).sum() / 6) - 1,
        max((ratio - 1 for ratio in compliances), key=abs, default=None),
        peak and peak - 1,
    ]
    within = [abs(error or 0) <= most for error, most in zip(errors, (0.005, 0.01, 0.05))]
    kinds = [kind for kind, _ in found["faces"]]
    counts = [len(found["volumes"]), len(kinds), kinds.count("Plane"), kinds.count("Cylinder")]
    cells = [*map(str, counts), *("" if error is None else f"{error:+.2%}" for error in errors)]
    return all(within) and found["closed"] and len(kinds) <= 2000, cells


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folders", nargs="+", type=Path)
parser.add_argument("--fineness", type=float, default=1.0, help="how much finer the fresh mesh is")
given = parser.parse_args()

print("| Part | Passes | Solids | Faces | Planes | Cylinders | Volume | Compliance | Peak |")
verdicts = []
for folder in given.folders:
    if (folder / "part.inp").exists():
        passes, cells = judged(folder, given.fineness)
        verdicts.append(passes)
        print("|", " | ".join([folder.name, "yes" if passes else "no", *cells]), "|", flush=True)
print(f"{sum(verdicts)} of {len(verdicts)} pass: {sum(verdicts) / max(len(verdicts), 1):.0%}")

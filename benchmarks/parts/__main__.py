"""Runs the seeded parts with defaults, and has CalculiX judge each one's deck.

python benchmarks/parts [SEED ...] [-o FOLDER] [--resume]
"""

import argparse
import sys
import time
from pathlib import Path

import pcbb_fem as pf
from problems import NAMES, build

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from calculix import nodal_peak

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("seeds", nargs="*", type=int, default=range(len(NAMES)))
parser.add_argument("-o", "--output", type=Path, default=Path("out/parts"))
parser.add_argument("--resume", action="store_true")
given = parser.parse_args()

print("| Seed | Problem | Success | Part over design | Least margin | CalculiX over limit | Seconds |")
for seed in given.seeds:
    start, folder = time.perf_counter(), given.output / str(seed)
    problem = build(seed)
    result = problem.optimize(output=folder, verify=True, resume=given.resume, progress=False)
    seconds, part = time.perf_counter() - start, result.part
    cells = [seed, NAMES[seed % len(NAMES)], "yes" if result.success else result.message]
    if part:
        objective = pf.volume_fraction() if part.constraints else pf.compliance()
        cells.append(f"{part.measure(objective) / problem.measure(objective, result.x):.3f}")
        cells.append(f"{min(limit.margin for limit in part.constraints):.1%}" if part.constraints else "")
        bounds = [limit.limit for limit in part.constraints if limit.name == "stress"]
        cells.append(f"{nodal_peak(folder / 'part.inp') / bounds[0]:.3f}" if bounds else "")
    print("|", " | ".join(map(str, [*cells, round(seconds)])), "|", flush=True)

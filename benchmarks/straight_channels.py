"""The gallery's cold plate beside the best straight channels, both on meshes that follow their walls.

python benchmarks/straight_channels.py out/cold_plate docs/images/cold_plate.png

The plate's run is resumed from that folder. The channels are equal and evenly spaced. For each number of
them, the fins are as thick as the pressure drop allows, however thin that is.
"""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.tri import Triangulation

import pcbb_fem as pf
from pcbb_fem.report.units import Units
from pcbb_fem.verify.flow_pictures import flow_pictures

PLATE = runpy.run_path(str(Path(__file__).parents[1] / "problems" / "cold_plate.py"))
LENGTH, WIDTH, HEADER, CHIP = (PLATE[name] for name in ("LENGTH", "WIDTH", "HEADER", "CHIP"))


def lines(edges, size):
    """The edges, with lines between them that are at most ``size`` apart."""
    edges = np.unique(np.round(edges, 9))
    steps = [np.linspace(a, b, int(np.ceil((b - a) / size - 1e-6)) + 1)[1:] for a, b in zip(edges, edges[1:])]
    return np.concatenate([edges[:1], *steps])


def straight(count, fin, fineness=1):
    """A problem on quadratic cells whose edges are those of the fins and the chips, and its design."""
    pitch = (WIDTH + fin) / count
    starts = pitch * np.arange(1, count) - fin
    chips = np.array(PLATE["CHIPS"])[:, :, None] + [-CHIP / 2, CHIP / 2]
    x = lines([0, HEADER, LENGTH - HEADER, LENGTH, *chips[:, 0].flat], 2e-3 / fineness)
    y = lines([0, WIDTH, *starts, *(starts + fin), *chips[:, 1].flat], (pitch - fin) / 3 / fineness)
    mesh = pf.rectangle((len(x) - 1, len(y) - 1), (len(x) - 1, len(y) - 1))
    points = mesh.dolfinx.geometry.x
    points[:, :2] = np.column_stack(
        [each[np.rint(points[:, i]).astype(int)] for i, each in enumerate((x, y))]
    )
    physics = PLATE["plate"](mesh, degree=2, resistance=(1e12, 0))
    problem = pf.Problem(physics, objective=pf.temperature(), volume_fraction=0.5, filter_radius=0)
    centres = problem.centres.T
    return problem, 1.0 * (PLATE["in_headers"](centres) | (centres[1] % pitch < pitch - fin))


def measured(problem, design):
    return [problem.measure(response, design) for response in (pf.temperature(), pf.pressure_drop())]


def thickest_fin(count, limit, fin):
    """The fin that takes the pressure drop ``limit``, by the secant method from a guess; and its peak."""
    tried = []
    for _ in range(8):
        peak, drop = measured(*straight(count, fin))
        tried.append((fin, miss := np.log(drop / limit)))
        if abs(miss) < 0.005:
            return fin, peak
        slope = np.divide(*np.subtract(*tried[-2:])) if len(tried) > 1 else WIDTH / count / 4
        fin = max(fin - miss * slope, fin / 3)
    raise RuntimeError(f"No fin gives {count} channels that pressure drop.")


def best_straight(limit):
    """The number of channels and the fin of the lowest peak."""
    found, fin = [], 6e-3
    for count in range(5, 15):  # the peak is not monotonic: it matters where the fins meet the chips
        fin, peak = thickest_fin(count, limit, 0.8 * fin)
        found.append((peak, count, fin))
        print(f"{count} channels between fins of {1e3 * fin:.2f} mm: {peak:.2f} °C", flush=True)
    return min(found)[1:]


def draw(path, part, problem, design, count, fin):
    """The base's temperature under the outlines of the walls."""
    figure, axes = plt.subplots(1, 2, figsize=(11, 3.7), layout="constrained")
    body = part._trial.body
    ours = flow_pictures(part._trial, Units(), np.arange(len(body.nodes)))[0].values
    base = problem.state(design).sub(3).collapse()
    theirs = base.x.array
    colours = {"levels": np.linspace(20, theirs.max().clip(ours.max()), 60), "cmap": "inferno"}
    grid = Triangulation(*body.nodes.T, body.cells)
    axes[0].tricontourf(*base.function_space.tabulate_dof_coordinates().T[:2], theirs, **colours)
    shown = axes[1].tricontourf(grid, ours, **colours)
    for start in (WIDTH + fin) / count * np.arange(1, count) - fin:
        axes[0].add_patch(plt.Rectangle((HEADER, start), LENGTH - 2 * HEADER, fin, fill=False, color="w"))
    for centre in np.array(PLATE["CHIPS"]):
        axes[0].add_patch(plt.Rectangle(centre - CHIP / 2, CHIP, CHIP, fill=False, color="w"))
    walls = body.nodes[body.facets[body.sources < 0]]
    axes[1].plot(*walls.T, color="w", linewidth=1)
    for each, name, values in zip(axes, ("Straight channels", "Optimised"), (theirs, ours)):
        each.set(title=f"{name}: {values.max():.1f} °C", aspect="equal", xticks=[], yticks=[])
    figure.colorbar(shown, ax=axes, label="°C", format="%.0f", ticks=np.arange(20, 100, 2))
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    result = pf.run_script(
        PLATE["build"], ["-o", sys.argv[1], "--resume"], verify=True, x0=PLATE["straight_fins"]
    )
    ours = [result.part.measure(response) for response in (pf.temperature(), pf.pressure_drop())]
    count, fin = best_straight(result.constraints[0].limit)
    channels = straight(count, fin, fineness=2)
    theirs = measured(*channels)
    for name, (peak, drop) in ("Optimised", ours), (f"{count} straight channels", theirs):
        print(f"{name}: {peak:.2f} °C at {drop:.3f} Pa")
    print(f"The rise is {(ours[0] - 20) / (theirs[0] - 20):.3f} times that of the straight channels.")
    draw(sys.argv[2], result.part, *channels, count, fin)

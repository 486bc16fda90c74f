"""What the rules for making a part cost, beside the plain black-and-white run. It draws the bracket too."""

import argparse
import io
import logging
import runpy
import time
from functools import partial
from pathlib import Path

import numpy as np

import pcbb_fem as pf
from pcbb_fem.design.maps import MapParameters
from pcbb_fem.report.pictures import design_png, oriented_design
from pcbb_fem.run.result import design_of

ROOT = Path(__file__).parents[1]
bracket = runpy.run_path(str(ROOT / "problems" / "bracket.py"))["build"]


def stout_bracket(size):
    mesh, held = pf.read_mesh(ROOT / "meshes" / "bracket.msh"), {"bolt_holes": "xyz"}
    physics = pf.Elasticity(mesh, young=70e3, poisson=0.33, supports=held, loads={"pin_hole": (0, 0, -5e3)})
    return pf.Problem(physics, volume_fraction=0.25, solid=["bolt_rings", "pin_ring"], min_member=size)


def beam(**rules):
    supports, loads = {"xmin": "x", pf.point(120, 0): "y"}, {pf.point(0, 40): (0, -1)}
    physics = pf.Elasticity(pf.rectangle((120, 40), (120, 40)), supports=supports, loads=loads)
    return pf.Problem(physics, volume_fraction=0.5, sharpness="auto", filter="cone", filter_radius=2, **rules)


def block(**rules):
    tip = pf.edges(lambda x: np.isclose(x[0], 48) & np.isclose(x[2], 0))
    physics = pf.Elasticity(
        pf.box((48, 24, 24), (48, 24, 24)), supports={"xmin": "xyz"}, loads={tip: (0, 0, -1)}
    )
    return pf.Problem(physics, volume_fraction=0.25, sharpness="auto", **rules)


def variants(make, *rules):
    return {", ".join(map(str, each.values())) or "free": partial(make, **each) for each in ({}, *rules)}


SUITES = {
    "beam": variants(
        beam,
        *({"min_member": size} for size in (3, 6)),
        *({"process": process} for process in (pf.printing("y"), pf.printing("-y"), pf.casting("y"))),
    ),
    "block": variants(
        block,
        {"min_member": 3},
        {"process": pf.printing("z")},
        {"process": pf.casting("z")},
        {"process": pf.milling(["z", "x", "y", "-y"])},
        {"process": pf.extrusion("y")},
    ),
    "bracket": {made: partial(bracket, made=made) for made in ("free", "printed", "cast", "milled")}
    | {"5.5": partial(stout_bracket, 5.5)},
}
TWICE = ("free", "3", "6", "5.5")  # the member sizes have a target, and the better time counts


def seconds_of_the_map(problem, x):
    design, parameters = problem._study.design, MapParameters(8.0)
    filtered, started = design.filtering.apply(x, parameters)[0], time.perf_counter()
    for _ in range(10):
        design.restricting.apply(filtered, parameters)[1](x)
    return (time.perf_counter() - started) / 10


def draw(results, path):
    from matplotlib.figure import Figure
    from matplotlib.image import imread

    figure, free = Figure((10, 7), layout="constrained"), results["free"].fun
    for axes, (name, result) in zip(figure.subplots(2, 2).ravel(), results.items()):
        axes.imshow(imread(io.BytesIO(design_png(*oriented_design(*design_of(result)))))[:-36])
        loss = "" if name == "free" else f", {result.fun / free - 1:+.0%}"
        axes.set_title(f"{name.capitalize()}: {result.fun:.1f} N mm{loss}")
        axes.set_axis_off()
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", metavar="PNG", help="where to draw the four brackets")
    picture = parser.parse_args().picture
    logging.getLogger("pcbb_fem").setLevel(logging.ERROR)
    print("| Problem | Rule | Compliance | Evaluations | Time | The map's share | Figures |")
    for suite, makers in SUITES.items():
        makers["free"]().optimize(max_iter=2, progress=False)  # compiles the forms
        results, seconds = {}, {}
        for name, make in makers.items():
            for _ in range(1 if name not in TWICE else 2):
                started = time.perf_counter()
                problem = make()
                result = results[name] = problem.optimize(progress=False)
                seconds[name] = min(time.perf_counter() - started, seconds.get(name, np.inf))
            full = result.history["coarse"] == 0
            each = np.median(np.diff(result.history["seconds"][full]))
            cells = [suite, name, f"{result.fun:.4g}", result.nfev, f"{seconds[name] / seconds['free']:.2f}"]
            cells += [f"{seconds_of_the_map(problem, result.x) / each:.0%}", result.making, *result.warnings]
            print("|", " | ".join(map(str, cells)), "|", flush=True)
    if picture:
        draw(results, picture)


if __name__ == "__main__":
    main()

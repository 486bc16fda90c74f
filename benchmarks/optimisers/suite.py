"""Small problems of every kind, drawn by seed. Lengths are in cells, except on the read meshes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import pcbb_fem as pf

MESHES = Path(__file__).parents[2] / "meshes"


@dataclass
class Draw:
    """The random choices of one problem. ``fineness`` divides each cell and changes nothing else."""

    rng: np.random.Generator
    fineness: int = 1

    def between(self, least: float, most: float) -> float:
        return float(self.rng.uniform(least, most))

    def whole(self, least: int, most: int) -> int:
        return int(self.rng.integers(least, most + 1))

    def grid(self, *size: int, **settings: Any) -> Any:
        make = pf.rectangle if len(size) == 2 else pf.box
        return make(size, tuple(self.fineness * cells for cells in size), **settings)

    def oblong(self) -> tuple[Any, int, int]:
        height = self.whole(16, 26)
        length = round(height * self.between(1.5, 3))
        return self.grid(length, height), length, height

    def problem(
        self,
        physics: Any,
        volume: tuple[float, float] = (0.25, 0.55),
        radius: tuple[float, float] = (1.8, 3.6),
        **settings: Any,
    ) -> Any:
        return pf.Problem(
            physics,
            volume_fraction=self.between(*volume),
            filter_radius=self.between(*radius),
            filter="cone" if self.between(0, 3) < 1 else "helmholtz",
            **settings,
        )


def _beam(draw: Draw) -> Any:
    mesh, length, height = draw.oblong()
    supports = {"xmin": "x", pf.point(length, 0): "y"}
    return pf.Elasticity(mesh, supports=supports, loads={pf.point(0, height): (0, -1)})


def _cantilever(draw: Draw) -> Any:
    mesh, length, height = draw.oblong()
    tip = pf.point(length, draw.whole(0, height))
    return pf.Elasticity(mesh, supports={"xmin": "xy"}, loads={tip: (0, -1)})


def _bridge(draw: Draw) -> Any:
    mesh, length, _ = draw.oblong()
    supports = {pf.point(0, 0): "xy", pf.point(length, 0): "y"}
    load = pf.point(draw.whole(length // 4, 3 * length // 4), 0)
    return pf.Elasticity(mesh, supports=supports, loads={load: (0, -1)})


def _any_structure(draw: Draw) -> Any:
    return (_beam, _cantilever, _bridge)[draw.whole(0, 2)](draw)


def cantilever_3d(draw: Draw) -> Any:
    length, width, height = draw.whole(12, 16), draw.whole(4, 5), draw.whole(6, 8)
    tip = pf.point(length, draw.whole(0, width), draw.whole(0, height))
    physics = pf.Elasticity(
        draw.grid(length, width, height), supports={"xmin": "xyz"}, loads={tip: (0, 0, -1)}
    )
    return draw.problem(physics, volume=(0.15, 0.35), radius=(1.3, 2))


def heat_sink(draw: Draw) -> Any:
    side = draw.whole(28, 40)
    half = draw.between(0.05, 0.15) * side

    def sink(x: np.ndarray) -> np.ndarray:
        return (x[0] < 1e-9) & (abs(x[1] - side / 2) < half)

    physics = pf.Heat(draw.grid(side, side), conductivity=(1e-3, 1), source=1, temperature={sink: 0})
    return draw.problem(physics, volume=(0.2, 0.5), penalty=3)


def problem_p(draw: Draw) -> Any:
    mesh = draw.grid(draw.whole(28, 40), draw.whole(28, 40))
    conductivity = 1, 10 ** draw.between(1, 2)
    physics = pf.Heat(mesh, conductivity=conductivity, source=1, temperature={"boundary": 0})
    return draw.problem(physics, volume=(0.2, 0.5), objective="gradient", penalty=3)


def inverter(draw: Draw) -> Any:
    height = draw.whole(16, 26)
    inlet, outlet = pf.point(0, height), pf.point(2 * height, height)
    physics = pf.Elasticity(
        draw.grid(2 * height, height),
        supports={"ymax": "y", lambda x: (x[0] < 1e-9) & (x[1] < 1.001): "xy"},
        loads={inlet: (1, 0)},
        springs={inlet: (0.1, 0), outlet: (10 ** draw.between(-2, -1), 0)},
    )
    return draw.problem(physics, (0.2, 0.4), (1.3, 2.6), objective=pf.displacement(outlet, (1, 0)))


def self_weight(draw: Draw) -> Any:
    mesh, length, height = draw.oblong()
    physics = pf.Elasticity(
        mesh,
        supports={"xmin": "x", pf.point(length, 0): "xy"},
        loads={pf.point(0, height): (0, -1)},
        weight=(0, -draw.between(1, 8) / (length * height)),
    )
    return draw.problem(physics)


def stokes(draw: Draw) -> Any:
    cells = draw.whole(14, 18) * draw.fineness
    inlet, outlet, width = draw.between(0.25, 0.75), draw.between(0.25, 0.75), draw.between(0.2, 0.4)

    def attachment(centre: float) -> Callable[[np.ndarray], np.ndarray]:
        return lambda x: np.array([np.maximum(1 - (2 * (x[1] - centre) / width) ** 2, 0), 0 * x[1]])

    # On grid lines, so that both ports carry the same discrete flow.
    spacing = draw.fineness / cells
    inlet, outlet = spacing * round(inlet / spacing), spacing * round(outlet / spacing)
    physics = pf.Stokes(
        pf.rectangle((1, 1), (cells, cells)), velocity={"xmin": attachment(inlet), "xmax": attachment(outlet)}
    )
    fluid = draw.between(0.25, 0.5)
    return pf.Problem(physics, objective="dissipation", volume_fraction=fluid, penalty=0.1, filter_radius=0)


def graded(draw: Draw) -> Any:
    mesh = pf.read_mesh(MESHES / "lbracket.msh")
    mesh = mesh.refine(round(np.log2(draw.fineness))) if draw.fineness > 1 else mesh
    if draw.between(0, 3) < 1:
        physics = pf.Heat(mesh, conductivity=(1e-3, 1), source=1, temperature={"load": 0})
    else:
        angle = draw.between(0, np.pi)
        physics = pf.Elasticity(
            mesh, supports={"clamp": "xy"}, loads={"load": (np.cos(angle), -np.sin(angle))}
        )
    return draw.problem(physics, volume=(0.25, 0.5), radius=(0.035, 0.06), penalty=3)


KINDS: dict[str, Callable[[Draw], Any]] = {
    "MBB beam": lambda draw: draw.problem(_beam(draw)),
    "cantilever": lambda draw: draw.problem(_cantilever(draw)),
    "bridge": lambda draw: draw.problem(_bridge(draw)),
    "3D cantilever": cantilever_3d,
    "low volume": lambda draw: draw.problem(_any_structure(draw), volume=(0.08, 0.18), radius=(1.5, 2.4)),
    "heat sink": heat_sink,
    "problem (P)": problem_p,
    "inverter": inverter,
    "self-weight": self_weight,
    "Heaviside": lambda draw: draw.problem(
        _any_structure(draw), (0.35, 0.55), sharpness=2 ** draw.between(2, 4)
    ),
    "Stokes": stokes,
    "graded mesh": graded,
}


def kind_of(index: int) -> str:
    """The kinds take turns."""
    return list(KINDS)[index % len(KINDS)]


def draw_problem(seed: int, index: int, fineness: int = 1) -> Any:
    """One problem of the suite that ``seed`` stands for."""
    return KINDS[kind_of(index)](Draw(np.random.default_rng([seed, index]), fineness))


def uniform_start(problem: Any) -> np.ndarray:
    """The feasible design with the same density in every free cell."""
    return pf.project(np.zeros_like(problem.weights), problem.weights, problem.volume, problem.bounds)

"""Casting and milling: there is void only where a die or a tool reaches in a straight line.

As in Langelaar (2019), shadows are accumulated along each direction on a grid, and then intersected smoothly.
Here a shadow is a smooth running maximum of the density, not its cumulative sum.
"""

from typing import Any

import numpy as np

from pcbb_fem.design.lattice import Lattice
from pcbb_fem.design.maps import Backward, Map, MapParameters
from pcbb_fem.design.passive import Passive
from pcbb_fem.design.process import EXACT, Process, Restriction, capped, greatest, refuse_conflict
from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime import checks

# Grey void fades with depth, by this much in the logarithm of its odds. So the Heaviside projection puts a
# surface in each grey column, where a uniform column would end all solid or all void.
_DRAFT = 4.0
# The draft also tapers ribs. So under a minimum member size it is halved at this sharpness, and a penalty
# term on the filled material makes the design variables define the surface instead.
_HALVED, _FILL_WEIGHT = 60.0, 3.0
_TIGHTER = 0.4  # than the slack of printing, which would undo the draft


def casting(direction: Any, split: bool = False) -> Process:
    """The casting process, with a die withdrawn along ``direction``; with ``split``, another opposite."""
    if not isinstance(split, bool | np.bool_):
        raise InputError(f"split must be True or False, not {split!r}.")
    return _LineOfSight("casting", [direction], split=bool(split))


def milling(sides: Any) -> Process:
    """The milling process: a tool reaches all void straight from one of ``sides``; ``"z"`` is from above."""
    several = isinstance(sides, list | tuple | np.ndarray) and not any(map(checks.is_number, sides))
    if several and not len(sides):
        raise InputError('milling needs a side to come from, as in milling(["z", "-z"]).')
    return _LineOfSight("milling", list(sides) if several else [sides])


class _LineOfSight(Process):
    def directions(self, mesh: Domain) -> list[np.ndarray]:
        given = super().directions(mesh)
        return [given[0], 0 - given[0]] if self._more.get("split") else given

    def map(self, mesh: Domain) -> Map:
        cure = "Add a side" if self.name == "milling" else "Give split=True, choose another direction"
        return Accessibility(mesh, self.directions(mesh), cure)


class Accessibility(Restriction):
    """The map that fills the void hidden behind material from all ``sides``. Shadows cross mesh gaps."""

    def __init__(self, mesh: Domain, sides: list[np.ndarray], cure: str) -> None:
        self._mesh, self._cure = mesh, cure
        # Opposite sides share a lattice, and are swept together.
        self._axes: list[tuple[np.ndarray, Lattice, list[int]]] = []
        for side in sides:
            known = next((axis for axis in self._axes if abs(axis[0] @ side) > 1 - 1e-12), None)
            if known is None:
                self._axes.append(known := (side, Lattice(mesh, side), []))
            if (way := -round(known[0] @ side)) not in known[2]:
                known[2].append(way)

    def settle(self, passive: Passive, material: float) -> None:
        shaded = self.apply(1.0 * passive.solid, EXACT)[0] > 0.5
        refuse_conflict(
            self._mesh,
            shaded & passive.void,
            passive.void,
            material,
            "void regions lie behind solid ones",
            f"{self._cure}, or take the hole out of the mesh and drill it afterwards.",
        )
        passive.keep(shaded & passive.active)
        self._clear_paths(passive)
        self._penalty_weights = (
            passive.active * self._mesh.cell_volumes / (min(material, 0.5) * self._mesh.volume)
        )

    def penalty_term(self, x: np.ndarray, parameters: MapParameters) -> tuple[float, np.ndarray]:
        filled, backward = self.apply(x, parameters)
        penalty_weights = self._penalty_weights * _FILL_WEIGHT * min(parameters.sharpness / 8, 1)
        return self._mesh.comm.allreduce(penalty_weights @ (filled - x)), backward(
            penalty_weights
        ) - penalty_weights

    def _clear_paths(self, passive: Passive) -> None:
        """Make passive void of the shortest unobstructed tool path to each passive void cell."""
        views, lengths = [], []
        for _, lattice, ways in self._axes:
            solid = lattice.sample(1.0 * passive.solid) > 0.5
            open_ = lattice.sample(1.0 * passive.active) * lattice.spacing[0]
            for way in ways:
                views.append((lattice, way))
                lengths.append(lattice.read(np.cumsum(np.where(solid, np.inf, open_)[::way], axis=0)[::way]))
        best = np.round(np.array(lengths) / self._mesh.cell_size, 6).argmin(axis=0)
        wanted = passive.void & np.isfinite(lengths).any(axis=0)
        for index, (lattice, way) in enumerate(views):
            ends = lattice.read_back(1.0 * (wanted & (best == index)))
            passive.bar(lattice.read(np.cumsum(ends[::-way], axis=0)[::-way]) > 0)

    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        slack = _TIGHTER * parameters.slack
        draft = _DRAFT / (1 + self.is_penalised * parameters.sharpness / _HALVED)
        swept = [self._sweep(lattice, ways, x, slack, draft) for _, lattice, ways in self._axes]
        void, slopes = greatest(np.vstack([rows for rows, _ in swept]), slack)

        def backward(gradient: np.ndarray) -> np.ndarray:
            parts = np.split(slopes * gradient, np.cumsum([len(rows) for rows, _ in swept]))
            return np.sum([back(part) for (_, back), part in zip(swept, parts)], axis=0)

        return 1 - void, backward

    def _sweep(
        self, lattice: Lattice, ways: list[int], x: np.ndarray, slack: float, draft: float
    ) -> tuple[np.ndarray, Backward]:
        """The void reachable by each of ``ways`` along a lattice, and the map of sensitivities to 1 − x."""
        slack *= min(lattice.spacing[0] / self._mesh.cell_size, 1)
        image = 1 - lattice.sample(x)
        void = np.stack([image[::way] for way in ways], axis=1)
        shares = np.zeros_like(void)
        draft = min(draft / len(void), 0.5)
        for layer in range(1, len(void)):
            above = void[layer - 1]
            void[layer], shares[layer] = capped(void[layer], above * (1 - draft + draft * above), slack)
        passed = shares[1:] * (1 - draft + 2 * draft * void[:-1])

        def backward(rows: np.ndarray) -> np.ndarray:
            images = np.stack([lattice.read_back(row)[::way] for row, way in zip(rows, ways)], axis=1)
            for layer in range(len(images) - 1, 0, -1):
                images[layer - 1] += passed[layer - 1] * images[layer]
            images *= 1 - shares
            return lattice.sample_back(np.sum([images[::way, i] for i, way in enumerate(ways)], axis=0))

        return np.array([lattice.read(void[::way, i]) for i, way in enumerate(ways)]), backward

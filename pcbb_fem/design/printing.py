"""Printing: no layer is denser than the densest place that could carry it in the layer beneath.

This is the overhang filter of Langelaar (2017), with other smooth minima and maxima. Each time the overhang
angle allows one more voxel to the side, support spreads to the four neighbours, or two in 2D.
"""

import math
from typing import Any

import numpy as np

from pcbb_fem.design.lattice import Lattice
from pcbb_fem.design.maps import Backward, Map, MapParameters
from pcbb_fem.design.passive import Passive
from pcbb_fem.design.process import EXACT, Process, Restriction, capped, greatest, refuse_conflict
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime import checks

# In a layer with a border: a voxel itself, those in the rows beside it, and those in the columns.
_MIDDLE = slice(1, -1)
_CROSS = [np.s_[1:-1, 1:-1], np.s_[:-2, 1:-1], np.s_[2:, 1:-1], np.s_[1:-1, :-2], np.s_[1:-1, 2:]]
_KEPT_WEIGHT = 0.3  # the penalty term if none of the passive solid is supported


def printing(direction: Any, angle: float = 45) -> Process:
    """The printing process: built along ``direction`` from a plate, overhanging up to ``angle`` degrees."""
    return _Printing(direction, checks.number("The overhang angle", angle, at_least=0, at_most=85))


class _Printing(Process):
    def __init__(self, direction: Any, angle: float) -> None:
        super().__init__("printing", [direction], angle=angle)
        self._angle = angle

    def map(self, mesh: Domain) -> Map:
        return Overhang(mesh, self.directions(mesh)[0], self._angle)


class Overhang(Restriction):
    """The overhang filter (Langelaar 2017): it removes material that the layer beneath does not support."""

    is_penalised = True

    def __init__(self, mesh: Domain, direction: np.ndarray, angle: float) -> None:
        self._mesh, self._lattice = mesh, Lattice(mesh, direction)
        spacing = self._lattice.spacing
        self._cross = _CROSS[: 2 * mesh.dim - 1]
        slope = math.tan(math.radians(angle)) * spacing[0] / spacing[1:].max() * (1 + 1e-9)
        self._steps = np.diff(np.floor(slope * np.arange(self._lattice.shape[0]))).astype(int)
        self._thickness = min(spacing[0] / mesh.cell_size, 1)

    def settle(self, passive: Passive, material: float) -> None:
        hanging = self.apply(1.0 * ~passive.void, EXACT)[0] < 0.25
        refuse_conflict(
            self._mesh,
            hanging & passive.solid,
            passive.solid,
            material,
            "kept and loaded cells overhang a hole or a void region",
            "Print along another direction, allow a larger angle, or fill the hole and drill it afterwards.",
        )
        passive.bar(hanging)
        mesh, kept = self._mesh, passive.solid & ~hanging
        penalty_weights = ~hanging / min(material, 0.5) + _KEPT_WEIGHT * kept / (mesh.mean(kept) or 1)
        self._penalty_weights = penalty_weights * mesh.cell_volumes / mesh.volume

    def penalty_term(self, x: np.ndarray, parameters: MapParameters) -> tuple[float, np.ndarray]:
        lattice = self._lattice
        penalty_weights = self._penalty_weights
        printed, backward = self.apply(x, parameters)
        term = self._mesh.comm.allreduce(penalty_weights @ (lattice.read(lattice.sample(x)) - printed))
        return term, lattice.sample_back(lattice.read_back(penalty_weights)) - backward(penalty_weights)

    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        lattice, slack = self._lattice, parameters.slack * self._thickness
        image, tape = lattice.sample(x), []
        for layer, steps in enumerate(self._steps if image.size else (), 1):
            support = image[layer - 1]
            inside = lattice.inside[layer - 1]
            backs = []
            # A line of voxels is no line of cells, so a support needs three across: the layer is eroded
            # by one voxel, and then dilated.
            for _ in range(0 if lattice.exact else 2):
                support, slopes = greatest(self._neighbours((1 - support) * inside), slack)
                support *= inside
                backs.append((slopes * inside, -1.0 * inside))
            for _ in range(steps):
                support, slopes = greatest(self._neighbours(support), slack)
                backs.append((slopes, np.ones(1)))
            image[layer], share = capped(image[layer], support, slack)
            tape.append((layer, share, backs))

        def backward(gradient: np.ndarray) -> np.ndarray:
            image = lattice.read_back(gradient)
            for layer, share, backs in reversed(tape):
                passed = share * image[layer]
                image[layer] -= passed
                for slopes, factor in reversed(backs):
                    passed = factor * self._neighbours_back(slopes * passed)
                image[layer - 1] += passed
            return lattice.sample_back(image)

        return lattice.read(image), backward

    def _neighbours(self, layer: np.ndarray) -> np.ndarray:
        framed = np.zeros(np.add(layer.shape, 2))
        framed[_CROSS[0]] = layer
        framed[0, _MIDDLE], framed[-1, _MIDDLE] = self._lattice.pass_rows(layer[-1], layer[0])
        return np.array([framed[place] for place in self._cross])

    def _neighbours_back(self, rows: np.ndarray) -> np.ndarray:
        framed = np.zeros(np.add(rows.shape[1:], 2))
        for place, values in zip(self._cross, rows):
            framed[place] += values
        before, after = self._lattice.pass_rows(framed[-1, _MIDDLE], framed[0, _MIDDLE])
        framed[1, _MIDDLE] += before
        framed[-2, _MIDDLE] += after
        return framed[_CROSS[0]]

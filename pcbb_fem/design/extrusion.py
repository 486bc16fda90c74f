"""Extrusion: one cross-section all along a direction."""

from typing import Any

import numpy as np

from pcbb_fem.design.lattice import Lattice
from pcbb_fem.design.maps import Average, Backward, Map, MapParameters
from pcbb_fem.design.process import Process
from pcbb_fem.mesh.domain import Domain


def extrusion(direction: Any) -> Process:
    """The extrusion process: the design has one cross-section along ``direction``."""
    return _Extrusion("extrusion", [direction])


class _Extrusion(Process):
    def map(self, mesh: Domain) -> Map:
        return Section(mesh, self.directions(mesh)[0])


class Section(Average):
    """The map that gives each cell the mean density along the line through it in ``direction``."""

    def __init__(self, mesh: Domain, direction: np.ndarray) -> None:
        self._lattice = Lattice(mesh, direction)
        self._lengths = np.maximum(self._lattice.inside.sum(axis=0), 1)
        self.exact = self._lattice.exact

    def apply(self, x: np.ndarray, parameters: MapParameters) -> tuple[np.ndarray, Backward]:
        lattice = self._lattice
        return (
            lattice.read(self._mean(lattice.sample(x))),
            lambda gradient: lattice.sample_back(self._mean(lattice.read_back(gradient))),
        )

    def _mean(self, image: np.ndarray) -> np.ndarray:
        return np.broadcast_to(image.sum(axis=0) / self._lengths, image.shape)

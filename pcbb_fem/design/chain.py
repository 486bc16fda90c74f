"""The design map: from the variables through filter, manufacturing maps and projection to the density."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbb_fem.design.cone import ConeFilter
from pcbb_fem.design.heaviside import Heaviside
from pcbb_fem.design.helmholtz import HelmholtzFilter
from pcbb_fem.design.making import Making
from pcbb_fem.design.maps import Chain, Map, MapParameters
from pcbb_fem.design.passive import Passive
from pcbb_fem.design.volume_preserving import VolumePreserving
from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.parallel import total

_DEFAULT_RADIUS = 2.5  # cell sizes
_FILTERS: dict[str, Callable[[Domain, float], Map]] = {"helmholtz": HelmholtzFilter, "cone": ConeFilter}


@dataclass(frozen=True)
class DesignRules:
    """The arguments of ``Problem`` that shape the design, as the user gave them."""

    volume_fraction: Any
    filter: str
    filter_radius: float | None
    solid: Any
    void: Any
    symmetry: Any
    min_member: float | None
    process: Any


class DesignMap(Chain):
    """From design variables to the physical density, and the feasible set that goes with it.

    ``loaded`` cells are kept solid too, if the volume has room for them.

    Attributes:
        filtering: The linear maps at the start of the chain: symmetry, extrusion and the density filter.
        restricting: The overhang, casting and milling maps, which follow the filter and keep its volume.
        step: The Heaviside projection and the passive cells, which come last.
        making: The manufacturing constraints.
        opening: The morphological opening that imposes a minimum member size, if there is one.
        radius: The filter's radius.
        weights: The cell volumes carried back through the chain, in which the volume is linear.
        volume: The value that ``weights @ x`` must have, or its range.
        bounds: Lower and upper bounds for each design variable.
        settings: The arguments, as the summary and the checkpoint record them.
    """

    def __init__(self, mesh: Domain, rules: DesignRules, loaded: np.ndarray | None = None) -> None:
        self.mesh = mesh
        checks.choice("filter", rules.filter, _FILTERS)
        fractions = _fractions(rules.volume_fraction)
        self.radius = _radius(mesh, rules.filter_radius)
        self.passive = passive = Passive(mesh, rules.solid, rules.void)
        self.making = making = Making(mesh, passive, rules.symmetry, rules.min_member, rules.process)
        making.settle(loaded, fractions[-1])
        if members := making.members:
            self.radius = max(members.filter_radius(rules.filter), rules.filter_radius or 0)
        volumes = mesh.cell_volumes * passive.active
        filters = _filters(mesh, rules.filter, self.radius)
        self.opening = (
            members.opening(passive, Chain(filters), fixed_volume=len(fractions) == 1) if members else None
        )
        self.filtering = Chain([*making.averages, *filters, *making.sections])
        self.restricting = Chain(
            [VolumePreserving(mesh.comm, volumes, making)] if making.restrictions else []
        )
        # Where no volume is to be kept, a run would raise the threshold to thin the members.
        fixed = bool(members) and rules.volume_fraction is None
        self.step = Chain([Heaviside(mesh.comm, volumes * (not fixed)), passive])
        super().__init__([self.filtering, self.restricting, self.step])
        self.bounds = (1.0 * self.passive.solid, 1.0 - self.passive.void)
        self.weights = np.maximum(
            self.filtering.apply(np.zeros(mesh.num_own), MapParameters())[1](volumes), 0
        )
        self.volume = self._feasible_volume(fractions)
        self.settings = {
            "volume_fraction": rules.volume_fraction
            if rules.volume_fraction is None
            else np.asarray(rules.volume_fraction, dtype=float).tolist(),
            "filter": rules.filter,
            "filter_radius": self.radius,
            **making.settings,
        }

    def _feasible_volume(self, fractions: list[float]) -> Any:
        mesh = self.mesh
        sums = [
            mesh.cell_volumes @ self.passive.solid,
            self.weights @ self.bounds[0],
            self.weights @ self.bounds[1],
        ]
        solid, least, most = total(mesh.comm, np.array(sums))
        volumes = [float(fraction * mesh.volume - solid) for fraction in fractions]
        if volumes[-1] < least:
            raise InputError(
                f"The solid regions{' and their shadows' * bool(self.making.restrictions)} exceed the "
                f"volume: they take {solid / mesh.volume:.4g} of the mesh, and "
                f"{(solid + least) / mesh.volume:.4g} with the rim that the filter gives them, but "
                f"volume_fraction is {fractions[-1]:g}. Raise it, or make them smaller."
            )
        if volumes[0] > most * (1 + 1e-12):
            ruled = " and the process" * bool(self.making.restrictions)
            raise InputError(
                f"The void regions{ruled} leave room for a volume_fraction of "
                f"{(solid + most) / mesh.volume:.4g} at most, not {fractions[0]:g}. Lower it, or make them "
                f"smaller{', or choose another direction' * bool(ruled)}."
            )
        return volumes[0] if len(volumes) == 1 else (max(volumes[0], 0.0), volumes[1])


def _fractions(given: Any) -> list[float]:
    if given is None:
        return [0.0, 1.0]
    if not checks.is_sequence(given):
        return [checks.number("volume_fraction", given, above=0, at_most=1)]
    lowest, highest = checks.items("A range of volume_fraction", given, 2)
    highest = checks.number("The upper volume_fraction", highest, above=0, at_most=1)
    return [checks.number("The lower volume_fraction", lowest, at_least=0, at_most=highest), highest]


def _radius(mesh: Domain, given: float | None) -> float:
    if given is None:
        return _DEFAULT_RADIUS * mesh.cell_size
    radius = checks.number("filter_radius", given, at_least=0)
    if 0 < radius < mesh.cell_size * (1 - 1e-9):
        warnings.warn(
            f"filter_radius={radius:g} is below the cell size, {mesh.cell_size:.3g}, so the filter does "
            "little and the design may checkerboard. The radius is in the mesh's units, not in cells.",
            stacklevel=5,
        )
    return radius


def _filters(mesh: Domain, kind: str, radius: float) -> list[Map]:
    return [_FILTERS[kind](mesh, radius)] if radius else []

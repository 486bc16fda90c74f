"""A design as a run sees it: what the physics is given, and the penalties on greyness and on rules."""

from typing import Any

import numpy as np

from pcbb_fem.design.chain import DesignMap
from pcbb_fem.design.greyness import greyness_penalty
from pcbb_fem.design.maps import Chain, MapParameters

_THIN_MEMBER_WEIGHT = 2.0  # once the physics sees thin members, only this keeps them away


class RegularisedDesign:
    """The design map at some design variables, with penalty terms. It is collective, as are its methods.

    Attributes:
        density: The design.
        seen: What the physics is to see.
        regularisation: The sum of the penalty terms, in multiples of the objective.
    """

    def __init__(self, design: DesignMap, x: np.ndarray, parameters: MapParameters) -> None:
        self._design, self._parameters = design, parameters
        self._filtered, self._through_filter = design.filtering.apply(x, parameters)
        self._smooth, self._through_rules = design.restricting.apply(self._filtered, parameters)
        self.density, self._through_step = design.step.apply(self._smooth, parameters)
        self.seen, self.regularisation = self.density, 0.0
        self._through_opening: Any = None
        self._slopes: dict[str, Any] = {}  # of the penalty terms, by the name of a field

    def penalise_greyness(self, weight: float) -> None:
        """Add a penalty term that is ``weight`` for a wholly grey design."""
        if not weight:
            return
        kept, through_passive = self._design.passive.apply(self._smooth, self._parameters)
        cost, by_density, by_kept = greyness_penalty(self._design.mesh, self.density, kept)
        self._add(weight, cost, density=by_density, smooth=through_passive(by_kept))

    def penalise_rules(self, *, hide_thin: bool) -> None:
        """Penalise what a process has to change, and thin members; or hide those from the physics."""
        design, parameters, mesh = self._design, self._parameters, self._design.mesh
        for restriction in filter(lambda each: each.is_penalised, design.making.restrictions):
            kept, through_passive = design.passive.apply(self._filtered, parameters)
            cost, by_kept = restriction.penalty_term(kept, parameters)
            self._add(1.0, cost, filtered=through_passive(by_kept))
        if design.opening and parameters.sharpness:
            opened, through_erosion = design.opening.opened(self.density, self._smooth, parameters)
            # A thin member supports nothing either.
            opened, through_print = Chain([*design.making.overhangs, design.passive]).apply(
                opened, parameters
            )
            self._through_opening = lambda gradient: through_erosion(through_print(gradient))
            self.seen = opened if hide_thin else self.density
            material = mesh.mean(self.density) or 1.0
            share, weights = mesh.mean(opened) / material, mesh.cell_volumes / (material * mesh.volume)
            # Hidden material counts in a fixed volume as it is, but not in a mass.
            weight = float(isinstance(design.volume, tuple)) if hide_thin else _THIN_MEMBER_WEIGHT
            self._add(weight, 1 - share, density=share * weights, opened=-weights)

    def backward(self, by_seen: np.ndarray, by_regularisation: float) -> np.ndarray:
        """The derivative by the design variables, from those by ``seen`` and by ``regularisation``."""
        slopes = {name: by_regularisation * values for name, values in self._slopes.items()}
        seen = "density" if self.seen is self.density else "opened"
        _accumulate(slopes, **{seen: by_seen})
        if self._through_opening:
            by_density, by_smooth = self._through_opening(slopes["opened"])
            _accumulate(slopes, density=by_density, smooth=by_smooth)
        _accumulate(slopes, smooth=self._through_step(slopes["density"]))
        _accumulate(slopes, filtered=self._through_rules(slopes["smooth"]))
        return self._through_filter(slopes["filtered"])

    def _add(self, weight: float, cost: float, **slopes: np.ndarray) -> None:
        self.regularisation += weight * cost
        _accumulate(self._slopes, **{name: weight * values for name, values in slopes.items()})


def _accumulate(sums: dict[str, Any], **terms: np.ndarray) -> None:
    for name, term in terms.items():
        sums[name] = sums[name] + term if name in sums else term

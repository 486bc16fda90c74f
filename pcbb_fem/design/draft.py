"""A design as a run sees it: what the physics is given, and what is charged for its faults."""

from typing import Any

import numpy as np

from pcbb_fem.design.chain import DesignMap
from pcbb_fem.design.greyness import cost_of_grey
from pcbb_fem.design.maps import Chain, Tuning

_PRICE_OF_THIN = 2.0  # once the physics sees thin members, only this keeps them away


class Draft:
    """Making one is collective, and so are its methods.

    Attributes:
        density: The design.
        seen: What the physics is to see.
        charge: For its faults, in multiples of the objective.
    """

    def __init__(self, design: DesignMap, x: np.ndarray, tuning: Tuning) -> None:
        self._design, self._tuning = design, tuning
        self._filtered, self._through_filter = design.filtering.apply(x, tuning)
        self._smooth, self._through_rules = design.restricting.apply(self._filtered, tuning)
        self.density, self._through_step = design.step.apply(self._smooth, tuning)
        self.seen, self.charge = self.density, 0.0
        self._through_stout: Any = None
        self._slopes: dict[str, Any] = {}  # of the charge, by the name of a field

    def charge_grey(self, price: float) -> None:
        """Charge ``price`` for a wholly grey design."""
        kept, through_passive = self._design.passive.apply(self._smooth, self._tuning)
        cost, by_density, by_kept = cost_of_grey(self._design.mesh, self.density, kept)
        self._add(price, cost, density=by_density, smooth=through_passive(by_kept))

    def charge_rules(self, *, hide_thin: bool) -> None:
        """Charge for what a process has to change and for thin members, or hide those from the physics."""
        design, tuning, mesh = self._design, self._tuning, self._design.mesh
        for restriction in filter(lambda each: each.is_charged, design.making.restrictions):
            kept, through_passive = design.passive.apply(self._filtered, tuning)
            cost, by_kept = restriction.waste(kept, tuning)
            self._add(1.0, cost, filtered=through_passive(by_kept))
        if design.cores and tuning.sharpness:
            stout, through_cores = design.cores.stout(self.density, self._smooth, tuning)
            # A thin member supports nothing either.
            stout, through_print = Chain([*design.making.overhangs, design.passive]).apply(stout, tuning)
            self._through_stout = lambda gradient: through_cores(through_print(gradient))
            self.seen = stout if hide_thin else self.density
            material = mesh.mean(self.density) or 1.0
            share, weights = mesh.mean(stout) / material, mesh.cell_volumes / (material * mesh.volume)
            # Hidden material counts in a fixed volume as it is, but not in a mass.
            price = float(isinstance(design.volume, tuple)) if hide_thin else _PRICE_OF_THIN
            self._add(price, 1 - share, density=share * weights, stout=-weights)

    def backward(self, by_seen: np.ndarray, by_charge: float) -> np.ndarray:
        """The derivative by the design variables, from those by ``seen`` and by ``charge``."""
        slopes = {name: by_charge * values for name, values in self._slopes.items()}
        seen = "density" if self.seen is self.density else "stout"
        _accumulate(slopes, **{seen: by_seen})
        if self._through_stout:
            by_density, by_smooth = self._through_stout(slopes["stout"])
            _accumulate(slopes, density=by_density, smooth=by_smooth)
        _accumulate(slopes, smooth=self._through_step(slopes["density"]))
        _accumulate(slopes, filtered=self._through_rules(slopes["smooth"]))
        return self._through_filter(slopes["filtered"])

    def _add(self, price: float, cost: float, **slopes: np.ndarray) -> None:
        self.charge += price * cost
        _accumulate(self._slopes, **{name: price * values for name, values in slopes.items()})


def _accumulate(sums: dict[str, Any], **terms: np.ndarray) -> None:
    for name, term in terms.items():
        sums[name] = sums[name] + term if name in sums else term

"""Limits by an augmented Lagrangian, whose rounds the methods minimise within the bounds and the volume.

    merit = f + scale · Σ share · (max(0, λ + μ g)² − λ²) / (2 μ)

Each g is an *excess*: at most 0 where its limit holds, and about 1 where it is missed by the limit's own
size. After each round λ becomes max(0, λ + μ g), and μ grows. ``scale`` follows the size of f, so that
nothing depends on its units.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pcbb_fem.optim.ranks import Comm, Ranks

# μ at first and at most. A cell has a small share, and so needs more.
_FEW, _MANY = (5.0, 100.0), (10.0, 1e4)


class Lagrangian:
    """The multipliers of some groups of limits. A group is one array of excesses.

    Args:
        shares: For each group None, if all ranks hold all of its excesses; or, if it has one for each own
            cell along its last axis, the cells' shares of the whole.
        comm: The communicator.
        growth: The factor by which a round may raise μ.

    Attributes:
        multipliers: For each group λ, shaped as its excesses; 0 at first.
        record: The rest of its state, as plain data that is the same on all ranks.
    """

    def __init__(self, shares: Sequence[np.ndarray | None], comm: Comm, growth: float = 1.2) -> None:
        self._shares, self._ranks, self._growth = shares, Ranks(comm), growth
        self.multipliers: list[Any] = [0.0] * len(shares)
        firsts = [(_FEW if share is None else _MANY)[0] for share in shares]
        self.record: dict[str, Any] = {"scale": None, "stiffness": firsts, "firmness": 0.0, "worst": None}

    def merit(self, size: float, excesses: Sequence[np.ndarray]) -> tuple[float, list[np.ndarray]]:
        """What the limits add to the objective, and its derivative by each excess.

        ``size`` is that of the objective; the first call takes it as the scale.
        """
        scale = self.record["scale"] = self.record["scale"] or size or 1.0
        shared, own, slopes = 0.0, 0.0, []
        for group, (share, old, excess) in enumerate(zip(self._shares, self.multipliers, excesses)):
            stiffness = self._stiffness(group)
            new = np.maximum(old + stiffness * excess, 0)
            weight = scale if share is None else scale * share
            term = float(np.sum(weight * (new - old) * (new + old) / (2 * stiffness)))
            shared, own = (shared + term, own) if share is None else (shared, own + term)
            slopes.append(weight * new)
        return shared + self._ranks.sum(own)[0], slopes

    def update(
        self,
        size: float,
        excesses: Sequence[np.ndarray],
        tolerance: float,
        firmness: float = 0.0,
        kept: float = 0.0,
    ) -> None:
        """End a round.

        Args:
            size: That of the objective.
            excesses: Those at the round's last iterate.
            tolerance: The excess that is no reason for a greater μ.
            firmness: Each cell's μ is raised by this multiple of its λ, so that a lone hot spot counts in a
                mesh of any size. Too early, that freezes the design.
            kept: The share of each cell's λ that stays at least. A hot spot that is let go comes back.
        """
        record = self.record
        worst = self._ranks.max(*(excess.max(initial=-np.inf) for excess in excesses))
        for group, (share, excess) in enumerate(zip(self._shares, excesses)):
            self.multipliers[group] = np.maximum(
                self.multipliers[group] + self._stiffness(group) * excess,
                kept * (share is not None) * self.multipliers[group],
            )
            slow = record["worst"] and worst[group] > max(tolerance, record["worst"][group] / 2)
            if slow or share is not None:
                most = (_FEW if share is None else _MANY)[1]
                record["stiffness"][group] = min(self._growth * record["stiffness"][group], most)
        # An objective may pass through zero.
        record.update(scale=max(size, 0.3 * record["scale"]), firmness=firmness, worst=worst)

    def relax(self) -> None:
        """Take multipliers and μ back to what a design that can still move would have."""
        for group, share in enumerate(self._shares):
            most = (_FEW if share is None else _MANY)[1] / 30
            self.record["stiffness"][group] = min(self.record["stiffness"][group], most)
            self.multipliers[group] = np.minimum(self.multipliers[group], most)

    def _stiffness(self, group: int) -> Any:
        common = self.record["stiffness"][group]
        return (
            common
            if self._shares[group] is None
            else common + self.record["firmness"] * self.multipliers[group]
        )


def softened(overshoot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The excess for a relative overshoot, and its slope. One wide miss must not drown the rest."""
    overshoot = np.maximum(overshoot, -1e30)
    return np.arcsinh(overshoot), 1 / np.hypot(1, overshoot)

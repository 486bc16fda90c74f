"""The augmented Lagrangian of Powell, Hestenes and Rockafellar, for inequality constraints g ≤ 0.

    merit = f + scale · Σ share · (max(0, λ + μ g)² − λ²) / (2 μ)

A *shared* constraint is known to all ranks, and has a share of 1. A *local* one has a value for each of a
rank's cells, whose shares add up to 1, as in Giraldo-Londoño and Paulino (2021). Each g is dimensionless,
and ``scale`` follows the size of f, so that nothing depends on units.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from pcbb_fem.optim.ranks import Ranks

# The penalty parameter μ at first, and at most. A cell has a small share, and so needs more.
_SHARED_PENALTIES, _LOCAL_PENALTIES = (5.0, 100.0), (10.0, 1e4)
# The first μ, shared and local, near a solution. With the usual ones the design is lost before the
# multipliers are found: a curve of mass against a falling displacement takes twice the evaluations.
_WARM_PENALTIES = 30.0, 300.0
# A cell's μ on going back to a design that can still change. Of seven L-brackets that are stuck, none is
# freed at 300; at 10,000 they are 9% heavier.
_RENEWED_PENALTY = 1500.0
_GROWTH = 1.25
# Late in a continuation a hot spot that is let go comes back. So a cell's μ rises by this multiple of
# its λ, and this share of its λ is kept. Without the first, 12 seeded L-brackets are 3% heavier;
# without the second, two of them fail, and the rest are 5% heavier.
_PENALTY_PER_MULTIPLIER, _KEPT = 2.7, 0.7


@dataclass(frozen=True)
class Constraints:
    """The constraints at one point.

    Attributes:
        shared: The values that all ranks know, with any peak smoothed.
        exact: The same without smoothing.
        local: Rows with a value for each own cell.
    """

    shared: list[float] = field(default_factory=list)
    exact: list[float] = field(default_factory=list)
    local: list[np.ndarray] = field(default_factory=list)


@dataclass(frozen=True)
class Lagrangian:
    """The parameters of one subproblem.

    Attributes:
        scale: The size of the objective.
        multipliers: λ of each shared constraint.
        penalties: μ of each shared constraint.
        shifts: What makes up for the smoothing of each shared constraint.
        violations: The exact value of each shared constraint at the start of the subproblem.
        local_multipliers: λ of each row of the local constraints.
        local_penalty: μ of a local constraint whose λ is 0.
        penalty_per_multiplier: How that μ rises with λ.
    """

    scale: float
    multipliers: list[float]
    penalties: list[float]
    shifts: list[float]
    violations: list[float]
    local_multipliers: list[np.ndarray]
    local_penalty: float = _LOCAL_PENALTIES[0]
    penalty_per_multiplier: float = 0.0

    @classmethod
    def first(cls, scale: float, constraints: Constraints, *, warm: bool = False) -> Self:
        """The first subproblem's parameters, with multipliers of 0. A ``warm`` start is near a solution."""
        count, local = len(constraints.shared), [0 * row for row in constraints.local]
        zeros = [0.0] * count
        shared, penalty = _WARM_PENALTIES if warm else (_SHARED_PENALTIES[0], _LOCAL_PENALTIES[0])
        return cls(scale or 1.0, zeros, [shared] * count, zeros, [np.inf] * count, local, penalty)

    def weights(self, constraints: Constraints, shares: Any) -> list[np.ndarray]:
        """The merit's derivatives by the shared constraints, and by each row of the local ones."""
        return [self.scale * share * new for share, *_, new in self._blocks(constraints, shares)]

    def terms(self, constraints: Constraints, shares: Any, ranks: Ranks) -> tuple[float, float]:
        """What the constraints add to the merit, and the complementarity residual. Collective."""
        sums = []
        for share, g, penalty, old, new in self._blocks(constraints, shares):
            added = share * (new - old) * (new + old) / (2 * penalty)
            sums.append(np.sum([added, share * np.maximum(old, new) * np.maximum(-g, 0)], axis=1))
        added, complementarity = sums[0] + (ranks.sum(*np.sum(sums[1:], axis=0)) if sums[1:] else 0)
        return float(self.scale * added), float(complementarity)

    def updated(
        self, scale: float, constraints: Constraints, tolerance: float, progress: float
    ) -> "Lagrangian":
        """The parameters of the next subproblem.

        Args:
            scale: The size of the objective at the end of this one.
            constraints: The constraints there. A shared one keeps its μ if its violation has halved.
            tolerance: The violation that is no reason for a greater μ.
            progress: How far a continuation has come, from 0 to 1.
        """
        shared, *local = (new for *_, new in self._blocks(constraints, 1.0))
        exact, late = np.array(constraints.exact), progress**2
        slow = exact > np.maximum(tolerance, np.array(self.violations) / 2)
        kept = [_KEPT * late * old for old in self.local_multipliers]
        return Lagrangian(
            scale=max(scale, 0.3 * self.scale),  # an objective may pass through zero
            multipliers=shared.tolist(),
            penalties=np.minimum(np.where(slow, _GROWTH, 1) * self.penalties, _SHARED_PENALTIES[1]).tolist(),
            shifts=(exact - constraints.shared).tolist(),
            violations=exact.tolist(),
            local_multipliers=list(map(np.maximum, local, kept)),
            local_penalty=min(_GROWTH * self.local_penalty, _LOCAL_PENALTIES[1]),
            penalty_per_multiplier=_PENALTY_PER_MULTIPLIER * (1 + 3 * late) / 4,
        )

    def renewed(self, times: int) -> Self:
        """The parameters without the cells' multipliers, which have wound up against a frozen design.

        Their penalty grows with the number of ``times`` that this has been needed.
        """
        zeros = [0 * row for row in self.local_multipliers]
        return replace(self, local_multipliers=zeros, local_penalty=_RENEWED_PENALTY * times**2)

    def _blocks(self, constraints: Constraints, shares: Any) -> list[tuple[Any, ...]]:
        """Share, g, μ, λ and max(0, λ + μ g): of the shared constraints, then of each local row."""
        shared = np.add(constraints.shared, self.shifts)
        blocks: list[Any] = [(1.0, shared, np.array(self.penalties), np.array(self.multipliers))]
        for row, old in zip(constraints.local, self.local_multipliers):
            blocks.append((shares, row, self.local_penalty + self.penalty_per_multiplier * old, old))
        return [(share, g, mu, old, np.maximum(old + mu * g, 0)) for share, g, mu, old in blocks]

"""What a caller needs of a solve."""

from dataclasses import dataclass, replace

ACCURATE = 1e-10


@dataclass(frozen=True)
class Accuracy:
    """How good a solution has to be.

    Attributes:
        tolerance: The error relative to the solution, in energy as the preconditioner sees it.
        coarse: Whether the best answer on the next coarser mesh will do, if there is one.
        energy_only: Whether only the solution's energy is wanted, in all and by cell. The void may then be
            wrong, and a soft mode unseen.
        patience: If set, the iterations after which no solution is better than a late one.
    """

    tolerance: float = ACCURATE
    coarse: bool = False
    energy_only: bool = False
    patience: int | None = None

    def to(self, tolerance: float) -> "Accuracy":
        """The same with another tolerance."""
        return replace(self, tolerance=tolerance)

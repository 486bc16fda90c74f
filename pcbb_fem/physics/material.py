"""Material interpolation: SIMP (Bendsøe 1989) and RAMP (Stolpe and Svanberg 2001)."""

from dataclasses import dataclass
from typing import Any

from pcbb_fem.runtime import checks


@dataclass(frozen=True)
class Penalties:
    """The penalty parameters that a material interpolation takes.

    Attributes:
        default: The penalty that is used unless the user gives one.
        least: The smallest penalty for which the derivative is finite.
        gentle: The penalties that continuation may pass through, the first close to convex.
    """

    default: float
    least: float
    gentle: tuple[float, ...]


SIMP = Penalties(3.0, 1.0, (1.0, 2.0, 4.0))
RAMP = Penalties(8.0, 0.0, (0.0, 2.0, 5.0))


def penalties_of(interpolation: str) -> Penalties:
    """The penalties of ``"simp"`` or ``"ramp"``."""
    return SIMP if checks.choice("interpolation", interpolation, ("simp", "ramp")) == "simp" else RAMP


def blend(at_0: Any, at_1: Any, rho: Any, penalty: Any, interpolation: str) -> Any:
    """A property between its values at density 0 and 1: by ρᵖ (SIMP) or by ρ / (1 + p (1 − ρ)) (RAMP)."""
    share = rho**penalty if interpolation == "simp" else rho / (1 + penalty * (1 - rho))
    return at_0 + (at_1 - at_0) * share

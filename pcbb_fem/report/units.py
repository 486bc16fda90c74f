"""Numbers as people read them, with the names of their units. No input is ever converted."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pcbb_fem.errors import InputError

_POUND_FORCE = 4.4482216152605
# The sizes in SI of the units that are known by name.
LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "in": 0.0254, "ft": 0.3048}
FORCES = {"MN": 1e6, "kN": 1e3, "N": 1.0, "mN": 1e-3, "lbf": _POUND_FORCE, "kip": 1e3 * _POUND_FORCE}
_METRIC_MASSES = {"t": 1e3, "kg": 1.0, "g": 1e-3, "mg": 1e-6}
MASSES = _METRIC_MASSES | {"tonne": 1e3, "slinch": _POUND_FORCE / 0.0254, "slug": _POUND_FORCE / 0.3048}
_PASCALS = {"MPa": 1e6, "kPa": 1e3, "Pa": 1.0}
_STRESSES = {("lbf", "in"): "psi", ("kip", "in"): "ksi"}
_NAMES = {
    "length": "{length}",
    "displacement": "{length}",
    "area": "{length}²",
    "volume": "{length}³",
    "force": "{force}",
    "moment": "{force}·{length}",
    "compliance": "{force}·{length}",
    "stiffness": "{force}/{length}",
    "stress": "{force}/{length}²",
    "weight": "{force}/{length}³",
    "mass": "{mass}",
    "density": "{mass}/{length}³",
}


@dataclass(frozen=True)
class Unit:
    """The unit in which a quantity is shown: its name, and the factor from the input's unit to it."""

    name: str = ""
    factor: float = 1.0

    def text(self, value: float | None, digits: int = 4) -> str:
        """A value with this unit; a dash if there is none."""
        if value is None or not math.isfinite(value):
            return "–"
        return f"{number(value * self.factor, digits)} {self.name}".rstrip()

    def vector(self, values: Iterable[float], digits: int = 4) -> str:
        """Components in brackets, with this unit. A single one stands alone."""
        parts = [number(value * self.factor, digits) for value in values]
        listed = parts[0] if len(parts) == 1 else f"({', '.join(parts)})"
        return f"{listed} {self.name}".rstrip()


@dataclass(frozen=True)
class Units:
    """The names of the input's units of length, force and mass; all empty if they were not given."""

    length: str = ""
    force: str = ""
    mass: str = ""

    def __str__(self) -> str:
        return f"{self.length} {self.force} {self.mass}".strip()

    def of(self, quantity: str, size: float = 0.0) -> Unit:
        """The unit for a quantity such as ``"stress"``. A metric one has the prefix that suits ``size``."""
        if not self.length:
            return Unit()
        length = LENGTHS.get(self.length, math.nan)
        force = FORCES.get(self.force, math.nan)
        mass = MASSES.get(self.mass, math.nan)
        if quantity == "mass" and _is_metric(mass):
            return _prefixed(_METRIC_MASSES, mass, size)
        if quantity == "stress" and _is_metric(force / length**2):
            pascals = force / length**2
            return _prefixed(_PASCALS, pascals, size if pascals < 1e3 else math.inf)
        if quantity == "stress" and (self.force, self.length) in _STRESSES:
            return Unit(_STRESSES[self.force, self.length])
        if quantity == "frequency":  # the unit of time follows from the other three
            hertz = math.sqrt(force / (mass * length))
            return Unit("Hz", hertz) if _is_metric(hertz) else Unit()
        return Unit(_NAMES.get(quantity, "").format(**vars(self)))


def units_of(given: Any) -> Units:
    """The units that a user names, as in ``"mm N t"``."""
    if given is None:
        return Units()
    names = given.replace(",", " ").split() if isinstance(given, str) else []
    kinds = LENGTHS, FORCES, MASSES
    misplaced = any(name in other and name not in own for name, own in zip(names, kinds) for other in kinds)
    if len(names) != 3 or misplaced:
        raise InputError(
            f'units must name length, force and mass in that order, as in "mm N t" or "m N kg", '
            f"not {given!r}."
        )
    return Units(*names)


def number(value: float, digits: int = 4) -> str:
    """A number to so many significant digits. Only one that is very small or large has an exponent."""
    rounded = float(f"{value:.{digits}g}") + 0.0
    if rounded == 0 or 1e-3 <= abs(rounded) < 1e7:
        return f"{rounded:.15g}"
    return re.sub(r"\.?0*e\+?(-?)0*", r"e\1", f"{rounded:.{digits - 1}e}")


def _is_metric(size: float) -> bool:
    return math.isfinite(size) and math.isclose(size, 10.0 ** round(math.log10(size)))


def _prefixed(multiples: dict[str, float], own: float, size: float) -> Unit:
    """The largest of some falling multiples that ``size`` reaches, for an input unit of ``own`` in SI."""
    reached = (name for name, multiple in multiples.items() if abs(size or 1) * own >= multiple)
    name = next(reached, list(multiples)[-1])
    return Unit(name, own / multiples[name])

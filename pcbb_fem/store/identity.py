"""Whether a checkpoint belongs to the problem at hand."""

import math
import textwrap
from typing import Any

PEAK_REGIONS = "regions or exclusions of peaks"
EXACT_DECK = "a deck with joints or quadratic cells"  # which formats 1 and 2 approximated
PASSIVE = "solid and void regions"
_SUMS = "mesh", PASSIVE, "equations, loads or objective", PEAK_REGIONS, EXACT_DECK

_RELATIVE_TOLERANCE = 1e-9


def upgraded(header: dict[str, Any], current: dict[str, Any]) -> dict[str, Any]:
    """The description of the problem in a checkpoint's header, as the present format would give it.

    What an older format did not record is taken from the ``current`` problem.
    """
    stored = header["identity"]
    if header["format"] >= 3:
        return stored
    stored = {key: current[key] for key in ("objective", PEAK_REGIONS) if key in current} | stored
    if EXACT_DECK in current:
        stored |= {key: current[key] for key in _SUMS if key in current}
        if math.isclose(stored["filter_radius"], current["filter_radius"], rel_tol=0.1):
            stored["filter_radius"] = current["filter_radius"]  # the default follows the cells' volumes
        for old, new in zip(stored.get("limits", ()), current.get("limits", ())):
            old[3] = new[3]
    # Formats 1 and 2 spelt "auto" out, stage by stage. The fifth entry of a stage marks it as automatic.
    if any(any(stage[4:5]) for stage in header["scalars"].get("stages", ())):
        stored["sharpness"] = "auto"
        stored["penalty"] = stored["penalty"] and without_last_repeats(stored["penalty"])
        # They took rounding errors for loads, and so, on some builds, kept a further layer of cells solid.
        if stored[PASSIVE][0] > current[PASSIVE][0] > 0:
            stored[PASSIVE] = [current[PASSIVE][0], stored[PASSIVE][1]]
    return stored


def without_last_repeats(values: list[float]) -> list[float]:
    """A list by stage, up to where it stops changing."""
    while len(values) > 1 and values[-2] == values[-1]:
        values = values[:-1]
    return values


def differences(stored: dict[str, Any], current: dict[str, Any]) -> list[str]:
    """One phrase for each key in which two descriptions of a problem differ.

    A None in one of the current lists matches anything.
    """
    return [
        f"{key} (was {_shown(stored, key)}, is {_shown(current, key)})"
        for key in {**stored, **current}
        if key not in stored or key not in current or not _same(stored[key], current[key])
    ]


def _shown(description: dict[str, Any], key: str) -> str:
    return textwrap.shorten(repr(description[key]), 80) if key in description else "not given"


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return not differences(a, b)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(new is None or _same(old, new) for old, new in zip(a, b))
    if {type(a), type(b)} in ({float}, {float, int}):
        return math.isclose(a, b, rel_tol=_RELATIVE_TOLERANCE) or (math.isnan(a) and math.isnan(b))
    return bool(a == b)

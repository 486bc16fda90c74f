"""The root of a function of one variable, for the maps that keep the volume."""

from collections.abc import Callable

_MOST_STEPS = 100


def rising_root(
    function: Callable[[float], tuple[float, float]], low: float, high: float, tolerance: float
) -> float:
    """Where a rising function is within ``tolerance`` of zero, by Newton's method within a bracket.

    The function gives its value and its slope. It is called last at the answer.
    """
    at = (low + high) / 2
    for _ in range(_MOST_STEPS):
        value, slope = function(answer := at)
        low, high = (at, high) if value < 0 else (low, at)
        at -= value / max(slope, 1e-300)
        at = at if low < at < high else (low + high) / 2
        if abs(value) <= tolerance or at == answer:
            break
    return answer

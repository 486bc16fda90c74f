"""Checks of users' arguments, with messages that name the argument."""

import math
import os
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError


def is_number(value: Any) -> bool:
    """Whether a value is one real number, of Python's or of NumPy's."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    return isinstance(value, Real) and not isinstance(value, bool)


def is_sequence(value: Any) -> bool:
    """Whether a value is a tuple, a list or an array with one axis."""
    return isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim == 1)


def number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
    at_most: float = math.inf,
) -> float:
    """``value`` as a float, if it is a finite number in the range; otherwise raise."""
    if is_number(value) and above < float(value) < below and at_least <= float(value) <= at_most:
        return float(value)
    limits = {"above": above, "at least": at_least, "below": below, "at most": at_most}
    wanted = " and ".join(f"{word} {limit:g}" for word, limit in limits.items() if math.isfinite(limit))
    raise InputError(f"{name} must be a finite number {wanted}".rstrip() + f", not {value!r}.")


def whole_number(name: str, value: Any, *, at_least: int) -> int:
    """``value`` as an int, if it is a whole number of at least ``at_least``; otherwise raise."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= at_least:
        return int(value)
    raise InputError(f"{name} must be a whole number, at least {at_least}, not {value!r}.")


def items(name: str, value: Any, length: int) -> list[Any]:
    """``value`` as a list, if it is a sequence of ``length`` items; otherwise raise."""
    if is_sequence(value):
        if len(value) == length:
            return list(value)
        raise InputError(f"{name} must have {length} components, but {value!r} has {len(value)}.")
    raise InputError(f"{name} must be a sequence of {length} components, not {value!r}.")


def vector(name: str, value: Any, length: int, **limits: float) -> np.ndarray:
    """``value`` as an array, if it holds ``length`` finite numbers within ``limits``; otherwise raise."""
    return np.array([number(f"Each component of {name}", x, **limits) for x in items(name, value, length)])


def direction(name: str, value: Any, length: int) -> np.ndarray:
    """``value`` as a vector, if it is a nonzero vector or an axis such as ``"-y"``; otherwise raise."""
    if isinstance(value, str):
        choice(name, value, [sign + axis for sign in ("", "-") for axis in "xyz"[:length]])
        return np.eye(length)["xyz".index(value[-1])] * (-1 if "-" in value else 1)
    if not (along := vector(name, value, length)).any():
        raise InputError(f'The {name} is zero. Give a vector, or an axis such as "x".')
    return along


def choice[T](name: str, value: T, allowed: Iterable[Any]) -> T:
    """``value``, if it is one of ``allowed``; otherwise raise."""
    allowed = list(allowed)
    if isinstance(value, str | Integral) and value in allowed:
        return value
    raise InputError(f"Unknown {name} {value!r}. Choose from: {', '.join(map(repr, allowed))}.")


def path(name: str, value: Any) -> Any:
    """``value``, if it can name a file or a folder; otherwise raise."""
    if isinstance(value, str | os.PathLike) and os.fspath(value):
        return value
    raise InputError(f"{name} must be the path of a file or folder, not {value!r}.")


def by_region(name: str, value: Any) -> Mapping[Any, Any]:
    """``value``, if it maps regions to values; None is an empty mapping."""
    if value is None or isinstance(value, Mapping):
        return value or {}
    raise InputError(
        f'{name} must be a dictionary from region to value, as in {{"xmin": ...}}, not {value!r}.'
    )

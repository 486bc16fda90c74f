"""JSON from values that may hold NumPy's types."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError


def plain(value: Any, *, strict: bool = False) -> Any:
    """``value`` as JSON would give it back. With ``strict``, NaN and infinities become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, strict=strict) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, strict=strict) for item in value]
    if isinstance(value, float):
        return None if strict and not math.isfinite(value) else value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int):
        return value
    raise InputError(f"Cannot store a {type(value).__name__} as JSON. Use numbers, text, lists and dicts.")


def encode(value: Any, *, strict: bool = False, indent: int | None = None) -> bytes:
    """``value`` as the content of a JSON file."""
    return json.dumps(plain(value, strict=strict), indent=indent).encode() + b"\n"

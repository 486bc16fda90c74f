"""A run's state as a checkpoint holds it: plain data, with its arrays over the cells set apart."""

from dataclasses import fields, is_dataclass
from enum import Enum, EnumType
from types import UnionType
from typing import Any, get_args, get_type_hints

import numpy as np

_ARRAY = "cell array"


def pack(state: Any) -> tuple[Any, dict[str, np.ndarray]]:
    """Nested dataclasses, lists and dictionaries as plain data, and the arrays that the data refer to.

    Every array must have a row for each own cell. One that occurs several times is stored once, under the
    path of its first occurrence.
    """
    found: dict[int, tuple[str, np.ndarray]] = {}

    def packed(value: Any, path: str) -> Any:
        if isinstance(value, np.ndarray):
            return {_ARRAY: found.setdefault(id(value), (path, value))[0]}
        if is_dataclass(value):
            value = {field.name: getattr(value, field.name) for field in fields(value)}
        if isinstance(value, dict):
            return {key: packed(item, f"{path}.{key}") for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [packed(item, f"{path}.{index}") for index, item in enumerate(value)]
        return value.name if isinstance(value, Enum) else value

    return packed(state, "state"), dict(found.values())


def unpack(kind: Any, data: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The value of the type ``kind`` that ``pack`` made these data and arrays of. Tuples return as lists."""
    if data is None:
        return None
    if isinstance(data, dict) and _ARRAY in data:
        return arrays[data[_ARRAY]]
    if isinstance(kind, UnionType):
        kind = get_args(kind)[0]
    if isinstance(kind, EnumType):
        return kind.__members__[data]
    if isinstance(kind, type) and is_dataclass(kind):
        kinds = get_type_hints(kind)
        return kind(**{name: unpack(kinds[name], item, arrays) for name, item in data.items()})
    item_kind = (Any, *get_args(kind))[-1]
    if isinstance(data, dict):
        return {key: unpack(item_kind, item, arrays) for key, item in data.items()}
    return [unpack(item_kind, item, arrays) for item in data] if isinstance(data, list) else data

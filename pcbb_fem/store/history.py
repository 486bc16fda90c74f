"""The history as CSV, a row at a time."""

import csv
import io
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.runtime.files import publish, write_at
from pcbb_fem.store.jsontext import plain


class HistoryTable:
    """The rows so far, kept so that the file can be written anew when a column appears.

    Args:
        columns: The history to start from.
    """

    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        self._names = list(columns)
        self._rows = [dict(zip(columns, row)) for row in zip(*map(plain, columns.values()))]

    def encode(self) -> bytes:
        """The content of the whole file."""
        return _lines([self._names, *map(self._values, self._rows)]) if self._names else b""

    def append(self, row: Mapping[str, Any], path: Path | None) -> None:
        """Add a row, and flush it to ``path`` if one is given."""
        row = plain(row)
        new_names = [name for name in row if name not in self._names]
        self._names += new_names
        self._rows.append(row)
        if path is None:
            return
        if new_names or not path.exists():
            publish({path: self.encode()})
            return
        with path.open("r+b") as file:
            end = file.seek(0, io.SEEK_END)
            try:
                write_at(file.fileno(), _lines([self._values(row)]), end)
            except OSError:
                file.truncate(end)  # half a row would read as a wrong number
                raise

    def _values(self, row: Mapping[str, Any]) -> list[Any]:
        return [row.get(name, math.nan) for name in self._names]


def _lines(rows: Iterable[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()

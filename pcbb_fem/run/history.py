"""The rows of a run so far."""

from collections.abc import Mapping
from typing import Any

import numpy as np


class History:
    """A row for the start, for each iteration, and for each move to a new stage."""

    def __init__(self, columns: Mapping[str, np.ndarray] | None = None) -> None:
        self._columns = {name: column.tolist() for name, column in (columns or {}).items()}

    @property
    def iterations(self) -> int:
        """The number of the last row; -1 before the first."""
        return len(self._columns.get("objective", ())) - 1

    def append(self, row: Mapping[str, Any]) -> None:
        """Add a row."""
        for name, value in row.items():
            self._columns.setdefault(name, []).append(value)

    def last(self, name: str, count: int = 1) -> np.ndarray:
        """The end of a column."""
        return np.array(self._columns[name][-count:])

    def columns(self) -> dict[str, np.ndarray]:
        """A copy of all of it."""
        return {name: np.array(column) for name, column in self._columns.items()}

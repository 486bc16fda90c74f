"""Integer array operations that stand in for loops over elements."""

from collections.abc import Iterator

import numpy as np

from pcbb_fem.errors import InputError


def ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """``arange(start, start + size)`` for each pair, end to end."""
    indices = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
    indices += np.arange(len(indices))
    return indices


def distinct(values: np.ndarray) -> np.ndarray:
    """The distinct values in order. Sorting is quicker here than the hash table of ``np.unique``."""
    ordered = np.sort(values)
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) > 0]


def row_keys(rows: np.ndarray) -> np.ndarray:
    """One integer below 2**62 for each row of non-negative integers, equal only for equal rows."""
    base = int(rows.max(initial=0)) + 1
    keys = rows[:, 0].astype(np.int64)
    for column in rows.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= base
        keys += column
    return keys


def positions_by_value(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each distinct value, with the positions that hold it."""
    order = np.argsort(values, kind="stable")
    if len(order):
        for positions in np.split(order, np.flatnonzero(np.diff(values[order])) + 1):
            yield int(values[positions[0]]), positions


def record_starts(lengths: np.ndarray) -> np.ndarray:
    """Where the records of a stream start, when each one's head gives its length.

    Args:
        lengths: For each position, the length of a record if one started there; 0 if none can.

    Returns:
        The starts. They stop at the first record that is invalid or runs past the end.
    """
    from scipy.sparse import csgraph, csr_array  # slow to import, and most files do without

    count = len(lengths)
    if count == 0:
        return np.empty(0, np.int64)
    # Each position points at the next, so a graph search walks the chain in compiled code.
    here = np.arange(count + 1, dtype=np.int32)
    following = here[:-1] + np.where((lengths > 0) & (lengths < count - here[:-1]), lengths, 0).astype(
        np.int32
    )
    chain = csr_array((np.ones(count), following, here), shape=(count, count))
    return csgraph.breadth_first_order(chain, 0, return_predecessors=False).astype(np.int64)


def whole_records(lengths: np.ndarray) -> np.ndarray | None:
    """Where the records of a stream start, given ``lengths`` by position; None unless they fill it."""
    starts = record_starts(lengths)
    return starts if not len(starts) or starts[-1] + lengths[starts[-1]] == len(lengths) else None


class Numbering:
    """Finds the rows of labels, which may be in any order and have gaps of any size.

    With ``stand_ins``, the row that is given for row i is ``stand_ins[i]``.
    """

    def __init__(self, labels: np.ndarray, what: str, stand_ins: np.ndarray | None = None) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        repeated = self._sorted[1:][np.diff(self._sorted) == 0]
        if len(repeated):
            raise InputError(f"{what} {repeated[0]} is defined twice. Renumber the mesh and export it again.")
        self._order = self._order if stand_ins is None else stand_ins[self._order]
        self._table = None
        if len(labels) and 0 <= self._sorted[0] <= self._sorted[-1] < 8 * len(labels):
            self._table = np.full(self._sorted[-1] + 2, -1)
            self._table[self._sorted] = self._order

    def rows(self, labels: np.ndarray) -> np.ndarray:
        """The row of each label, or -1 where there is none."""
        if self._table is not None:
            return self._table[np.clip(labels.astype(np.int64, copy=False), -1, len(self._table) - 1)]
        if len(self._sorted) == 0:
            return np.full(labels.shape, -1)
        found = np.minimum(np.searchsorted(self._sorted, labels), len(self._sorted) - 1)
        return np.where(self._sorted[found] == labels, self._order[found], -1)

    def between(self, first: int, last: int, step: int = 1) -> np.ndarray:
        """The labels that exist among ``first, first + step, ..., last``."""
        labels = self._sorted[
            np.searchsorted(self._sorted, first) : np.searchsorted(self._sorted, last, "right")
        ]
        return labels[(labels - first) % step == 0]

"""Integer cell arrays as numbered sets."""

from collections.abc import Iterable

import numpy as np

from pcbb_fem.formats.common.arrays import positions_by_value
from pcbb_fem.formats.common.raw import RawMesh, Selection
from pcbb_fem.formats.common.shapes import DIMS
from pcbb_fem.formats.common.text import truncated

MAX_VALUES = 10_000
# Bookkeeping of other programs, whose numbers would be mistaken for the user's groups.
_BOOKKEEPING = {"gmsh:geometrical", "vtkOriginalCellIds", "vtkGhostType"}


def add_cell_arrays(raw: RawMesh, arrays: Iterable[tuple[str, np.ndarray, range]]) -> None:
    """Add a set for each value of each integer array.

    A number belongs to the first array that uses it in a dimension. Where a later array gives it
    to other elements, that set is named ``array=value`` instead.

    Args:
        raw: The mesh to add to.
        arrays: Each array's name, its values, and the positions of the elements that it covers.
    """
    dims = DIMS[raw.elements.shapes]
    taken: dict[int, np.ndarray] = {}
    for name, values, span in arrays:
        if len(values) != len(span):
            raise truncated(f"the cell array {name!r} has {len(values)} values for {len(span)} cells")
        if values.dtype.kind not in "iu" or values.size != len(span) or name in _BOOKKEEPING:
            continue
        if np.count_nonzero(np.diff(np.sort(values.ravel()))) >= MAX_VALUES:
            raw.notes.append(f"made no groups from {name!r}, which has over {MAX_VALUES} values")
            continue
        for key, positions in positions_by_value(
            4 * values.ravel().astype(np.int64) + dims[span.start : span.stop]
        ):
            members, number = positions + span.start, key // 4
            if key not in taken:
                taken[key] = members
                raw.element_sets.append(Selection(None, number, members))
            elif not np.array_equal(taken[key], members):
                raw.element_sets.append(Selection(f"{name}={number}", None, members))
                raw.notes.append(f"named groups '{name}=VALUE' where another array has the same number")

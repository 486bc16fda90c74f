"""Exodus II, in either kind of NetCDF. meshio drops side sets, and needs a further library."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.arrays import positions_by_value
from pcbb_fem.formats.common.datasets import open_hdf5, read_dataset
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import Elements, RawMesh, Selection
from pcbb_fem.formats.common.shapes import FACETS, Shape, unsupported
from pcbb_fem.formats.common.text import decode_name, truncated

# Gives a variable's values and its element type; no values for one that is absent.
type Variables = Callable[[str], tuple[np.ndarray, bytes]]

_SHAPES = {
    **dict.fromkeys([b"SPH", b"CIR"], Shape.VERTEX),
    **dict.fromkeys([b"BAR", b"BEA", b"TRU", b"EDG"], Shape.LINE),
    **dict.fromkeys([b"QUA", b"SHE"], Shape.QUADRILATERAL),
    b"TRI": Shape.TRIANGLE,
    b"TET": Shape.TETRAHEDRON,
    b"HEX": Shape.HEXAHEDRON,
    b"WED": Shape.WEDGE,
    b"PYR": Shape.PYRAMID,
}
# Which of our facets each side is.
_SIDES = {
    Shape.TRIANGLE: [0, 1, 2],
    Shape.QUADRILATERAL: [0, 1, 2, 3],
    Shape.TETRAHEDRON: [1, 2, 3, 0],
    Shape.HEXAHEDRON: [2, 3, 4, 5, 0, 1],
    Shape.WEDGE: [2, 3, 4, 0, 1],
    Shape.PYRAMID: [1, 2, 3, 4, 0],
}
_FACET_SHAPES = {2: Shape.LINE, 3: Shape.TRIANGLE, 4: Shape.QUADRILATERAL}


def read(path: Path, budget: Budget) -> RawMesh:
    """Read an Exodus file's element blocks, side sets and node sets, each by name and number."""
    with _opened(path, budget) as variable:
        axes = [variable(f"coord{axis}")[0] for axis in "xyz"]
        points = np.column_stack([axis for axis in axes if axis.size] or list(variable("coord")[0]))
        raw = RawMesh(points.astype(np.float64), Elements.join([]), np.arange(1, len(points) + 1))
        blocks, shells, count = [], [np.empty(0, bool)], 0
        for index, name, number in _sets(variable, "eb", raw.notes):
            rows, kind = variable(f"connect{index}")
            if rows.size:
                if (shape := _SHAPES.get(kind[:3].upper())) is None:
                    raise unsupported(kind.decode(errors="replace"))
                blocks.append(Elements.block(shape, rows))
                in_space = shape == Shape.TRIANGLE and points.shape[1] == 3
                shells.append(np.full(len(rows), in_space or b"SHELL" in kind.upper()))
                raw.element_sets.append(Selection(name, number, np.arange(count, count := count + len(rows))))
        cells, is_shell = Elements.join(blocks), np.concatenate(shells)
        for index, name, number in _sets(variable, "ss", raw.notes):
            owners, sides = (variable(f"{key}_ss{index}")[0].astype(np.int64) - 1 for key in ("elem", "side"))
            found = list(_facets(cells, owners, sides - 2 * is_shell[owners]))
            blocks += found
            raw.element_sets.append(
                Selection(name, number, np.arange(count, count := count + sum(map(len, found))))
            )
        for index, name, number in _sets(variable, "ns", raw.notes):
            raw.node_sets.append(Selection(name, number, variable(f"node_ns{index}")[0].astype(np.int64)))
    raw.elements = Elements.join(blocks)
    return raw


def _sets(variable: Variables, kind: str, notes: list[str]) -> Iterator[tuple[int, str | None, int]]:
    names = [decode_name(row.tobytes().split(b"\0")[0], notes) for row in variable(f"{kind}_names")[0]]
    for index, number in enumerate(variable(f"{kind}_prop1")[0].tolist()):
        yield index + 1, names[index] or None if index < len(names) else None, number


def _facets(cells: Elements, owners: np.ndarray, sides: np.ndarray) -> Iterator[Elements]:
    """The facets that a side set names. A shell's two faces have negative sides, and are left out."""
    if owners.min(initial=0) < 0 or sides.min(initial=0) < -2:
        raise truncated("a side set names a side that does not exist")
    for key, alike in positions_by_value(cells.shapes[owners].astype(np.int64) * 16 + sides + 2):
        shape, side = Shape(key // 16), key % 16 - 2
        if side >= 0 and shape in _SIDES:
            columns = FACETS[shape][_SIDES[shape][side]]
            yield Elements.block(_FACET_SHAPES[len(columns)], cells.corners(owners[alike], shape)[:, columns])


@contextmanager
def _opened(path: Path, budget: Budget) -> Iterator[Variables]:
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"CDF\x05":
        raise InputError("it is in NetCDF's CDF-5 variant. Convert it with `nccopy -k nc4`.")
    classic = magic.startswith(b"CDF")
    # Mapped, so that results which are never asked for take no memory.
    with netcdf_file(path, mmap=True) if classic else open_hdf5(path) as opened:

        def variable(name: str) -> tuple[np.ndarray, bytes]:
            found: Any = (opened.variables if classic else opened).get(name)
            if found is None:
                return np.empty(0, np.int64), b""
            if not classic:
                kind = found.attrs.get("elem_type", b"")
                return read_dataset(found, budget), kind.encode() if isinstance(kind, str) else bytes(kind)
            budget.spend(found.data.nbytes)
            return found.data.astype(found.data.dtype.newbyteorder("=")), getattr(found, "elem_type", b"")

        yield variable

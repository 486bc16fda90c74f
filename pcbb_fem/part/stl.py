"""A design as a closed surface in a binary STL file."""

import logging
import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.part.field import LinearField
from pcbb_fem.part.surface import Surface, solid_surface
from pcbb_fem.runtime.files import explained, publish
from pcbb_fem.store.result import StoredResult, load_result
from pcbb_fem.store.shapes import area_vectors, cell_volumes, shape_of

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
_TILT = 1e-6
_VOLUME_AIM = 2e-3
_VOLUME_PROMISE = 0.03
_ROUNDING_ALLOWANCE = 5e-3
# A wider margin keeps vertices apart where single precision is coarse.
_MARGINS = (0.01, 0.1)


@dataclass(frozen=True)
class ExportedSurface:
    """What `export_stl` wrote.

    Attributes:
        triangles: The number of triangles.
        volume: The volume that they enclose.
        design_volume: The sum of density times cell volume, times the thickness in 2D.
        level: The density on the surface.
        offset: What to add to the file's coordinates to get the mesh's. It is zero unless the
            part is too far from the origin for single precision.
    """

    triangles: int
    volume: float
    design_volume: float
    level: float
    offset: tuple[float, ...]


def export_stl(
    folder: str | os.PathLike[str], path: str | os.PathLike[str], *, thickness: float | None = None
) -> ExportedSurface:
    """Write a run's design as a watertight, outward-facing surface, in the mesh's units.

    The surface is the contour of the density that encloses the design's own volume, closed along
    the domain's boundary.

    Args:
        folder: The run's output folder.
        path: The file to write, ending in ``.stl``.
        thickness: The height to which a 2D design is extruded: by default the run's, or else 1.

    Raises:
        InputError: There is no result or no material, or ``path`` cannot be written.
    """
    target = Path(os.path.expanduser(path))
    if target.suffix.lower() != ".stl":
        raise InputError(f"Cannot export to {target}: the format is STL. Give a name that ends in .stl.")
    result = load_result(folder)
    shape, height = shape_of(result.cell_type), _height(result, thickness)
    design_volume = height * float(result.density @ cell_volumes(result.points, result.cells, shape))
    if not design_volume > 0:
        raise InputError(f"The design in {folder} holds no material. Run it with a positive volume fraction.")
    field = LinearField(result.points, result.cells, shape, result.density)
    field.tilt(_TILT)
    surface, level, offset = _single_precision_surface(field, design_volume, height)
    with explained(target, InputError):
        target.parent.mkdir(parents=True, exist_ok=True)
        publish({target: _encode(surface, offset)})
    exported = ExportedSurface(
        len(surface.triangles), surface.volume, design_volume, level, (*offset.tolist(),)
    )
    if offset.any():
        _note(f"single precision is too coarse this far from the origin: add {exported.offset} to the part")
    if abs(exported.volume / design_volume - 1) > _VOLUME_PROMISE:
        _note("the mesh is too coarse for a surface with this design's volume")
    return exported


def _height(result: StoredResult, thickness: float | None) -> float:
    if result.points.shape[1] == 3:
        if thickness is not None:
            raise InputError("Only a 2D design is extruded, and this one is 3D. Leave out the thickness.")
        return 1.0
    if thickness is None:
        thickness = ((result.summary or {}).get("settings") or {}).get("thickness")
    if thickness is None:
        return 1.0
    if not isinstance(thickness, int | float | np.number) or not 0 < thickness < math.inf:
        raise InputError(f"The thickness is {thickness!r}. Give a positive length, in the mesh's units.")
    return float(thickness)


def _single_precision_surface(
    field: LinearField, volume: float, height: float
) -> tuple[Surface, float, np.ndarray]:
    """The surface as it will be stored, its level and its offset. It is moved only as a last resort."""
    corner = np.pad(field.points.min(axis=0), (0, 3 - field.shape.dim))
    by_margin: dict[float, tuple[Surface, float]] = {}
    for offset in (np.zeros(3), corner):
        for margin in _MARGINS:
            if margin not in by_margin:
                by_margin[margin] = _surface_of_volume(field, volume, height, margin)
            exact, level = by_margin[margin]
            if not len(exact.triangles):
                raise InputError("The design holds too little material for a surface. Use a finer mesh.")
            rounded = replace(exact, vertices=(exact.vertices - offset).astype(np.float32))
            allowed = _ROUNDING_ALLOWANCE * exact.volume
            faithful = abs(rounded.volume - exact.volume) <= allowed
            if faithful and _count_distinct(rounded.vertices) == _count_distinct(exact.vertices):
                return rounded, level, offset
    _note("the smallest cells are too small for single precision, so the surface may touch itself")
    return rounded, level, offset


def _surface_of_volume(
    field: LinearField, volume: float, height: float, margin: float
) -> tuple[Surface, float]:
    """The contour that encloses ``volume``, and its level."""
    from scipy.optimize import brentq

    errors: dict[float, float] = {}

    def contour(level: float) -> Surface:
        return solid_surface(field, level, margin=margin, thickness=height)

    def excess(level: float) -> float:
        if level not in errors:
            errors[level] = contour(level).volume / volume - 1
        return 0.0 if abs(errors[level]) <= _VOLUME_AIM else errors[level]

    low, high = float(field.values.min()) - _TILT, float(field.values.max()) + _TILT
    middle = 0.5 if low < 0.5 < high else (low + high) / 2
    if excess(middle) != 0:
        end = high if excess(middle) > 0 else low
        if excess(middle) * excess(end) < 0:
            brentq(excess, middle, end, xtol=1e-5 * _TILT, disp=False)
    level = min(errors, key=lambda level: abs(errors[level]))
    return contour(level), level


def encoded(surface: Surface) -> bytes:
    """A surface as a binary STL file, shifted only if single precision would merge some of its vertices."""
    exact, offset = _count_distinct(surface.vertices), np.zeros(3)
    if _count_distinct(surface.vertices.astype(np.float32)) < exact:
        offset = surface.vertices.min(axis=0)
        _note(
            f"single precision is too coarse this far from the origin: add {(*offset.tolist(),)} to the part"
        )
    return _encode(replace(surface, vertices=(surface.vertices - offset).astype(np.float32)), offset)


def _count_distinct(vertices: np.ndarray) -> int:
    ranked = vertices[np.lexsort(vertices.T)]
    return 1 + int((ranked[1:] != ranked[:-1]).any(axis=1).sum())


def _encode(surface: Surface, offset: np.ndarray) -> bytes:
    records = np.zeros(len(surface.triangles), dtype=_RECORD)
    normals = area_vectors(surface.vertices.astype(np.float64), surface.triangles)
    records["normal"] = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    records["corners"] = surface.vertices[surface.triangles]
    title = "pcbb_fem offset " + " ".join(f"{value:.14g}" for value in offset)
    return title.encode().ljust(80)[:80] + len(records).to_bytes(4, "little") + records.tobytes()


def _note(message: str) -> None:
    logging.getLogger("pcbb_fem").warning("note: %s", message)

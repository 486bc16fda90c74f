"""A design as a closed surface in a binary STL file."""

import logging
import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.part.field import LinearField
from pcbb_fem.part.surface import TILT, Surface, surface_of_volume
from pcbb_fem.runtime.files import explained, publish
from pcbb_fem.store.housekeeping import part_files
from pcbb_fem.store.manifest import MANIFEST, PART_SURFACE
from pcbb_fem.store.result import StoredResult, load_result
from pcbb_fem.store.shapes import area_vectors, cell_volumes, shape_of

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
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
        level: The density on the surface; NaN for a verified part.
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
    the domain's boundary. If the folder holds a verified part, it is that part's.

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
    source = Path(os.path.expanduser(folder))
    if part_files(source) and (source / PART_SURFACE).exists():
        return _copy_part(source, target, thickness)
    result = load_result(folder)
    shape, height = shape_of(result.cell_type), _height(result, thickness)
    design_volume = height * float(result.density @ cell_volumes(result.points, result.cells, shape))
    if not design_volume > 0:
        raise InputError(f"The design in {folder} holds no material. Run it with a positive volume fraction.")
    field = LinearField(result.points, result.cells, shape, result.density)
    field.tilt(TILT)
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


def _copy_part(folder: Path, target: Path, thickness: float | None) -> ExportedSurface:
    """Write the verified part of a folder. A plate may be given another thickness."""
    try:
        content = (folder / PART_SURFACE).read_bytes()
        corners = np.frombuffer(content, _RECORD, offset=84)["corners"].astype(np.float64)
        offset = np.array(content[:80].split()[2:5], dtype=float)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{folder / PART_SURFACE} is damaged ({error}). Resume the run to write it again."
        ) from None
    design_volume = math.nan
    if thickness is not None or (folder / MANIFEST).exists():
        result = load_result(folder)
        height = (
            np.ptp(corners[..., 2])
            if thickness is None and result.points.shape[1] == 2
            else _height(result, thickness)
        )
        design_volume = height * float(
            result.density @ cell_volumes(result.points, result.cells, shape_of(result.cell_type))
        )
        corners[..., 2] *= 1 if thickness is None else height / np.ptp(corners[..., 2])
    surface = Surface(corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3), 0)
    with explained(target, InputError):
        target.parent.mkdir(parents=True, exist_ok=True)
        publish({target: _encode(surface, offset)})
    return ExportedSurface(len(corners), surface.volume, design_volume, math.nan, (*offset.tolist(),))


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
                by_margin[margin] = surface_of_volume(field, volume, height, margin)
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

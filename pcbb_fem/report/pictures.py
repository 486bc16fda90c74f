"""Pictures as PNG, drawn without a screen."""

import io
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.runtime.files import explained, publish
from pcbb_fem.store.folder import OutputFolder
from pcbb_fem.store.manifest import DESIGN_PICTURE, HISTORY_PICTURE
from pcbb_fem.store.shapes import oriented, shape_of

if TYPE_CHECKING:
    from PIL.Image import Image


def write_picture(
    path: str | os.PathLike[str], points: np.ndarray, cells: np.ndarray, cell_type: str, density: np.ndarray
) -> None:
    """Draw a design as ``design.png`` shows it: the density in 2D, the shaded body in 3D.

    Args:
        path: The PNG file to write.
        points: The coordinates, shape (points, 2 or 3).
        cells: The corners of each cell in DOLFINx's tensor-product order, either orientation.
        cell_type: ``"triangle"``, ``"quadrilateral"``, ``"tetrahedron"`` or ``"hexahedron"``.
        density: One value for each cell.

    Raises:
        InputError: The arrays do not fit together, or ``path`` cannot be written.
    """
    shape, target = shape_of(cell_type), Path(os.path.expanduser(path))
    points, cells = np.asarray(points, dtype=float), np.asarray(cells, dtype=np.int64)
    density = np.asarray(density, dtype=float)
    if target.suffix.lower() != ".png":
        raise InputError(f"Cannot draw to {target}: the format is PNG. Give a name that ends in .png.")
    if points.ndim != 2 or points.shape[1] < shape.dim or not np.isfinite(points).all():
        raise InputError(
            f"Cannot use points of shape {points.shape}. Give {shape.dim} finite numbers for each."
        )
    if cells.shape[1:] != (shape.corners,) or not cells.size or cells.min() < 0 or cells.max() >= len(points):
        raise InputError(
            f"Cannot use cells of shape {cells.shape}. Give {shape.corners} rows of points for each."
        )
    if density.shape != (len(cells),):
        raise InputError(
            f"The density has shape {density.shape}. Give a value for each of {len(cells)} cells."
        )
    content = design_png(*oriented_design(points, cells, cell_type, density))
    with explained(target, InputError):
        target.parent.mkdir(parents=True, exist_ok=True)
        publish({target: content})


def draw_folder(folder: OutputFolder, history: Mapping[str, np.ndarray] | None) -> None:
    """Draw a folder's latest step, and a history if one is given. Collective."""

    def pictures(*design: Any) -> dict[str, bytes]:
        chart = {HISTORY_PICTURE: history_png(history)} if history else {}
        return {DESIGN_PICTURE: design_png(*design), **chart}

    folder.show(pictures)


def design_png(points: np.ndarray, cells: np.ndarray, cell_type: str, density: np.ndarray) -> bytes:
    """A design on positively oriented cells, drawn as a PNG file."""
    from PIL import Image, ImageDraw

    from pcbb_fem.report.palette import COLOURS, INK, PAPER, font, rgb, shade
    from pcbb_fem.report.plane_view import plane_view
    from pcbb_fem.report.solid_view import solid_view

    shape, density = shape_of(cell_type), np.clip(np.nan_to_num(density), 0, 1)
    if shape.dim == 3:
        pixels, caption = solid_view(points, cells, shape, density)
    else:
        pixels, caption = plane_view(points, cells, shape, density), "density"
    spare = max(480 - pixels.shape[1], 0)
    pixels = np.pad(pixels, ((0, 36), (spare // 2, spare - spare // 2)), constant_values=PAPER)
    row = len(pixels) - 24
    if shape.dim == 2:
        pixels[row - 7 : row + 7, 110:310] = shade("density", np.linspace(0, 1, 200))
    indexed = Image.fromarray(pixels)
    indexed.putpalette(COLOURS.tobytes())
    image = indexed.convert("RGB")
    pen = ImageDraw.Draw(image)
    for column, text in {20: caption, **({94: "0", 317: "1"} if shape.dim == 2 else {})}.items():
        pen.text((column, row), text, rgb(INK), font(16), anchor="lm")
    return _png(image)


def history_png(history: Mapping[str, np.ndarray]) -> bytes:
    """The chart of a run's history, as a PNG file."""
    from matplotlib.figure import Figure

    from pcbb_fem.report.chart import draw_history

    figure = Figure((9, 6 + sum(name.startswith("limit ") for name in history)), dpi=100)
    draw_history(figure, history)
    return figure_png(figure)


def result_figure(
    new_figure: Callable[..., Any],
    design: tuple[np.ndarray, np.ndarray, str, np.ndarray],
    history: Mapping[str, np.ndarray],
) -> Any:
    """A matplotlib figure of a design, given as to ``write_picture``, beside its history."""
    from matplotlib.image import imread

    from pcbb_fem.report.chart import draw_history

    figure = new_figure(figsize=(12, 4.8), dpi=100)
    left, right = figure.subfigures(1, 2)
    axes = left.add_axes((0, 0, 1, 1))
    axes.imshow(imread(io.BytesIO(design_png(*oriented_design(*design)))))
    axes.set_axis_off()
    draw_history(right, history)
    return figure


def figure_png(figure: Any) -> bytes:
    """A matplotlib figure as a PNG file, drawn without a screen."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return _png(Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3]))


def oriented_design(
    points: np.ndarray, cells: np.ndarray, cell_type: str, density: np.ndarray
) -> tuple[np.ndarray, np.ndarray, str, np.ndarray]:
    """A design as ``design_png`` takes it, from one whose cells have either orientation."""
    shape = shape_of(cell_type)
    points = points[:, : shape.dim]
    frame = [points[cells[:, corner]] for corner in (0, *shape.axes)]
    return points, oriented(cells, shape, frame), cell_type, density


def _png(image: "Image") -> bytes:
    content = io.BytesIO()
    image.save(content, "PNG", compress_level=2)
    return content.getvalue()

"""The picture of a 3D design: its shaded body in the outline of the domain, with z up."""

import numpy as np

from pcbb_fem.part.field import LinearField, edge_keys, matching_rows
from pcbb_fem.part.surface import Surface, solid_surface
from pcbb_fem.report.palette import OUTLINE, PAPER, shade
from pcbb_fem.report.plane_view import fitted
from pcbb_fem.report.raster import evaluate, line_samples, nearest, planes
from pcbb_fem.store.shapes import Shape, area_vectors

_TOWARDS_EYE = np.array([0.48, -0.76, 0.44]) / np.linalg.norm([0.48, -0.76, 0.44])
_RIGHT = np.array([-_TOWARDS_EYE[1], _TOWARDS_EYE[0], 0]) / np.linalg.norm(_TOWARDS_EYE[:2])
_CAMERA = np.array([_RIGHT, np.cross(_RIGHT, _TOWARDS_EYE), _TOWARDS_EYE])  # right, down, near
_LIGHT = np.array([-0.35, -0.6, 0.72]) @ _CAMERA
_CREASE = np.cos(np.radians(35))
# A body that covers more of the domain's near side than this is also shown cut open.
_COVERING = 0.6


def solid_view(
    points: np.ndarray, cells: np.ndarray, shape: Shape, density: np.ndarray
) -> tuple[np.ndarray, str]:
    """Draw a 3D design: the palette index of each pixel, and a caption that says what is shown."""
    field = LinearField(points, cells, shape, density)
    level, caption = _level(field, density)
    surface = solid_surface(field, level)
    normals = area_vectors(surface.vertices, surface.triangles)
    boundary_normals = area_vectors(points, field.boundary)
    covered, near_side = (
        np.maximum(n @ _TOWARDS_EYE, 0).sum() for n in (normals[: surface.num_caps], boundary_normals)
    )
    cut_open = covered > _COVERING * near_side and len(surface.triangles) > surface.num_caps
    skin = points[field.boundary.ravel()]
    scale, shift, size = fitted(skin @ _CAMERA.T, (700, 700) if cut_open else (1000, 760))
    screen = surface.vertices @ _CAMERA.T * scale + shift
    outline = line_samples(
        points @ _CAMERA.T * scale + shift, _outline(field.boundary, boundary_normals, len(points))
    )
    brightness = _brightness(surface, normals)
    facing = normals @ _TOWARDS_EYE > 0
    owner, depth = nearest(screen, surface.triangles[facing], size)
    panels = [
        _outlined(_painted(screen, surface.triangles[facing], brightness[:, facing], owner), depth, outline)
    ]
    if cut_open:
        # Across y, unless that would cut a long part across its length.
        extent = np.ptp(skin, axis=0)
        axis = 1 if extent[1] <= 1.5 * extent.min() else int(extent.argmin())
        middle = skin[:, axis].min() + extent[axis] / 2
        normal = _CAMERA[:, axis]

        def on_cut(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return (middle * scale + normal @ shift - normal[0] * x - normal[1] * y) / normal[2]

        owner, depth = nearest(screen, surface.triangles, size, on_cut)
        pixels = _painted(screen, surface.triangles, brightness, owner)
        # Looking at the back of a triangle means looking into the body, through the cut.
        y, x = np.nonzero((owner >= 0) & ~facing[owner])
        pixels[y, x], depth[y, x] = shade("section", np.array(0.6)), on_cut(x, y)
        panels.append(_outlined(pixels, depth, outline))
        caption += f"; on the right, cut at {'xyz'[axis]} = {middle:.6g}"
    return np.hstack(panels), caption


def _level(field: LinearField, density: np.ndarray) -> tuple[float, str]:
    """The density to contour, and its caption: ½, unless that would show nothing or everything."""
    values = field.values[field.used]
    low, high = float(values.min()), float(values.max())
    if high - low < 1e-3:
        return -1.0, f"the whole domain, at a density of {density.mean():.2g}"
    if low < 0.5 <= high:
        return 0.5, "density of 0.5 or more"
    level = float(
        np.clip(np.quantile(values, 1 - density.mean()), 0.9 * low + 0.1 * high, 0.1 * low + 0.9 * high)
    )
    return level, f"density of {level:.3g} or more ({'none reaches' if high < 0.5 else 'all is above'} 0.5)"


def _outline(facets: np.ndarray, normals: np.ndarray, num_points: int) -> np.ndarray:
    """The boundary's creases, and the edges where it turns away from the eye."""
    starts, ends = facets.ravel(), np.roll(facets, -1, axis=1).ravel()
    partner = matching_rows(edge_keys(starts, ends, num_points))
    edges = np.flatnonzero(partner > np.arange(len(partner)))
    here, there = (_unit(normals)[rows // facets.shape[1]] for rows in (edges, partner[edges]))
    turning = (here @ _TOWARDS_EYE > 0) != (there @ _TOWARDS_EYE > 0)
    edges = edges[turning | (np.sum(here * there, axis=1) < _CREASE)]
    return np.column_stack([starts[edges], ends[edges]])


def _brightness(surface: Surface, normals: np.ndarray) -> np.ndarray:
    """The light at each corner, shape (3, triangles): flat on the domain's boundary, smooth elsewhere."""
    caps, count = surface.num_caps, len(surface.vertices)
    contour = surface.triangles[caps:].T
    smooth = np.column_stack(
        [np.bincount(contour.ravel(), np.tile(part, 3), count) for part in normals[caps:].T]
    )
    lit = np.hstack([np.tile(_unit(normals[:caps]) @ _LIGHT, (3, 1)), (_unit(smooth) @ _LIGHT)[contour]])
    return 0.25 + 0.7 * lit


def _painted(
    screen: np.ndarray, triangles: np.ndarray, brightness: np.ndarray, owner: np.ndarray
) -> np.ndarray:
    pixels = np.full(owner.shape, PAPER, dtype=np.uint8)
    y, x = np.nonzero(owner >= 0)
    pixels[y, x] = shade("body", evaluate(planes(screen, triangles, brightness), owner[y, x], x, y))
    return pixels


def _outlined(pixels: np.ndarray, depth: np.ndarray, outline: np.ndarray) -> np.ndarray:
    # A dark rim where the body passes in front of itself tells its members apart.
    for along, image in ((depth, pixels), (depth.T, pixels.T)):
        behind = np.maximum(along, -1e6)
        image[1:-1][2 * behind[1:-1] - behind[2:] - behind[:-2] > 12] = shade("body", np.array(0.0))
    x, y = np.rint(outline[:, :2]).astype(int).T
    seen = outline[:, 2] > depth[y, x] - 3
    pixels[y[seen], x[seen]] = OUTLINE
    return pixels


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)), 1e-300)[:, None]

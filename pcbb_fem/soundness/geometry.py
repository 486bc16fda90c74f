"""Whether a black-and-white design can be made, by geometry alone. None of this is shared with ``design/``.

Where the cells are not lined up with a rule, their steps are no fault of the design, so each check then
allows half a cell.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

_BALL = 0.9  # of the member size


@dataclass
class Cells:
    """A whole design.

    Attributes:
        points: The vertices.
        beyond: Points just outside the mesh, as far from its boundary as the centres within.
        corners: Each cell's vertices.
        volumes: The cells' volumes; ``sizes`` are their edge lengths.
        solid: Whether each is solid; ``designed`` whether the user left that open.
        sampled: Whether the cells are voxels that sample a smooth part, and so are not lined up with it.
    """

    points: np.ndarray
    beyond: np.ndarray
    corners: np.ndarray
    volumes: np.ndarray
    sizes: np.ndarray
    solid: np.ndarray
    designed: np.ndarray
    sampled: bool = False

    @cached_property
    def centres(self) -> np.ndarray:
        return self.points[self.corners].mean(axis=1)

    @cached_property
    def tree(self) -> KDTree:
        """Of the centres, and then the points beyond."""
        return KDTree(np.vstack([self.centres, self.beyond]))

    def share(self, cells: np.ndarray) -> float:
        """The volume of some cells over that of the material."""
        return float(self.volumes @ cells / (self.volumes @ self.solid or 1))


def thin(cells: Cells, width: float) -> np.ndarray:
    """The designed solid cells that no ball reaches which lies in the material, and so in the mesh."""
    dim, inside = cells.points.shape[1], cells.centres[cells.solid]
    spacing = np.average(cells.volumes ** (1 / dim), weights=cells.volumes)
    # The surface lies half a spacing short of the centres beyond it in rows, and less if they are strewn.
    radius = _BALL * width / 2
    needed = radius + spacing * (0.15 if cells.corners.shape[1] == dim + 1 else 0.5) * (1 - 1e-6)
    others = KDTree(np.vstack([cells.centres[~cells.solid], cells.beyond]))
    tried, fitting = np.vstack([inside, cells.points[np.unique(cells.corners[cells.solid])]]), []
    for _ in range(3):  # a ball that nearly fits is pushed clear of what it meets
        room, nearest = others.query(tried, distance_upper_bound=needed)
        fitting.append(tried[np.isinf(room)])
        near = np.isfinite(room) & (room > max(needed - spacing, needed / 2))
        met = others.data[nearest[near]]
        tried = met + (tried[near] - met) * (1.01 * needed / room[near, None])
    found = np.zeros(len(cells.solid), dtype=bool)
    # No ball fills a right-angled edge, which fine voxels resolve.
    reach = radius * (math.sqrt(2) if cells.sampled else 1) + spacing / 2
    found[cells.solid] = KDTree(np.vstack(fitting)).query(inside, distance_upper_bound=2 * reach)[0] > reach
    return found & cells.designed


def unsupported(cells: Cells, direction: Any, angle: float) -> tuple[np.ndarray, int]:
    """The solid cells that no line of material within the angle joins to the plate; and the icicles.

    An icicle is a place where a layer starts in mid-air.
    """
    view = _View(cells, direction)
    solid, slope = view.widened(view.solid), math.tan(math.radians(angle))
    rise, spacing = slope * view.spacing[0], view.spacing[1:]
    reach = np.ceil(rise / spacing + 1).astype(int)
    steps = np.linalg.norm(
        np.meshgrid(*(h * np.arange(-n, n + 1) for h, n in zip(spacing, reach)), indexing="ij"), axis=0
    )
    carried, icicles = solid.copy(), 0
    behind = np.where(solid[0], 0.0, np.inf)  # how far the best line to a pixel has strayed beyond the angle
    for layer in range(1, len(solid)):
        behind = ndimage.grey_erosion(behind, structure=-steps, mode="constant", cval=np.inf)
        behind = np.maximum(behind - rise, 0)
        carried[layer] &= behind < spacing.max() * (1 - 1e-6)
        behind[~carried[layer]] = np.inf
        islands, count = ndimage.label(solid[layer], np.ones((3,) * len(spacing)))
        resting = islands[ndimage.maximum_filter(solid[layer - 1], 3) | carried[layer]]
        icicles += len(np.setdiff1d(np.arange(1, count + 1), resting))
    return cells.solid & ~carried[view.pixels], icicles


def unreached(cells: Cells, sides: list[Any]) -> np.ndarray:
    """The void cells that material hides from every side."""
    hidden = ~cells.solid
    for side in sides:
        view = _View(cells, side)
        blocked = ~view.widened(~view.solid)
        hidden = hidden & np.logical_or.accumulate(blocked[::-1], axis=0)[::-1][view.pixels]
    return hidden


def off_section(cells: Cells, direction: Any) -> np.ndarray:
    """The cells that differ from most of the line through them."""
    view = _View(cells, direction)
    section = (view.solid.sum(axis=0) > view.void.sum(axis=0))[None]
    pixels = (0, *view.pixels[1:])
    solid, void = view.widened(section)[pixels], view.widened(~section)[pixels]
    return np.where(cells.solid, ~solid, ~void)


def off_sectors(cells: Cells, n: int, axis: Any, centre: Any) -> np.ndarray:
    """The cells that find nothing like themselves in the next sector."""
    dim = cells.points.shape[1]
    turn = Rotation.from_rotvec(2 * np.pi / n * np.asarray(axis)).as_matrix()[:dim, :dim]
    return _unlike(cells, (cells.centres - centre) @ turn.T + centre)


def off_mirror(cells: Cells, axis: int) -> np.ndarray:
    """The cells that find nothing like themselves beyond the middle of an axis."""
    images, along = cells.centres.copy(), cells.points[:, axis]
    images[:, axis] = along.min() + along.max() - images[:, axis]
    return _unlike(cells, images)


def _unlike(cells: Cells, images: np.ndarray) -> np.ndarray:
    matching = not cells.sampled and cells.tree.query(images)[0].max() < 1e-4 * cells.sizes.min()
    found = np.zeros(len(images), dtype=bool)
    for alike in (cells.solid, ~cells.solid):
        gaps = KDTree(cells.centres[alike]).query(images[alike])[0]
        found[alike] = gaps > cells.sizes[alike] * (1e-3 if matching else 1 + 1e-6)
    return found


class _View:
    """The design as pixels whose first axis follows a direction. Each is what the nearest centre is.

    Attributes:
        pixels: The index of the one at each cell's centre.
    """

    def __init__(self, cells: Cells, direction: Any) -> None:
        axes = [np.asarray(direction, dtype=float)]
        for axis in np.eye(len(direction))[np.argsort(np.abs(direction), kind="stable")[:-1]]:
            across = axis - sum(known * (known @ axis) for known in axes)
            axes.append(across / np.linalg.norm(across))
        frame = np.array(axes)
        points, centres = cells.points @ frame.T, cells.centres @ frame.T
        lower, span = points.min(axis=0), np.ptp(points, axis=0)
        first = np.ptp(points[cells.corners[0]], axis=0)
        places = (centres - lower) / first - 0.5
        self._lined_up = np.allclose(places, np.rint(places), atol=1e-4) and np.allclose(
            cells.volumes / first.prod(), 1
        )
        wanted = first if self._lined_up else np.average(cells.sizes, weights=cells.volumes) / 2
        shape = np.maximum(np.rint(span / wanted + 1e-6), 1).astype(int)
        self._exact = self._lined_up and not cells.sampled
        self.spacing = span / shape
        self.pixels = tuple(np.minimum((centres - lower) / self.spacing + 1e-6, shape - 1).astype(int).T)
        self.solid, self.void = np.zeros((2, *shape), dtype=bool)
        if self._lined_up:
            self.solid[self.pixels], self.void[self.pixels] = cells.solid, ~cells.solid
        else:
            across = (np.indices(shape[1:]).reshape(len(shape) - 1, -1).T + 0.5) * self.spacing[1:]
            kinds = np.concatenate([1 + cells.solid, np.zeros(len(cells.beyond) + 1, dtype=int)])
            for layer in range(shape[0]):
                probes = np.column_stack([np.full(len(across), (layer + 0.5) * self.spacing[0]), across])
                nearest = cells.tree.query(
                    (probes + lower) @ frame, distance_upper_bound=3 * cells.sizes.max()
                )[1]
                self.void[layer], self.solid[layer] = (
                    kinds[nearest].reshape(shape[1:]) == kind for kind in (1, 2)
                )

    def widened(self, image: np.ndarray) -> np.ndarray:
        """An image with the half cell that is allowed."""
        return image if self._exact else ndimage.maximum_filter(image, 3)

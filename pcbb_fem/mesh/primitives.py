"""Planes and cylinders, and how they are recognised in a mesh. In 2D they are lines and circles."""

from dataclasses import dataclass, replace

import numpy as np

SHARP = 35.0  # degrees between facets, from which they meet at an edge of the part
_ROUNDING = 3e-3  # of a facet's size, by which a vertex may miss its surface
_FLATTEST = 0.15  # of the radius, by which a facet may fall short of its cylinder: just over a hexagon's
_DISTINCT = 1e-2  # radians between two generators of a cylinder


@dataclass(frozen=True)
class Plane:
    """The plane through ``origin`` with an outward unit ``normal``."""

    origin: np.ndarray
    normal: np.ndarray

    def heights(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each point lies outside the surface, and the outward normal there."""
        return (points - self.origin) @ self.normal, np.broadcast_to(self.normal, points.shape)

    def reversed(self) -> "Plane":
        """The same surface, with the material on its other side."""
        return replace(self, normal=-self.normal)


@dataclass(frozen=True)
class Cylinder:
    """A circular cylinder. Its unit ``axis`` passes through ``origin``, and in 2D it is zero.

    ``side`` is 1 if the material is inside it, and -1 for a bore.
    """

    origin: np.ndarray
    axis: np.ndarray
    radius: float
    side: int

    def heights(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each point lies outside the surface, and the outward normal there."""
        arms = points - self.origin
        arms -= np.outer(arms @ self.axis, self.axis)
        radii = np.maximum(np.linalg.norm(arms, axis=1), 1e-12 * self.radius)
        return self.side * (radii - self.radius), self.side * arms / radii[:, None]

    def reversed(self) -> "Cylinder":
        """The same surface, with the material on its other side."""
        return replace(self, side=-self.side)


type Primitive = Plane | Cylinder


def recognised(
    vertices: np.ndarray, centres: np.ndarray, areas: np.ndarray, generators: int = 3
) -> Primitive | None:
    """The plane or the cylinder that some facets stand for, if there is one.

    Args:
        vertices: The coordinates of the facets' corners.
        centres: The middle of each facet.
        areas: The outward normal of each facet, as long as the facet is large.
        generators: On how many of a cylinder's straight lines there have to be vertices.
    """
    tolerance = _ROUNDING * np.linalg.norm(areas, axis=1).mean() ** (1 / (vertices.shape[1] - 1))
    origin = vertices.mean(axis=0)
    normal = np.linalg.eigh((vertices - origin).T @ (vertices - origin))[1][:, 0]
    heights = (vertices - origin) @ normal
    if np.abs(heights).max() <= tolerance:
        facing = np.sign(areas @ normal)
        return Plane(origin, facing[0] * normal) if np.ptp(facing) == 0 else None
    cylinder = _fitted_cylinder(vertices, centres, areas)
    heights, normals = cylinder.heights(vertices)
    angles = np.arctan2(*(normals @ frame_of(cylinder.axis)[:2].T).T)
    sags, facing = cylinder.heights(centres)
    is_cylinder = (
        np.abs(heights).max() <= tolerance
        and np.abs(sags).max() <= _FLATTEST * cylinder.radius
        and np.all(np.sum(facing * areas, axis=1) > 0)
        and np.sum(np.diff(np.sort(angles), append=angles.min() + 2 * np.pi) > _DISTINCT) >= generators
    )
    return cylinder if is_cylinder else None


def frame_of(direction: np.ndarray) -> np.ndarray:
    """Right-handed orthonormal rows, of which the third is a unit ``direction``. In 2D, the two axes."""
    if len(direction) == 2:
        return np.eye(2)
    first = np.eye(3)[np.abs(direction).argmin()]
    first -= direction * (first @ direction)
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(direction, first), direction])


def circle_through(points: np.ndarray) -> tuple[np.ndarray, float]:
    """The centre and the radius of the circle that fits points in 2D, by the algebraic fit of Kåsa (1976)."""
    middle = points.mean(axis=0)
    arms = points - middle
    squares = np.sum(arms**2, axis=1)
    centre = middle + np.linalg.lstsq(2 * arms, squares - squares.mean())[0]
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())


def _fitted_cylinder(vertices: np.ndarray, centres: np.ndarray, areas: np.ndarray) -> Cylinder:
    """The cylinder nearest to the vertices. The facets' normals give a first guess of its axis."""
    from scipy.optimize import least_squares

    middle = vertices.mean(axis=0)

    def along(axis: np.ndarray) -> Cylinder:
        across = frame_of(axis)[:2]
        centre, radius = circle_through((vertices - middle) @ across.T)
        return Cylinder(middle + centre @ across, axis, radius, 1)

    def misses(cylinder: Cylinder) -> np.ndarray:
        return cylinder.heights(vertices)[0] / np.ptp(vertices, axis=0).max()

    def simpler(plain: Cylinder, best: Cylinder) -> Cylinder:
        """A file's coordinates are rounded, which takes the best fit a little off what was drawn."""
        return plain if np.linalg.norm(misses(plain)) <= 1.5 * np.linalg.norm(misses(best)) + 1e-12 else best

    if vertices.shape[1] == 2:
        cylinder = along(np.zeros(2))
    else:
        guess = np.linalg.eigh(areas.T @ (areas / np.linalg.norm(areas, axis=1)[:, None]))[1][:, 0]

        def tilted(tilt: np.ndarray) -> Cylinder:
            axis = np.append(tilt, 1) @ frame_of(guess)
            return along(axis / np.linalg.norm(axis))

        cylinder = tilted(
            least_squares(lambda tilt: misses(tilted(tilt)), np.zeros(2), gtol=1e-15, max_nfev=6).x
        )
        cylinder = simpler(along(np.eye(3)[np.abs(cylinder.axis).argmax()]), cylinder)
    digits = int(-np.log10(np.abs(cylinder.heights(vertices)[0]).max() + 1e-15))
    rounded = replace(cylinder, origin=cylinder.origin.round(digits), radius=round(cylinder.radius, digits))
    cylinder = simpler(rounded, cylinder)
    return replace(cylinder, side=1 if np.sum(cylinder.heights(centres)[1] * areas) > 0 else -1)

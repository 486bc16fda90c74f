"""The shapes that a part may take: those of a spline, within the design space and round what is kept."""

from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np

from pcbb_fem.mesh.neighbourhood import Neighbourhood
from pcbb_fem.part.background import BackgroundMesh
from pcbb_fem.part.body import Body
from pcbb_fem.part.curving import curved, lag
from pcbb_fem.part.level_set import BAND, LevelSet, covering, fitted, raised
from pcbb_fem.part.meshing import body_of
from pcbb_fem.part.pieces import tidied
from pcbb_fem.part.simplices import facets_of, find_rows, scattered
from pcbb_fem.part.spline import SplineGrid
from pcbb_fem.store.shapes import area_vectors

# By dimension: the spline's spacing over the design's cell size, and the part's cell size over that spacing.
_SPACING, _CELL_SIZE = {2: 0.7, 3: 0.75}, {2: 0.8, 3: 1.4}
_COARSER = 1.5  # while the shape still changes much
_MOST_NODES = 4e6
# All in spacings.
_FIRST_SMOOTHING = 1.5  # which removes the steps of the design's cells
_SOFTNESS = 0.04  # of the bounds
_CLEARANCE = 0.05  # between the surface and a kept or void region
_PINHOLE = 0.6  # the radius of a hole that is closed
_COVER = 0.5  # the material behind a loaded face
_SAGITTA = 0.15  # by which a facet may miss the curved wall that it stands for
_RELIEF = 4.0  # the radius that a sharp inner corner is given
_JOINT = 3.0  # the way from a member that smoothing has lost to the rest
_SLACK = 0.1  # by which a mesh may stand out of its shape
_THINNEST = 1.5  # member that meshes well


@dataclass
class Rules:
    """What a part has to keep to, beside its limits.

    Attributes:
        settings: The problem's settings, with its member size, processes and symmetries.
        with_void: Whether the void is meshed too, since heat flows through it.
        rounds_corners: Whether the design space's sharp inner corners have to be cut away.
        free: Whether the shape may differ from the design by more than smoothing.
        kept: The places that must be solid, beside whole cells.
        void: The places that must be void, likewise.
    """

    settings: dict[str, Any]
    with_void: bool
    rounds_corners: bool = False
    free: bool = False
    kept: list[Neighbourhood] = field(default_factory=list)
    void: list[Neighbourhood] = field(default_factory=list)


class ShapeSpace:
    """Makes level sets and their meshes. A shape is an array of coefficients, to which bounds are applied.

    Args:
        background: The design space.
        rules: What the part has to keep to.
        contour: The design's surface. The cells along it set the spline's spacing.

    Attributes:
        grid: The spline's grid.
        thinnest: The least thickness of a member.
    """

    def __init__(self, background: BackgroundMesh, rules: Rules, contour: np.ndarray) -> None:
        self.background = background
        self.rules = rules
        points, dim = background.points, background.dim
        along = background.nearest(contour.mean(axis=1)) if len(contour) else slice(None)
        cell_size = float(np.median(background.sizes[along]))
        planes = _planes(background, rules.settings)
        box = np.ptp(points, axis=0).prod() * 2 ** len(planes)
        spacing = max(_SPACING[dim] * cell_size, (box / _MOST_NODES) ** (1 / dim))
        self.grid = SplineGrid(
            points, spacing, _frame(rules.settings, dim), _images(rules.settings, points), planes
        )
        self.thinnest = max(_THINNEST * spacing, rules.settings.get("min_member", 0))
        self._lower = self._lower_bound()
        self._upper = np.maximum(self._upper_bound(), self._lower + 5 * _SOFTNESS)

    def through(self, contour: np.ndarray, solid: np.ndarray) -> np.ndarray:
        """The smooth shape of a faceted surface. ``solid`` flags the background's simplices behind it."""
        from scipy.spatial import KDTree

        grid, centres = self.grid, self.background.centres
        corners = contour.reshape(-1, contour.shape[2])
        areas = area_vectors(corners, np.arange(len(corners)).reshape(contour.shape[:2]))
        sizes = np.linalg.norm(areas, axis=1)
        inside = solid[KDTree(grid.indices(centres)).query(grid.indices(grid.nodes))[1]]
        # At a wall the density is averaged from one side only, which bends its contour.
        points = contour.mean(axis=1)
        weights = sizes * np.clip(-self.background.outside(points)[0] / grid.spacing, 0.1, 1) ** 2
        shape = fitted(
            grid, points, areas / sizes[:, None], 2.0 * inside - 1, weights, _FIRST_SMOOTHING
        ).coefficients
        if self.rules.free:
            shape = self._with_thin_members(self.level_set(shape).faired(self._depth).coefficients, solid)
        # What a groove takes from a member is added behind it.
        near = grid.distances(grid.with_images(scattered(self._grooves[0], grid.spacing / 2)), 4 * _RELIEF)[0]
        return np.minimum(shape + 0.35 * _RELIEF * np.exp(-((near / _RELIEF) ** 2) / 2), self._upper + 1)

    def _with_thin_members(self, shape: np.ndarray, solid: np.ndarray) -> np.ndarray:
        """A shape with the members that smoothing has thinned or lost, as whole ``solid`` simplices."""
        from scipy.ndimage import gaussian_filter, maximum_filter

        grid, background = self.grid, self.background
        rows = np.flatnonzero(solid)
        centres = background.centres[rows]
        lost = grid.values(maximum_filter(shape, 5), centres) < _THINNEST / 2
        from_lost = grid.values(grid.distances(centres[lost], BAND)[0], centres)
        rows = rows[(from_lost < _JOINT) & (grid.values(shape, centres) < _THINNEST / 2)]
        points = scattered(background.points[background.cells[rows]], grid.spacing)
        gaps = grid.distances(grid.with_images(points), 2 * BAND)[0]
        return np.maximum(shape, _THINNEST / 2 - gaussian_filter(gaps, 0.7))

    @cached_property
    def _grooves(self) -> tuple[np.ndarray, np.ndarray]:
        """The inner corners that are cut away by a wide groove, and the axes of those, as simplices.

        Nothing can be added outside the design space. Left to itself the optimiser would narrow a groove, and
        from a narrow one it would rather make a hinge than widen it again.
        """
        grid, walls = self.grid, self.background.surfaces
        corners = self.background.points[walls.inner_corners]
        axes = corners + _RELIEF * grid.spacing * walls.bisectors[:, None]
        if not self.rules.rounds_corners:
            return corners[:0], axes[:0]
        wanted = grid.values(self._lower, corners.mean(axis=1)) < -1
        wanted &= self.room(axes.mean(axis=1)) < -_RELIEF / 2
        return corners[wanted], axes[wanted]

    def enclosing(self, shape: np.ndarray, body: Body) -> np.ndarray:
        """A shape that is thickened until it holds a body's free surface.

        The nodes follow a change of shape only to first order, and only as far as their cells allow. Without
        this a member could break unseen by the analysis.
        """
        points = body.nodes[body.free_nodes()]
        if not len(points):
            return shape
        before = self.level_set(shape).coefficients
        after = raised(self.grid, before, self.grid.with_images(points), -_SLACK)
        return shape + after - before

    def faired(self, shape: np.ndarray) -> np.ndarray:
        """A shape without its ripples, and without pinholes and slits, which are morphologically closed."""
        smooth = self.level_set(shape).faired(self._depth).coefficients
        closed = LevelSet(self.grid, smooth + _PINHOLE).faired(self._depth).coefficients - _PINHOLE
        return smooth + np.maximum(closed - smooth - _CLEARANCE, 0)

    def _depth(self, points: np.ndarray) -> np.ndarray:
        """How deep points lie in the design space. Under extrusion each stands for a line, and is in."""
        return self.room(points) if len(self.grid.shape) == self.background.dim else np.ones(len(points))

    def level_set(self, shape: np.ndarray) -> LevelSet:
        """The level set of a shape, which is smoothly clipped to the bounds."""
        above, beyond = (_SOFTNESS * np.logaddexp(0, (shape - b) / _SOFTNESS) for b in self._bounds)
        return LevelSet(self.grid, self._lower + above - beyond)

    def slopes(self, shape: np.ndarray) -> np.ndarray:
        """The derivative of each of the level set's coefficients by the shape's."""
        return np.subtract(*(np.tanh((shape - bound) / (2 * _SOFTNESS)) for bound in self._bounds)) / 2

    def near_bounds(self, shape: np.ndarray) -> np.ndarray:
        """Nearly the same shape, with no coefficient so far beyond a bound that it cannot come back."""
        return np.clip(shape, self._lower - 3 * _SOFTNESS, self._upper + 3 * _SOFTNESS)

    def meshed(
        self, shape: np.ndarray, passable: np.ndarray, coarse: bool
    ) -> tuple[np.ndarray, Body, list[float]]:
        """A shape in one piece, its mesh, and the share of the solid in each loose bit that was dropped.

        Pieces are joined only through the background's vertices that are ``passable``.
        """
        background, rules = self.background, self.rules
        anchors = np.full(len(passable), rules.with_void) | background.marks.pinned
        for face in background.marks.faces:
            anchors[face] = True
        bounded = self.level_set(shape)
        tidy, dropped = tidied(background, bounded, self.thinnest / 2, passable, anchors)
        shape = np.where(tidy.coefficients == bounded.coefficients, shape, tidy.coefficients)
        size = _CELL_SIZE[background.dim] * self.grid.spacing * (_COARSER if coarse else 1)
        body = body_of(background, self.level_set(shape), size, with_void=rules.with_void)
        return shape, self.fitted(body, shape), dropped

    def fitted(self, body: Body, shape: np.ndarray) -> Body:
        """A mesh that nearly has a shape, with its nodes put on that shape."""
        return curved(body, self.background, self.level_set(shape))

    def lag(self, body: Body, shape: np.ndarray) -> float:
        """How far a mesh has stayed behind a shape, in spacings."""
        return lag(body, self.background, self.level_set(shape))

    def refined(self, body: Body, shape: np.ndarray, chosen: np.ndarray) -> tuple[Body, Any]:
        """A body with the chosen cells halved; and the interpolation to its nodes.

        The nodes are put on the smooth shape. Where the body really departs from that, they follow the body.
        """
        fine, interpolation = body.refined(chosen)
        level_set = self.level_set(shape)
        levels = level_set(body.nodes)
        levels -= np.clip(levels, -_SLACK / 2, _SLACK / 2)
        return curved(fine, self.background, level_set, interpolation @ levels), interpolation

    def held_nodes(self, body: Body) -> np.ndarray:
        """The numbers of a body's nodes that lie on the faces of supports."""
        background = self.background
        held = np.zeros(len(background.boundary) + 1, dtype=bool)
        for face in background.marks.faces[: len(background.marks.supports)]:
            held[:-1] |= find_rows(background.boundary, face) >= 0
        return np.unique(body.quadratic.nodes_of(body.facets[held[body.sources]]))

    @cached_property
    def room(self) -> LevelSet:
        """About the distance into the design space, in spacings."""
        background, dim = self.background, self.background.dim
        grid = SplineGrid(background.points, self.grid.spacing, np.eye(dim), self.grid.images[:1])
        return LevelSet(grid, -background.outside(grid.nodes)[0].reshape(grid.shape) / grid.spacing)

    @property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._lower, self._upper

    def _lower_bound(self) -> np.ndarray:
        background, grid = self.background, self.grid
        marks, points = background.marks, background.points
        loaded = [
            cells[marks.loaded[cells].all(axis=1)]
            for cells in (background.walls, background.cells, marks.lines)
        ]
        places = [scattered(points[cells], grid.spacing / 2) for cells in loaded]
        under_loads = covering(grid, np.vstack([points[marks.loaded], *places]), _COVER)
        in_cells = self._covering(marks.solid[background.parents], self.rules.kept)
        return np.maximum(under_loads, in_cells)

    def _upper_bound(self) -> np.ndarray:
        background, grid = self.background, self.grid
        upper = -self._covering(background.void & self.rules.free, self.rules.void)
        if self.rules.rounds_corners:
            corners = scattered(background.points[background.surfaces.inner_corners], grid.spacing / 2)
            upper = np.minimum(upper, -covering(grid, corners, 3 * _CLEARANCE))
            axes = grid.with_images(scattered(self._grooves[1], grid.spacing / 2))
            upper = np.minimum(upper, grid.distances(axes, 4 * _RELIEF)[0] - _RELIEF)
        return upper

    def _covering(self, chosen: np.ndarray, neighbourhoods: list[Neighbourhood]) -> np.ndarray:
        """The least coefficients that make some of the background's simplices and neighbourhoods solid."""
        background, grid = self.background, self.grid
        facets, owners, beyond = facets_of(background.cells)
        border = facets[chosen[owners] & (beyond >= 0) & ~chosen[beyond]]
        border = scattered(background.points[border], grid.spacing / 2)
        inner = np.vstack([border, scattered(background.points[background.cells[chosen]], grid.spacing)])
        inside = np.append(chosen, False)[grid.distances(background.centres, BAND)[1]] if len(inner) else 0
        depths = inside * (grid.distances(border, 1.5)[0] + grid.distances(inner, 0.7)[0])
        return np.max([covering(grid, inner, _CLEARANCE, depths), *map(self._offset, neighbourhoods)], axis=0)

    def _offset(self, around: Neighbourhood) -> np.ndarray:
        """The coefficients of a neighbourhood's own surface."""
        grid, points = self.grid, around.points.copy()
        heights, normals = self.background.outside(points)
        on_wall = np.abs(heights) < _SAGITTA * grid.spacing
        points[on_wall] -= heights[on_wall, None] * normals[on_wall]
        radius = around.distance / grid.spacing
        depths = radius - grid.distances(grid.with_images(points), radius + 2 * BAND)[0]
        # A spline rounds its coefficients off, which would shrink a ring.
        return (
            depths + np.maximum(depths - grid.values(depths, grid.nodes).reshape(grid.shape), 0) + _CLEARANCE
        )


def _frame(settings: dict[str, Any], dim: int) -> np.ndarray:
    """Orthonormal axes across the directions of extrusion."""
    from scipy.linalg import null_space

    directions = [p["directions"][0] for p in settings.get("process", ()) if p["name"] == "extrusion"]
    return null_space(np.array(directions[: dim - 1])).T if directions else np.eye(dim)


def _planes(background: BackgroundMesh, settings: dict[str, Any]) -> list[tuple[int, float]]:
    """The sides of the design space that are planes of symmetry: held along their normals, and only so."""
    marks, found = background.marks, {}
    for axis, extreme in product(range(background.dim), (np.max, np.min)):
        along = background.points[:, axis]
        on_side = np.abs(along - extreme(along)) < 1e-6 * background.sizes.min()
        side, fixed = (
            background.boundary[on_side[background.boundary].all(axis=1)],
            np.zeros(background.dim, bool),
        )
        for face, axes in zip(marks.faces, marks.supports):
            fixed |= axes & bool(len(side) and np.all(find_rows(side, face) >= 0))
        # Two parallel mirrors would have endless images.
        if np.flatnonzero(fixed).tolist() == [axis] and "xyz"[axis] not in (settings["symmetry"] or ""):
            found[axis] = float(extreme(along))
    return [] if "cyclic" in settings else list(found.items())


def _images(settings: dict[str, Any], points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Every combination of the mirrors and the sectors' turns, as a matrix and a translation."""
    from scipy.spatial.transform import Rotation

    dim, middle = points.shape[1], (points.min(axis=0) + points.max(axis=0)) / 2

    def about(centre: np.ndarray, turn: np.ndarray) -> np.ndarray:
        return np.block([[turn, (centre - turn @ centre)[:, None]], [np.eye(dim + 1)[dim]]])

    groups = [
        [np.eye(dim + 1), about(middle, np.diag(1 - 2 * np.eye(dim)["xyz".index(axis)]))]
        for axis in sorted(set(settings["symmetry"] or ""))
    ]
    if sectors := settings.get("cyclic"):
        angles = 2 * np.pi * np.arange(sectors["n"]) / sectors["n"]
        turns = Rotation.from_rotvec(np.outer(angles, sectors["axis"])).as_matrix()[:, :dim, :dim]
        groups.append([about(np.array(sectors["centre"]), turn) for turn in turns])
    maps = [reduce(np.matmul, choice, np.eye(dim + 1)) for choice in product(*groups)]
    return [(each[:dim, :dim], each[:dim, dim]) for each in maps]

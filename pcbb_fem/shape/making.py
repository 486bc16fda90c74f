"""The rules for making a part, as a penalty on its level set.

Each rule says of a point of the surface that another point must be solid, or void: that behind it within a
member's width, one below it within the printing angle, those in the way of a tool. Such pairs are found on
one shape, and give inequalities that are linear in the coefficients of the shapes near it.
"""

from typing import Any

import numpy as np

from pcbb_fem.part.body import FREE, Body
from pcbb_fem.part.level_set import LevelSet
from pcbb_fem.shape.space import ShapeSpace
from pcbb_fem.store.shapes import area_vectors

_GROOVE = 1.5  # spacings, the least radius of a hollow. A mesh would miss the stress in a sharper one.
_STEEPER = 3.0  # degrees than the printing angle, since a penalty leaves a little of every violation
_LAYER = 1.5  # spacings between a point and the one that has to carry it in printing
_WATCHED = 1.5  # spacings, by which a rule may be slack and yet come to bind
_OPPOSITE = 0.8  # the cosine between two normals, from which their points are on the sides of a member
_LATITUDES = np.radians([90, 120, 150])  # of a ball's points, from the one at which it touches the surface
_LINEAR_FROM = 0.2  # spacings, beyond which the penalty's pressure on the surface rises no further

# Rows of a sparse matrix and their constants, whose sum is each pair's violation; and its first point.
type Pairs = tuple[Any, np.ndarray, np.ndarray]


class MakingPenalty:
    """Huber's function of each violation, integrated over the free surface, per unit volume of the part."""

    def __init__(self, space: ShapeSpace, body: Body, level_set: LevelSet, volume: float) -> None:
        from scipy.sparse import vstack

        facets = body.facets[body.patches == FREE]
        areas = np.linalg.norm(area_vectors(body.points, facets), axis=1) / facets.shape[1]
        vertices, which = np.unique(facets.ravel(), return_inverse=True)
        self._level_set, self._room, self._spacing = level_set, space.room, space.grid.spacing
        self._points = body.points[vertices]
        self._normals = level_set.normals(self._points)[0]
        has_member_size = "min_member" in space.rules.settings
        found = [self._thickness(space.thinnest, has_member_size)]
        found += [self._ball(space.thinnest / 2)] if has_member_size else []
        pointed = np.zeros(len(vertices), dtype=bool)
        for process in space.rules.settings.get("process", ()):
            directions = np.array(process["directions"])
            if process["name"] == "printing":
                pointed |= self._normals @ directions[0] < -0.5  # a ceiling has to end in a point
                plate = (space.background.points @ directions[0]).min()
                found.append(
                    self._support(directions[0], np.radians(max(process["angle"] - _STEEPER, 0)), plate)
                )
            elif process["name"] != "extrusion":
                found += self._reach(directions, np.linalg.norm(np.ptp(space.background.points, axis=0)))
        matrices, constants, rows = zip(*found, *self._roundness(_GROOVE, pointed))
        self._matrix, self._constants = vstack(matrices).tocsr(), np.concatenate(constants)
        weights = np.bincount(which, np.repeat(areas, facets.shape[1])) * self._spacing / volume
        self._weights = weights[np.concatenate(rows)]

    def __call__(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """The penalty and its derivative. At its full pressure, it balances the pull of the part's volume."""
        violations = np.maximum(self._matrix @ coefficients.ravel() + self._constants, 0)
        pressures = np.minimum(violations / _LINEAR_FROM, 1)
        value = self._weights @ (pressures * (violations - _LINEAR_FROM * pressures / 2))
        return float(value), (self._matrix.T @ (self._weights * pressures)).reshape(coefficients.shape)

    def _solid(self, points: np.ndarray, leeway: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """About how deep points of any shape lie in the part, and whether the free surface decides that.

        The walls count as ``leeway`` spacings further out.
        """
        flat = points.reshape(-1, points.shape[-1])
        depths, room = self._level_set(flat), self._room(flat) + leeway
        return np.minimum(depths, room).reshape(points.shape[:-1]), (depths < room).reshape(points.shape[:-1])

    def _pairs(self, rows: np.ndarray, others: np.ndarray, factors: Any, violations: np.ndarray) -> Pairs:
        """The pairs that may bind. ``factors`` are a violation's slopes by the level set at both points."""
        from scipy.sparse import diags_array

        grid, near = self._level_set.grid, violations > -_WATCHED
        first, second = (diags_array(np.broadcast_to(1.0 * each, near.shape)[near]) for each in factors)
        matrix = first @ grid.matrix(self._points[rows[near]]) + second @ grid.matrix(others[near])
        return matrix, violations[near] - matrix @ self._level_set.coefficients.ravel(), rows[near]

    def _thickness(self, width: float, against_walls: bool) -> Pairs:
        """The part must reach ``width`` behind each point, along its normal."""
        steps = np.arange(0.25, width / self._spacing + _WATCHED, 0.5)
        rays = self._points[:, None] - self._spacing * steps[:, None] * self._normals[:, None]
        depths, free = self._solid(rays)
        rows = np.flatnonzero((depths[:, 1:] < 0).any(axis=1))
        last = (depths[rows, 1:] < 0).argmax(axis=1)
        before, after = np.maximum(depths[rows, last], 0), depths[rows, last + 1]
        lengths = steps[last] + 0.5 * before / (before - after)
        exits = self._points[rows] - self._spacing * lengths[:, None] * self._normals[rows]
        free, violations = free[rows, last + 1], width / self._spacing - lengths
        beyond = np.where(free[:, None], self._level_set.normals(exits)[0], self._room.normals(exits)[0])
        # Every edge of the part is thin at its tip. And a wedge that is pushed out only grows longer.
        counts = (np.sum(beyond * self._normals[rows], axis=1) < -_OPPOSITE) & (free | against_walls)
        return self._pairs(rows, exits, (-1, -1.0 * free), np.where(counts, violations, -np.inf))

    def _ball(self, radius: float) -> Pairs:
        """A ball behind each point must be solid at its sides too, or a member could be a wide triangle."""
        normals, tangents = self._normals[:, None], self._tangents()
        rings = [np.sin(angle) * tangents + (np.cos(angle) - 1) * normals for angle in _LATITUDES]
        around = self._points[:, None] + radius * np.hstack(rings)
        flat, rows = around.reshape(-1, around.shape[2]), np.arange(len(around))
        depths = np.where(self._room(flat) > 0, self._level_set(flat), np.inf).reshape(around.shape[:2])
        worst = rows, depths.argmin(axis=1)
        cosines = np.cos(_LATITUDES)[worst[1] // tangents.shape[1]]
        return self._pairs(rows, around[worst], (cosines, -1), -depths[worst])

    def _tangents(self) -> np.ndarray:
        """For each point, unit vectors all round in its tangent plane."""
        axes = np.linalg.svd(self._normals[:, None])[2][:, 1:]
        return _circle(axes.shape[1]) @ axes

    def _roundness(self, radius: float, exempt: np.ndarray) -> list[Pairs]:
        """A ball must fit every hollow, so a step along the tangent leads only a little into the solid."""
        normals, rows = self._normals, np.arange(len(self._points))
        around = self._spacing * self._tangents()
        depths = self._level_set((self._points[:, None] + around).reshape(-1, normals.shape[1]))
        depths = depths.reshape(around.shape[:2]) - self._level_set(self._points)[:, None]
        best = (depths + np.roll(depths, around.shape[1] // 2, axis=1)).argmax(axis=1)
        allowed = (np.hypot(radius, 1) - radius) * self._spacing / self._level_set.normals(self._points)[1]
        violations = np.where((depths.max(axis=1) > allowed / 4) & ~exempt, depths.T - allowed, -np.inf).T
        return [
            self._pairs(rows, self._points + around[rows, side], (-1, 1), violations[rows, side])
            for side in (best, best - around.shape[1] // 2)
        ]

    def _support(self, up: np.ndarray, angle: float, plate: float) -> Pairs:
        """Each point that faces down must have material below it, within the angle."""
        from scipy.linalg import null_space

        across = null_space(up[None]).T
        cone = np.vstack([np.sin(angle) * _circle(len(across)) @ across - np.cos(angle) * up, -up])
        heights = self._points @ up - plate
        rows = np.flatnonzero((self._normals @ up < 0.1) & (heights > 0.1 * self._spacing))
        lengths = np.minimum(_LAYER * self._spacing, heights[rows])
        below = self._points[rows, None] + lengths[:, None, None] * cone
        depths, free = self._solid(below, leeway=0.5)  # a wall is no reason to move, the plate least of all
        best = np.arange(len(rows)), depths.argmax(axis=1)
        return self._pairs(rows, below[best], (1, -1.0 * free[best]), -depths[best])

    def _reach(self, sides: np.ndarray, length: float) -> list[Pairs]:
        """The way from each point to one side must be void: next to it, and where it is least so."""
        steps = np.arange(1.0, length / self._spacing + 1)
        rays = self._points[:, None, None] + self._spacing * steps[:, None] * sides[:, None]
        depths, free = self._solid(rays)
        rows = np.arange(len(rays))
        side = (np.maximum(depths, 0).sum(axis=2) + 0.01 * depths[:, :, 0]).argmin(axis=1)
        found = []
        for step in 0 * rows, 1 + depths[rows, side, 1:].argmax(axis=1):
            at = rows, side, step
            # Outside the design space nothing is in the way, however the surface moves.
            violations = np.where(self._room(rays[at]) > 0, depths[at], -np.inf)
            found.append(self._pairs(rows, rays[at], (-1, 1.0 * free[at]), violations))
        return found


def _circle(dim: int) -> np.ndarray:
    """Unit vectors all round, in one or two dimensions. The second half are opposite to the first."""
    turns = np.linspace(0, 2 * np.pi, 2 if dim == 1 else 16, endpoint=False)
    return np.column_stack([np.cos(turns), np.sin(turns)])[:, :dim]

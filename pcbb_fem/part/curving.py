"""Puts the nodes of a mesh on the smooth surfaces that its facets stand for."""

from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np

from pcbb_fem.part.background import BackgroundMesh
from pcbb_fem.part.body import FREE, Body
from pcbb_fem.part.level_set import LevelSet
from pcbb_fem.part.quadratic import bulges, jacobians

WALL_WEIGHT = 1e4  # beside 1 for the free surface: where the two conflict, a node stays on the wall
_GRAZING = 0.03  # the squared sine of the angle between two surfaces, below which their edge does not follow
_ON_SURFACE = 0.02  # spacings
_PASSES, _NEWTON_STEPS, _SWEEPS = 2, 3, 3
_ARRIVED = 1e-3  # spacings: a Newton step after which the next would be negligible
_FLATTEST = 0.3  # a cell's least Jacobian, over that of the straight cell
_MOST_BULGE = 0.35  # of an edge, as in an arc of 140°. Beyond that a facet may fold, whatever the Jacobians.


@dataclass
class Contacts:
    """Which nodes lie on which surfaces: a row for each such pair.

    Attributes:
        nodes: The node.
        patches: The surface: a patch of the walls, or ``FREE``.
        heights: How far the node lies outside the surface.
        normals: The surface's outward normal.
        rates: How far the surface moves if the level set rises by 1; 0 for a wall.
    """

    nodes: np.ndarray
    patches: np.ndarray
    heights: np.ndarray
    normals: np.ndarray
    rates: np.ndarray

    @classmethod
    def of(cls, body: Body, background: BackgroundMesh, level_set: LevelSet) -> "Contacts":
        """The contacts of a body's nodes."""
        on_facets = body.quadratic.nodes_of(body.facets)
        keys = np.unique((body.patches[:, None] - FREE) * len(body.nodes) + on_facets)
        return cls.between(
            keys % len(body.nodes), keys // len(body.nodes) + FREE, body.nodes, background, level_set
        )

    @classmethod
    def between(
        cls,
        nodes: np.ndarray,
        patches: np.ndarray,
        places: np.ndarray,
        background: BackgroundMesh,
        level_set: LevelSet,
    ) -> "Contacts":
        """The contacts of some nodes with a patch each. ``places`` are the coordinates of all nodes."""
        free, points = patches == FREE, places[nodes]
        heights, normals, rates = np.zeros(len(nodes)), np.zeros_like(points), np.zeros(len(nodes))
        normals[free], rates[free] = level_set.normals(points[free])
        heights[free] = -level_set(points[free]) * rates[free]
        heights[~free], normals[~free] = background.surfaces.heights(points[~free], patches[~free])
        return cls(nodes, patches, heights, normals, rates)

    @property
    def free(self) -> np.ndarray:
        """Whether each surface is the free one."""
        return self.patches == FREE

    def weighted_normals(self) -> np.ndarray:
        """The normals, times the weight of each contact."""
        return np.where(self.free, 1, WALL_WEIGHT)[:, None] * self.normals

    def compliances(self) -> np.ndarray:
        """For each contact, its node's least-squares move for a unit gap at this contact alone."""
        dim, weighted = self.normals.shape[1], self.weighted_normals()
        moves = weighted / (_GRAZING + np.sum(weighted * self.normals, axis=1, keepdims=True))
        shared = np.bincount(self.nodes)[self.nodes] > 1
        nodes, rows = np.unique(self.nodes[shared], return_inverse=True)
        sums = np.tile(_GRAZING * np.eye(dim), (len(nodes), 1, 1))
        np.add.at(sums, rows, weighted[shared, :, None] * self.normals[shared, None])
        moves[shared] = np.linalg.solve(sums[rows], weighted[shared, :, None])[..., 0]
        return moves * np.where(self.free, 1 + _GRAZING, 1)[:, None]


def curved(body: Body, background: BackgroundMesh, level_set: LevelSet, levels: Any = 0.0) -> Body:
    """The body with its nodes on their surfaces, or as near as they get without crushing a cell.

    ``levels`` are the values that the level set is to have at each node.
    """
    for _ in range(_PASSES):
        moves = _moves_to_surfaces(body, background, level_set, levels)
        shares = harmless(body, moves)
        body = body.with_nodes(body.nodes + shares * moves)
        if shares.min() == 1:
            break
    return body


def _moves_to_surfaces(
    body: Body, background: BackgroundMesh, level_set: LevelSet, levels: Any
) -> np.ndarray:
    """The move of each node that is on a surface. Those behind it follow, to make room."""
    start, quadratic = body.nodes, body.quadratic
    fitted, pinned = body.with_nodes(start.copy()), body.twins[background.marks.pinned & (body.twins >= 0)]
    contacts = Contacts.of(body, background, level_set)
    on_surfaces = np.union1d(contacts.nodes, pinned)
    for step in range(_NEWTON_STEPS):
        contacts.heights += np.broadcast_to(levels, len(start))[contacts.nodes] * contacts.rates
        moves = np.zeros_like(start)
        np.add.at(moves, contacts.nodes, -contacts.heights[:, None] * contacts.compliances())
        moves[pinned] = 0
        fitted.nodes += moves
        left = np.linalg.norm(moves[contacts.nodes], axis=1) > _ARRIVED * level_set.grid.spacing
        if step + 1 < _NEWTON_STEPS:
            contacts = Contacts.between(
                contacts.nodes[left], contacts.patches[left], fitted.nodes, background, level_set
            )
    loose, heights, normals = heights_over_walls(fitted, background)
    fitted.nodes[loose] -= np.clip(heights, 0, level_set.grid.spacing / 2)[:, None] * normals
    moves = fitted.nodes - start
    inner = np.setdiff1d(np.arange(len(start)), on_surfaces)
    corners = inner[inner < quadratic.num_vertices]
    means = quadratic.means_round(corners)
    for _ in range(_SWEEPS):
        moves[corners] = means @ moves
        moves[inner] = quadratic.straight(moves)[inner]
    return moves


def heights_over_walls(body: Body, background: BackgroundMesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes that are on the free surface alone; their heights over the nearest wall, and its normals."""
    on_facets, free = body.quadratic.nodes_of(body.facets), body.patches == FREE
    loose = np.setdiff1d(on_facets[free], on_facets[~free])
    return loose, *background.outside(body.nodes[loose])


def lag(body: Body, background: BackgroundMesh, level_set: LevelSet) -> float:
    """How far the free surface of a mesh lies from the level set's at most, in spacings; its edges aside."""
    contacts = Contacts.of(body, background, level_set)
    loose = contacts.free & ~np.isin(contacts.nodes, contacts.nodes[~contacts.free])
    heights = contacts.heights[loose] / level_set.grid.spacing
    off = np.abs(heights) > _ON_SURFACE
    # A node that has met a wall stays behind for good reason.
    at_wall = (
        background.outside(body.nodes[contacts.nodes[loose][off]])[0] > -_ON_SURFACE * level_set.grid.spacing
    )
    return float(np.abs(heights[off][~at_wall | (heights[off] > 0)]).max(initial=0))


def harmless(body: Body, moves: np.ndarray, strictness: float = 1.0) -> np.ndarray:
    """For each of a body's nodes, the share of its move that crushes no cell. ``strictness`` is at most 1."""
    elements, shares = body.quadratic.elements, np.ones((len(moves), 1))
    before, incidence = body.jacobians, body.quadratic.incidence
    least = strictness * np.minimum(_FLATTEST * before.mean(axis=1), 0.95 * before.min(axis=1))
    most = np.maximum(_MOST_BULGE, body.bulges)
    watched, places = np.arange(len(elements)), body.nodes + moves
    for factor in chain([0.8] * 20, repeat(0.0)):
        crushed = jacobians(places, elements[watched]).min(axis=1) < least[watched]
        crushed |= bulges(places, elements[watched]) > most[watched]
        if not crushed.any():
            break
        held = np.unique(elements[watched[crushed]])
        shares[held] *= factor
        places[held] = body.nodes[held] + shares[held] * moves[held]
        watched = np.unique(incidence[held].indices)
    return shares

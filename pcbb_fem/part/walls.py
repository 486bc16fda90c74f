"""The faces of the design space, as the smooth surfaces that their facets stand for.

A faceted bore has a notch at every edge, where the stress has no finite peak. So planes and cylinders are
recognised, and any other facet is bulged to a quadratic patch, from normals at its corners.
"""

from itertools import combinations
from typing import Any

import numpy as np

from pcbb_fem.formats.common.arrays import positions_by_value
from pcbb_fem.mesh.primitives import SHARP, Cylinder, Primitive, recognised
from pcbb_fem.part.simplices import bends, components
from pcbb_fem.store.shapes import area_vectors

_COPLANAR = 0.01
_CANDIDATES = 10
_GENERATORS = 8  # that show a cylinder across the borders of labels; a few narrow flats always fit one


class Walls:
    """Facets that face out of the solid, grouped into smooth patches.

    Args:
        points: The vertices.
        facets: Rows of vertices.
        labels: A label for each facet. Patches do not mix them.
        curved: Flags on the facets that may stand for a curved surface.
        outer: Flags on the facets that bound the design space.

    Attributes:
        patches: For each facet its patch, from 0.
        inner_corners: The sharp re-entrant edges as rows of vertices; in 2D, such vertices.
        bisectors: For each of those, the unit vector that points away from it into the void.
    """

    def __init__(
        self,
        points: np.ndarray,
        facets: np.ndarray,
        labels: np.ndarray,
        curved: np.ndarray,
        outer: np.ndarray,
    ) -> None:
        self._corners = points[facets]
        self._apart = (
            4 * np.ptp(self._corners, axis=(0, 1)).max()
        )  # along an axis of patches, all else is far
        self._trees: dict[tuple[bytes, bool], tuple[Any, np.ndarray]] = {}
        normals = area_vectors(points, facets)
        self._areas = np.linalg.norm(normals, axis=1)
        self._normals = normals / self._areas[:, None]
        rims, owners, beyond, angles = bends(points, facets)
        pairs, level = np.column_stack([owners, beyond]), angles < _COPLANAR
        planes = components(len(facets), pairs[level])
        # A strip that is one facet wide is more likely a piece of a cylinder than a flat face.
        flat = np.isin(planes, planes[~np.isin(facets, rims[~level]).all(axis=1)])
        smooth = level | ((angles < SHARP) & curved[pairs].all(axis=1) & ~flat[pairs].all(axis=1))
        alike = np.equal(*labels[pairs.T]) & np.equal(*flat[pairs.T])
        self.patches = components(len(facets), pairs[smooth & alike])
        self._cylinders = self._cylinders_among(
            components(len(facets), pairs[smooth & ~flat[pairs].any(axis=1)]), planes
        )
        flat |= ~np.isin(self.patches, [*self._cylinders, *_bent(self.patches, planes)])
        centres = self._corners.mean(axis=1)
        rising = np.sum((centres[beyond] - centres[owners]) * self._normals[owners], axis=1) > 0
        inner = ~smooth & rising & (beyond > owners) & outer[pairs].all(axis=1)
        self.inner_corners = rims[inner]
        self.bisectors = self._normals[pairs[inner]].sum(axis=1)
        self.bisectors /= np.maximum(np.linalg.norm(self.bisectors, axis=1, keepdims=True), 1e-9)
        self._edges = np.array(list(combinations(range(facets.shape[1]), 2)))
        self._bulges = self._bulged(self._corner_normals(facets, rims[smooth], pairs[smooth], flat))
        self._bulges[flat] = 0
        self._duals = np.linalg.pinv(self._corners[:, 1:] - self._corners[:, :1])

    def heights(
        self, points: np.ndarray, patches: np.ndarray | None = None, among: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far each point lies outside its patch, and the normal there.

        Without ``patches``, that is of the nearest of the facets ``among``.
        """
        facets = self.nearest(points, patches, among)
        offsets = points - self._corners[facets, 0]
        shares = np.clip(self._barycentric(offsets, facets), -0.5, 1.5)
        first, second = self._edges.T
        bulges, duals = self._bulges[facets], self._duals[facets].swapaxes(1, 2)
        slopes = np.concatenate([-duals.sum(axis=1, keepdims=True), duals], axis=1)
        products = shares[:, first, None] * slopes[:, second] + shares[:, second, None] * slopes[:, first]
        normals = self._normals[facets] - 4 * np.sum(bulges[..., None] * products, axis=1)
        lengths = np.linalg.norm(normals, axis=1)
        heights = np.sum(offsets * self._normals[facets], axis=1)
        heights -= 4 * np.sum(bulges * shares[:, first] * shares[:, second], axis=1)
        heights, normals = heights / lengths, normals / lengths[:, None]
        on_cylinders = np.flatnonzero(np.isin(self.patches[facets], list(self._cylinders)))
        for patch, rows in positions_by_value(self.patches[facets[on_cylinders]]):
            rows = on_cylinders[rows]
            heights[rows], normals[rows] = self._cylinders[patch].heights(points[rows])
        return heights, normals

    def primitive(self, patch: int) -> Primitive | None:
        """The plane or the cylinder that a patch lies on, if there is one."""
        return self._cylinders.get(patch) or self._recognised(np.flatnonzero(self.patches == patch))

    def nearest(
        self, points: np.ndarray, patches: np.ndarray | None = None, among: np.ndarray | None = None
    ) -> np.ndarray:
        """For each point, the nearest facet of its patch, or of those ``among``."""
        tree, rows = self._tree(among, by_patch=patches is not None)
        wanted = points if patches is None else np.column_stack([points, self._apart * patches])
        near = rows[tree.query(wanted, [*range(1, min(_CANDIDATES, len(rows)) + 1)])[1]]
        offsets = points[:, None] - self._corners[near, 0]
        within = np.maximum(self._barycentric(offsets, near), 0)
        within /= within.sum(axis=2, keepdims=True)
        gaps = np.linalg.norm(
            points[:, None] - np.einsum("nkc,nkci->nki", within, self._corners[near]), axis=2
        )
        # Beyond an edge two facets are equally near. The one with the farther plane has the right sign.
        gaps -= 0.1 * np.abs(np.sum(offsets * self._normals[near], axis=2))
        if patches is not None:
            gaps[self.patches[near] != patches[:, None]] = np.inf
        return near[np.arange(len(points)), gaps.argmin(axis=1)]

    def _tree(self, among: np.ndarray | None, *, by_patch: bool) -> tuple[Any, np.ndarray]:
        """A search tree of marks on some facets, and the facet of each mark."""
        from scipy.spatial import KDTree

        rows = np.arange(len(self.patches)) if among is None else among
        if (key := (rows.tobytes(), by_patch)) not in self._trees:
            # A long facet may be near, though its centre is not. So it has a mark towards each corner.
            corners = self._corners[rows]
            marks = np.concatenate((corners + corners.mean(axis=1, keepdims=True)) / 2)
            rows = np.repeat(rows, corners.shape[1])
            marks = np.column_stack([marks, self._apart * self.patches[rows]]) if by_patch else marks
            self._trees[key] = KDTree(marks, leafsize=32), rows  # twice as quick for points far off
        return self._trees[key]

    def _cylinders_among(self, surfaces: np.ndarray, planes: np.ndarray) -> dict[int, Cylinder]:
        """The cylinder of each patch that has one. The patches of a smooth surface may share it."""
        cylinders: dict[int, Cylinder] = {}
        for labels, generators in (surfaces, _GENERATORS), (self.patches, 3):
            for label in _bent(labels, planes):
                facets = np.flatnonzero(labels == label)
                patches = set(self.patches[facets].tolist()) - cylinders.keys()
                if patches and isinstance(found := self._recognised(facets, generators), Cylinder):
                    cylinders |= dict.fromkeys(patches, found)
        return cylinders

    def _recognised(self, facets: np.ndarray, generators: int = 3) -> Primitive | None:
        corners = self._corners[facets]
        vertices = np.unique(np.concatenate(corners), axis=0)
        areas = self._areas[facets, None] * self._normals[facets]
        return recognised(vertices, corners.mean(axis=1), areas, generators)

    def _barycentric(self, offsets: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """The coordinates on their facets of points at these offsets from the first corners."""
        shares = np.einsum("...i,...ij->...j", offsets, self._duals[facets])
        return np.concatenate([1 - shares.sum(axis=-1, keepdims=True), shares], axis=-1)

    def _bulged(self, normals: np.ndarray) -> np.ndarray:
        """The height over its facet of each edge's middle: exact for a circular arc."""
        starts, ends = normals[:, self._edges[:, 0]], normals[:, self._edges[:, 1]]
        chords = self._corners[:, self._edges[:, 1]] - self._corners[:, self._edges[:, 0]]
        cosines = np.linalg.norm(starts + ends, axis=2) / 2
        return np.sum((ends - starts) * chords, axis=2) / (4 + 4 * cosines)

    def _corner_normals(
        self, facets: np.ndarray, rims: np.ndarray, pairs: np.ndarray, flat: np.ndarray
    ) -> np.ndarray:
        """The smooth surface's normal at each corner of each facet. ``pairs`` meet smoothly at ``rims``.

        On a sphere or a cylinder, every chord is at right angles to the sum of the normals at its ends. The
        facets' normals are averaged with the weights of Max (1999), and corrected to make that so.
        """
        from scipy.sparse import coo_array
        from scipy.sparse.linalg import lsqr

        dim = facets.shape[1]
        slots = dim * pairs[:, None] + (facets[pairs][:, None] == rims[:, :, None, None]).argmax(axis=3)
        fans = components(facets.size, slots.reshape(-1, 2)).reshape(facets.shape)
        normals = np.zeros((fans.max() + 1, dim))
        squares = np.sum((self._corners[:, :, None] - self._corners[:, None]) ** 2, axis=3) + np.eye(dim)
        weights = self._areas[:, None] / squares.prod(axis=2) * np.where(flat, 1e9, 1)[:, None]
        np.add.at(normals, fans, weights[..., None] * self._normals[:, None])
        free = ~np.isin(np.arange(len(normals)), fans[flat])
        ends = fans[~flat][:, self._edges].reshape(-1, 2)
        chords = np.diff(self._corners[~flat][:, self._edges], axis=2).reshape(-1, 1, dim)
        chords /= np.linalg.norm(chords, axis=2, keepdims=True)
        places = np.repeat(np.arange(len(ends)), 2 * dim), (dim * ends[..., None] + np.arange(dim)).ravel()
        for _ in range(2):
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            misses = np.sum(normals[ends] * chords, axis=2)
            slopes = (chords - misses[..., None] * normals[ends]) * free[ends, None]
            matrix = coo_array((slopes.ravel(), places), shape=(len(ends), normals.size))
            if len(ends):
                normals -= lsqr(matrix, misses.sum(axis=1), damp=0.1)[0].reshape(normals.shape)
        return (normals / np.linalg.norm(normals, axis=1, keepdims=True))[fans]


def _bent(labels: np.ndarray, planes: np.ndarray) -> list[int]:
    """The labels whose facets lie in more than one plane."""
    return np.flatnonzero(np.bincount(np.unique([labels, planes], axis=1)[0]) > 1).tolist()

"""How the nodes of a mesh follow a small change of its level set."""

import numpy as np

from pcbb_fem.part.background import BackgroundMesh
from pcbb_fem.part.body import Body
from pcbb_fem.part.curving import WALL_WEIGHT, Contacts
from pcbb_fem.part.level_set import LevelSet

_PULL = 5.0  # of the free surface on a vertex, beside that of all its neighbours


class MeshMotion:
    """The linear map from a change of the coefficients to a move of each node, with its transpose.

    The vertices move as smoothly as they can while they follow the free surface and slide along the walls.
    Each node of a surface then makes up what it lacks. Loaded faces stand still.
    """

    def __init__(self, body: Body, background: BackgroundMesh, level_set: LevelSet) -> None:
        from scipy.sparse import coo_array, diags_array, eye_array, kron
        from scipy.sparse.linalg import splu

        quadratic, (count, dim) = body.quadratic, body.nodes.shape
        vertices, contacts = quadratic.num_vertices, Contacts.of(body, background, level_set)
        rows = (
            np.repeat(np.arange(len(contacts.nodes)), dim),
            (dim * contacts.nodes[:, None] + range(dim)).ravel(),
        )

        def by_contact(vectors: np.ndarray) -> coo_array:
            return coo_array((vectors.ravel(), rows), shape=(len(vectors), count * dim)).tocsr()

        still = np.zeros(count, dtype=bool)
        still[body.twins[background.marks.pinned & (body.twins >= 0)]] = True
        still = still[quadratic.pairs].all(axis=1)
        edges = quadratic.pairs[vertices:]
        springs = 1 / np.linalg.norm(np.subtract(*body.points[edges.T]), axis=1)
        links = coo_array((springs, edges.T), shape=(vertices, vertices))
        degrees = links.sum(axis=0) + links.sum(axis=1)
        laplacian = diags_array(degrees * (1.001 + WALL_WEIGHT * still[:vertices])) - links - links.T
        pulls = _PULL * np.pad(degrees, (0, count - vertices))[contacts.nodes, None]
        means = coo_array((np.full(2 * count, 0.5), (np.repeat(range(count), 2), quadratic.pairs.ravel())))

        self._shape = level_set.coefficients.shape
        self._rises = diags_array(contacts.rates[contacts.free]) @ level_set.grid.matrix(
            body.nodes[contacts.nodes[contacts.free]]
        )
        self._gaps = eye_array(
            len(contacts.nodes), self._rises.shape[0]
        ).tocsr()  # the free contacts come first
        self._normals = by_contact(contacts.normals)
        self._pulls = by_contact(pulls * contacts.weighted_normals())[:, : vertices * dim].T
        self._spread = kron(means, eye_array(dim)).tocsr()
        self._corrections = by_contact(contacts.compliances()).T
        self._moving = np.repeat(~still, dim)
        matrix = kron(laplacian, eye_array(dim)) + self._pulls @ self._normals[:, : vertices * dim]
        self._factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def reached(self) -> np.ndarray:
        """Flags on the coefficients that move any node."""
        return (self._rises.sum(axis=0) > 0).reshape(self._shape)

    def moves(self, change: np.ndarray) -> np.ndarray:
        """The move of each node, flattened, for a change of the coefficients."""
        gaps = self._gaps @ (self._rises @ change.ravel())
        smooth = self._spread @ self._factors.solve(self._pulls @ gaps)
        return self._moving * (smooth + self._corrections @ (gaps - self._normals @ smooth))

    def backward(self, by_moves: np.ndarray) -> np.ndarray:
        """The derivative by the coefficients, from that by the moves."""
        by_moves = self._moving * by_moves.ravel()
        by_gaps = self._corrections.T @ by_moves
        by_smooth = by_moves - self._normals.T @ by_gaps
        by_gaps = by_gaps + self._pulls.T @ self._factors.solve(self._spread.T @ by_smooth)
        return (self._rises.T @ (self._gaps.T @ by_gaps)).reshape(self._shape)

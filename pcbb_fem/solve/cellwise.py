"""Coarse multigrid levels made straight from the cell matrices, with no fine matrix.

A cell's matrix on the corners of its coarse cell depends only on where in that cell it lies and on which of
its unknowns are fixed, so on a grid a few such matrices serve all.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from pcbb_fem.mesh.grids import PointsInGrid, corner_weights
from pcbb_fem.runtime.memory import batches
from pcbb_fem.runtime.parallel import anywhere, total
from pcbb_fem.solve.blocks import BlockMatrix, CellAssembler, Groups
from pcbb_fem.solve.curved import CurvedTetrahedra
from pcbb_fem.solve.galerkin import Transfer
from pcbb_fem.solve.hierarchy import Coarsening
from pcbb_fem.solve.kernels import aligned_zeros
from pcbb_fem.solve.matrices import local_nodes
from pcbb_fem.solve.packing import Bricks, QuadraticTetrahedra, Stack
from pcbb_fem.solve.product import Product
from pcbb_fem.solve.terms import CellSum, MergedTerm, Term, digest, distinct

_FEW_KINDS = 256  # of cell matrix: so many stay in the processor's cache
_WORTH_MERGING = 6  # entries a coarse cell, as a support has from the second coarse level down
_SHORT = (QuadraticTetrahedra, CurvedTetrahedra)  # stacks that are shorter than the assembled matrix


@dataclass
class _CoarseTerm:
    """A term's cell matrices, projected onto the corners of coarse cells.

    Attributes:
        cells: Each entry's coarse cell, as a row of a table of their nodes.
        kinds: Each entry's index into ``matrices``.
        examples: An entry of each kind.
    """

    term: Term
    cells: np.ndarray
    kinds: np.ndarray
    examples: np.ndarray
    matrices: np.ndarray


class Assembled:
    """A coarse level: the Galerkin product Pᵀ A P of some terms, assembled as a block matrix."""

    def __init__(self, transfer: Transfer, nodes: np.ndarray, lowered: list[_CoarseTerm]) -> None:
        self.transfer = transfer
        self._lowered = lowered
        self._orders = [np.argsort(low.cells, kind="stable").astype(np.int32) for low in lowered]
        parts = []
        for low, order in zip(lowered, self._orders):
            cells, starts = np.unique(low.cells[order], return_index=True)
            parts.append(Groups(nodes[cells], np.append(starts, len(order)), low.kinds[order]))
        self._assembler = CellAssembler(
            Product(transfer.fine.comm, transfer.layout, transfer.fine.block), parts
        )
        self.result = self._assembler.result

    def update(self) -> BlockMatrix:
        """Assemble and return the coarse matrix ``result``, for the terms' present factors."""
        factors = [low.term.factors[order] for low, order in zip(self._lowered, self._orders)]
        return self._assembler.assemble([low.matrices for low in self._lowered], factors)


class OnMovingCorners(Assembled):
    """The level of linear elements below curved cells, whose matrices are projected anew at each update."""

    def __init__(
        self, transfer: Transfer, nodes: np.ndarray, lowered: list[_CoarseTerm], weights: np.ndarray
    ) -> None:
        super().__init__(transfer, nodes, lowered)
        self._held = np.flatnonzero(~_free(transfer.fine, lowered[0].term, slice(None)).all(axis=1))
        self._weights = np.broadcast_to(weights, (len(self._held), *weights.shape))

    def update(self) -> BlockMatrix:
        term, matrices = self._lowered[0].term, self._lowered[0].matrices
        cast(CurvedTetrahedra, term.stack).on_corners(matrices)
        matrices[self._held] = _projected(self.transfer.fine, term, self._held, self._weights)
        return super().update()


class Smeared:
    """A matrix-free coarse level that approximates the Galerkin product Pᵀ A P of some terms.

    A brick with no fixed unknown is averaged over its mirror images in the coarse cell. The bricks of a
    coarse cell then sum to one brick, so the level needs no assembled matrix.

    Attributes:
        points: The coordinates of the level's local nodes.
    """

    def __init__(
        self, transfer: Transfer, nodes: np.ndarray, lowered: list[_CoarseTerm], points: np.ndarray
    ) -> None:
        self.transfer = transfer
        self.points = points
        fine = transfer.fine
        self._sums: list[tuple[Term, np.ndarray, list[Term]]] = []
        for low in lowered:
            count, term = len(low.matrices), low.term
            bricks = Bricks(count)
            bricks.pack(slice(None), low.matrices)
            smeared = _free(fine, term, low.examples).all(axis=1) & isinstance(term.stack, Bricks)
            origins = term.kinds[low.examples]
            sizes = term.stack.absolute_sums.max(axis=1)[origins, None, None, None] + 1e-300
            exact = np.where(smeared, -1, np.arange(count))
            first, alike = distinct(digest([origins, exact, np.rint(bricks.data / sizes * 2**36)]))
            kinds = first[alike][low.kinds]
            keys = (~smeared[kinds] * len(nodes) + low.cells) * count + kinds
            keys, targets = np.unique(keys, return_inverse=True)
            cells, kinds = np.divmod(keys, max(count, 1))
            is_brick, corners = smeared[kinds], nodes[cells % len(nodes)]
            held = len(np.unique(cells[~is_brick]))
            rest = MergedTerm if np.sum(~is_brick) > _WORTH_MERGING * held else Term
            coarse = [
                Term(corners[is_brick], kinds[is_brick], bricks),
                rest(corners[~is_brick], kinds[~is_brick], Stack(8, 3, low.matrices)),
            ]
            coarse[0].locate(points)
            self._sums.append((term, targets.astype(np.int32), coarse))
        terms = [term for _, _, coarse in self._sums for term in coarse]
        self.result = CellSum(fine.comm, transfer.layout, fine.block, terms)

    def update(self) -> CellSum:
        """Update and return the coarse operator ``result``, for the terms' present factors."""
        for term, targets, (bricks, rest) in self._sums:
            smeared, exact = np.split(np.bincount(targets, term.factors), [len(bricks.factors)])
            bricks.set_factors(smeared)
            rest.set_factors(exact)
        return self.result


def has_few_kinds(cells: CellSum) -> bool:
    """Whether the cells are all but congruent, as on a grid. Collective."""
    many = [len(term.stack.data) > max(_FEW_KINDS, len(term.kinds) / 4) for term in cells.terms]
    return not anywhere(cells.comm, any(many))


def is_light(cells: CellSum) -> bool:
    """Whether matrix-free products with ``cells`` cost less than assembled ones. Collective."""
    stacks = [term.stack for term in cells.terms if not isinstance(term.stack, _SHORT)]
    heavy = sum(len(stack.data) for stack in stacks if len(stack.data) > _FEW_KINDS)
    heavy, entries = total(cells.comm, np.array([heavy, sum(len(term.kinds) for term in cells.terms)]))
    return bool(heavy <= entries / 4)


def on_vertices(fine: Product, terms: list[Term], coarsening: Coarsening) -> Assembled:
    """The coarse level of linear elements below elements of a higher degree. Collective."""
    transfer, weights = Transfer(fine, coarsening), coarsening.in_cell
    assert weights is not None
    corners = np.concatenate([term.nodes[:, : weights.shape[1]] for term in terms])  # vertex nodes come first
    lowered, start = [], 0
    for term in terms:
        entries = np.arange(len(term.kinds))
        if isinstance(term.stack, CurvedTetrahedra):
            examples, kinds, matrices = entries, entries, aligned_zeros(len(entries), 12, 12)
        else:
            examples, kinds = distinct(digest([term.kinds, _free(fine, term, entries)]))
            alike = np.broadcast_to(weights, (len(examples), *weights.shape))
            matrices = _projected(fine, term, examples, alike)
        lowered.append(_CoarseTerm(term, start + entries, kinds, examples, matrices))
        start += len(entries)
    nodes = transfer.matrix.indices[transfer.matrix.indptr[corners]]
    if isinstance(terms[0].stack, CurvedTetrahedra):
        return OnMovingCorners(transfer, nodes, lowered, weights)
    return Assembled(transfer, nodes, lowered)


def on_grid(
    fine: Product, terms: list[Term], coarsening: Coarsening, grid: PointsInGrid, *, may_smear: bool
) -> Assembled | Smeared | None:
    """The coarse level on ``grid``, or None if a fine cell straddles a grid line. Collective."""
    found = [_in_grid(fine, term, grid) for term in terms]
    if anywhere(fine.comm, None in found):
        return None
    lowered = [low for low in found if low]
    cells = np.unique(np.concatenate([low.cells for low in lowered]))
    for low in lowered:
        low.cells = np.searchsorted(cells, low.cells)
    keys, nodes = np.unique(cells[:, None] + grid.corner_steps, return_inverse=True)
    numbers = coarsening.numbers_of(keys)
    transfer = Transfer(fine, coarsening, numbers)
    local = local_nodes(transfer.layout, numbers)
    counts = [[len(t.kinds) * isinstance(t.stack, Bricks), len(t.kinds)] for t in terms]
    bricks, entries = total(fine.comm, np.sum(counts, axis=0))
    if not may_smear or bricks <= entries / 2:
        return Assembled(transfer, local[nodes], lowered)
    points = np.zeros((transfer.matrix.shape[1], len(grid.axes)))
    points[local] = grid.nodes(keys)
    return Smeared(transfer, local[nodes], lowered, points)


def _in_grid(fine: Product, term: Term, grid: PointsInGrid) -> _CoarseTerm | None:
    cells, digests = np.empty((2, len(term.kinds)), dtype=np.int64)
    for some in batches(len(cells)):
        cells[some], offsets = grid.enclose(term.nodes[some])
        if any(offset.max(initial=0) > 1 + 1e-9 for offset in offsets):
            return None
        places = (np.rint(offset * 2**30) for offset in offsets)
        digests[some] = digest([term.kinds[some], _free(fine, term, some), *places])
    examples, kinds = distinct(digests)
    weights = corner_weights(grid.enclose(term.nodes[examples])[1])
    return _CoarseTerm(term, cells, kinds, examples, _projected(fine, term, examples, weights))


def _free(fine: Product, term: Term, entries: np.ndarray | slice) -> np.ndarray:
    """For some of a term's entries, flags on the unknowns that are not fixed."""
    nodes = term.nodes[entries]
    return ~fine.fixed.reshape(-1, fine.block).take(nodes, axis=0).reshape(-1, nodes.shape[1] * fine.block)


def _projected(fine: Product, term: Term, entries: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The matrices of some entries on the corners from which ``weights`` interpolate their nodes."""
    size = weights.shape[2] * fine.block
    matrices = aligned_zeros(len(entries), size, size)
    for some in batches(len(entries), 256):
        prolong = np.kron(weights[some], np.eye(fine.block)) * _free(fine, term, entries[some])[:, :, None]
        matrices[some] = prolong.swapaxes(1, 2) @ term.stack.times(term.kinds[entries[some]], prolong)
    return matrices

"""Cell matrices in the shortest form that reproduces what FFCx computed.

A brick's matrix has three mirror symmetries. In the basis that these leave alone, a Hadamard transform of the
corners, it falls into eight blocks of 3 × 3. A quadratic tetrahedron's, if it is straight and the form has
only first derivatives, follows from the matrix of the linear one. Neither is assumed: a packed matrix is
kept only if its kernel gives the dense one's products.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import basix
import numpy as np

from pcbb_fem.runtime.memory import batches
from pcbb_fem.solve.kernels import Kernels, aligned_zeros

_AT_ONCE = 128  # matrices, which stay in the cache
_ROUNDING = 1e-12


class Stack:
    """A stack of dense cell matrices, each on ``nodes`` nodes with ``block`` unknowns.

    Attributes:
        data: The matrices, as ``products`` reads them.
        products: The kernels that multiply with the matrices.
        kernels: The kernels for all other work on cell matrices of this size.
    """

    _interleaved_kernel = "multiply"

    def __init__(self, nodes: int, block: int, data: np.ndarray) -> None:
        self.nodes = nodes
        self.block = block
        self.data = data
        self.products = self.kernels = Kernels("cells", nodes, block)

    @cached_property
    def absolute_sums(self) -> np.ndarray:
        """The sum of absolute values in each row of each matrix."""
        matrices = self.dense
        return np.concatenate(
            [np.abs(matrices[some]).sum(axis=2) for some in batches(len(matrices), _AT_ONCE)]
        )

    @cached_property
    def dense(self) -> np.ndarray:
        """The matrices as a dense array, shape (matrices, size, size)."""
        return self.data

    def times(self, kinds: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The product of each of some matrices with its own columns, or with the same ones."""
        count, size = len(kinds), self.nodes * self.block
        x = np.ascontiguousarray(
            np.moveaxis(np.broadcast_to(columns, (count, size, columns.shape[-1])), 2, 0)
        )
        y, nodes = np.zeros_like(x), np.arange(x.size // self.block, dtype=np.int32)
        kinds = np.tile(kinds.astype(np.int32), len(x))
        self.products("multiply", len(kinds), nodes, kinds, self.data, np.ones(len(kinds)), 0.0, x, y)
        return np.moveaxis(y, 0, 2)

    def multiply_interleaved(self, *arguments: Any) -> None:
        """Run the kernel that does for several interleaved vectors what ``products`` does for one."""
        Kernels("multi_rhs", self.nodes, self.block)(self._interleaved_kernel, *arguments)

    def is_symmetric(self, fields: np.ndarray) -> bool:
        """Whether all matrices are symmetric, judged by pair of fields, whose units may be far apart."""
        members = 1.0 * (fields[:, None] == np.unique(fields))
        for some in batches(len(self.data), _AT_ONCE):
            part = self.data[some]
            skew, size = (
                members.T @ np.abs(entries) @ members for entries in (part - part.swapaxes(1, 2), part)
            )
            if not np.all(skew <= _ROUNDING * size):
                return False
        return True


class Packed(Stack):
    """A stack of symmetric cell matrices, stored compactly by making use of their structure."""

    def __init__(self, nodes: int, block: int, *shape: int) -> None:
        super().__init__(nodes, block, aligned_zeros(*shape))
        self.products = Kernels("packed", nodes, block)

    def pack(self, some: slice, matrices: np.ndarray) -> None:
        """Store dense ``matrices`` at the positions ``some``, dropping what lacks the packed structure."""
        raise NotImplementedError

    @cached_property
    def dense(self) -> np.ndarray:
        size, kinds = self.nodes * self.block, np.arange(len(self.data))
        matrices = aligned_zeros(len(kinds), size, size)
        for some in batches(len(kinds), _AT_ONCE):
            matrices[some] = self.times(kinds[some], np.eye(size))
        return matrices

    def is_symmetric(self, fields: np.ndarray) -> bool:
        return True

    def take(self, tabulate: Callable[[slice], np.ndarray]) -> bool:
        """Pack the matrices that a function gives a few at a time. Returns whether nothing was lost."""
        kinds, size = np.arange(len(self.data)), self.nodes * self.block
        components = np.tile(np.eye(self.block), (self.nodes, 1))
        probes = components * np.random.default_rng(0).uniform(-1, 1, (size, 1))
        self.absolute_sums = np.empty((len(kinds), size))
        for some in batches(len(kinds), _AT_ONCE):
            self.pack(some, matrices := tabulate(some))
            sizes = np.abs(matrices) @ components
            errors = np.abs(self.times(kinds[some], probes) - matrices @ probes)
            if not np.all(components.T @ errors <= _ROUNDING * (components.T @ sizes)):
                return False
            self.absolute_sums[some] = sizes.sum(axis=2)
        return True


class Bricks(Packed):
    """Packed matrices of bricks: for each of the eight 3 × 3 blocks, its three wrapped diagonals."""

    def __init__(self, count: int, block: int = 3) -> None:
        super().__init__(8, block, count, 8, 3, 4)

    def pack(self, some: slice, matrices: np.ndarray) -> None:
        bits, rows = np.arange(8)[:, None] >> np.arange(3) & 1, np.arange(3)
        basis = (-1.0) ** (bits @ bits.T)[:, :, None] * (-1.0) ** bits
        blocks = np.einsum("sma,kmanb,snb->ksab", basis, matrices.reshape(-1, 8, 3, 8, 3), basis)
        blocks = (blocks + blocks.swapaxes(2, 3)) / 128
        self.data[some, :, :, :3] = blocks[:, :, rows, (rows + rows[:, None]) % 3]


class QuadraticTetrahedra(Packed):
    """Packed matrices of quadratic tetrahedra: the linear element's matrix, without its first corner."""

    _interleaved_kernel = "multiply_packed"

    def __init__(self, count: int, block: int) -> None:
        super().__init__(10, block, count, 3 * block, 3 * block)
        places = basix.create_element(basix.ElementFamily.P, basix.CellType.tetrahedron, 2).points
        self._linear = np.kron(places, np.eye(block))

    def pack(self, some: slice, matrices: np.ndarray) -> None:
        linear = self._linear.T @ matrices @ self._linear
        self.data[some] = (linear + linear.swapaxes(1, 2)) / 2


_FORMS: dict[tuple[str, int, int], Callable[[int, int], Packed]] = {
    ("hexahedron", 8, 3): Bricks,
    ("tetrahedron", 10, 1): QuadraticTetrahedra,
    ("tetrahedron", 10, 3): QuadraticTetrahedra,
}


class Packing:
    """A factory for the stacks of cell matrices of one function space. Making one compiles its kernels."""

    def __init__(self, cell_type: str, space: Any) -> None:
        self._nodes, self._block = space.dofmap.list.shape[1], space.dofmap.bs
        self.size: int = self._nodes * self._block
        self.kernels = Kernels("cells", self._nodes, self._block)
        self._form = _FORMS.get((cell_type, self._nodes, self._block))
        if self._form:
            self._form(0, self._block)

    def stack(self, count: int, tabulate: Callable[[slice], np.ndarray]) -> Stack:
        """A stack of ``count`` matrices, which ``tabulate`` gives by range; packed, if that loses nothing."""
        if self._form and (packed := self._form(count, self._block)).take(tabulate):
            return packed
        return Stack(self._nodes, self._block, tabulate(slice(None)))

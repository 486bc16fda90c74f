"""The state's matrix in two guises: from stored cell matrices, or assembled by DOLFINx."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl
from scipy.sparse import csr_array

from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.runtime.parallel import anywhere, total
from pcbb_fem.solve.blocks import BlockMatrix, CellAssembler, Groups
from pcbb_fem.solve.cell_matrices import CellMatrices
from pcbb_fem.solve.curved import CurvedCells
from pcbb_fem.solve.product import Product


class Operator(Product):
    """The matrix of a bilinear form with Dirichlet conditions, whether stored by cell or assembled.

    Attributes:
        form: The bilinear form.
        symmetric: Whether the matrix is symmetric, as of the last ``refresh``.
        fields: The field of each own unknown, as ``spaces.fields`` numbers them.
    """

    form: ufl.Form
    symmetric = True

    def __init__(self, mesh: Domain, space: Any, fixed: np.ndarray) -> None:
        super().__init__(mesh.comm, space.dofmap.index_map, space.dofmap.index_map_bs, fixed)
        self.mesh, self.space = mesh, space
        self.fields = spaces.fields(space)[: self.own]
        self.num_fields: int = max(self.comm.allgather(int(self.fields.max(initial=0)))) + 1

    def norms(self, vector: np.ndarray) -> np.ndarray:
        """The Euclidean norm of each field's part of a vector. Collective."""
        with np.errstate(all="ignore"):
            return np.sqrt(total(self.comm, np.bincount(self.fields, vector**2, self.num_fields)))

    def on(self, space: Any, fixed: np.ndarray, form: ufl.Form) -> "Operator":
        """The operator of ``form``, a diagonal block of this operator's form, on that block's ``space``."""
        return AssembledOperator(self.mesh, space, fixed, form, np.zeros(spaces.num_owned(space)))

    def refresh(self) -> bool:
        """Take up the present density, penalty and state. Returns whether every entry is finite."""
        raise NotImplementedError

    def blocks(self) -> BlockMatrix:
        """The assembled block matrix; the same object each time."""
        raise NotImplementedError

    def matrix(self) -> Any:
        """The PETSc matrix; the same object each time."""
        return self.blocks().assembled()

    def times(self, x: np.ndarray, transpose: bool = False) -> np.ndarray:
        """The product with this rank's own part of a vector, which is zero where fixed."""
        return self.blocks().transposed_times(x) if transpose else self.multiply(x, np.empty_like(x))


class AssembledOperator(Operator):
    """An operator that DOLFINx assembles, plus a ``diagonal``. Unless given, symmetry is tested."""

    def __init__(
        self,
        mesh: Domain,
        space: Any,
        fixed: np.ndarray,
        form: ufl.Form,
        diagonal: np.ndarray,
        *,
        symmetric: bool | None = None,
    ) -> None:
        super().__init__(mesh, space, fixed)
        self.form, self._known = form, symmetric
        self._form = compile_form(mesh.comm, form)
        self._local = dolfinx.fem.create_matrix(self._form)
        # DOLFINx leaves room for other ranks' contributions, which stay with them here.
        size, columns = len(fixed) // self.block, self._local.indices
        kept = np.flatnonzero(columns < size)
        starts = np.searchsorted(kept, self._local.indptr)
        origins = csr_array((kept + 2, columns[kept], starts), shape=(size, size))
        origins = csr_array(
            origins.maximum(csr_array((np.ones(size, dtype=int), (range(size), range(size)))))
        )
        self._blocks = BlockMatrix(mesh.comm, self.layout, self.block, origins, fixed)
        self._absent, self._origins = origins.data < 2, np.maximum(origins.data - 2, 0)
        self._own_diagonal = np.flatnonzero(self._blocks.rows() == self._blocks.columns)[
            : self.layout.size_local
        ]
        self._diagonal = diagonal.reshape(-1, self.block, 1) * np.eye(self.block)

    def refresh(self) -> bool:
        self._local.set_value(0.0)
        dolfinx.fem.assemble_matrix(self._local, self._form)
        if anywhere(self.comm, not np.isfinite(self._local.data).all()):
            return False
        blocks = self._blocks
        if self._local.data.size:
            np.take(
                self._local.data.reshape(-1, self.block, self.block), self._origins, 0, blocks.values, "clip"
            )
        blocks.values[self._absent] = 0
        blocks.values[self._own_diagonal] += self._diagonal
        blocks.settle()
        tests = map(self._is_symmetric_in, range(self.num_fields))
        self.symmetric = all(tests) if self._known is None else self._known
        return True

    def _is_symmetric_in(self, field: int) -> bool:
        """Probe one field's columns for symmetry, row by row, lest small entries hide behind large ones."""
        probe = np.random.default_rng(self.comm.rank).uniform(1, 2, self.own) * (self.fields == field)
        probe[self.own_fixed] = 0
        skew = np.abs(self.times(probe) - self.times(probe, transpose=True))
        sizes = self._blocks.absolute_times(probe)
        # Entries that cancel leave rounding of the size of their field's others.
        floors = self.norms(sizes) / np.maximum(self.norms(1.0 * (sizes > 0)), 1)
        return not anywhere(self.comm, np.any(skew > 1e-12 * sizes + 1e-14 * floors[self.fields]))

    def blocks(self) -> BlockMatrix:
        return self._blocks

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        self._blocks.add_product(x, y)

    def add_bounds(self, y: np.ndarray) -> None:
        self._blocks.add_bounds(y)


class StoredOperator(Operator):
    """A matrix-free operator of stored cell matrices, assembled only if its entries are asked for."""

    def __init__(
        self, mesh: Domain, space: Any, fixed: np.ndarray, cells: CellMatrices | CurvedCells
    ) -> None:
        super().__init__(mesh, space, fixed)
        self.cells = cells
        self.form = cells.form
        self.target = cells.target
        self._assembled: BlockMatrix | None = None

    def on(self, space: Any, fixed: np.ndarray, form: ufl.Form) -> Operator:
        assert isinstance(self.cells, CellMatrices)
        cells = CellMatrices.of(self.mesh, form, self.cells.rho, [])
        return StoredOperator(self.mesh, space, fixed, cells) if cells else super().on(space, fixed, form)

    def refresh(self) -> bool:
        self.cells.refresh()
        self._assembled = None
        return not anywhere(self.comm, not self.cells.is_finite())

    def blocks(self) -> BlockMatrix:
        if not self._assembled:
            terms = self.cells.terms
            self._assembled = self._assembler.assemble(
                [t.stack.dense for t in terms], [t.factors for t in terms]
            )
        return self._assembled

    @cached_property
    def _assembler(self) -> CellAssembler:
        parts = [Groups(t.nodes, np.arange(len(t.kinds) + 1), t.kinds) for t in self.cells.terms]
        return CellAssembler(self, parts)

    def add_product(self, x: np.ndarray, y: np.ndarray) -> None:
        (self._assembled or self.cells).add_product(x, y)

    def add_bounds(self, y: np.ndarray) -> None:
        self.cells.add_bounds(y)

"""The inverse of a multiplier's Schur complement B A⁻¹ Bᵀ, roughly, at any size and contrast.

Short waves see the diagonal of A, and long ones the permeability K: the response of A to a unit force, which
knows of a porous solid and of a narrow channel alike. As in the preconditioner of Cahouet and Chabard (1988)
the inverses add up: that of the mass matrix, scaled to the diagonal of B diag(A)⁻¹ Bᵀ, and that of B K Bᵀ.
"""

from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc
from scipy.sparse import csr_array

from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.domain import Domain, Selection
from pcbb_fem.mesh.quadrature import spread
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.runtime.parallel import Comm
from pcbb_fem.solve.forms import Snapshot, VectorForm
from pcbb_fem.solve.krylov import Krylov
from pcbb_fem.solve.matrices import from_rows

_SHORT, _LONG = 0.08, 0.5  # the two inverses' weights; iterations change little within a factor of two
CYCLE = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


class Schur:
    """A preconditioner for the Schur complement of a Lagrange multiplier, such as a pressure.

    ``space`` and ``fixed`` are the multiplier's. ``fields`` has each definite field's coupling and solver.

    Attributes:
        sizes: The complement's diagonal, roughly, as of the last ``refresh``.
    """

    def __init__(
        self, mesh: Domain, space: Any, fixed: np.ndarray, fields: list[tuple[ufl.Form, Any]]
    ) -> None:
        self._comm, self._fixed = mesh.comm, fixed[: spaces.num_owned(space)]
        self._couplings = [_Coupling(mesh, form, self._fixed, solver) for form, solver in fields]
        self.sizes = np.zeros(len(self._fixed))
        mass = _assembled(mesh.comm, ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * mesh.dx)
        self._masses = mass.getDiagonal().array.copy()
        self._mass = Krylov(mesh.comm, {"ksp_type": "preonly", "pc_type": "bjacobi", "sub_pc_type": "icc"})
        self._mass.set_matrix(mass)

    def refresh(self) -> None:
        """Rebuild the preconditioner from the present values of the definite fields' solvers."""
        (self.sizes, matrix), *others = (coupling.complements() for coupling in self._couplings)
        for sizes, other in others:
            self.sizes = self.sizes + sizes
            matrix.axpy(1.0, other)
            other.destroy()
        diagonal = matrix.getDiagonal()
        self._scales = np.sqrt(_SHORT * self._masses / np.where(self.sizes > 0, self.sizes, np.inf))
        diagonal.array[self.sizes == 0] = 1
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        matrix.setDiagonal(diagonal)
        self._cycle = Krylov(self._comm, CYCLE)
        self._cycle.set_matrix(matrix)
        PETSc.garbage_cleanup(self._comm)

    def precondition(self, b: np.ndarray) -> np.ndarray:
        """Apply the approximate inverse of the Schur complement to ``b``."""
        return self._scales * self._mass.precondition(self._scales * b) + _LONG * self._cycle.precondition(b)


class _Coupling:
    def __init__(self, mesh: Domain, form: ufl.Form, fixed: np.ndarray, solver: Any) -> None:
        self._comm = mesh.comm
        self._form = form
        self._fixed = fixed
        self._solver = solver
        self._data: Snapshot | None = None
        operator = solver.operator
        test = ufl.TestFunction(operator.space)
        ones = ufl.as_tensor(np.ones(test.ufl_shape)) if test.ufl_shape else 1
        self._force = VectorForm(mesh.comm, ufl.inner(ones, test) * mesh.dx, operator.space).assemble().copy()
        self._force[operator.own_fixed] = 0
        # The mass matrix's diagonal, since its row sums can be negative on quadratic cells.
        everywhere = Selection(mesh, mesh.dim, np.arange(mesh.num_own))
        shares = spread(mesh, operator.space, everywhere, lumped=True)
        self._shares = shares.assemble(operator.space, np.full(operator.block, mesh.volume))

    def complements(self) -> tuple[np.ndarray, Any]:
        """The Schur complement's diagonal for short waves, and a new matrix B K Bᵀ for long ones."""
        if self._data is None or self._data.changed():
            self._data, self._rows = Snapshot(self._comm, self._form), self._assembled()
        operator, rows = self._solver.operator, self._rows
        short = 1 / operator.row_bounds()
        long = np.maximum(self._solver.precondition(self._force) / self._shares, short)
        weights, sizes = rows.createVecs()
        weights.array[:] = np.where(operator.fixed[: operator.own], 0, short)
        self._squares.mult(weights, sizes)
        weights.array[:] = np.where(operator.fixed[: operator.own], 0, long)
        weighted = self._columns.copy()
        weighted.diagonalScale(L=weights)
        matrix = rows.matMult(weighted)
        weighted.destroy()
        return sizes.array_r.copy(), matrix

    def _assembled(self) -> Any:
        whole = _assembled(self._comm, self._form)
        (starts, columns, values), own = whole.getValuesCSR(), whole.getLocalSize()[1]
        values *= np.repeat(~self._fixed, np.diff(starts))
        shape = (len(self._fixed), whole.getSize()[1])
        whole.destroy()
        rows, self._squares = (
            from_rows(self._comm, csr_array((entries, columns, starts), shape), own)
            for entries in (values, values**2)
        )
        self._columns = rows.transpose(PETSc.Mat())
        return rows


def _assembled(comm: Comm, form: ufl.Form) -> Any:
    from dolfinx.fem.petsc import assemble_matrix  # slow to import

    matrix = assemble_matrix(compile_form(comm, form))
    matrix.assemble()
    return matrix

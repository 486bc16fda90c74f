"""The linear solver of a flow with inertia: first the flow, and then the fields that it carries.

The carried fields do not act on the flow, so the Jacobian is block triangular, and only its two diagonal
blocks are assembled. Each is factorised or, if that is dear, solved by GMRES with incomplete factors. For
the flow those follow a multigrid cycle on the pressure, as in the constrained pressure residual method
(Wallis 1983). The pressure's stabilisation is a Laplacian, which stands in for its Schur complement.
"""

import weakref
from collections.abc import Callable
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from pcbb_fem.errors import SolverError
from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.runtime.parallel import anywhere, note, total
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.solve.krylov import Krylov, Options, direct_options, users_options
from pcbb_fem.solve.linear import LinearSolver
from pcbb_fem.solve.operators import Operator
from pcbb_fem.solve.schur import CYCLE
from pcbb_fem.solve.shortcuts import Solution

FLOW, CARRIED = 0, 1
# A block's unknowns in 3D, up to which a factorisation is cheap, and up to which it is tried at all.
_DIRECT_IS_CHEAP, _DIRECT_FITS = 5_000, 300_000
_WORST_RESIDUAL = 1e-4  # relative, of a factorisation
_GMRES = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 150, "ksp_max_it": 600}
_INCOMPLETE = {"ksp_type": "preonly", "pc_type": "bjacobi", "sub_pc_type": "ilu"}


class Jacobian(Operator):
    """A bilinear form that is never assembled as a whole."""

    symmetric = False

    def __init__(self, mesh: Domain, space: Any, fixed: np.ndarray, form: ufl.Form) -> None:
        super().__init__(mesh, space, fixed)
        self.form = form

    def refresh(self) -> bool:
        return True


class SegregatedSolver(LinearSolver):
    """Solves with the Jacobian of a velocity, a pressure and any carried fields, block by block.

    Attributes:
        kinds: For each own unknown 0 if it is a velocity, 1 if it is a pressure, and otherwise 2.
        transposed: The product with the transposed Jacobian, which also enters the state that it is of.
    """

    has_coarse_mesh = False
    transposed: Callable[[np.ndarray], np.ndarray]

    def __init__(self, operator: Jacobian, options: Options) -> None:
        super().__init__(operator, options)
        dim, count = operator.mesh.dim, operator.num_fields
        self.kinds = np.clip(operator.fields - dim + 1, 0, 2)
        groups = filter(None, (range(dim + 1), range(dim + 1, count)))
        self._blocks = [_Block(operator, fields, users_options(options)) for fields in groups]

    @property
    def is_direct(self) -> bool:
        """Whether the flow's block is factorised."""
        return self._blocks[FLOW].is_cheap

    @property
    def description(self) -> str:
        """A description of the method in use, for logs and messages."""
        return "direct, by block" if self.is_direct else "GMRES with multigrid on the pressure"

    def refresh(self) -> None:
        """Have each block take up the density, the penalty and the state that its next solve finds."""
        for block in self._blocks:
            block.is_stale = True

    def solve(
        self, b: np.ndarray, guess: np.ndarray, accuracy: Accuracy, *, transpose: bool = False
    ) -> Solution:
        """An adjoint and its residual, to the tolerance on each block's scaled residual."""
        assert transpose, "states are solved by block"
        x, residual = np.zeros_like(b), np.zeros_like(b)
        for block in self._blocks[::-1]:
            rest = self.subspace.project_load(b - self.transposed(x))[block.dofs]
            x[block.dofs], residual[block.dofs] = self._solved(
                block, rest, guess[block.dofs], accuracy.tolerance, True
            )
        return x, residual

    def solve_block(self, which: int, b: np.ndarray, tolerance: float) -> Solution:
        """The solution with the diagonal block ``FLOW`` or ``CARRIED``, and what it leaves of ``b``."""
        x, rest, block = np.zeros_like(b), b.copy(), self._blocks[which]
        x[block.dofs], rest[block.dofs] = self._solved(block, b[block.dofs], x[block.dofs], tolerance, False)
        return x, rest

    def solve_all(
        self, loads: list[np.ndarray], guesses: list[np.ndarray], accuracy: Accuracy, **how: bool
    ) -> list[Solution]:
        """A solution and its residual for each right-hand side."""
        return [self.solve(b, guess, accuracy, **how) for b, guess in zip(loads, guesses)]

    def _solved(
        self, block: "_Block", b: np.ndarray, guess: np.ndarray, tolerance: float, transpose: bool
    ) -> Solution:
        if anywhere(self.operator.comm, not np.isfinite(b).all()):
            raise SolverError("The load is not finite. Check the values and functions that it is made of.")
        if not anywhere(self.operator.comm, b.any()):
            return b, b
        # A hard matrix is mostly that of a poor iterate, so the next one starts with GMRES again.
        for direct in block.is_cheap, True:
            try:
                solution, iterations, failure = block.solve(direct, b, guess, tolerance, transpose)
                self.iterations += iterations
            except PETSc.Error as error:
                failure = f"PETSc error {error.ierr}"
            if failure is None:
                return solution
            if direct or block.size > _DIRECT_FITS:
                break
            note(self.operator.comm, f"the linear solver (GMRES) failed: {failure}; factorising this matrix")
        raise SolverError(f"The linear solver failed: {failure}.")


class _Diagonal:
    """The Jacobian's diagonal block of some fields.

    Several fields of one element share their nodes, so that the matrix has small dense blocks. Any other
    matrix leaves out the fixed unknowns, which in a part's flow are all those of the metal.

    Attributes:
        dofs: The positions of its own unknowns in the whole.
        matrix: The PETSc matrix, as of the last ``assemble``.
    """

    def __init__(self, whole: Operator, fields: range) -> None:
        from dolfinx.fem.petsc import create_matrix  # slow to import

        self._comm, views = whole.comm, _components(whole.space)
        elements = [views[field].ufl_element() for field in fields]
        is_blocked = len(set(elements)) == 1
        element = (
            basix.ufl.blocked_element(elements[0], (len(fields),))
            if is_blocked and len(fields) > 1
            else basix.ufl.mixed_element(elements)
        )
        space = dolfinx.fem.functionspace(whole.mesh.dolfinx, element)
        dofs = np.zeros(spaces.num_local(space), dtype=np.int32)
        for field, view in zip(fields, _components(space)):
            dofs[view.dofmap.list] = views[field].dofmap.list

        def embedded(number: int) -> Any:
            own = ufl.Argument(space, number)
            return ufl.as_vector([own[i - fields[0]] if i in fields else 0 for i in range(len(views))])

        form = ufl.replace(whole.form, {each: embedded(each.number()) for each in whole.form.arguments()})
        self._form = compile_form(self._comm, form)
        size, owned = space.dofmap.index_map_bs, dofs[: spaces.num_owned(space)]
        self._all = create_matrix(self._form, "baij" if size > 1 else "aij")
        first, fixed = size * space.dofmap.index_map.local_range[0], whole.fixed[owned]
        rows = np.arange(first, first + len(owned), dtype=PETSc.IntType)
        self.dofs, self._fixed, self._kept, self.matrix = owned, rows[fixed], None, self._all
        if size == 1:  # PETSc 3.25 cannot take a submatrix of blocks on several ranks
            self.dofs, self._kept = owned[~fixed], PETSc.IS().createGeneral(rows[~fixed], self._comm)
            self.matrix = None

    def assemble(self) -> None:
        """Take up the present values of the form."""
        from dolfinx.fem.petsc import assemble_matrix

        self._all.zeroEntries()
        assemble_matrix(self._all, self._form).assemble()
        if self._kept:
            self.matrix = self._all.createSubMatrix(self._kept, self._kept, submat=self.matrix)
        else:
            self.matrix.zeroRowsColumns(self._fixed)
        if not np.isfinite(self.matrix.norm(PETSc.NormType.FROBENIUS)):
            raise SolverError("The matrix is not finite. Look for a division by zero or a root at density 0.")


class _Block(_Diagonal):
    """A diagonal block with its solvers. Residuals are measured as if it had a unit diagonal."""

    def __init__(self, whole: Operator, fields: range, users: Options) -> None:
        super().__init__(whole, fields)
        self._users = users
        self.size = self._comm.allreduce(len(self.dofs))
        self.is_cheap = whole.mesh.dim == 2 or self.size <= _DIRECT_IS_CHEAP or "pc_type" in users
        self.is_stale = True
        self._factors = Krylov(self._comm, direct_options(self._comm, False) | dict(users))
        self._pressure = None if self.is_cheap or fields[0] else _Diagonal(whole, fields[-1:])
        if self._pressure:
            places = np.zeros(whole.own, dtype=int)
            places[self.dofs] = np.arange(len(self.dofs))
            self._places = places[self._pressure.dofs]
        self._incomplete, self._gmres = (
            Krylov(self._comm, _INCOMPLETE),
            Krylov(self._comm, _GMRES | dict(users)),
        )
        self._transpose, weak = False, weakref.proxy(self)
        if not self.is_cheap:
            self._gmres.set_functions(
                len(self.dofs), lambda x, y: weak.multiply(x, y), lambda b, x: weak.precondition(b, x)
            )

    def solve(
        self, direct: bool, b: np.ndarray, guess: np.ndarray, tolerance: float, transpose: bool
    ) -> tuple[Solution, int, str | None]:
        """The solution, its iterations, and why it is none."""
        if self.is_stale:
            self._prepare()
        self._transpose, scales, solver = transpose, self._scales, self._factors if direct else self._gmres
        if "ksp_rtol" not in solver.options:
            solver.ksp.setTolerances(rtol=tolerance)
        if direct:
            solver.set_matrix(self.matrix)  # which keeps the factors of the same values
            x = solver.solve(b, guess, transpose)
        else:
            x = scales * solver.solve(scales * b, guess / scales)
        residual = b - self._times(x)
        misfit, size = np.sqrt(total(self._comm, np.array([residual**2, b**2]) @ scales**2))
        sound = misfit <= max(_WORST_RESIDUAL, 3 * solver.ksp.getTolerances()[0]) * size
        failure = solver.failure() or (None if sound else "its answer does not satisfy the equations")
        return (x, residual), solver.ksp.getIterationNumber(), failure

    def _prepare(self) -> None:
        self.assemble()
        self._vectors = self.matrix.createVecs()
        sizes = np.abs(self.matrix.getDiagonal().array)
        self._scales = np.where(sizes > 0, sizes, 1) ** -0.5
        if not self.is_cheap:
            self._incomplete.set_matrix(self.matrix)
        if self._pressure:
            self._pressure.assemble()
            # The Laplacian is singular. What a uniform pressure drives through the outlets anchors it there.
            level, drained = np.zeros(len(sizes)), self._pressure.matrix.createVecRight()
            level[self._places] = 1
            speeds = (1 - level) * self._scales**2 * self._applied(self.matrix.mult, level)
            drained.array[:] = np.abs(self._applied(self.matrix.mult, speeds)[self._places])
            self._pressure.matrix.setDiagonal(drained, PETSc.InsertMode.ADD_VALUES)
            self._cycle = Krylov(self._comm, CYCLE)  # its aggregates follow the design
            self._cycle.set_matrix(self._pressure.matrix)
        self.is_stale = False
        PETSc.garbage_cleanup(self._comm)

    def multiply(self, x: np.ndarray, result: np.ndarray) -> None:
        """Fill ``result`` with the scaled matrix's product."""
        result[:] = self._scales * self._times(self._scales * x)

    def precondition(self, b: np.ndarray, result: np.ndarray) -> None:
        """Fill ``result`` with what the scaled matrix's preconditioner makes of ``b``."""
        b, x, factors = b / self._scales, np.zeros_like(b), self._incomplete.ksp.getPC()
        if self._pressure:
            x[self._places] = self._cycle.precondition(b[self._places])
            b -= self._times(x)
        x += self._applied(factors.applyTranspose if self._transpose else factors.apply, b)
        result[:] = x / self._scales

    def _times(self, x: np.ndarray) -> np.ndarray:
        return self._applied(self.matrix.multTranspose if self._transpose else self.matrix.mult, x)

    def _applied(self, action: Callable[[Any, Any], None], x: np.ndarray) -> np.ndarray:
        source, target = self._vectors
        source.array[:] = x
        action(source, target)
        return target.array.copy()


def _components(space: Any) -> list[Any]:
    """The scalar subspaces of a space, not collapsed."""
    count = space.num_sub_spaces
    return [each for index in range(count) for each in _components(space.sub(index))] if count else [space]

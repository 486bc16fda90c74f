"""The linear solver of a flow with inertia: first the flow, and then the fields that it carries.

The carried fields do not act on the flow, so the Jacobian is block triangular. Each diagonal block is
factorised or, if that is dear, solved by GMRES. The flow's preconditioner is then SIMPLE (Patankar and
Spalding 1972), with an incomplete factorisation for the velocity and algebraic multigrid for the pressure.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from pcbb_fem.errors import SolverError
from pcbb_fem.mesh import spaces
from pcbb_fem.runtime.parallel import anywhere, note, total
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.solve.krylov import Krylov, Options, direct_options, users_options
from pcbb_fem.solve.linear import LinearSolver
from pcbb_fem.solve.operators import Operator
from pcbb_fem.solve.shortcuts import Solution

FLOW, CARRIED = 0, 1
# A block's unknowns in 3D, up to which a factorisation is cheap, and up to which it is tried at all.
_DIRECT_IS_CHEAP, _DIRECT_FITS = 5_000, 300_000
_WORST_RESIDUAL = 1e-4  # relative, of a factorisation
_GMRES = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 150, "ksp_max_it": 600}
_SCHWARZ = _GMRES | {"pc_type": "asm", "sub_pc_type": "ilu"}
_SIMPLE = _GMRES | {
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "pc_fieldsplit_schur_precondition": "selfp",
    "fieldsplit_0_ksp_type": "preonly",
    "fieldsplit_0_pc_type": "bjacobi",
    "fieldsplit_1_ksp_type": "preonly",
    "fieldsplit_1_pc_type": "gamg",
    "fieldsplit_1_pc_gamg_threshold": 0.01,
    "fieldsplit_1_pc_gamg_aggressive_square_graph": False,  # which would be two thirds of the set-up
    "fieldsplit_1_mg_levels_ksp_type": "richardson",
    "fieldsplit_1_mg_levels_ksp_max_it": 1,
    "fieldsplit_1_mg_levels_pc_type": "sor",
}


class SegregatedSolver(LinearSolver):
    """Solves with the Jacobian of a velocity, a pressure and any carried fields, block by block.

    Attributes:
        kinds: For each own unknown 0 if it is a velocity, 1 if it is a pressure, and otherwise 2.
        transposed: The product with the transposed Jacobian. The matrix will not do: its coupling of the
            blocks is from before the carried fields were solved.
    """

    has_coarse_mesh = False
    transposed: Callable[[np.ndarray], np.ndarray]

    def __init__(self, operator: Operator, options: Options) -> None:
        super().__init__(operator, options)
        self.kinds = np.clip(operator.fields - operator.mesh.dim + 1, 0, 2)
        free = ~operator.fixed[: operator.own]
        groups = [self.kinds < 2, self.kinds == 2][: len(list(spaces.leaves(operator.space))) - 1]
        self._blocks = [
            _Block(operator, np.flatnonzero(group & free), self.kinds, users_options(options))
            for group in groups
        ]
        self._matrix: Any = None

    @property
    def is_direct(self) -> bool:
        """Whether the flow's block is factorised."""
        return self._blocks[FLOW].is_direct(0)

    @property
    def description(self) -> str:
        """A description of the method in use, for logs and messages."""
        return "direct, by block" if self.is_direct else "GMRES with SIMPLE"

    def refresh(self) -> None:
        """Take up the present density, penalty and state, which is the one that later solves are for."""
        super().refresh()
        self._matrix = self.operator.matrix()
        for block in self._blocks:
            block.is_stale = True

    def solve(
        self, b: np.ndarray, guess: np.ndarray, accuracy: Accuracy, *, transpose: bool = False
    ) -> Solution:
        """An adjoint and its residual, to a ``tolerance`` on each block's scaled residual."""
        assert transpose, "states are solved by block"
        x, rest = np.zeros_like(b), b
        for block in self._blocks[::-1]:
            x[block.dofs] = self._solved(block, rest[block.dofs], guess[block.dofs], accuracy.tolerance, True)
            rest = self.subspace.project_load(b - self.transposed(x))
        return x, rest

    def solve_block(self, which: int, b: np.ndarray, tolerance: float) -> np.ndarray:
        """The solution with the diagonal block ``FLOW`` or ``CARRIED``, and zero in the other."""
        x, block = np.zeros_like(b), self._blocks[which]
        x[block.dofs] = self._solved(block, b[block.dofs], x[block.dofs], tolerance, False)
        return x

    def solve_all(
        self, loads: list[np.ndarray], guesses: list[np.ndarray], accuracy: Accuracy, **how: bool
    ) -> list[Solution]:
        """A solution and its residual for each right-hand side."""
        return [self.solve(b, guess, accuracy, **how) for b, guess in zip(loads, guesses)]

    def _solved(
        self, block: "_Block", b: np.ndarray, guess: np.ndarray, tolerance: float, transpose: bool
    ) -> np.ndarray:
        if anywhere(self.operator.comm, not np.isfinite(b).all()):
            raise SolverError("The load is not finite. Check the values and functions that it is made of.")
        if not anywhere(self.operator.comm, b.any()):
            return b
        # A hard matrix is mostly that of a poor iterate, so the next one starts with GMRES again.
        for failures in range(2):
            try:
                x, iterations, failure = block.solve(self._matrix, failures, b, guess, tolerance, transpose)
                self.iterations += iterations
            except PETSc.Error as error:
                failure = f"PETSc error {error.ierr}"
            if failure is None:
                return x
            if block.is_direct(failures) or block.size > _DIRECT_FITS:
                break
            note(self.operator.comm, f"the linear solver (GMRES) failed: {failure}; factorising this matrix")
        raise SolverError(f"The linear solver failed: {failure}.")


class _Block:
    """The free unknowns ``dofs`` of some fields, with their own matrix scaled to a unit diagonal."""

    def __init__(self, operator: Operator, dofs: np.ndarray, kinds: np.ndarray, users: Options) -> None:
        self._comm = operator.comm
        self._users = users
        self._is_plane = operator.mesh.dim == 2
        self._is_pressure = kinds[dofs] == 1
        self._is_flow = anywhere(self._comm, np.any(kinds[dofs] < 2))
        self._rows = self._indices(np.isin(np.arange(operator.own), dofs))
        self._fields = self._indices(~self._is_pressure), self._indices(self._is_pressure)
        self._matrix: Any = None
        self._solver: Any = None
        self._is_factorised = self._is_transposed = False
        self.dofs = dofs
        self.size = self._comm.allreduce(len(dofs))
        self.is_stale = True

    def is_direct(self, failures: int) -> bool:
        """Whether the block is factorised, after so many failures."""
        return self._is_plane or self.size <= _DIRECT_IS_CHEAP or failures > 0

    def solve(
        self, whole: Any, failures: int, b: np.ndarray, guess: np.ndarray, tolerance: float, transpose: bool
    ) -> tuple[np.ndarray, int, str | None]:
        """The solution with this block of the matrix ``whole``, its iterations, and why it is none."""
        if self.is_stale or failures or not (self._is_factorised or transpose == self._is_transposed):
            self._prepare(whole, self.is_direct(failures), transpose)
        solver, b, transpose = self._solver, self._scales * b, transpose != self._is_transposed
        if "ksp_rtol" not in solver.options:
            solver.ksp.setTolerances(rtol=tolerance)
        x = solver.solve(b, guess / self._scales, transpose)
        residual = b - _product(self._matrix, x, transpose)
        misfit, size = np.sqrt(total(self._comm, np.array([residual @ residual, b @ b])))
        sound = misfit <= max(_WORST_RESIDUAL, 3 * solver.ksp.getTolerances()[0]) * size
        failure = solver.failure() or (None if sound else "its answer does not satisfy the equations")
        return self._scales * x, solver.ksp.getIterationNumber(), failure

    def _prepare(self, whole: Any, direct: bool, transpose: bool) -> None:
        # A factorisation keeps its ordering, and can be transposed. The preconditioners do neither.
        if not (direct and self._is_factorised):
            for old in (self._solver.ksp, self._matrix) if self._solver else ():
                old.destroy()
            self._matrix, self._solver = None, self._new_solver(direct)
        self._matrix = matrix = whole.createSubMatrix(self._rows, self._rows, submat=self._matrix)
        self._is_factorised, self._is_transposed = direct, transpose and not direct
        if self._is_transposed:
            matrix.transpose()
        sizes = np.abs(matrix.getDiagonal().array)
        self._scales = self._rescale(np.where(self._is_pressure, 1.0, sizes))
        if self._is_flow:  # the pressure's size is that of its Schur complement
            coupling = matrix.createSubMatrix(*self._fields[::-1])
            starts, _, entries = coupling.getValuesCSR()
            coupling.destroy()
            rows = np.repeat(np.flatnonzero(self._is_pressure), np.diff(starts))
            sizes += np.bincount(rows, entries**2, len(sizes))
            self._scales *= self._rescale(np.where(self._is_pressure, sizes, 1.0))
        self._solver.set_matrix(matrix)
        self.is_stale = False
        PETSc.garbage_cleanup(self._comm)

    def _rescale(self, sizes: np.ndarray) -> np.ndarray:
        """Divide the rows and the columns by the roots of ``sizes``. Returns the factors."""
        factors = self._matrix.createVecRight()
        factors.array[:] = np.where(sizes > 0, sizes, 1) ** -0.5
        self._matrix.diagonalScale(factors, factors)
        return factors.array.copy()

    def _new_solver(self, direct: bool) -> Krylov:
        own = direct_options(self._comm, False) if direct else _SIMPLE if self._is_flow else _SCHWARZ
        solver = Krylov(self._comm, own | dict(self._users))
        if solver.options["pc_type"] == "fieldsplit":
            solver.ksp.getPC().setType("fieldsplit")
            solver.ksp.getPC().setFieldSplitIS(*zip("01", self._fields))
        return solver

    def _indices(self, flags: np.ndarray) -> Any:
        """PETSc's set of the flagged ones among this rank's rows."""
        rows = np.flatnonzero(flags) + (self._comm.exscan(len(flags)) or 0)
        return PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=self._comm)


def _product(matrix: Any, x: np.ndarray, transpose: bool) -> np.ndarray:
    source, target = matrix.createVecs()
    source.array[:] = x
    (matrix.multTranspose if transpose else matrix.mult)(source, target)
    return target.array.copy()

"""Chooses a linear solver, checks every solve, and falls back on a sturdier one."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.mesh import spaces
from pcbb_fem.runtime.parallel import collective, note
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.solve.bordered import Factorisation
from pcbb_fem.solve.kernels import Kernels
from pcbb_fem.solve.krylov import Krylov, Options, direct_options, users_options
from pcbb_fem.solve.multigrid import SHIFT, AlgebraicMultigrid, GeometricMultigrid, Hierarchy, geometric
from pcbb_fem.solve.operators import Operator
from pcbb_fem.solve.shortcuts import Solution, by_shortcuts, corrected, dots
from pcbb_fem.solve.split import Split
from pcbb_fem.solve.subspace import Subspace

# Unknowns, by dimension, up to which a factorisation is cheap, and up to which it is tried at all.
_DIRECT_IS_CHEAP = {2: 12_000, 3: 3_000}
_DIRECT_FITS = {2: 8_000_000, 3: 600_000}
_STOPPING_OPTIONS = {"ksp_rtol", "ksp_atol", "ksp_norm_type"}  # with these, the user says when to stop
_FIRM = 1e3  # the stiffness of constraints in a factorisation, over that of their nodes
_AS_DIRECT = 1e-7  # the tolerance with such factors, so that a small run's path does not depend on guesses
_WORST_RESIDUAL = 1e-3  # relative; a singular matrix factorises without complaint but leaves more


class Direct:
    """The direct solver: a sparse factorisation of an operator."""

    description = "direct"

    def __init__(self, subspace: Subspace, outer: Options, users: Options) -> None:
        self._subspace = subspace
        operator = subspace.operator
        options = {**direct_options(operator.comm, operator.symmetric), **users}
        self._solver = Krylov(operator.comm, options if subspace.is_plain else outer)
        self._factors = None if subspace.is_plain else Factorisation(operator.comm, options)

    def prepare(self, top: int) -> Krylov:
        """The PETSc solver, factorised for the operator's present values."""
        subspace, operator, factors = self._subspace, self._subspace.operator, self._factors
        if factors is None:
            self._solver.set_matrix(operator.matrix())
            return self._solver

        def solve(b: np.ndarray, result: np.ndarray) -> None:
            result[:] = factors.precondition(b)

        # The constraints are stiff springs in the factors, and exact after a few iterations.
        factors.set_matrix(operator.blocks().assembled(SHIFT), subspace.penalty(_FIRM))
        if not self._solver.has_matrix:
            matrix = subspace.restricted(operator)
            self._solver.set_functions(operator.own, matrix.multiply, subspace.preconditioner(solve))
        return self._solver


class LinearSolver:
    """A linear solver for an operator whose values change, with fallbacks if a method fails.

    Attributes:
        subspace: The admissible solutions.
        fallbacks: How many solvers have failed and been given up.
        iterations: Krylov iterations so far.
    """

    def __init__(self, operator: Operator, options: Options, subspace: Subspace | None = None) -> None:
        self.operator, self._comm = operator, operator.comm
        self.subspace = subspace or Subspace(operator)
        self._matrix = self.subspace.restricted(operator)
        self._users = users_options(options)
        if not self.subspace.is_plain and self._users.get("pc_type") not in ("lu", "cholesky"):
            if ignored := [name for name in self._users if not name.startswith("ksp_")]:
                note(
                    self._comm, f"ignored {', '.join(ignored)}: joints and inertia relief need our multigrid"
                )
            self._users = {name: value for name, value in self._users.items() if name not in ignored}
        if spaces.is_lagrange(operator.space):
            # The multigrid kernels, so that a small run fills the cache for a large one.
            with collective(self._comm):
                Kernels("sparse", 1, operator.block)
                for corners in (operator.mesh.dim + 1, 2**operator.mesh.dim):
                    Kernels("cells", corners, operator.block)
        self.fallbacks = self.iterations = 0
        self._method: Any = None
        self._made_for: tuple[int, bool] | None = None
        self._ready: dict[int, Krylov] = {}

    def reset(self, fallbacks: int = 0) -> None:
        """Forget earlier solves, and go on as if the first ``fallbacks`` methods had failed."""
        self.fallbacks, self._ready = fallbacks, {}
        if isinstance(self._method, AlgebraicMultigrid):  # its interpolation stems from an earlier design
            self._made_for = None

    @property
    def description(self) -> str:
        """A description of the method in use, for logs and messages."""
        return self._current().description

    @property
    def has_coarse_mesh(self) -> bool:
        """Whether ``solve`` can work on a coarser mesh."""
        method = self._current()
        return isinstance(method, Hierarchy) and method.nested and self.operator.symmetric

    def refresh(self) -> None:
        """Take up the present density, penalty and state."""
        self._ready = {}
        self.subspace.refresh()
        if not self.operator.refresh():
            raise SolverError("The matrix is not finite. Look for a division by zero or a root at density 0.")

    def times(self, x: np.ndarray, transpose: bool = False) -> np.ndarray:
        """The matrix's product with an admissible vector, without what the constraints bear."""
        if self.subspace.is_plain:
            return self.operator.times(x, transpose)
        return self._matrix.multiply(x, np.empty_like(x))

    def solve(
        self, b: np.ndarray, guess: np.ndarray, accuracy: Accuracy, *, transpose: bool = False
    ) -> Solution:
        """Solve A x = b, or the transposed system. ``b`` is without what the constraints bear.

        Returns x and its residual, on this rank's own degrees of freedom.
        """
        size = dots(self.operator, (b, b)).item()
        if not math.isfinite(size):
            raise SolverError("The load is not finite. Check the values and functions that it is made of.")
        if size == 0:
            return np.zeros_like(b), np.zeros_like(b)
        transpose = transpose and not self.operator.symmetric
        while True:
            try:
                x, residual, failure = self._attempt(b, guess, self._possible(accuracy), transpose)
            except PETSc.Error as error:
                if self._users and self.fallbacks == 0 and error.ierr in (56, 62, 63, 86, 92):
                    raise InputError(f"PETSc cannot use the options {self._users}: {error}") from None
                failure = f"PETSc error {error.ierr}"
            if failure is None:
                return x, residual
            if accuracy.patience:
                raise SolverError(f"The linear solver gave up: {failure}.")
            self._fall_back(failure)

    def solve_all(
        self,
        loads: list[np.ndarray],
        guesses: list[np.ndarray],
        accuracy: Accuracy,
        *,
        transpose: bool = False,
    ) -> list[Solution]:
        """A solution and its residual for each right-hand side, by a shortcut where one holds."""
        if not self.subspace.is_plain:
            guesses = [self.subspace.project(guess.copy()) for guess in guesses]
        found = self._by_shortcuts(loads, guesses, self._possible(accuracy))
        return [
            found.get(i) or self.solve(b, guess, accuracy, transpose=transpose)
            for i, (b, guess) in enumerate(zip(loads, guesses))
        ]

    def precondition(self, b: np.ndarray) -> np.ndarray:
        """Apply the preconditioner to ``b``: one multigrid cycle, or a solve with the factors."""
        x = self._prepared(0).precondition(b)
        x[self.operator.own_fixed] = b[self.operator.own_fixed]
        return x

    def _possible(self, accuracy: Accuracy) -> Accuracy:
        """An accuracy that asks for a coarser mesh only if the present method has one."""
        return replace(accuracy, coarse=accuracy.coarse and self.has_coarse_mesh)

    def _by_shortcuts(
        self, loads: list[np.ndarray], guesses: list[np.ndarray], accuracy: Accuracy
    ) -> dict[int, Solution]:
        method = self._current()
        if not isinstance(method, GeometricMultigrid) or self._users or accuracy.patience:
            return {}
        try:
            self._prepared(int(accuracy.coarse))
            found, iterations = by_shortcuts(method, self.operator, loads, guesses, accuracy)
        except PETSc.Error:  # which the plain way will meet too, and explain
            return {}
        self.iterations += iterations
        return found

    def _prepared(self, level: int) -> Krylov:
        if level not in self._ready:
            self._ready[level] = self._current().prepare(level)
        return self._ready[level]

    def _attempt(
        self, b: np.ndarray, guess: np.ndarray, accuracy: Accuracy, transpose: bool
    ) -> tuple[np.ndarray, np.ndarray, str | None]:
        tolerance, coarse = accuracy.tolerance, accuracy.coarse
        solver = self._prepared(int(coarse))
        done = solver.iterations
        if isinstance(self._method, Direct) and not self.subspace.is_plain:
            tolerance = min(tolerance, _AS_DIRECT)
        solver.ksp.setTolerances(max_it=accuracy.patience or int(solver.options.get("ksp_max_it", 10_000)))
        if solver.ksp.getType() == "cg" and _STOPPING_OPTIONS.isdisjoint(solver.options):
            columns = b[:, None], guess[:, None]
            x = corrected(self._method, self._matrix, solver, *columns, accuracy.to(tolerance)).ravel()
        else:
            if "ksp_rtol" not in solver.options:
                solver.ksp.setTolerances(rtol=max(tolerance / 100, 1e-12))
            x = self._method.solved(solver, b) if coarse else solver.solve(b, guess, transpose)
        self.iterations += solver.iterations - done
        residual = self.times(self.subspace.project(x), transpose)
        np.subtract(b, residual, out=residual)
        pairs = (residual, residual), (b, b), (x, residual), (x, b)
        misfit, size, error, work = dots(self.operator, *pairs).ravel().tolist()
        if solver.ksp.getType() == "preonly":
            sound = misfit <= _WORST_RESIDUAL**2 * size
            if not sound and self.operator.num_fields > 1 and math.isfinite(misfit):
                # One field's rounding may outweigh another's load. The error that it causes has no units.
                errors, sizes = map(self.operator.norms, (solver.solve(residual, None, transpose), x))
                sound = bool(np.all(errors <= 1e-6 * sizes))
        else:
            allowed = max(_WORST_RESIDUAL, 30 * tolerance, 30 * float(solver.options.get("ksp_rtol", 0)))
            sound = abs(error) <= allowed * abs(work) or misfit <= allowed**2 * size
        failure = solver.failure() or (None if sound else "its answer does not satisfy the equations")
        return x, residual, failure

    def _candidates(self) -> list[Any]:
        """The solvers to try, in order."""
        operator = self.operator
        dim, unknowns = operator.mesh.dim, operator.space.dofmap.index_map.size_global * operator.block
        chosen = self._users.get("pc_type")
        small = unknowns <= _DIRECT_IS_CHEAP[dim] or (not operator.symmetric and dim == 2)
        methods: list[Any] = [Direct]
        if spaces.is_lagrange(operator.space) and not small:
            methods = [geometric, AlgebraicMultigrid, *methods[: unknowns <= _DIRECT_FITS[dim]]]
        elif spaces.is_nodal(operator.space) and not small and (dim == 3 or unknowns > _DIRECT_FITS[dim]):
            split = partial(Split, solver_for=partial(LinearSolver, options={}))
            methods = [split, *methods[: unknowns <= _DIRECT_FITS[dim]]]
        if not self.subspace.is_plain:
            methods = [method for method in methods if method is not AlgebraicMultigrid]
        if chosen in ("lu", "cholesky"):
            return [Direct, *methods]
        if chosen == "mg" and spaces.is_lagrange(operator.space):
            return [geometric, *methods]
        if chosen:
            return [AlgebraicMultigrid, *methods]
        return methods[:1] + methods if self._users else methods

    def _current(self) -> Any:
        symmetric = self.operator.symmetric
        if self._made_for != (self.fallbacks, symmetric):
            outer = {"ksp_type": "cg"} if symmetric else {"ksp_type": "gmres", "ksp_pc_side": "right"}
            limit = {"ksp_max_it": 2000 if self.fallbacks else 500}
            candidates = self._candidates()
            method = candidates[min(self.fallbacks, len(candidates) - 1)]
            self._method, self._ready = None, {}  # free the last one first
            self._method = method(self.subspace, outer | limit, {} if self.fallbacks else self._users)
            self._made_for = (self.fallbacks, symmetric)
        return self._method

    def _fall_back(self, failure: str) -> None:
        failed = self._method.description if self._method else "multigrid"
        if self.fallbacks + 1 >= len(self._candidates()):
            self.fallbacks, self._made_for = 0, None  # another design may be easier
            raise SolverError(
                f"The linear solver ({failed}) failed: {failure}. The matrix may be singular: check that "
                "the boundary conditions determine the state, and that no coefficient vanishes at density 0."
            )
        self.fallbacks += 1
        note(self._comm, f"the linear solver ({failed}) failed: {failure}; going on with {self.description}")

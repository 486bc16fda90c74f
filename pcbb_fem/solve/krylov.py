"""A PETSc solver and its options. Users' options carry the prefix ``pcbb_``."""

import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from petsc4py import PETSc

from pcbb_fem.runtime.memory import thin_zeros
from pcbb_fem.runtime.parallel import Comm

PREFIX = "pcbb_"
_OWN_PREFIX = "pcbb_active_"
_REASON = PETSc.KSP.ConvergedReason
_REASONS = {value: name for name, value in vars(_REASON).items() if name.startswith("DIVERGED")}
_BEST_RATE = 0.1  # of the error's energy in a step; a better one seldom comes twice

type Options = Mapping[str, Any]
type Action = Callable[[np.ndarray, np.ndarray], Any]


def users_options(given: Options) -> dict[str, Any]:
    """The user's solver options: PETSc's database entries prefixed ``pcbb_``, overridden by ``given``."""
    found = {k.removeprefix(PREFIX): v for k, v in PETSc.Options().getAll().items() if k.startswith(PREFIX)}
    return found | {str(name).lstrip("-"): value for name, value in given.items()}


def direct_options(comm: Comm, symmetric: bool) -> dict[str, Any]:
    """The options of a sparse factorisation with pivoting."""
    options = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
    if PETSc.Sys.hasExternalPackage("mumps"):
        return options | {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
    return options | {"pc_type": "lu"}


class Krylov:
    """A PETSc linear solver, for one matrix after another with the same sparsity pattern.

    Attributes:
        ksp: The PETSc solver.
        iterations: The number of iterations in all solves so far.
    """

    def __init__(self, comm: Comm, options: Options) -> None:
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(_OWN_PREFIX)
        self.options = dict(options)
        self._comm, self.iterations = comm, 0
        self._sizes: Any = None
        self._vectors: list[Any] = []
        self._columns: list[Any] = []

    @property
    def has_matrix(self) -> bool:
        """Whether a matrix has been set, or functions in its place."""
        return self._sizes is not None

    def set_matrix(self, matrix: Any) -> None:
        """Set the PETSc matrix, or take up its new values, and set up the preconditioner."""
        self.ksp.setOperators(matrix)
        with self._applied():
            if self._sizes is None:
                self._sizes = matrix.getSizes()[0], matrix.getBlockSize()
                self.ksp.setFromOptions()
            self.ksp.setUp()

    def set_functions(self, size: int, multiply: Action, precondition: Action) -> None:
        """Set a matrix-free operator and preconditioner, which fill their second argument from the first."""
        # PETSc must keep nothing alive: the collector cannot see through it, and in parallel it frees late.
        self.actions, weak = (multiply, precondition), weakref.proxy(self)
        context = SimpleNamespace(
            mult=lambda _, x, y: weak.actions[0](x.array_r, y.array),
            apply=lambda _, x, y: weak.actions[1](x.array_r, y.array),
        )
        self.ksp.getPC().setType("python")
        self.ksp.getPC().setPythonContext(context)
        sizes = ((size, None), (size, None))
        self.set_matrix(PETSc.Mat().createPython(sizes, context, comm=self._comm).setUp())

    def aim(self, relative: float, absolute: float, *, extrapolate: bool) -> None:
        """Set CG's tolerances in the energy norm. With ``extrapolate`` it may stop a little sooner."""
        self.ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        self.ksp.setTolerances(rtol=relative, atol=absolute)

    def solve(self, b: np.ndarray, guess: np.ndarray | None = None, transpose: bool = False) -> np.ndarray:
        """Solve A x = b, or the transposed system. Ask ``failure`` afterwards whether it converged."""
        x = np.zeros(len(b)) if guess is None else guess.copy()
        self.ksp.setInitialGuessNonzero(guess is not None and self.ksp.getType() != "preonly")
        self._run(self.ksp.solveTranspose if transpose else self.ksp.solve, b, x)
        self.iterations += self.ksp.getIterationNumber()
        return x

    def precondition(self, b: np.ndarray) -> np.ndarray:
        """Apply the preconditioner alone to a vector, or to each column of ``b``."""
        if b.shape[1:] > (1,):
            return self._precondition_columns(b)
        self._run(self.ksp.getPC().apply, b.ravel(), x := np.zeros(len(b)))
        return x.reshape(b.shape)

    def _precondition_columns(self, b: np.ndarray) -> np.ndarray:
        sizes = self._sizes[0], (None, b.shape[1])
        self._columns = self._columns or [
            PETSc.Mat().createDense(sizes, comm=self._comm).setUp() for _ in "bx"
        ]
        self._columns[0].getDenseArray()[:] = b
        with self._applied():
            self.ksp.getPC().matApply(*self._columns)
        return self._columns[1].getDenseArray().copy()

    def _run(self, action: Callable[[Any, Any], None], b: np.ndarray, x: np.ndarray) -> None:
        """Call a PETSc ``action(b, x)`` on the arrays themselves, so that no vector is copied or kept."""
        self._vectors = self._vectors or [self._placeholder_vector(), self._placeholder_vector()]
        arrays = [np.require(b, float, ["C", "W"]), x]
        for vector, array in zip(self._vectors, arrays):
            vector.placeArray(array)
        try:
            with self._applied():  # some inner solvers are set up on first use
                action(*self._vectors)
        finally:
            for vector in self._vectors:
                vector.resetArray()

    def _placeholder_vector(self) -> Any:
        sizes, block = self._sizes
        return PETSc.Vec().createWithArray(thin_zeros(sizes[0]), sizes, block, self._comm)

    def failure(self) -> str | None:
        """Why the last solve failed, if it did."""
        reason = self.ksp.getConvergedReason()
        return _REASONS.get(reason, f"reason {reason}") if reason <= 0 else None

    @contextmanager
    def _applied(self) -> Iterator[None]:
        database = PETSc.Options(_OWN_PREFIX)
        for name, value in self.options.items():
            database[name] = value
        try:
            yield
        finally:
            for name in self.options:
                del database[name]


class ExtrapolatingCg(Krylov):
    """Conjugate gradients (Hestenes and Stiefel 1952) that stop once the last rate predicts convergence.

    To measure the error instead takes a preconditioning that leads to no step, of the four or so in a
    warm-started solve. A soft mode may go unseen, so use this only where the solution's energy is wanted.
    """

    def set_functions(self, size: int, multiply: Action, precondition: Action) -> None:
        self.energies: list[float] | None = None  # of the first and the last errors, while it extrapolates
        comm, weak = self._comm, weakref.proxy(self)

        def measured(residual: np.ndarray, result: np.ndarray) -> None:
            precondition(residual, result)
            if (energies := weak.energies) is not None:
                del energies[1:-1]
                with np.errstate(all="ignore"):
                    energies.append(abs(comm.allreduce(float(residual @ result))))

        super().set_functions(size, multiply, measured)

    def aim(self, relative: float, absolute: float, *, extrapolate: bool) -> None:
        super().aim(relative, absolute, extrapolate=extrapolate)
        self.energies = [] if extrapolate else None
        self.ksp.setConvergenceTest(
            None if self.energies is None else partial(_extrapolated_test, self.energies)
        )
        if extrapolate:
            self.ksp.setNormType(PETSc.KSP.NormType.NONE)


def _extrapolated_test(energies: list[float], ksp: Any, iterations: int, _: float) -> int:
    if iterations == 0:
        return _REASON.ITERATING
    rtol, atol, _, most = ksp.getTolerances()
    rate = min(energies[-1] / energies[-2], 1) if iterations > 1 else 1
    if energies[-1] * max(rate, _BEST_RATE) <= max(rtol**2 * energies[0], atol**2):
        return _REASON.CONVERGED_RTOL
    return _REASON.DIVERGED_MAX_IT if iterations >= most else _REASON.ITERATING

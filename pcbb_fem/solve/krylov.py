"""A PETSc solver and its options. Users' options carry the prefix ``pcbb_``."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from pcbb_fem.runtime.parallel import Comm

PREFIX = "pcbb_"
_OWN_PREFIX = "pcbb_active_"
_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIVERGED")
}

type Options = Mapping[str, Any]


def users_options(given: Options) -> dict[str, Any]:
    """Those in PETSc's database under our prefix, and over them those ``given``."""
    found = {k.removeprefix(PREFIX): v for k, v in PETSc.Options().getAll().items() if k.startswith(PREFIX)}
    return found | {str(name).lstrip("-"): value for name, value in given.items()}


def direct_options(comm: Comm, symmetric: bool) -> dict[str, Any]:
    """The options of a sparse factorisation with pivoting."""
    options = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
    if PETSc.Sys.hasExternalPackage("mumps"):
        return options | {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
    return options | {"pc_type": "lu"}


class Krylov:
    """Solves with one matrix after another, all of one pattern.

    Attributes:
        ksp: The PETSc solver.
        iterations: How many all solves have taken.
    """

    def __init__(self, comm: Comm, options: Options) -> None:
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(_OWN_PREFIX)
        self.options = dict(options)
        self.iterations = 0
        self._vectors: Any = None

    def set_matrix(self, matrix: Any) -> None:
        """Take a matrix, or its new values."""
        self.ksp.setOperators(matrix)
        with self._applied():
            if self._vectors is None:
                self._vectors = matrix.createVecs()
                self.ksp.setFromOptions()
            self.ksp.setUp()

    def solve(self, b: np.ndarray, guess: np.ndarray | None = None, transpose: bool = False) -> np.ndarray:
        """The solution, whatever ``failure`` has to say of it."""
        x, rhs = self._vectors
        rhs.array[:] = b
        x.array[:] = 0 if guess is None else guess
        self.ksp.setInitialGuessNonzero(guess is not None and self.ksp.getType() != "preonly")
        with self._applied():  # some inner solvers are set up on first use
            (self.ksp.solveTranspose if transpose else self.ksp.solve)(rhs, x)
        self.iterations += self.ksp.getIterationNumber()
        return x.array_r.copy()

    def precondition(self, b: np.ndarray) -> np.ndarray:
        """What the preconditioner alone makes of a vector."""
        x, rhs = self._vectors
        rhs.array[:] = b
        with self._applied():
            self.ksp.getPC().apply(rhs, x)
        return x.array_r.copy()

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

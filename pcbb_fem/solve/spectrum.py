"""The largest μ of A φ = μ K φ, where K is the state's matrix, by SLEPc with the state's preconditioner.

With the mass as A, μ is 1 / ω²; with minus the stress stiffness, it is 1 over a load factor. Modes of the
void have little A, so they gather at μ = 0, far from those that are wanted. The eigensolver is LOBPCG
(Knyazev 2001), with Krylov–Schur (Stewart 2001) to fall back on.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from pcbb_fem.errors import SolverError
from pcbb_fem.runtime.parallel import total
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.solve.inertia import MassMatrix
from pcbb_fem.solve.linear import LinearSolver
from pcbb_fem.solve.operators import Operator

CLUSTER = 0.8  # of a mode's μ, above which another is its neighbour, and has to be found too
_MOST_NEIGHBOURS = 15
_TIGHTEST = 1e-6  # of a mode's error; its eigenvalue's is about the square
_ENERGY_FACTOR = 10
_MOST_ITERATIONS = 1000
_MOST_BLOCK_ITERATIONS = 80  # beyond which exact solves are cheaper
_PATIENCE = 30  # iterations, after which a mode that is still below the floor is given up
_SETTLED = 3e-3  # the rise of a Ritz value over half as many, below which it will do as an estimate


class ModeError(SolverError):
    """The modes were not found. A design nearer to the last one may do better."""


class Spectrum:
    """The largest eigenpairs of A φ = μ K φ, with A as ``other``. Every method is collective.

    Each solve starts from the modes of the last. This rank has ``own`` unknowns.

    Attributes:
        values: The eigenvalues μ, the largest first.
        modes: For each eigenvalue a row of own unknowns, with φᵀKφ = 1.
        iterations: How often the preconditioner has been applied.
    """

    def __init__(self, other: Operator | MassMatrix, own: int) -> None:
        self.other = other
        self.iterations = 0
        self._own = own
        self.restore(np.zeros(0))

    def restore(self, modes: np.ndarray) -> None:
        """Start the next solve from these modes, end to end; or from none."""
        self.values, self.modes = np.zeros(0), modes.reshape(-1, max(self._own, 1))

    def solve(
        self,
        solver: LinearSolver,
        wanted: int,
        accuracy: Accuracy,
        floor: float = 0.0,
        *,
        estimate: bool = False,
    ) -> None:
        """Find the ``wanted`` largest eigenpairs and their cluster. Those below ``floor`` may be left out.

        An ``estimate`` may end with the largest μ alone, and no mode, once that has settled.
        """
        if not self.other.refresh():
            raise SolverError(
                "The mass or the stress stiffness is not finite. Check the material and the loads."
            )
        free, tolerance = solver.subspace.dimension(), accuracy.tolerance
        if wanted > free:
            raise SolverError(f"The mesh has only {free} modes. Ask for a lower one, or refine it.")
        most = min(wanted + _MOST_NEIGHBOURS, free)
        count = min(max(wanted + 1, len(self.modes)), most)
        allowed, asked = max(_ENERGY_FACTOR * tolerance, _TIGHTEST), max(tolerance, _TIGHTEST) / 2
        while True:
            try:
                self._find(solver, count, asked, floor, exact=False, estimate=estimate)
            except ModeError:
                self._find(solver, count, asked, floor, exact=True)
            size = max(self.values[:wanted].min(initial=np.inf), floor)
            # SLEPc's plain norm makes light of smooth errors, so the energy of each decides.
            if (error := self._error(solver) / size) > allowed and asked > 1e-13:
                asked *= min(allowed / error / 2, 0.3)
            elif len(self.values) == count < most and self.values[-1] > max(CLUSTER * size, floor):
                count = min(count + 1 + count // 3, most)
            else:
                break
        if error > max(allowed, 1e-4):
            raise ModeError(f"The eigensolver's modes are wrong by {error:.1g}. Check the supports.")
        # One mode outside the cluster is kept, to see when it joins.
        kept = max(wanted, int(np.count_nonzero(self.values > 0.9 * CLUSTER * size))) + 1
        self.values, self.modes = self.values[:kept], self.modes[:kept]

    def _find(
        self,
        solver: LinearSolver,
        count: int,
        tolerance: float,
        floor: float,
        *,
        exact: bool,
        estimate: bool = False,
    ) -> None:
        """Find ``count`` eigenpairs by LOBPCG or, if ``exact``, by Krylov–Schur with full linear solves."""
        from slepc4py import SLEPc

        stiffness, subspace, comm = solver.operator, solver.subspace, solver.operator.comm
        # Scaled by K's rows, solid and void count alike in a residual, in any units.
        root = np.sqrt(stiffness.row_bounds())
        root[stiffness.own_fixed] = 1
        start = self._start(solver, count, root)
        quotients = total(comm, np.array([[x @ a.times(x) for a in (self.other, solver)] for x in start]))
        unit = max(np.abs(quotients[:, 0] / quotients[:, 1]).max(), floor) or 1.0

        squares = root**2

        def inverse(load: np.ndarray) -> np.ndarray:
            self.iterations += 1
            return (
                solver.solve(load, np.zeros_like(load), Accuracy(1e-9))[0]
                if exact
                else solver.precondition(load)
            )

        def precondition(x: np.ndarray) -> np.ndarray:
            return root * subspace.extended(inverse, root * x, 1 / squares, inverse=True)

        # What is not admissible gets the eigenvalue -1, far from those that are wanted.
        a = _matrix(
            stiffness,
            lambda x: subspace.extended(self.other.times, x / root, -unit * squares) / (unit * root),
        )
        b = _matrix(stiffness, lambda x: subspace.extended(solver.times, x / root, squares) / root)
        eps = SLEPc.EPS().create(comm)
        eps.setOperators(a, b)
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        # A block method finds repeated eigenvalues, but needs room.
        eps.setType(
            ("krylovschur" if exact else "lobpcg") if subspace.dimension() >= 10 * count else "lapack"
        )
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        eps.setDimensions(count)
        eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        eps.setTolerances(tolerance, _MOST_ITERATIONS if exact else _MOST_BLOCK_ITERATIONS)
        monitor = _Monitor(floor / unit, estimate)
        eps.setMonitor(monitor.note)
        eps.setStoppingTest(monitor.verdict)
        transform = eps.getST()
        transform.setType("precond" if eps.getType() == "lobpcg" else "shift")
        transform.setPreconditionerMat(b)
        transform.getKSP().setType("preonly")
        transform.getKSP().getPC().setType("python")
        transform.getKSP().getPC().setPythonContext(_Action(precondition))
        vectors = [PETSc.Vec().createWithArray(root * x, comm=comm) for x in start]
        try:
            eps.setInitialSpace(vectors[-1:] if exact else vectors)
            eps.solve()
            if monitor.has_settled:
                self.values, self.modes = unit * np.array(monitor.largest[-1:]), start[:0]
                return
            found = vectors[: eps.getConverged()]
            if len(found) < count and not monitor.is_below_floor:
                raise ModeError(
                    f"The eigensolver found only {eps.getConverged()} of {count} modes. The design may be in "
                    'loose pieces; if not, try petsc_options={"pc_type": "cholesky"}.'
                )
            self.values = unit * np.array([eps.getEigenpair(i, x).real for i, x in enumerate(found)])
            modes = np.array([x.array_r / root for x in found]).reshape(len(found), len(root))
        except (PETSc.Error, SystemError) as error:  # the second wraps the first, if Python was called back
            raise ModeError("The eigensolver broke down. Check the supports.") from error
        finally:
            for thing in (eps, a, b, *vectors):
                thing.destroy()
        energies = [x @ solver.times(subspace.project(x)) for x in modes]
        self.modes = modes / np.sqrt(total(comm, np.array(energies)))[:, None]

    def _error(self, solver: LinearSolver) -> float:
        """The modes' largest residual, in the norm of K's inverse as the preconditioner sees it."""
        residuals = (
            solver.subspace.project_load(self.other.times(x)) - value * solver.times(x)
            for value, x in zip(self.values, self.modes)
        )
        energies = total(
            solver.operator.comm, np.array([0.0, *(r @ solver.precondition(r) for r in residuals)])
        )
        return float(np.sqrt(np.abs(energies).max()))

    def _start(self, solver: LinearSolver, count: int, root: np.ndarray) -> np.ndarray:
        """Start vectors: the known modes, then random ones. The last is perturbed to break symmetry."""
        comm, known = solver.operator.comm, self.modes[:count].copy()
        for mode in known:
            solver.subspace.project(mode)
        fresh = np.random.default_rng([comm.rank, len(known)]).normal(
            size=(max(count - len(known), 1), len(root))
        )
        fresh[:, solver.operator.own_fixed] = 0
        fresh = np.array([solver.precondition(root * x) for x in fresh])
        fresh /= np.sqrt(total(comm, np.array([x @ solver.times(x) for x in fresh])))[:, None]
        if len(known) < count:
            return np.vstack([known, fresh])
        return np.vstack([known[:-1], known[-1] + 0.03 * fresh[0]])


class _Monitor:
    """Stops SLEPc at modes below a floor, where they lie too close to be told apart; or at an estimate.

    On poor cells a residual falls far more slowly than the error of its Ritz value.
    """

    def __init__(self, floor: float, is_estimate: bool) -> None:
        self._floor = floor
        self._is_estimate = is_estimate
        self._since = 0
        self.largest: list[float] = []
        self.is_below_floor = self.has_settled = False

    def note(
        self, eps: Any, iteration: int, converged: int, values: list[complex], errors: list[float]
    ) -> None:
        if converged >= len(values) or values[converged].real >= self._floor:
            self._since = iteration
        self.is_below_floor = iteration - self._since > _PATIENCE
        if self._is_estimate and len(values):
            self.largest.append(values[0].real)
            if len(self.largest) > _PATIENCE and (latest := self.largest[-1]) > self._floor:
                self.has_settled = latest - self.largest[-_PATIENCE // 2] < _SETTLED * latest

    def verdict(self, eps: Any, iteration: int, most: int, converged: int, wanted: int) -> int:
        reasons = eps.ConvergedReason
        if converged >= wanted or self.is_below_floor or self.has_settled:
            return reasons.CONVERGED_USER
        return reasons.DIVERGED_ITS if iteration >= most else reasons.ITERATING


class _Action:
    """A function of own unknowns, as PETSc calls a matrix or a preconditioner."""

    def __init__(self, action: Callable[[np.ndarray], np.ndarray]) -> None:
        self._action = action

    def mult(self, owner: Any, x: Any, y: Any) -> None:
        y.array[:] = self._action(x.array_r)

    apply = mult


def _matrix(like: Operator, action: Callable[[np.ndarray], np.ndarray]) -> Any:
    size = (like.own, None)
    return PETSc.Mat().createPython((size, size), _Action(action), comm=like.comm).setUp()

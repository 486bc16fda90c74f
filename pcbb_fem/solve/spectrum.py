"""The largest μ of A φ = μ K φ, where K is the state's matrix, by Davidson's method with K's preconditioner.

With the mass as A, μ is 1 / ω²; with minus the stress stiffness, it is 1 over a load factor. Modes of the
void have little A, so they gather at μ = 0, far from those that are wanted.
"""

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.runtime.parallel import total
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.solve.davidson import SearchSpace
from pcbb_fem.solve.inertia import MassMatrix
from pcbb_fem.solve.linear import LinearSolver
from pcbb_fem.solve.operators import Operator

CLUSTER = 0.8  # of a mode's μ, above which another is its neighbour, and has to be found too
_MOST_NEIGHBOURS = 15
_TIGHTEST = 1e-7  # of a mode's error; its eigenvalue's is about the square
_WORST = 1e-4  # error, where rounding allows no better
_ENERGY_FACTOR = 3
_PERTURBATION = 0.1  # of the last start vector, so that no symmetry hides a mode
_CYCLED_STEPS, _MOST_STEPS = 80, 400  # after the first, full solves are cheaper than single cycles
_INNER_TOLERANCE = 1e-3  # of those solves
_PATIENCE = 30  # steps, after which a mode that is still below the floor is given up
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

        An ``estimate`` ends once the largest μ has settled: on poor cells its residual falls far more slowly.
        """
        if not self.other.refresh():
            raise SolverError(
                "The mass or the stress stiffness is not finite. Check the material and the loads."
            )
        free = solver.subspace.dimension()
        if wanted > free:
            raise SolverError(f"The mesh has only {free} modes. Ask for a lower one, or refine it.")
        most = min(wanted + _MOST_NEIGHBOURS, free)
        count = min(max(wanted + 1, len(self.modes)), most)
        accuracy = Accuracy(max(_ENERGY_FACTOR * accuracy.tolerance, _TIGHTEST), patience=accuracy.patience)
        while True:
            try:
                self._find(solver, count, wanted, accuracy, floor, estimate)
            except (np.linalg.LinAlgError, ValueError) as error:  # the second, of numbers that are not finite
                raise ModeError(
                    "The eigensolver broke down. Check the supports, and that no piece is loose."
                ) from error
            size = max(self.values[:wanted].min(initial=np.inf), floor)
            if estimate or not (
                len(self.values) == count < most and self.values[-1] > max(CLUSTER * size, floor)
            ):
                break
            count = min(count + 1 + count // 3, most)
        # One mode outside the cluster is kept, to see when it joins.
        kept = max(wanted, int(np.count_nonzero(self.values > 0.9 * CLUSTER * size))) + 1
        self.values, self.modes = self.values[:kept], self.modes[:kept]

    def _find(
        self, solver: LinearSolver, count: int, wanted: int, accuracy: Accuracy, floor: float, estimate: bool
    ) -> None:
        """Find ``count`` eigenpairs, until each residual is small in the norm of K's inverse."""
        space, comm = SearchSpace(solver, self.other.times, count), solver.operator.comm
        space.extend(self._start(solver, count))
        unsettled, largest, last_rise = np.arange(len(space.values)), [], 0
        near_steps = 0  # with errors so small that rounding may be all that is left
        for step in range(_MOST_STEPS):
            residuals = space.residuals(unsettled)
            inner = accuracy.to(_INNER_TOLERANCE) if step >= _CYCLED_STEPS else None
            directions = np.array([self._inverse(solver, residual, inner) for residual in residuals])
            errors = np.sqrt(np.abs(total(comm, np.einsum("ij,ij->i", residuals, directions))))
            size = max(space.values[:wanted].min(), floor)
            is_open, is_near = ~(errors <= accuracy.tolerance * size), errors.max() <= _WORST * size
            near_steps = near_steps + 1 if is_near else 0
            largest.append(space.values[0])
            if np.any(space.values[unsettled[is_open]] >= floor):
                last_rise = step
            has_settled = (
                step >= _PATIENCE and 0 <= largest[-1] - largest[-_PATIENCE // 2] < _SETTLED * largest[-1]
            )
            if step - last_rise > _PATIENCE or (estimate and has_settled):
                found = np.count_nonzero(space.values >= floor)
                self.values, self.modes = space.values[:found], space.vectors()[:found]
                return
            if is_open.any() and near_steps <= _PATIENCE and space.extend(directions[is_open]):
                unsettled = unsettled[is_open]
            elif len(unsettled) < len(space.values):  # the others have turned meanwhile
                unsettled = np.arange(len(space.values))
            elif (len(space.values) >= wanted and is_near) or not is_open.any():
                self.values, self.modes = space.values, space.vectors()
                return
            else:
                break
        raise ModeError(
            f"The eigensolver did not find {count} modes. The design may be in loose pieces; if not, try "
            'petsc_options={"pc_type": "cholesky"}.'
        )

    def _inverse(self, solver: LinearSolver, load: np.ndarray, accuracy: Accuracy | None) -> np.ndarray:
        """The solution for a load to some accuracy, or else the preconditioner's."""
        self.iterations += 1
        return solver.solve(load, np.zeros_like(load), accuracy)[0] if accuracy else solver.precondition(load)

    def _start(self, solver: LinearSolver, count: int) -> np.ndarray:
        """Start vectors: the known modes, then random ones. The last is perturbed to break symmetry."""
        comm, known = solver.operator.comm, self.modes[:count].copy()
        root = np.sqrt(solver.operator.row_bounds())  # so that solid and void count alike, in any units
        fresh = np.random.default_rng([comm.rank, len(known)]).normal(
            size=(max(count - len(known), 1), len(root))
        )
        fresh = np.array([solver.precondition(solver.subspace.project_load(root * x)) for x in fresh])
        fresh /= np.sqrt(total(comm, np.array([x @ solver.times(x) for x in fresh])))[:, None]
        if len(known) < count:
            return np.vstack([known, fresh])
        known[-1] += _PERTURBATION * fresh[0]
        return known

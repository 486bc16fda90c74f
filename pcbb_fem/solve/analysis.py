"""From a physical density to the state of each load case, and from partial derivatives to total ones."""

import gc
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, cast

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import spaces
from pcbb_fem.physics.model import Model
from pcbb_fem.physics.values import constant
from pcbb_fem.runtime.parallel import anywhere, total
from pcbb_fem.solve.accuracy import ACCURATE, Accuracy
from pcbb_fem.solve.equations import StateEquation
from pcbb_fem.solve.krylov import Options
from pcbb_fem.solve.newton import newton
from pcbb_fem.solve.pencils import Pencil
from pcbb_fem.solve.shortcuts import Solution
from pcbb_fem.solve.steady_flow import steady_flow

_WORTH_COLLECTING = 1000  # cells, below which a collection takes longer than the whole set-up


@dataclass
class Partials:
    """A response's partial derivatives by the control, and by each load case's state."""

    by_control: np.ndarray
    by_state: dict[int, np.ndarray] = field(default_factory=dict)

    def add(
        self, weight: float, by_control: np.ndarray | float, case: int = 0, by_state: np.ndarray | None = None
    ) -> None:
        """Add ``weight`` times a term's partial derivatives; ``by_state`` is for the load case ``case``."""
        if weight:
            self.by_control += weight * by_control
            if by_state is not None:
                term = weight * by_state
                self.by_state[case] = self.by_state[case] + term if case in self.by_state else term


class Analysis:
    """A model's state and adjoint solves, for one density after another. Every method is collective.

    Attributes:
        u: The state function in the forms.
        rho: The density function in the forms.
        penalty: The material interpolation's penalty, as a constant in the forms.
        cases: The numbers of the load cases.
        states: For each load case, the last state less the Dirichlet lift; the next solve starts there.
        adjoints: For each load case, the last adjoint; the next adjoint solve starts there.
        adjoint_solves: How many adjoint equations had to be solved.
        pencils: The eigenproblems that responses share, by the name of their modes in the output.
        version: How many designs have been set so far.
        depends_on_void: Whether a response may depend on the state in the void.
    """

    def __init__(self, model: Model, penalty: float, options: Options, *, plain: bool = False) -> None:
        mesh, space = model.mesh, model.space
        if mesh.num_cells > _WORTH_COLLECTING:
            gc.collect()  # UFL's reference cycles keep earlier meshes alive
        # In parallel, PETSc frees the objects of earlier problems only when all ranks ask.
        PETSc.garbage_cleanup(mesh.comm)
        self.model = model
        self.mesh = mesh
        self._comm = mesh.comm
        self.u, self.rho = dolfinx.fem.Function(space), dolfinx.fem.Function(mesh.cell_space)
        self.rho.x.array[:] = 0.5
        self.penalty = constant(mesh, penalty)
        arguments = {"u": self.u, "v": ufl.TestFunction(space), "rho": self.rho}
        self.residual = model.form("residual", model.residual, arguments, self.penalty)
        self.equation = StateEquation(
            model, self.residual, self.u, self.rho, self.penalty, options, plain=plain
        )
        self.cases = range(len(model.loads))
        self._ghosted = dolfinx.la.vector(space.dofmap.index_map, space.dofmap.index_map_bs)
        self._accuracy = Accuracy()
        self.pencils: dict[str, Pencil] = {}
        self.version = 0
        self._has_loads = False
        self.depends_on_void = True
        self.reset()

    @property
    def density(self) -> np.ndarray:
        """The current density of this rank's own cells, not to be changed."""
        return self.rho.x.array[: self.mesh.num_own]

    @property
    def solver_iterations(self) -> int:
        """How many iterations the linear solvers have taken so far."""
        return sum(solver.iterations for solver in self.equation.distinct_solvers)

    def reset(self) -> None:
        """Forget earlier solves, so that the same calls take the same path."""
        size = spaces.num_owned(self.model.space)
        self.states = [np.zeros(size) for _ in self.cases]
        self.adjoints = [np.zeros(size) for _ in self.cases]
        self.adjoint_solves = 0
        self._loads: dict[int, np.ndarray] = {}
        self._residuals: dict[int, np.ndarray] = {}
        for solver in self.equation.distinct_solvers:
            solver.reset()
        for pencil in self.pencils.values():
            pencil.spectrum.restore(np.zeros(0))

    def save(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The warm starts, as vectors in this rank's layout that must not be changed, and the counters."""
        starts = {f"state_{case}": state for case, state in enumerate(self.states)}
        if self.adjoint_solves:
            starts |= {f"adjoint_{case}": adjoint for case, adjoint in enumerate(self.adjoints)}
        starts |= {name: pencil.spectrum.modes.flatten() for name, pencil in self.pencils.items()}
        fallbacks = max(solver.fallbacks for solver in self.equation.solvers)
        return starts, {"adjoint_solves": self.adjoint_solves, "fallbacks": fallbacks}

    def restore(self, starts: dict[str, np.ndarray], counts: dict[str, Any]) -> None:
        """Restore the warm starts and counters from ``save``. Vectors of another layout may be left out."""
        self.reset()
        self.adjoint_solves = counts["adjoint_solves"]
        for solver in self.equation.distinct_solvers:
            solver.reset(counts["fallbacks"])
        for name, vectors in (("state", self.states), ("adjoint", self.adjoints)):
            for case, vector in enumerate(vectors):
                if len(saved := starts.get(f"{name}_{case}", ())) == len(vector):
                    vector[:] = saved
        for name, pencil in self.pencils.items():
            pencil.spectrum.restore(starts.get(name, np.zeros(0)))

    def start_from(self, other: "Analysis") -> None:
        """Start the next solve at the states of the same physics on another mesh, by the nearest nodes."""
        from scipy.spatial import KDTree

        for (space, dofs), (source, source_dofs) in zip(self.model.leaves, other.model.leaves):
            points = np.vstack(self._comm.allgather(spaces.node_points(other.mesh, source)))
            nearest = KDTree(points).query(spaces.node_points(self.mesh, space))[1]
            for case, state in enumerate(self.states):
                values = np.concatenate(self._comm.allgather(other.select(case)[source_dofs]))
                values = values.reshape(len(points), -1)[nearest].ravel()
                held, own = self.model.dirichlet_of(case), dofs < len(state)
                state[dofs[own]] = np.where(held.fixed[dofs], 0, values - held.lift[dofs])[own]

    def set_design(self, density: np.ndarray | float, penalty: float) -> None:
        """Set the density of this rank's own cells and the interpolation's penalty, without solving."""
        self.rho.x.array[: self.mesh.num_own] = density
        self.rho.x.scatter_forward()
        self.penalty.value[...] = penalty
        self.version += 1
        self.equation.refresh()

    def solve(self, density: np.ndarray, penalty: float, accuracy: Accuracy, *, states: bool = True) -> None:
        """Solve for every load case's state. Adjoints and modes are then found to the same accuracy.

        Without ``states``, only take the design and the accuracy, for the eigenproblems.
        """
        self.model.require_unchanged()
        self.set_design(density, penalty)
        equation, tolerance = self.equation, accuracy.tolerance
        if self.adjoint_solves:  # the objective's error is then less well bounded by the energy's
            tolerance = max(tolerance / 10, ACCURATE)
        self._accuracy = accuracy.to(tolerance)
        if not states:
            return
        self._residuals = {}
        if equation.linear:
            self._loads = {case: equation.imbalance(case) for case in self.cases}
            energy_only = not (self.depends_on_void or equation.has_design_loads)
            found = self._solved(self._loads, self.states, replace(self._accuracy, energy_only=energy_only))
        elif self.model.inertia:
            found = ((case, steady_flow(equation, self.states[case], tolerance)) for case in self.cases)
        else:
            found = (
                (case, newton(equation, case, self.states[case], accuracy.patience)) for case in self.cases
            )
        for case, solution in found:
            self.states[case], self._residuals[case] = solution

    def _solved(
        self,
        loads: dict[int, np.ndarray],
        guesses: list[np.ndarray],
        accuracy: Accuracy,
        *,
        transpose: bool = False,
    ) -> Iterator[tuple[int, Solution]]:
        """Each load case in ``loads`` with its solution. Cases that share a solver are solved together."""
        for solver in self.equation.distinct_solvers:
            if cases := [case for case in loads if self.equation.solvers[case] is solver]:
                given = [loads[case] for case in cases], [guesses[case] for case in cases]
                yield from zip(cases, solver.solve_all(*given, accuracy, transpose=transpose))

    def select(self, case: int) -> np.ndarray:
        """Put a load case's state into ``u``. Returns its array, ghosts included."""
        return self.equation.set_state(case, self.states[case])

    def pencil[T: Pencil](self, name: str, make: Callable[[], T]) -> T:
        """The eigenproblem of that name, which ``make`` gives if nobody has asked for it yet."""
        if name not in self.pencils:
            self.pencils[name] = make()
        return cast(T, self.pencils[name])

    def eigenvalues(
        self, pencil: Pencil, wanted: int
    ) -> tuple[np.ndarray, Callable[[np.ndarray, Partials], None]]:
        """The ``wanted`` or more largest eigenvalues, and a function that adds their weighted partials."""
        spectrum = pencil.spectrum
        if pencil.solved != self.version or wanted > pencil.wanted:
            pencil.wanted = max(pencil.wanted, wanted)
            self.select(pencil.case or 0)
            spectrum.solve(
                self.equation.solvers[pencil.case or 0], pencil.wanted, self._accuracy, pencil.floor()
            )
            pencil.solved = self.version
        values, modes = spectrum.values, spectrum.modes

        def pull(weights: np.ndarray, partials: Partials) -> None:
            self.select(pencil.case or 0)
            for index in np.flatnonzero(weights):
                mode = self.with_ghosts(modes[index])
                by_control, by_state = pencil.slopes(mode)
                by_control = by_control - values[index] * self.equation.matrix_sensitivity(mode)
                if relief := self.equation.solvers[pencil.case or 0].subspace.relief:
                    by_control -= 2 * relief.sensitivity(spectrum.other.times(modes[index]), mode)
                partials.add(weights[index], by_control, pencil.case or 0, by_state)

        return values, pull

    def no_partials(self) -> Partials:
        """New partial derivatives that are all zero, to add terms to."""
        return Partials(np.zeros(spaces.num_owned(self.equation.control.space)))

    def derivative(self, partials: Partials, tolerance: float = 0.0) -> tuple[float, np.ndarray]:
        """A response's correction for the solver's error, and its sensitivity, by the adjoint method.

        That correction leaves an error of the second order. It is NaN where there is no derivative.
        The adjoints are as accurate as the states, unless ``tolerance`` is looser.
        """
        correction = 0.0
        gradient = partials.by_control
        accuracy = self._accuracy.to(max(tolerance, self._accuracy.tolerance))
        unknown = {}
        for case, by_state in partials.by_state.items():
            operator, subspace = self.equation.solvers[case].operator, self.equation.solvers[case].subspace
            if subspace.relief:
                gradient -= subspace.relief.sensitivity(by_state, self.select(case))
            subspace.project_load(by_state)
            if anywhere(self._comm, not np.isfinite(by_state).all()):
                return math.nan, gradient
            self_adjoint = self.equation.linear and operator.symmetric
            ratio = self._ratio(by_state, self._loads[case]) if self_adjoint else None
            if ratio is None:
                unknown[case] = by_state
            else:
                self.adjoints[case] = self.states[case] if ratio == 1 else ratio * self.states[case]
        self.adjoint_solves += len(unknown)
        for case, (adjoint, _) in self._solved(unknown, self.adjoints, accuracy, transpose=True):
            self.adjoints[case] = adjoint
        for case in partials.by_state:
            correction += self.adjoints[case] @ self._residuals[case]
            self.select(case)
            adjoint = self.with_ghosts(self.adjoints[case])
            gradient -= self.equation.sensitivity(adjoint)
            if relief := self.equation.solvers[case].subspace.relief:
                gradient += relief.sensitivity(self.equation.reactions(case), adjoint)
        return float(self._comm.allreduce(correction)), gradient

    def with_ghosts(self, own: np.ndarray) -> np.ndarray:
        """A vector of own unknowns, extended by its ghost values; valid until the next call."""
        self._ghosted.array[: len(own)] = own
        self._ghosted.scatter_forward()
        return self._ghosted.array

    def function(self, values: np.ndarray, name: str) -> Any:
        """A new DOLFINx function on the state's space, from this rank's own values."""
        result = dolfinx.fem.Function(self.model.space, name=name)
        result.x.array[:] = self.with_ghosts(values[: len(self.states[0])])
        return result

    def title(self, case: int) -> str:
        """The name of a load case, as the subject of a sentence in a message."""
        return f"Load case {case + 1} of {len(self.cases)}" if len(self.cases) > 1 else "The problem"

    def _ratio(self, first: np.ndarray, second: np.ndarray) -> float | None:
        """The factor c for which ``first`` is c times ``second``, or None if they are not parallel."""
        if not anywhere(self._comm, not np.array_equal(first, second)):
            return 1.0
        both, square = total(self._comm, np.array([first @ second, second @ second]))
        ratio = both / square if square else 0.0
        # Entry by entry, but for what rounding leaves of a lift in the same field.
        operator = self.equation.solvers[0].operator
        typical = operator.norms(first) / math.sqrt(self._ghosted.index_map.size_global)
        slack = 1e-9 * np.abs(first) + 1e-13 * typical[operator.fields]
        return None if anywhere(self._comm, np.any(np.abs(first - ratio * second) > slack)) else ratio

    def require_loads(self) -> None:
        """Raise unless something drives the state in every load case. The first call changes the design."""
        if self._has_loads:
            return
        self.set_design(1 / math.e, float(self.penalty.value))  # no round number, at which a load may vanish
        model, idle = self.model, []
        for case in self.cases:
            lift = model.dirichlet_of(case).lift
            varied = np.ptp(self._comm.allgather((lift.min(), lift.max()))) > 0
            # Rounding leaves a trace of a level, far below what a ripple of that size would do.
            # Stored matrices never see the level, which then leaves one only where it has an effect.
            ripple = model.level * np.cos(np.arange(len(self.states[case])) * (not self.equation.stored))
            noise = 1e-14 * np.abs(self.equation.imbalance(case, ripple)).max(initial=0) if model.level else 0
            if not varied and not anywhere(self._comm, np.any(np.abs(self.equation.imbalance(case)) > noise)):
                idle.append(case)
        if idle and (len(idle) == len(self.cases) or not model.case_names):  # a deck's may load a support
            raise InputError(
                f"{self.title(idle[0])} has no load: nothing drives the state, or it all acts where the "
                "state is fixed. Give a force, source, flux or velocity."
            )
        self._has_loads = True

"""The eigenproblems of a solid, A φ = μ K φ, with the derivatives of φᵀAφ."""

from abc import ABC, abstractmethod
from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.mesh import spaces
from pcbb_fem.physics import symbolic
from pcbb_fem.solve.cell_matrices import CellMatrices
from pcbb_fem.solve.equations import StateEquation
from pcbb_fem.solve.forms import VectorForm
from pcbb_fem.solve.operators import AssembledOperator, Operator, StoredOperator
from pcbb_fem.solve.spectrum import Spectrum


class Pencil(ABC):
    """An eigenproblem A φ = μ K φ. Its methods are collective, and expect the state of ``case`` in ``u``.

    Attributes:
        case: The load case whose state A depends on, if any.
        wanted: The most modes that anyone has asked for.
        solved: The ``Analysis.version`` of the design that the spectrum belongs to.
    """

    case: int | None = None

    def __init__(self, equation: StateEquation, form: ufl.Form, other: Operator) -> None:
        self.spectrum = Spectrum(other)
        self.wanted = 0
        self.solved = -1
        self._equation = equation
        self._mode = dolfinx.fem.Function(equation.model.space)
        self._energy = ufl.replace(form, dict.fromkeys(form.arguments(), self._mode))

    def floor(self) -> float:
        """The eigenvalue μ below which modes are spurious."""
        return 0.0

    @abstractmethod
    def slopes(self, mode: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The derivatives of φᵀAφ by the density and by the state, for a mode with its ghosts."""


class Vibration(Pencil):
    """The eigenproblem of free vibration: A is the mass matrix, and μ is 1 / ω²."""

    def __init__(self, equation: StateEquation) -> None:
        model = equation.model
        self._solid, self._space = model.require_solid("frequency()"), model.space
        self._form = self._solid.inertia(
            ufl.TrialFunction(model.space), ufl.TestFunction(model.space), equation.rho
        )
        self._equation = equation
        super().__init__(equation, self._form, self._operator())
        self._by_control = None if self._cells else equation.control.derivative(self._energy)

    def _operator(self) -> Operator:
        equation, model, masses = self._equation, self._equation.model, self._solid.masses
        self._cells = (
            None if equation.plain else CellMatrices.of(model.mesh, self._form, equation.rho, masses)
        )
        if self._cells:
            return StoredOperator(model.mesh, model.space, model.fixed, self._cells)
        lumps = sum(
            (spaces.add_up(model.space, *rows) for rows in masses), np.zeros(spaces.num_owned(model.space))
        )
        return AssembledOperator(model.mesh, model.space, model.fixed, self._form, lumps)

    def floor(self) -> float:
        if self._cells and self._cells.data.changed():
            self.spectrum.other = self._operator()
        return 0.0

    def slopes(self, mode: np.ndarray) -> tuple[np.ndarray, None]:
        if self._cells:
            return self._cells.sensitivity(mode, mode), None
        assert self._by_control is not None
        self._mode.x.array[:] = mode
        return self._by_control.assemble(), None

    def probe(self) -> np.ndarray:
        """Cell values that tell one distribution of mass from another."""
        attached = self._equation.model.mesh.comm.allreduce(sum(rows.sum() for _, rows in self._solid.masses))
        return self._solid.cell_masses() * (1 + attached)


class Stability(Pencil):
    """The buckling eigenproblem: A is minus a load case's stress stiffness, and μ is 1 / load factor."""

    def __init__(self, equation: StateEquation, penalty: Any, case: int) -> None:
        model, u, rho = equation.model, equation.u, equation.rho
        mesh, space, solid = model.mesh, model.space, model.require_solid("buckling()")
        form = -solid.stress_stiffness(u, ufl.TrialFunction(space), ufl.TestFunction(space), rho, penalty)
        other = AssembledOperator(
            mesh,
            space,
            model.dirichlet_of(case).fixed,
            form,
            np.zeros(spaces.num_owned(space)),
            symmetric=True,
        )
        super().__init__(equation, form, other)
        self.case = case
        self._by_control = equation.control.derivative(self._energy)
        self._by_state = VectorForm(
            mesh.comm, symbolic.derivative(self._energy, u, ufl.TestFunction(space)), space
        )
        strain = ufl.sym(ufl.grad(u))
        squares = rho**3 * ufl.inner(strain, strain) * ufl.TestFunction(mesh.cell_space) * mesh.dx(degree=1)
        self._strains = VectorForm(mesh.comm, squares, mesh.cell_space)

    def floor(self) -> float:
        """The μ of spurious modes: half the typical strain. At unit strain any mesh buckles cell by cell."""
        mesh = self._equation.model.mesh
        density = self._equation.rho.x.array[: mesh.num_own]
        return (
            float(
                np.sqrt(
                    mesh.mean(self._strains.assemble() / mesh.cell_volumes) / (mesh.mean(density**3) or 1)
                )
            )
            / 2
        )

    def slopes(self, mode: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._mode.x.array[:] = mode
        return self._by_control.assemble(), self._by_state.assemble()

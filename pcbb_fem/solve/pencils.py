"""The eigenproblems of a solid, A φ = μ K φ, with the derivatives of φᵀAφ."""

from abc import ABC, abstractmethod
from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import spaces
from pcbb_fem.physics import symbolic
from pcbb_fem.solve.equations import StateEquation
from pcbb_fem.solve.forms import VectorForm
from pcbb_fem.solve.inertia import MassMatrix
from pcbb_fem.solve.operators import AssembledOperator, Operator
from pcbb_fem.solve.spectrum import Spectrum


class Pencil(ABC):
    """An eigenproblem A φ = μ K φ. Its methods are collective, and expect the state of ``case`` in ``u``.

    Attributes:
        case: The load case whose state A depends on, if any.
        wanted: The most modes that anyone has asked for.
        solved: The ``Analysis.version`` of the design that the spectrum belongs to.
    """

    case: int | None = None

    def __init__(self, equation: StateEquation, other: Operator | MassMatrix) -> None:
        self.spectrum = Spectrum(other, spaces.num_owned(equation.model.space))
        self.wanted = 0
        self.solved = -1
        self._equation = equation

    def floor(self) -> float:
        """The eigenvalue μ below which modes are spurious."""
        return 0.0

    @abstractmethod
    def slopes(self, mode: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The derivatives of φᵀAφ by the density and by the state, for a mode with its ghosts."""


class Vibration(Pencil):
    """The eigenproblem of free vibration: A is the mass matrix, and μ is 1 / ω²."""

    def __init__(self, equation: StateEquation) -> None:
        self._solid = equation.model.require_solid("frequency()")
        if (joints := equation.model.dirichlet_of(0).multipoint) and joints.sprung_mass:
            raise InputError(
                f"{joints.sprung_mass} hangs on springs, and frequency() does not have its own vibration. "
                "Attach it rigidly, or mesh its mount."
            )
        self._mass = equation.mass_matrix(0)
        super().__init__(equation, self._mass)

    def slopes(self, mode: np.ndarray) -> tuple[np.ndarray, None]:
        return self._mass.sensitivity(mode, mode), None

    def probe(self) -> np.ndarray:
        """Cell values that tell one distribution of mass from another."""
        return self._solid.cell_masses() * (1 + self._mass.attached())


class Stability(Pencil):
    """The buckling eigenproblem: A is minus the stress and load stiffness, and μ is 1 / load factor."""

    def __init__(self, equation: StateEquation, penalty: Any, case: int) -> None:
        model, u, rho = equation.model, equation.u, equation.rho
        mesh, space, solid = model.mesh, model.space, model.require_solid("buckling()")
        arguments = ufl.TrialFunction(space), ufl.TestFunction(space)
        form = -solid.stress_stiffness(u, *arguments, rho, penalty)
        for pressure in model.pressures[case]:
            form -= solid.pressure_stiffness(*pressure(), *arguments, rho)
        other = AssembledOperator(
            mesh,
            space,
            model.dirichlet_of(case).fixed,
            form,
            np.zeros(spaces.num_owned(space)),
            symmetric=True,
        )
        super().__init__(equation, other)
        self.case = case
        self._mode = dolfinx.fem.Function(space)
        self._energy = ufl.replace(form, dict.fromkeys(arguments, self._mode))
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

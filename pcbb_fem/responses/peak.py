"""The largest value of an expression at the cells' centres."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.physics import symbolic, values
from pcbb_fem.physics.model import call_with
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, Evaluator, ResponseValue, cases_of, p_norm
from pcbb_fem.responses.integral import OwnFunction
from pcbb_fem.responses.response import Response
from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.solve.analysis import Analysis, Partials
from pcbb_fem.solve.cell_matrices import CellMatrices
from pcbb_fem.solve.cellwise import has_few_kinds
from pcbb_fem.solve.forms import VectorForm, over_some_cells
from pcbb_fem.solve.functional import stored_hessian

type Regions = regions.Region | list[regions.Region] | None


def peak(function: Callable[..., Any]) -> Response:
    """The largest value at a cell's centre of the UFL scalar ``function(u, rho)``."""
    return _Peak(function)


class _Peak(OwnFunction):
    case_reduction = "max"

    def evaluator(self, analysis: Analysis) -> Evaluator:
        arguments = {"u": analysis.u, "rho": analysis.rho}
        expression = call_with("function of peak(...)", self.function, arguments, analysis.penalty)
        if (
            not values.is_ufl(expression)
            or expression.ufl_shape
            or ufl.algorithms.extract_arguments(expression)
        ):
            raise InputError(
                "The function of peak(...) must return a UFL scalar, with no measure such as dx."
            )
        return CellPeak(analysis, expression, cases_of(analysis, None))


def counted_cells(
    mesh: Domain, region: Regions, exclude: Regions, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Flags on the own cells in which the peak ``name`` is looked for, and on those excluded. Collective."""
    inside = np.ones(mesh.num_own, dtype=bool) if region is None else regions.touched(mesh, region)
    excluded = inside & regions.touched(mesh, exclude)
    counted = inside & ~excluded
    if not mesh.origin and not anywhere(mesh.comm, counted.any()):  # a part may have no material there
        raise InputError(f"exclude leaves no cell for {name} to look at. Exclude less.")
    return counted, excluded


class CellPeak(Evaluator):
    """The peak over the cells, in each load case. A vector has ``cells`` only, for a subclass to reduce."""

    is_smooth_sum, has_cells = False, True

    def __init__(self, analysis: Analysis, expression: Any, cases: Sequence[int]) -> None:
        super().__init__(analysis)
        mesh, u, rho = analysis.mesh, analysis.u, analysis.rho
        self.cases = cases
        centre, test = mesh.dx(degree=1), ufl.TestFunction(mesh.cell_space)
        if analysis.equation.control.is_shape:
            # A cell's size must not count, since it changes. The local constraints of a part are at nodes.
            expression, self.has_cells = expression / abs(ufl.JacobianDeterminant(mesh.dolfinx)), False
            self._sizes: Any = 1 / math.factorial(mesh.dim)
        else:
            self._sizes = VectorForm(mesh.comm, test * centre, mesh.cell_space).assemble()
        self._shape = expression.ufl_shape
        if self._shape:
            space = dolfinx.fem.functionspace(mesh.dolfinx, ("DG", 0, self._shape))
            self._sizes = np.reshape(self._sizes, (-1, 1))
            self._values = VectorForm(mesh.comm, ufl.dot(expression, ufl.TestFunction(space)) * centre, space)
            self._weight = dolfinx.fem.Function(space)
            weighted = ufl.dot(self._weight, expression) * over_some_cells(mesh, 1)
        else:
            self._values = VectorForm(mesh.comm, expression * test * centre, mesh.cell_space)
            self._weight = dolfinx.fem.Function(mesh.cell_space)
            weighted = self._weight * expression * over_some_cells(mesh, 1)
        space = u.function_space
        self._by_state = VectorForm(
            mesh.comm, symbolic.derivative(weighted, u, ufl.TestFunction(space)), space
        )
        self._by_control = analysis.equation.control.derivative(weighted)
        self.depends_on_density = rho in weighted.coefficients()
        self._expression = expression
        self._quadratic = None if self._shape or self.depends_on_density else self._stored()

    def _stored(self) -> CellMatrices | None:
        """A quadratic expression as cell matrices, if they are of so few kinds that they take no room."""
        equation = self.analysis.equation
        if isinstance(equation.stored, CellMatrices) and has_few_kinds(equation.stored):
            return stored_hessian(equation, self._expression * self.analysis.mesh.dx(degree=1))
        return None

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        return self.peak_of(self.cells(), exponent)

    def cells(self) -> ResponseValue:
        """The expression in each own cell, by load case."""
        analysis, comm, rows = self.analysis, self.analysis.mesh.comm, []
        if self._quadratic and self._quadratic.data.changed():
            self._quadratic = self._stored()
        for case in self.cases:
            analysis.select(case)
            rows.append(self._integrals().reshape(-1, *self._shape) / self._sizes)

        def backward(weights: np.ndarray, partials: Partials) -> None:
            for case, row in zip(self.cases, weights):
                if anywhere(comm, row.any()):
                    analysis.select(case)
                    by_control, by_state = self._slopes((row / self._sizes).ravel())
                    partials.add(1.0, by_control, case, by_state)

        values = np.array(rows)
        return ResponseValue(values, backward, values)

    def _integrals(self) -> np.ndarray:
        """The expression times each own cell's size, at the state in ``u``."""
        if not self._quadratic:
            return self._values.assemble()
        rise = self.analysis.equation.rise()
        return self._quadratic.terms[0].energies(rise, rise, 0.5)

    def _slopes(self, weights: np.ndarray) -> tuple[np.ndarray | float, np.ndarray]:
        """The derivatives of the weighted sum of those, by the control and by the state."""
        if not self._quadratic:
            self._weight.x.array[: len(weights)] = weights
            # A cell without weight may have no derivative, as where a root is taken of zero.
            cells = np.flatnonzero(weights.reshape(self.analysis.mesh.num_own, -1).any(axis=1))
            return self._by_control.once(cells), self._by_state.once(cells)
        self._quadratic.terms[0].set_factors(weights)
        return 0.0, self._quadratic.product(self.analysis.equation.rise())

    def peak_of(self, each: ResponseValue, exponent: float) -> ResponseValue:
        """The peak of a response that has a value in each cell, smoothed by a p-norm."""
        comm, values = self.analysis.mesh.comm, np.where(np.isnan(each.values), np.inf, each.values)
        # So many cells share a peak that a norm is sharp at half the power.
        norms, shares = zip(*(p_norm(comm, row, exponent / 2) for row in values))
        exact = np.max(comm.allgather(values.max(axis=1)), axis=0)
        return ResponseValue(
            np.array(norms), lambda w, into: each.backward(w[:, None] * shares, into), exact, each
        )

"""Flexible GMRES (Saad 1993) for a mixed space, preconditioned field by field with single-space solvers.

A field that is definite gets one multigrid cycle. One that has no stiffness of its own, or that of the other
sign, is a multiplier such as a pressure, and gets an approximation of its Schur complement.
"""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from pcbb_fem.mesh import spaces
from pcbb_fem.solve.krylov import Krylov, Options
from pcbb_fem.solve.operators import Operator
from pcbb_fem.solve.schur import Schur
from pcbb_fem.solve.subspace import Subspace

_RESTART = 80


class Field:
    """One unmixed subspace of a mixed operator, such as the velocity or the pressure.

    Attributes:
        space: The subspace, collapsed.
        dofs: The positions of its own unknowns in the mixed space.
        fixed: For each of its local unknowns, whether it is fixed.
    """

    def __init__(self, whole: Operator, index: int) -> None:
        leaves = list(spaces.leaves(whole.space))
        self._whole = whole
        self.space, dofs = leaves[index]
        self.dofs, self.fixed = dofs[: spaces.num_owned(self.space)], whole.fixed[dofs]
        sizes = [leaf.dofmap.bs for leaf, _ in leaves]
        self._before, self._after = sum(sizes[:index]), sum(sizes[index + 1 :])

    def block(self, other: "Field") -> ufl.Form:
        """The bilinear form of the block with this field's rows and the columns of ``other``."""
        test, trial = self._whole.form.arguments()
        return ufl.replace(self._whole.form, {test: self.embedded(0), trial: other.embedded(1)})

    def embedded(self, number: int) -> Any:
        """The field's test (0) or trial (1) function, padded with zeros to the mixed space's shape."""
        own = ufl.Argument(self.space, number)
        parts = [own[index] for index in np.ndindex(own.ufl_shape)] if own.ufl_shape else [own]
        return ufl.as_vector([0] * self._before + parts + [0] * self._after)

    def sign(self) -> float:
        """The sign of the field's diagonal block; 0 if that block is empty. Collective."""
        whole = self._whole
        probe = np.zeros(whole.own)
        probe[self.dofs] = np.random.default_rng(whole.comm.rank).normal(size=len(self.dofs))
        probe[whole.own_fixed] = 0
        return float(np.sign(whole.comm.allreduce(probe @ whole.times(probe))))


class Split(Krylov):
    """Flexible GMRES with a block-triangular preconditioner. ``solver_for`` makes one field's solver.

    The system is scaled to rows of about unit size, so that no field's units outweigh another's.
    """

    description = "GMRES with multigrid on each field"

    def __init__(
        self, subspace: Subspace, outer: Options, users: Options, solver_for: Callable[..., Any]
    ) -> None:
        own = {"ksp_type": "fgmres", "ksp_gmres_restart": _RESTART, "ksp_max_it": outer["ksp_max_it"]}
        operator = subspace.operator
        super().__init__(operator.comm, own | dict(users))
        self._operator, self._solver_for = operator, solver_for
        self._parts: list[tuple[Field, float, Any]] = []
        self._scales, self._transpose = np.ones(operator.own), False
        weak = weakref.proxy(self)
        self.set_functions(
            operator.own,
            lambda x, y: np.copyto(y, weak.scaled_times(x)),
            lambda b, x: np.copyto(x, weak.scaled_precondition(b)),
        )

    def prepare(self, top: int) -> Krylov:
        """Update each field's solver and scaling to the operator's present values, and return this solver."""
        self._parts = self._parts or self._divide()
        for field, _, solver in self._parts[::-1]:
            solver.refresh()
            sizes = solver.sizes if isinstance(solver, Schur) else solver.operator.row_bounds()
            self._scales[field.dofs] = np.where(sizes > 0, sizes, 1) ** -0.5
        return self

    def solve(self, b: np.ndarray, guess: np.ndarray | None = None, transpose: bool = False) -> np.ndarray:
        self._transpose = transpose
        return self._scales * super().solve(self._scales * b, None if guess is None else guess / self._scales)

    def precondition(self, b: np.ndarray) -> np.ndarray:
        """Apply the preconditioner: one field after the other, each on the residual that is left."""
        operator, x = self._operator, np.zeros(len(b))
        for number, (field, sign, solver) in enumerate(self._parts):
            rest = b - operator.times(x, self._transpose) if number else b
            x[field.dofs] = sign * solver.precondition(rest[field.dofs])
            x[operator.own_fixed] = 0
        return x

    def scaled_times(self, x: np.ndarray) -> np.ndarray:
        """The product of the diagonally scaled matrix with ``x``."""
        return self._scales * self._operator.times(self._scales * x, self._transpose)

    def scaled_precondition(self, b: np.ndarray) -> np.ndarray:
        """Apply the diagonally scaled matrix's preconditioner to ``b``."""
        return self.precondition(b / self._scales) / self._scales

    def _divide(self) -> list[tuple[Field, float, Any]]:
        """The fields with their signs and solvers, the multipliers first."""
        operator = self._operator
        fields = [Field(operator, index) for index, _ in enumerate(spaces.leaves(operator.space))]
        signs = [field.sign() for field in fields]
        main = next(filter(None, signs), 1.0)
        definite = [
            (field, main, self._solver_for(operator.on(field.space, field.fixed, main * field.block(field))))
            for field, sign in zip(fields, signs)
            if sign == main
        ]
        multipliers = [
            (
                field,
                -main,
                Schur(operator.mesh, field.space, field.fixed, [(field.block(f), s) for f, _, s in definite]),
            )
            for field, sign in zip(fields, signs)
            if sign != main
        ]
        return multipliers + definite

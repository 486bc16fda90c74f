"""Multigrid preconditioners: geometric on our own hierarchy, and PETSc's algebraic one."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from pcbb_fem.mesh import spaces
from pcbb_fem.physics.well_posed import rigid_motions
from pcbb_fem.solve.blocks import shell
from pcbb_fem.solve.galerkin import CellwiseCoarsening, Galerkin
from pcbb_fem.solve.hierarchy import coarsenings
from pcbb_fem.solve.krylov import Krylov, Options
from pcbb_fem.solve.operators import Operator, StoredOperator

_COARSEST = {2: 3000, 3: 1500}  # unknowns that every rank factorises for itself

# Scaled by its rows' absolute sums a matrix has no eigenvalue above 1, whatever the contrast.
# Estimated bounds can fall short on a sharp design, and the cycle then turns indefinite.
_SMOOTHER = {
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_pc_type": "jacobi",
}
# Chebyshev steps and the eigenvalues they damp, from the finest level down; the last serves the rest.
# Thin members vanish on coarse levels, which makes those the weak ones, and they are cheap to smooth.
_SWEEPS = [(1, "0.15,1"), (2, "0.1,1"), (10, "0.012,1")]


class GeometricMultigrid:
    """V-cycles with Galerkin operators, from the full mesh or from the first coarse level.

    Attributes:
        prolongations: From each level to the one above, the finest first.
        nested: Whether the first coarse level is a coarser mesh of the part.
    """

    def __init__(self, operator: Operator, outer: Options, users: Options) -> None:
        self._operator = operator
        steps = coarsenings(operator.mesh, operator.space, _COARSEST[operator.mesh.dim] // operator.block)
        self.nested = steps[0].nested
        fixed = operator.fixed[: operator.own]
        self.prolongations = [
            step.prolongation(operator.block, None if i else fixed) for i, step in enumerate(steps)
        ]
        # Smoothers other than ours may want to see the entries, and only PETSc's matrices can be transposed.
        self._explicit = not operator.symmetric or any(
            name.startswith("mg_levels") and "pc_" in name for name in users
        )
        self._cellwise = None
        if isinstance(operator, StoredOperator) and not self._explicit:
            self._cellwise = CellwiseCoarsening.of(operator, steps[0])
        self._products: list[Any] = [self._cellwise or Galerkin(operator.blocks(), steps[0])]
        for step in steps[1:]:
            self._products.append(Galerkin(self._products[-1].result, step))
        self._options = {
            **outer,
            **_SMOOTHER,
            "mg_levels_pc_jacobi_type": "rowl1" if self._explicit else "diagonal",
            "pc_type": "mg",
            "pc_mg_galerkin": "none",
            "mg_coarse_ksp_type": "preonly",
            "mg_coarse_pc_type": "redundant",
            "mg_coarse_redundant_pc_type": "lu",
            "mg_coarse_redundant_pc_factor_zeropivot": 1e-300,
            **users,
        }
        self._shells: list[Any] = []
        self._solvers: dict[int, Krylov] = {}

    @property
    def description(self) -> str:
        """What this is, for people."""
        kind = "geometric multigrid" if self.nested else "multigrid on an auxiliary grid"
        return f"{'matrix-free ' if self._cellwise else ''}{kind}, {len(self._products) + 1} levels"

    def prepare(self, top: int) -> Krylov:
        """The solver for level ``top``, with the operator's present values."""
        levels: list[Any] = [self._operator if self._cellwise else self._operator.blocks()]
        levels += [product.update() for product in self._products]
        if self._explicit:
            matrices = [level.assembled() for level in levels[:-1]]
        else:
            self._shells = self._shells or [shell(level) for level in levels[:-1]]
            matrices = self._shells.copy()
            for matrix in matrices:
                matrix.assemble()  # tells the smoothers that it has changed
        # Supports and auxiliary grids can make coarse functions dependent; a slight shift hides that.
        matrices.append(levels[-1].assembled(shift=1e-13))
        if top not in self._solvers:
            self._solvers[top] = self._build(matrices[top:][::-1], top)
        solver = self._solvers[top]
        solver.set_matrix(matrices[top])
        return solver

    def _build(self, matrices: list[Any], top: int) -> Krylov:
        options = dict(self._options)
        for depth, level in enumerate(range(len(matrices) - 1, 0, -1), start=top):
            # An auxiliary grid is a long step down, which one sweep does not bridge.
            sweep = _SWEEPS[min(max(depth, 0 if self.nested else 1), len(_SWEEPS) - 1)]
            for name, value in zip(("ksp_max_it", "ksp_chebyshev_eigenvalues"), sweep):
                options.setdefault(f"mg_levels_{level}_{name}", options.get(f"mg_levels_{name}", value))
        solver = Krylov(self._operator.comm, options)
        cycle = solver.ksp.getPC()
        cycle.setType("mg")
        cycle.setMGLevels(len(matrices))
        for level, matrix in enumerate(matrices):
            cycle.getMGSmoother(level).setOperators(matrix)
            if level:
                cycle.setMGInterpolation(level, self.prolongations[-level])
        return solver


class AlgebraicMultigrid:
    """Smoothed aggregation with rigid-body modes. Its interpolation is kept until convergence slows."""

    def __init__(self, operator: Operator, outer: Options, users: Options) -> None:
        self._operator = operator
        self._options = {
            **outer,
            "pc_type": "gamg",
            "pc_gamg_threshold": 0.01,
            "pc_gamg_reuse_interpolation": True,
            "mg_levels_ksp_type": "richardson",
            "mg_levels_ksp_max_it": 1,
            "mg_levels_pc_type": "sor",
            **users,
        }
        self.description = (
            "algebraic multigrid" if self._options["pc_type"] == "gamg" else "the user's preconditioner"
        )
        self._solver: Krylov | None = None
        self._fresh_iterations = 0

    def prepare(self, top: int) -> Krylov:
        """The solver, with the operator's present values."""
        operator, matrix = self._operator, self._operator.matrix()
        if self._solver is not None:
            latest = self._solver.ksp.getIterationNumber()
            self._fresh_iterations = self._fresh_iterations or latest
            if latest > 1.5 * self._fresh_iterations + 10:
                self._solver.ksp.destroy()
                self._solver = None
        if self._solver is None:
            if operator.block == operator.mesh.dim and spaces.is_lagrange(operator.space):
                matrix.setNearNullSpace(_rigid_body_modes(operator, matrix))
            self._solver, self._fresh_iterations = Krylov(operator.comm, self._options), 0
        self._solver.set_matrix(matrix)
        return self._solver


def _rigid_body_modes(operator: Operator, matrix: Any) -> Any:
    lower, upper = operator.mesh.bounding_box
    points = spaces.node_points(operator.mesh, operator.space)[: operator.own // operator.block]
    modes = rigid_motions((points - (lower + upper) / 2) / np.linalg.norm(upper - lower)).reshape(
        operator.own, -1
    )
    modes = modes @ np.linalg.inv(np.linalg.cholesky(operator.comm.allreduce(modes.T @ modes))).T
    vectors = [matrix.createVecRight() for _ in modes.T]
    for vector, mode in zip(vectors, modes.T):
        vector.array[:] = mode
    return PETSc.NullSpace().create(vectors=vectors, comm=operator.comm)

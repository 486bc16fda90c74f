"""Multigrid preconditioners: geometric on our own hierarchy, and PETSc's algebraic one."""

import copy
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from petsc4py import PETSc

from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.grids import PointsInGrid
from pcbb_fem.physics.joints.motions import rigid_motions
from pcbb_fem.runtime.parallel import total
from pcbb_fem.solve import cellwise
from pcbb_fem.solve.bordered import BorderedTerm, Factorisation, TermCoarsening, WithTerm
from pcbb_fem.solve.cycle import Coarsest, Cycle, Sweeps
from pcbb_fem.solve.galerkin import Galerkin, Through, Transfer
from pcbb_fem.solve.hierarchy import Coarsening, coarsenings
from pcbb_fem.solve.krylov import ExtrapolatingCg, Krylov, Options, direct_options
from pcbb_fem.solve.multi_rhs import WIDTH, MultiRhsProduct
from pcbb_fem.solve.operators import Operator, StoredOperator
from pcbb_fem.solve.product import Product
from pcbb_fem.solve.subspace import Subspace

_COARSEST = {2: 3000, 3: 1500}  # unknowns that every rank factorises for itself
_FACTORISED = {
    "ksp_type": "preonly",
    "pc_type": "redundant",
    "redundant_pc_type": "lu",
    "redundant_pc_factor_zeropivot": 1e-300,
}
# A part is slender, so its vertices are cheap to factorise, while a grid laid over it joins its members.
_COARSEST_OF_A_PART = 100_000
SHIFT = 1e-13  # supports and auxiliary grids can make coarse functions dependent, which this hides
_DRIFT = 0.05  # the root mean square of the rows' relative changes
# The nodes from which a level below the first coarse one is smeared too. It costs 7% more iterations, which
# on a smaller level is more than the quicker products save.
_SMEARED_FROM = 3000
_FIRMNESS = 1.0  # of the constraints in the cycle, over the stiffness of their nodes
# From the finest level down; the last serves the rest.
# Thin members vanish on coarse levels, which makes those the weak ones, and they are cheap to smooth.
_SWEEPS = [Sweeps(1, 0.15), Sweeps(2, 0.1), Sweeps(10, 0.012)]


class Hierarchy:
    """A multigrid hierarchy of Galerkin operators. A solve starts on the full mesh or one level below.

    Attributes:
        nested: Whether the first coarse level is a coarser mesh of the part.
        matrix_free: Whether the finest matrix is never assembled.
    """

    def __init__(self, subspace: Subspace, outer: Options, users: Options) -> None:
        self._subspace = subspace
        self._operator = operator = subspace.operator
        self._options = {**outer, **users}
        self._solvers = dict[int, Krylov]()
        coarsest = _COARSEST_OF_A_PART if operator.mesh.origin else _COARSEST[operator.mesh.dim]
        steps = coarsenings(operator.mesh, operator.space, coarsest // operator.block)
        self.nested = steps[0].nested
        self._products = self._first_levels(steps)
        self.matrix_free = bool(self._products)
        self._takes_multi_rhs = not self.matrix_free or steps[0].in_cell is not None
        for step in steps[len(self._products) :]:
            self._products.append(
                Galerkin(self._products[-1].result if self._products else operator.blocks(), step)
            )
        self._term_coarsenings: list[TermCoarsening] = []
        if subspace.multipoint:
            nodes = subspace.multipoint.nodes
            for step, product in zip(steps, self._products):
                self._term_coarsenings.append(TermCoarsening(nodes, step, product.transfer.layout))
                nodes = self._term_coarsenings[-1].nodes
        # One sweep bridges neither the long step down to an auxiliary grid, nor a part's uneven cells.
        first = int(not self.nested or bool(operator.mesh.origin))
        self._sweeps = [_SWEEPS[min(max(i, first), len(_SWEEPS) - 1)] for i in range(len(steps))]
        self._transfer, self._coarse = self._products[0].transfer, self._products[0].result

    @property
    def description(self) -> str:
        """The kind of multigrid and its number of levels, for logs and messages."""
        kind = "geometric multigrid" if self.nested else "multigrid on an auxiliary grid"
        return f"{'matrix-free ' * self.matrix_free}{kind}, {len(self._products) + 1} levels"

    def solved(self, solver: Krylov, b: np.ndarray) -> np.ndarray:
        """Restrict a load on the full mesh, solve on the first coarse level, and prolong the solution."""
        return self._prolonged(solver.solve(self._restricted(b).copy()))

    def _restricted(self, b: np.ndarray) -> np.ndarray:
        fine = self._transfer.fine
        fine.cleared()[: len(b)] = b
        return self._transfer.restricted(fine.target.array, self._coarse)

    def _prolonged(self, x: np.ndarray) -> np.ndarray:
        fine = self._transfer.fine
        self._transfer.add_prolonged(self._coarse.spread(x), result := np.zeros(len(fine.fixed)))
        return self._subspace.project(result[: fine.own])

    def _first_levels(self, steps: list[Coarsening]) -> list[Any]:
        """The leading coarse levels that are made from cell matrices, not from an assembled finer level."""
        raise NotImplementedError

    def _updated(self) -> list[Any]:
        """The levels, with the operator's present values."""
        fine = self._operator if self.matrix_free else self._operator.blocks()
        return [fine, *(product.update() for product in self._products)]


class GeometricMultigrid(Hierarchy):
    """Geometric multigrid by our own V-cycle, for a symmetric matrix.

    Attributes:
        matrix: The operator on the finest level, as it acts on admissible vectors.
    """

    def __init__(self, subspace: Subspace, outer: Options, users: Options) -> None:
        super().__init__(subspace, outer, users)
        operator = subspace.operator
        self._terms: list[BorderedTerm] = []
        self._sizes: Any = np.inf  # the logarithms of the rows' sizes, when the coarse levels were made
        self._kind = Krylov if users else ExtrapolatingCg
        options = direct_options(operator.comm, True)
        if not (operator.mesh.origin or subspace.multipoint):  # the one is large, and the other needs pivots
            # In 3D the factors are dense enough for MUMPS to make them twice as quickly.
            redundant = {f"redundant_{name}": value for name, value in options.items()}
            options = _FACTORISED | (redundant if operator.mesh.dim == 3 else {})
        self._factors = Factorisation(operator.comm, options)
        self._link([product.transfer for product in self._products], self._products[-1].result, 1)

    def _link(self, transfers: list[Transfer], coarsest: Product, width: int) -> None:
        self.matrix = self._subspace.restricted(transfers[0].fine)
        if self._subspace.multipoint:
            transfers = [each.to(WithTerm(each.fine, self._terms, i)) for i, each in enumerate(transfers)]
        self._cycles: list[Any] = [Coarsest(coarsest, self._factors, width)]
        for transfer, sweeps in zip(transfers[::-1], self._sweeps[::-1]):
            self._cycles.insert(0, Cycle(transfer, sweeps, self._cycles[0]))
        self._transfer = transfers[0]
        self._coarse = self._cycles[1].matrix
        self._solvers = {}
        self._scaled_from = len(transfers)  # the first level whose smoother is up to date

    @cached_property
    def multi_rhs(self) -> "GeometricMultigrid | None":
        """A view of this cycle for multiple right-hand sides; None unless its products are memory-bound."""
        if not self._takes_multi_rhs:
            return None
        other = copy.copy(self)
        transfers = [
            product.transfer.to(MultiRhsProduct(product.transfer.fine)) for product in self._products
        ]
        other._link(transfers, MultiRhsProduct(self._products[-1].result), WIDTH)  # noqa: SLF001
        return other

    def prepare(self, top: int) -> Krylov:
        """Update all levels to the operator's present values, and return the solver for level ``top``."""
        if term := self._subspace.penalty(_FIRMNESS):
            self._terms[:] = accumulate(
                self._term_coarsenings, lambda fine, step: step.of(fine), initial=term
            )
        if self._is_outdated():
            self._factors.set_matrix(self._updated()[-1].assembled(SHIFT), *self._terms[-1:])
        for view in filter(None, (self, vars(self).get("multi_rhs"))):
            view._scaled_from = len(self._cycles) - 1  # noqa: SLF001
        return self.solver(top)

    def _is_outdated(self) -> bool:
        """Whether the coarse levels have to be made again. A part's serve while its nodes move little."""
        operator = self._operator
        if not operator.mesh.origin:
            return True
        sizes = np.log(operator.row_bounds() + 1e-300)
        drift, count = total(operator.comm, np.array([np.sum((sizes - self._sizes) ** 2), len(sizes)]))
        if is_outdated := bool(drift > _DRIFT**2 * count):
            self._sizes = sizes
        return is_outdated

    def solver(self, top: int) -> Krylov:
        """The Krylov solver for level ``top``, once ``prepare`` has updated the levels."""
        for cycle in self._cycles[top : self._scaled_from]:
            cycle.refresh()
        self._scaled_from = min(top, self._scaled_from)
        if top not in self._solvers:
            cycle, smeared = self._cycles[top], top and isinstance(self._products[0], cellwise.Smeared)
            multiply, precondition = cycle.matrix.multiply, cycle.apply
            if top == 0:
                multiply, precondition = self.matrix.multiply, self._subspace.preconditioner(cycle.apply)
            elif not self._subspace.is_plain:
                multiply = self._through_subspace
            elif smeared:
                multiply = Through(self._transfer, self._coarse).multiply
            self._solvers[top] = self._kind(self._operator.comm, self._options)
            self._solvers[top].set_functions(cycle.matrix.own, multiply, precondition)
        return self._solvers[top]

    def _through_subspace(self, x: np.ndarray, result: np.ndarray) -> None:
        """The product with the first coarse level's matrix, for its functions as they are made admissible."""
        fine = self._prolonged(x)
        result[:] = self._restricted(self.matrix.multiply(fine, np.empty_like(fine)))

    def _first_levels(self, steps: list[Coarsening]) -> list[Any]:
        operator, first = self._operator, steps[0]
        if not isinstance(operator, StoredOperator) or not cellwise.is_light(operator.cells):
            return []
        if first.in_cell is not None:
            return [cellwise.on_vertices(operator, operator.cells.terms, first)]
        levels: list[Any] = []
        fine: Any = operator
        terms, grid = operator.cells.terms, first.grid
        for step, below in zip(steps, [*steps[1:], None]):
            may_smear = bool(below) and (not levels or step.count > _SMEARED_FROM)
            level = grid and cellwise.on_grid(fine, terms, step, grid, may_smear=may_smear)
            levels += [level] if level else []
            if not isinstance(level, cellwise.Smeared):
                break
            assert below and below.grid
            fine, terms, grid = level.result, level.result.terms, PointsInGrid(below.grid.axes, level.points)
        return levels


class PetscMultigrid(Hierarchy):
    """Geometric multigrid by PETSc's cycle on assembled matrices: transposable, and open to options."""

    def prepare(self, top: int) -> Krylov:
        """Update all levels to the operator's present values, and return the solver for level ``top``."""
        *levels, coarsest = self._updated()
        matrices = [*(level.assembled() for level in levels), coarsest.assembled(SHIFT)]
        if top not in self._solvers:
            self._solvers[top] = self._build(matrices[top:][::-1])
        self._solvers[top].set_matrix(matrices[top])
        return self._solvers[top]

    def _first_levels(self, steps: list[Coarsening]) -> list[Any]:
        operator, fixed = self._operator, self._operator.fixed[: self._operator.own]
        self._prolongations = [
            s.prolongation(operator.block, None if i else fixed) for i, s in enumerate(steps)
        ]
        return []

    def _build(self, matrices: list[Any]) -> Krylov:
        options = {
            "pc_type": "mg",
            "pc_mg_galerkin": "none",
            "mg_levels_ksp_type": "chebyshev",
            "mg_levels_pc_type": "jacobi",
            "mg_levels_pc_jacobi_type": "rowl1",
            **{f"mg_coarse_{name}": value for name, value in _FACTORISED.items()},
            **self._options,
        }
        for level in range(1, len(matrices)):
            sweeps = self._sweeps[-level]
            for name, value in (
                ("ksp_max_it", sweeps.count),
                ("ksp_chebyshev_eigenvalues", f"{sweeps.lowest},1"),
            ):
                options.setdefault(f"mg_levels_{level}_{name}", options.get(f"mg_levels_{name}", value))
        solver = Krylov(self._operator.comm, options)
        cycle = solver.ksp.getPC()
        cycle.setType("mg")
        cycle.setMGLevels(len(matrices))
        for level, matrix in enumerate(matrices):
            cycle.getMGSmoother(level).setOperators(matrix)
            if level:
                cycle.setMGInterpolation(level, self._prolongations[-level])
        return solver


def geometric(subspace: Subspace, outer: Options, users: Options) -> Hierarchy:
    """Geometric multigrid: our own cycle, or PETSc's for an unsymmetric matrix or non-KSP options."""
    own = subspace.operator.symmetric and all(name.startswith("ksp_") for name in users)
    return (GeometricMultigrid if own else PetscMultigrid)(subspace, outer, users)


class AlgebraicMultigrid:
    """Smoothed aggregation multigrid (Vaněk, Mandel and Brezina 1996) with rigid-body modes, by PETSc.

    Its interpolation is kept until convergence slows.
    """

    def __init__(self, subspace: Subspace, outer: Options, users: Options) -> None:
        self._operator = subspace.operator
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
        """The Krylov solver, with its preconditioner set up for the operator's present values."""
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

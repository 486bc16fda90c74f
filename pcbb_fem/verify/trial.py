"""One mesh of the part, with the physics stated again on it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np

from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.mesh.mesh import domain_of
from pcbb_fem.part.body import Body
from pcbb_fem.physics.general import model_of
from pcbb_fem.physics.model import Model
from pcbb_fem.physics.values import interpolate
from pcbb_fem.responses.limits import Constraint, ConstraintValue
from pcbb_fem.responses.nodal_stress import NodalStress
from pcbb_fem.responses.response import Limit
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.solve.analysis import Analysis
from pcbb_fem.verify.reconstruction import Reconstruction

ACCURATE, ROUGH = 1e-5, 1e-3  # the solver's tolerances


class Trial:
    """A mesh of a shape, analysed and checked against the limits. All methods are collective.

    Args:
        source: The geometry.
        shape: The shape's coefficients.
        body: Its mesh.
        limits: What has to hold.
        options: The linear solver's.
        guess: Where the solver starts, as ``states`` gives it.
        near: Or the analysis of a like part or design, whose last state it starts from.
        tolerance: The solver's.

    Attributes:
        design: The model that was optimised.
        mesh: The body's mesh.
        density: 1 or 0 for each own cell.
        failure: Why the part cannot be analysed, if it cannot.
        constraints: One for each limit, with its value in ``values``. Empty after a failure.
    """

    def __init__(
        self,
        source: Reconstruction,
        shape: np.ndarray,
        body: Body,
        limits: Sequence[Limit],
        options: Any,
        *,
        guess: np.ndarray | None = None,
        near: Analysis | None = None,
        tolerance: float = ACCURATE,
    ) -> None:
        self.source = source
        self.shape = shape
        self.body = body
        self.limits = limits
        self.options = options
        self.tolerance = tolerance
        self.design = source.model
        self._mesh = source.mesh_of(body)
        self.mesh = domain_of(self._mesh)
        self.density = 1.0 * body.solid[self.mesh.cell_ids]
        self.failure: str | None = None
        self.constraints: list[Constraint] = []
        self.values: list[ConstraintValue] = []
        self._solved: tuple[int, np.ndarray] | None = None
        try:
            self.analysis = Analysis(self.model, 1.0, options)
            constraints = [Constraint(self.analysis, limit) for limit in limits]
            if guess is not None:
                own = guess[self.own_nodes].reshape(len(self.own_nodes), len(self.analysis.cases), -1)
                self.analysis.states = [state.flatten() for state in own.swapaxes(0, 1)]
            elif near:
                self.analysis.start_from(near)
            self.solve()
            self.values = [constraint.read() for constraint in constraints]
            self.constraints = constraints
        except (InputError, SolverError) as error:  # such as a piece that no support holds
            self.failure = str(error)

    @cached_property
    def model(self) -> Model:
        """The design's physics, stated again on the part's mesh with quadratic elements."""
        changes: dict[str, Any] = {} if self.design.solid else {"scheme": "fe"}
        if self.design.is_flow:
            changes = {"fluid": self.density > 0}
        model = model_of(self.design.recipe.on(self._mesh, degree=2, **changes), "verify")
        model.case_names = self.design.case_names
        if model.solid and self.design.solid:
            model.solid.has_density = self.design.solid.has_density
        return model

    @property
    def volume(self) -> float:
        """The volume of the part's cells of density 1."""
        return self.mesh.volume * self.mesh.mean(self.density)

    def material(self) -> tuple[Body, float]:
        """The body whose solid cells are to be made, and their volume. Of a flow those are the walls."""
        if not self.design.is_flow:
            return self.body, self.volume
        return replace(self.body, solid=~self.body.solid), self.mesh.volume - self.volume

    @property
    def base(self) -> float:
        """The thickness of the plate under a 2D part, which covers the whole design space; 0 if none does."""
        return float(self.design.settings.get("layers", (0, 0))[1])

    @property
    def mass(self) -> float:
        """The part's mass, as the response ``mass()`` defines it, even if it cannot be analysed."""
        design, mesh = self.design, self.mesh
        if design.solid is None:
            return self.volume
        if self.failure:
            per_volume = mesh.origin.on_cells(design.solid.cell_masses() / design.mesh.cell_volumes)
            return mesh.volume * mesh.mean(per_volume[mesh.cell_ids])
        return (
            self.thickness
            * mesh.volume
            * mesh.mean(self.on_cells(self.model.require_solid("").density)[mesh.cell_ids])
        )

    @property
    def thickness(self) -> float:
        """The thickness of a 2D part; 1 if the physics states none."""
        settings = self.design.settings
        return float(settings["layers"][0] if "layers" in settings else settings.get("thickness", 1.0))

    @property
    def case_names(self) -> list[str]:
        """The names of the load cases: the deck's own, or else numbered."""
        return self.design.case_names or [f"load case {case + 1}" for case in range(len(self.design.loads))]

    @property
    def violation(self) -> float:
        """The largest relative violation of any limit; infinite after a failure."""
        return np.inf if self.failure else max((value.violation for value in self.values), default=-np.inf)

    def stresses(self) -> list[tuple[Constraint, NodalStress]]:
        """Each stress that goes into a limit, with that limit."""
        terms = [(each, term) for each in self.constraints for term in each.evaluator.terms()]
        return [(constraint, term) for constraint, term in terms if isinstance(term, NodalStress)]

    def left_out(self) -> np.ndarray:
        """Flags on the own nodes that the user's limits on stress leave out, if there are such limits."""
        judged = [stress.judged for _, stress in self.stresses()]
        if not judged:
            return np.zeros(len(self.own_nodes), dtype=bool)
        return self._stress.judged & ~np.any(judged, axis=0)

    def nodal_stress(self) -> NodalStress:
        """The stress of a solid at all of its nodes and in every load case, freshly read."""
        evaluator = self._stress
        self.solve()
        evaluator.read()
        return evaluator

    def latest_stress(self) -> np.ndarray:
        """On every rank, each node's largest stress in the last solve, wherever its nodes then were."""
        self._stress.read()
        return self.at_all_nodes(self._stress.latest.max(axis=0))

    @cached_property
    def _stress(self) -> NodalStress:
        return NodalStress(self.analysis, None, np.ones(self.mesh.num_own, dtype=bool))

    def solve(self, nodes: np.ndarray | None = None, tolerance: float | None = None) -> None:
        """Solve for the states with the body's nodes, or with these in their place, unless that is done."""
        nodes, geometry = self.body.nodes if nodes is None else nodes, self.mesh.dolfinx.geometry
        if (
            self._solved
            and self._solved[0] == self.analysis.version
            and np.array_equal(self._solved[1], nodes)
        ):
            return
        geometry.x[:, : self.mesh.dim] = nodes[geometry.input_global_indices]
        self.analysis.solve(self.density, 1.0, Accuracy(tolerance or self.tolerance))
        self._solved = self.analysis.version, nodes

    def states(self) -> np.ndarray:
        """On every rank a row for each of the body's nodes, with the last states of all load cases."""
        return self.at_all_nodes(
            np.hstack([state.reshape(len(self.own_nodes), -1) for state in self.analysis.states])
        )

    def on_cells(self, value: Any) -> np.ndarray:
        """On every rank, a material's property in each of the body's cells."""
        mesh = self.mesh
        if isinstance(value, dolfinx.fem.Constant):
            return np.full(mesh.num_cells, float(value.value))
        function = dolfinx.fem.Function(mesh.cell_space)
        interpolate(mesh, "a property", value, function)
        return mesh.comm.bcast(mesh.gather(function.x.array[: mesh.num_own]))

    @property
    def own_nodes(self) -> np.ndarray:
        """The body's numbers of this rank's own nodes."""
        return self.mesh.node_ids[: self.mesh.node_space.dofmap.index_map.size_local]

    def at_all_nodes(self, own: np.ndarray) -> np.ndarray:
        """On every rank a row for each of the body's nodes, from those of each rank's own."""
        rows = np.zeros((len(self.body.nodes), *own.shape[1:]))
        rows[self.own_nodes] = own
        return self.mesh.comm.allreduce(rows)

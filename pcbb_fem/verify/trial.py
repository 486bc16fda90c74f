"""One shape of the part, with the physics stated again on it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.mesh.mesh import domain_of
from pcbb_fem.part.body import Body
from pcbb_fem.part.simplices import signed_volumes
from pcbb_fem.physics.general import model_of
from pcbb_fem.physics.model import Model
from pcbb_fem.responses.limits import Constraint, ConstraintValue, LimitResult
from pcbb_fem.responses.response import Limit
from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.solve.analysis import Analysis
from pcbb_fem.verify.reconstruction import mesh_of

MET = 0.02  # the violation up to which a part meets a limit
_TOLERANCE = 1e-4


class Trial:
    """One candidate shape of the part, analysed and checked against the limits.

    ``design`` is the model that was optimised, and ``options`` are for the linear solver. Making one is
    collective, and solves it.

    Attributes:
        mesh: The body's mesh.
        density: 1 or 0 for each own cell.
        failure: Why the part cannot be analysed, if it cannot.
        constraints: One for each limit, with its value in ``constraint_values``. Empty after a failure.
        violation: The largest violation of any limit; infinite after a failure.
    """

    def __init__(self, design: Model, body: Body, limits: Sequence[Limit], options: Any) -> None:
        self.design = design
        self.body = body
        self.limits = limits
        self._mesh = mesh_of(body, design.mesh)
        self.mesh = domain_of(self._mesh)
        self.density = 1.0 * body.solid[self.mesh.cell_ids]
        self.failure: str | None = None
        self.constraints: list[Constraint] = []
        self.constraint_values: list[ConstraintValue] = []
        try:
            self.analysis = Analysis(self.model, 1.0, options)
            constraints = [Constraint(self.analysis, limit) for limit in limits]
            self.solve()
            self.constraint_values = [constraint.read() for constraint in constraints]
            self.constraints = constraints
        except (InputError, SolverError) as error:  # such as a piece that no support holds
            self.failure = str(error)
        self.violation = (
            np.inf if self.failure else max((s.violation for s in self.constraint_values), default=0.0)
        )

    @cached_property
    def model(self) -> Model:
        """The design's physics, stated again on the part's mesh with quadratic elements."""
        changes = {} if self.design.solid else {"scheme": "fe"}
        model = model_of(self.design.recipe.on(self._mesh, degree=2, **changes), "verify")
        model.case_names = self.design.case_names
        if model.solid and self.design.solid:
            model.solid.has_density = self.design.solid.has_density
        return model

    @property
    def volume(self) -> float:
        """The volume of the part's solid cells."""
        return float(signed_volumes(self.body.points, self.body.cells[self.body.solid]).sum())

    def solve(self) -> None:
        """Solve for the part's states, unless the analysis holds them already."""
        if anywhere(self.mesh.comm, not np.array_equal(self.analysis.density, self.density)):
            self.analysis.solve(self.density, 1.0, _TOLERANCE)

    def results(self) -> list[LimitResult]:
        """For each limit its value, its bound, and whether the part meets it."""
        standing = [(s.value, s.violation <= MET) for s in self.constraint_values] or [(np.nan, False)] * len(
            self.limits
        )
        return [
            LimitResult(limit.response.name, value, limit.bound, met)
            for limit, (value, met) in zip(self.limits, standing)
        ]

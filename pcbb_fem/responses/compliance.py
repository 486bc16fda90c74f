"""The compliance: the work of the loads, less that of the supports that move.

With w the state above its base, the middle of its prescribed values, it is

    load · w  −  reactions · w  +  the work of the loads on the base.

For a linear, symmetric problem the first two make −2 times the potential energy. So more material always
lowers it, whether forces or prescribed values drive the state, and moving the base changes no design.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import ufl

from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.mesh import spaces
from pcbb_fem.physics.base import Base
from pcbb_fem.physics.symbolic import at_rest
from pcbb_fem.responses.integral import Energy
from pcbb_fem.responses.meter import FOCUS, CaseMeter, Meter, Reading, cases_of
from pcbb_fem.responses.response import Response, with_case
from pcbb_fem.runtime.parallel import anywhere, total
from pcbb_fem.solve.analysis import Analysis
from pcbb_fem.solve.forms import DesignForm, VectorForm
from pcbb_fem.solve.functional import Functional


def compliance(case: int | None = None) -> Response:
    """The work of the loads, less that of the supports that move; for a flow, the power that it loses."""
    return _Compliance(case)


class _Compliance(Response):
    def __init__(self, case: int | None) -> None:
        self._case, self.name = case, with_case("compliance", case)

    def meter(self, analysis: Analysis) -> Meter:
        cases_of(analysis, self._case)
        return (
            Energy("dissipation").meter(analysis) if analysis.model.is_flow else _Work(analysis, self._case)
        )


class _Work(CaseMeter):
    def __init__(self, analysis: Analysis, only: int | None) -> None:
        super().__init__(analysis, only)
        model, comm, rho = analysis.model, analysis.mesh.comm, analysis.rho
        self._base = base = Base(model)
        self._signs, definite = _signs(analysis)
        self._moves = anywhere(comm, base.moved.any())
        load, steady, self._leak = self._forms()
        self._load = DesignForm(comm, load, model.space, rho)
        self._steady = self._load if steady is load else VectorForm(comm, steady, model.space)
        self.revised = self._moves or base.matters or anywhere(comm, np.any(self._signs != 1))
        self._works = np.zeros(len(self.cases))
        for case in self.cases:
            loaded = anywhere(comm, (self._load.assemble() + model.loads[case]).any())
            if not loaded and not (self._moves and definite):
                raise InputError(
                    f"{analysis.title(case)} has no load, only fixed values, so its compliance is zero for "
                    "every design. Add a load, or choose another objective."
                )

    def _forms(self) -> tuple[ufl.Form, ufl.Form | None, Functional | None]:
        """The load on the base; the part of it that no design changes; what the sinks pass to the base."""
        analysis, level = self.analysis, self._base.constant
        model, v = analysis.model, analysis.residual.arguments()[0]
        if model.supply is None:
            needed = self._base.matters or not analysis.equation.linear
            load = -at_rest(analysis.residual, analysis.u, level if needed else None)
            return load, None if analysis.rho in load.coefficients() else load, None
        supply = model.supply(v)
        if not model.sinks:
            return supply, supply, None
        design = (analysis.rho, analysis.penalty)
        leak = sum(sink.flow((sink.value - level) ** 2, *design) for sink in model.sinks)
        load = supply + sum(sink.flow((sink.value - level) * v, *design) for sink in model.sinks)
        return load, supply, Functional(analysis.equation, leak)

    def read(self, focus: float = FOCUS) -> Reading:
        self._base.update()
        reading, model, base = super().read(), self.analysis.model, self._base
        self._works, self.offset = reading.values, 0.0
        if base.matters:
            own = (self._signs * base.array)[: len(model.loads[0])]
            works = np.array([own @ (self._steady.assemble() + model.loads[case]) for case in self.cases])
            reading.values = reading.exact = reading.values + (offsets := total(model.mesh.comm, works))
            self.offset = offsets.sum()
        return reading

    def of_case(self, case: int, state: np.ndarray) -> tuple[float, np.ndarray, np.ndarray | float]:
        equation, own = self.analysis.equation, len(self.analysis.states[case])
        load = self._load.assemble() + self.analysis.model.loads[case]
        rise = self._signs * (state - self._base.array)
        value, by_density = load @ rise[:own], self._load.sensitivity(rise)
        by_state = load * np.broadcast_to(self._signs, state.shape)[:own]
        if self._moves:
            moved = self._signs * self._base.moved
            value -= moved[:own] @ equation.reactions(case)
            by_state, by_density = (
                by_state - equation.by_state(moved),
                by_density - equation.sensitivity(moved),
            )
        if self._leak:
            leak, _, by_cell = self._leak.evaluate()
            value, by_density = value - leak, by_density - by_cell
        return value, by_state, by_density

    def doubts(self) -> list[str]:
        analysis, moved = self.analysis, self._base.moved
        if self._moves:
            stiffness = analysis.equation.by_state(moved)
            scale = abs(analysis.mesh.comm.allreduce(stiffness @ moved[: len(stiffness)]))
            return [
                f"{analysis.title(case)} strains nothing: its prescribed values move the part rigidly, or "
                "the design has come loose from them. Hold the part more, or add a load."
                for case, work in zip(self.cases, self._works)
                if abs(work) <= 1e-11 * scale
            ]
        if self._leak is None and self._works.min() < 0:
            return [
                "The compliance came out negative, so the equations are not those of a stable body, or the "
                "sign of one is reversed. State the objective in UFL."
            ]
        return []


def _signs(analysis: Analysis) -> tuple[Any, bool]:
    """-1 on each field whose equation is written as load less stiffness; and whether all have a stiffness."""
    model, operator = analysis.model, analysis.equation.solver.operator
    signs = np.zeros(operator.num_fields)
    with suppress(SolverError):
        analysis.equation.set_state(0.0)
        if not analysis.equation.linear:
            analysis.equation.solver.refresh()
        ripple = (
            np.random.default_rng(operator.comm.rank).normal(size=operator.own) * ~model.fixed[: operator.own]
        )
        for field in range(operator.num_fields):
            probe = ripple * (operator.fields == field)
            signs[field] = np.sign(operator.comm.allreduce(probe @ operator.times(probe)))
    # A multiplier, such as a pressure, follows the first field that has a sign.
    filled = np.where(signs == 0, next(iter(signs[signs != 0]), 1.0), signs)
    free = total(operator.comm, np.bincount(operator.fields, ~model.fixed[: operator.own], len(signs))) > 0
    return filled[0] if np.ptp(filled) == 0 else filled[spaces.fields(model.space)], bool(signs[free].all())

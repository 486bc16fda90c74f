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
from pcbb_fem.physics.reference_state import ReferenceState
from pcbb_fem.physics.symbolic import at_rest
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, CaseEvaluator, Evaluator, ResponseValue, cases_of
from pcbb_fem.responses.integral import Energy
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

    def evaluator(self, analysis: Analysis) -> Evaluator:
        cases_of(analysis, self._case)
        return (
            Energy("dissipation").evaluator(analysis)
            if analysis.model.is_flow
            else _Work(analysis, self._case)
        )


class _Work(CaseEvaluator):
    depends_on_void = False

    def __init__(self, analysis: Analysis, only: int | None) -> None:
        super().__init__(analysis, only)
        model, comm = analysis.model, analysis.mesh.comm
        first = ReferenceState(model)
        later = [
            ReferenceState(model, case, first.constant) for case in range(1, len(model.dirichlet_conditions))
        ]
        self._bases = [first, *later] if later else [first] * len(analysis.cases)
        self._signs, definite = _signs(analysis)
        self._moves = [anywhere(comm, base.moved.any()) for base in self._bases]
        self._shifted = any(base.matters for base in self._bases)
        load, steady, self._leak = self._forms()
        self._load = DesignForm(comm, load, model.space, analysis.equation.control)
        self._steady = self._load if steady is load else VectorForm(comm, steady, model.space)
        self.revised = any(self._moves) or self._shifted or anywhere(comm, np.any(self._signs != 1))
        self._works = np.zeros(len(self.cases))
        for case in self.cases:
            if not anywhere(comm, self._loads(case, self._load).any()) and not (
                self._moves[case] and definite
            ):
                raise InputError(
                    f"{analysis.title(case)} has no load, only fixed values, so its compliance is zero for "
                    "every design. Add a load, or choose another objective."
                )

    def _loads(self, case: int, form: VectorForm) -> np.ndarray:
        """A load case's nodal loads, and those of a form, which is left at that case."""
        self.analysis.model.enter(case)
        self._bases[case].update()
        return form.assemble() + self.analysis.model.loads[case]

    def _forms(self) -> tuple[ufl.Form, ufl.Form | None, Functional | None]:
        """The load on the reference state; its part that no design changes; the Robin conditions' flow."""
        analysis, level = self.analysis, self._bases[0].constant
        model, v = analysis.model, analysis.residual.arguments()[0]
        if model.supply is None:
            needed = self._shifted or not analysis.equation.linear
            load = -at_rest(analysis.residual, analysis.u, level if needed else None)
            return load, None if analysis.rho in load.coefficients() else load, None
        supply = model.supply(v)
        if not model.robin_conditions:
            return supply, supply, None
        design = (analysis.rho, analysis.penalty)
        leak = sum(robin.flow((robin.value - level) ** 2, *design) for robin in model.robin_conditions)
        load = supply + sum(
            robin.flow((robin.value - level) * v, *design) for robin in model.robin_conditions
        )
        return load, supply, Functional(analysis.equation, leak)

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        response = super().read()
        self._works, self.offset = response.values, 0.0
        if any(base.matters for base in self._bases):
            loads = [self._loads(case, self._steady) for case in self.cases]
            bases = [
                self._signs * (self._bases[case].array + 0 * self._bases[case].moved) for case in self.cases
            ]
            works = np.array([base[: len(load)] @ load for base, load in zip(bases, loads)])
            offsets = total(self.analysis.mesh.comm, works)
            response.values = response.exact = response.values + offsets
            self.offset = offsets.sum()
        return response

    def of_case(self, case: int, state: np.ndarray) -> tuple[float, np.ndarray, np.ndarray | float]:
        equation, own, base = self.analysis.equation, len(self.analysis.states[case]), self._bases[case]
        load = self._loads(case, self._load)
        plain = not base.matters and np.ndim(self._signs) == 0 and self._signs == 1
        rise = state if plain else self._signs * (state - base.array)
        value, by_control = load @ rise[:own], self._load.sensitivity(rise)
        by_state = load if plain else load * np.broadcast_to(self._signs, state.shape)[:own]
        if self._moves[case]:
            moved = self._signs * base.moved
            value -= moved[:own] @ equation.reactions(case)
            by_state, by_control = (
                by_state - equation.by_state(moved, case),
                by_control - equation.sensitivity(moved),
            )
        if (
            joints := self.analysis.model.dirichlet_of(case).multipoint
        ) and self.analysis.mesh.comm.rank == 0:
            value += joints.work
        if self._leak:
            leak, _, by_cell = self._leak.evaluate()
            value, by_control = value - leak, by_control - by_cell
        return value, by_state, by_control

    def warnings(self) -> list[str]:
        analysis = self.analysis

        def scale(moved: np.ndarray) -> float:
            stiffness = analysis.equation.by_state(moved)
            return abs(analysis.mesh.comm.allreduce(stiffness @ moved[: len(stiffness)]))

        if any(self._moves):
            return [
                f"{analysis.title(case)} strains nothing: its prescribed values move the part rigidly, or "
                "the design has come loose from them. Hold the part more, or add a load."
                for case, work in zip(self.cases, self._works)
                if self._moves[case] and abs(work) <= 1e-11 * scale(self._bases[case].moved)
            ]
        if self._leak is None and self._works.min() < 0:
            return [
                "The compliance came out negative, so the equations are not those of a stable body, or the "
                "sign of one is reversed. State the objective in UFL."
            ]
        return []


def _signs(analysis: Analysis) -> tuple[Any, bool]:
    """-1 on each field whose equation is written as load less stiffness; and whether all have a stiffness."""
    model, operator = analysis.model, analysis.equation.solvers[0].operator
    signs = np.zeros(operator.num_fields)
    with suppress(SolverError):
        analysis.equation.set_state(0, 0.0)
        if not analysis.equation.linear:
            analysis.equation.solvers[0].refresh()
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

"""The compliance: load times state."""

import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.physics.symbolic import at_rest
from pcbb_fem.responses.integral import Energy
from pcbb_fem.responses.response import CaseMeter, Meter, Reading, Response
from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.solve.analysis import Analysis
from pcbb_fem.solve.forms import DesignForm


class Compliance(Response):
    """The work of the loads. A flow has none, and the power that it loses is its compliance."""

    name = "compliance"

    def meter(self, analysis: Analysis) -> Meter:
        if "dissipation" in analysis.model.energies:
            return Energy("dissipation").meter(analysis)
        return _Work(analysis)


class _Work(CaseMeter):
    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        model, residual, u = analysis.model, analysis.residual, analysis.u
        if model.load:
            load = model.load(residual.arguments()[0])
        elif analysis.equation.linear:
            load = -at_rest(residual, u)
        else:
            load = -ufl.replace(residual, {u: dolfinx.fem.Function(model.space)})
        self._load = DesignForm(model.mesh.comm, load, model.space, analysis.rho)
        for case in analysis.cases:
            if not anywhere(model.mesh.comm, (self._load.assemble() + model.loads[case]).any()):
                raise InputError(
                    f"{analysis.title(case)} has no load, only fixed values, so its compliance is zero for "
                    "every design. Add a load, or choose another objective."
                )

    def of_case(self, case: int, state: np.ndarray) -> tuple[float, np.ndarray, np.ndarray | float]:
        load = self._load.assemble() + self.analysis.model.loads[case]
        return load @ state[: len(load)], load, self._load.sensitivity(state)

    def read(self) -> Reading:
        reading, analysis = super().read(), self.analysis
        if analysis.model.level and analysis.equation.linear:
            work = analysis.equation.imbalance(0) @ analysis.states[0]
            self.offset = reading.values[0] - analysis.mesh.comm.allreduce(work)
        return reading

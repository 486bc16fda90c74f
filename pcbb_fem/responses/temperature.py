"""The hottest point."""

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions, spaces
from pcbb_fem.mesh.regions import Region
from pcbb_fem.physics.model import Model
from pcbb_fem.physics.reference_state import ReferenceState
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, Evaluator, ResponseValue, p_norm
from pcbb_fem.responses.response import Response
from pcbb_fem.runtime.parallel import anywhere, warn
from pcbb_fem.solve.analysis import Analysis, Partials


def temperature(region: Region | None = None) -> Response:
    """The highest temperature at a node of a region, by default of the whole mesh.

    Of a mixed state it takes the field that is named ``"temperature"`` or ``"T"``.
    """
    return _Temperature(region)


class _Temperature(Response):
    name, case_reduction = "temperature", "max"

    def __init__(self, region: Region | None) -> None:
        self.region = region

    def evaluator(self, analysis: Analysis) -> Evaluator:
        return _PeakTemperature(analysis, self.region)


def _temperature_field(model: Model) -> int:
    """The index of the state's field that is a temperature. A guess among several fields is warned of."""
    scalars = {
        index: name.casefold()
        for index, ((space, _), name) in enumerate(zip(model.leaves, model.names))
        if not space.value_shape and spaces.is_lagrange(space)
    }
    if named := [index for index, name in scalars.items() if name in ("temperature", "t")]:
        return named[0]
    others = [index for index, name in scalars.items() if name != "p" and "pressure" not in name]
    if not others:
        raise InputError(
            "temperature() needs a state with a scalar field that is no pressure, as Heat has. Use peak(...)."
        )
    if len(model.leaves) > 1:
        warn(
            model.mesh.comm,
            f"temperature() takes the field {model.names[others[0]]!r} for the temperature. Say which it "
            'is, as in names=("displacement", "temperature").',
        )
    return others[0]


class _PeakTemperature(Evaluator):
    is_smooth_sum = False

    def __init__(self, analysis: Analysis, region: Region | None) -> None:
        super().__init__(analysis)
        mesh, model = analysis.mesh, analysis.model
        field = _temperature_field(model)
        analysis.require_loads()
        space, dofs = model.leaves[field]
        # A field that is held nowhere, such as a plate's base, rests at the level of its lift.
        is_free = len(model.leaves) > 1 and not anywhere(mesh.comm, model.fixed[dofs].any())
        self._rest = float(model.lift[dofs[0]]) if is_free else 0.0
        if region is None:
            nodes = np.arange(len(dofs))
        elif space.ufl_element().discontinuous:
            nodes = space.dofmap.list[: mesh.num_own][regions.touched(mesh, region)].ravel()
        else:
            nodes = spaces.nodes_in(mesh, space, region)
        self._nodes = nodes[dofs[nodes] < len(analysis.states[0])]
        self._dofs, self._base = dofs[self._nodes], ReferenceState(model)
        self._space = space
        self._component = sum(int(np.prod(leaf.value_shape)) for leaf, _ in model.leaves[:field])

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        comm = self.analysis.mesh.comm
        self._base.update()
        # A norm of kelvins would hardly tell the hot spot from the rest.
        self.offset = self._rest + float(self._base.constant.value.ravel()[self._component])
        temperatures = self.analysis.select(0)[self._dofs]
        value, shares = p_norm(comm, temperatures - self.offset, exponent)

        def backward(weights: np.ndarray, partials: Partials) -> None:
            by_state = np.zeros(len(self.analysis.states[0]))
            by_state[self._dofs] = shares
            partials.add(weights[0], 0.0, 0, by_state)

        self._latest = temperatures
        hottest = max(comm.allgather(temperatures.max(initial=-np.inf)))
        return ResponseValue(np.array([value + self.offset]), backward, np.array([hottest]))

    def place(self) -> tuple[float, ...] | None:
        mesh = self.analysis.mesh
        points = spaces.node_points(mesh, self._space)[self._nodes]
        own = [(self._latest[i], tuple(points[i].tolist())) for i in np.argsort(self._latest)[-1:]]
        return max(found for listed in mesh.comm.allgather(own) for found in listed)[1]

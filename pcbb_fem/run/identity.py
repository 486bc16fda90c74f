"""What a checkpoint must share with a problem to be resumed. None of it depends on the partition."""

from typing import Any

import dolfinx
import numpy as np

from pcbb_fem.mesh import spaces
from pcbb_fem.physics.values import interpolate
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, Evaluator
from pcbb_fem.run.study import Study
from pcbb_fem.store.identity import EXACT_DECK, PASSIVE, PEAK_REGIONS


def identity_of(study: Study) -> dict[str, Any]:
    """The settings, and weighted sums that stand for the mesh, the passive cells and the equations."""
    mesh, model = study.mesh, study.model
    lower, upper = mesh.bounding_box

    def wave(x: np.ndarray, phase: float = 0.0) -> np.ndarray:
        """Positive, and without the symmetries that a part may have."""
        return (
            1
            + np.sin(
                np.array([2.3, 3.7, 5.1])[: mesh.dim] / (upper - lower) @ (x[: mesh.dim].T - lower).T + phase
            )
            / 2
        )

    probe = np.zeros(spaces.num_local(model.space))
    for space, dofs in model.leaves:
        function, size = dolfinx.fem.Function(space), int(np.prod(space.value_shape))
        if spaces.is_lagrange(space):
            points = spaces.node_points(mesh, space).T
            probe[dofs] = np.column_stack([wave(points, phase) for phase in range(space.dofmap.bs)]).ravel()
        else:
            interpolate(
                mesh, "the probe", lambda x, size=size: [wave(x, phase) for phase in range(size)], function
            )
            probe[dofs] = np.abs(function.x.array)
    on_cells = wave(mesh.centres.T)

    def fingerprint(evaluator: Evaluator, exponent: float = P_NORM_EXPONENT) -> list[float | None]:
        return study.formulation.fingerprint(
            evaluator, on_cells / 2, study.stages[-1].penalty, probe, exponent
        )

    limits = [
        [each.limit.response.kind, each.limit.bound, each.limit.upper, fingerprint(each.evaluator)]
        for each in study.formulation.constraints
    ]
    # A high p-norm is blind to all but the place of its peak; a low one tells which places count.
    peaks = [fingerprint(each, 4.0) for each in study.formulation.evaluators if not each.is_smooth_sum]
    return {
        **study.settings,
        "objective": study.objective.kind,
        "mesh": [mesh.volume, mesh.mean(on_cells * mesh.cell_ids)],
        PASSIVE: [mesh.mean(on_cells * bound) for bound in study.design.bounds],
        "equations, loads or objective": fingerprint(study.formulation.objective),
        **({"limits": limits} if limits else {}),
        **({PEAK_REGIONS: peaks} if peaks else {}),
        **({EXACT_DECK: True} if model.case_names and (model.linkage or mesh.order > 1) else {}),
    }

"""One evaluation of a study: from design variables to the objective and the constraints, and back."""

from dataclasses import asdict

import numpy as np

from pcbb_fem.design.maps import MapParameters
from pcbb_fem.design.regularised import RegularisedDesign
from pcbb_fem.optim.constrained import Evaluation, Weigh
from pcbb_fem.optim.lagrangian import Constraints
from pcbb_fem.run.continuation import Stage
from pcbb_fem.run.study import Study
from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.solve.analysis import ACCURATE


def evaluate(
    study: Study,
    x: np.ndarray,
    stage: Stage | None = None,
    tolerance: float = ACCURATE,
    weigh: Weigh | None = None,
) -> tuple[Evaluation, np.ndarray]:
    """The evaluation at some design variables, and the derivative by them of its objective. Collective.

    Args:
        study: The problem.
        x: The design variables.
        stage: A run's stage, whose objective has penalty terms and leaves out its constant part. Without
            one, the problem is evaluated as the user stated it.
        tolerance: The solvers' tolerance.
        weigh: If given, the limits are evaluated too, and join the derivative with the weights that it gives.
    """
    in_run, stage = stage is not None, stage or study.stages[-1]
    analysis, evaluator = study.analysis, study.formulation.objective
    design = RegularisedDesign(study.design, x, MapParameters(stage.sharpness, tolerance))
    if in_run:
        design.penalise_rules(hide_thin=stage.hides_thin)
        design.penalise_greyness(stage.greyness_weight)
    analysis.solve(design.seen, stage.penalty, tolerance, stage.coarse)

    objective, partials = evaluator.read(stage.exponent), analysis.no_partials()
    smooth, exact = float(objective.values[0]), float(objective.exact[0])
    varying = smooth - evaluator.offset
    factor = 1 + np.sign(varying) * design.regularisation
    objective.backward(np.full(1, factor), partials)

    limits = [limit.read(stage.exponent, stage.progress) for limit in study.formulation.constraints if weigh]
    shared, local = ([limit for limit in limits if limit.is_local is kind] for kind in (False, True))
    constraints = Constraints(
        shared=[float(value) for limit in shared for value in limit.scaled],
        exact=[float(value) for limit in shared for value in limit.exact],
        local=[row for limit in local for row in limit.scaled],
    )
    if weigh:
        by_shared, *by_local = weigh(abs(varying), constraints)
        weights = iter([*by_shared, *by_local])
        for limit in shared + local:
            limit.backward(np.array([next(weights) for _ in limit.scaled]), partials)

    correction, gradient = analysis.derivative(partials)
    gradient[~study.design.passive.active] = 0  # passive cells have no derivative, finite or not
    finite = not anywhere(study.comm, not np.isfinite(gradient).all())
    is_objectives = smooth == exact and not limits  # otherwise the correction is that of another function
    evaluation = Evaluation(
        objective=float(factor * varying if in_run else smooth) + correction,
        exact_objective=exact + (correction / float(factor) if is_objectives else 0),
        scale=abs(varying),
        constraints=constraints,
        violation=max((limit.violation for limit in limits), default=0.0),
        details={"density": design.density, "limits": [asdict(limit.result) for limit in limits]},
    )
    return evaluation, design.backward(gradient, abs(varying)) if finite else np.full(len(x), np.nan)

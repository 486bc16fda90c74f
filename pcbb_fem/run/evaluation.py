"""One evaluation of a study: from design variables to the objective and the constraints, and back."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from pcbb_fem.design.maps import MapParameters
from pcbb_fem.design.regularised import RegularisedDesign
from pcbb_fem.optim.constrained import Evaluation, Weigh
from pcbb_fem.optim.lagrangian import Constraints
from pcbb_fem.responses.evaluator import Evaluator
from pcbb_fem.responses.limits import Constraint
from pcbb_fem.run.continuation import Stage
from pcbb_fem.run.study import Study
from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.solve.accuracy import ACCURATE, Accuracy

# Under limits an adjoint only gives a direction, and has ten times the states' tolerance. Before the last
# stage both are looser by this factor. That halves the iterations; in the last stage, runs would stall.
_ROUGHER = 10.0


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
    design = RegularisedDesign(study.design, x, MapParameters(stage.sharpness, tolerance))
    if in_run:
        design.penalise_rules(hide_thin=stage.hides_thin)
        design.penalise_greyness(stage.greyness_weight)
    is_rough = in_run and study.is_constrained and study.analysis.adjoint_solves
    if is_rough and stage.progress < 1:
        tolerance *= _ROUGHER
    study.analysis.solve(design.seen, stage.penalty, Accuracy(tolerance, stage.coarse))
    evaluation, gradient = respond(
        study.formulation.objective,
        study.formulation.constraints,
        weigh,
        regularisation=design.regularisation,
        exponent=stage.exponent,
        progress=stage.progress,
        margins=[stage.margin * limit.is_local for limit in study.formulation.constraints],
        whole=not in_run,
        adjoint_tolerance=tolerance if is_rough else 0.0,
    )
    gradient[~study.design.passive.active] = 0  # passive cells have no derivative, finite or not
    finite = not anywhere(study.comm, not np.isfinite(gradient).all())
    evaluation.details["density"] = design.density
    return evaluation, design.backward(gradient, evaluation.scale) if finite else np.full(len(x), np.nan)


def respond(
    evaluator: Evaluator,
    stated: list[Constraint],
    weigh: Weigh | None,
    *,
    regularisation: float,
    exponent: float,
    progress: float = 1.0,
    margins: Sequence[float],
    whole: bool = False,
    adjoint_tolerance: float = 0.0,
) -> tuple[Evaluation, np.ndarray]:
    """The evaluation of an analysis that is solved, and its derivative by the control. Collective.

    Args:
        evaluator: The objective's.
        stated: The limits.
        weigh: As for ``evaluate``.
        regularisation: The penalty terms, in multiples of the objective. Its derivative by them is ``scale``.
        exponent: That of the p-norms.
        progress: As for ``Constraint.read``.
        margins: One for each limit, as for ``Constraint.read``.
        whole: Whether the objective keeps its constant part, and leaves out the penalty terms.
        adjoint_tolerance: That of the adjoints, if it is to be looser than the states'.
    """
    objective, partials = evaluator.read(exponent), evaluator.analysis.no_partials()
    smooth, exact = float(objective.values[0]), float(objective.exact[0])
    varying = smooth - evaluator.offset
    factor = 1 + np.sign(varying) * regularisation
    objective.backward(np.full(1, factor), partials)

    limits = [limit.read(exponent, progress, margin) for limit, margin in zip(stated, margins) if weigh]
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

    correction, gradient = evaluator.analysis.derivative(partials, adjoint_tolerance)
    is_objectives = smooth == exact and not limits  # otherwise the correction is that of another function
    evaluation = Evaluation(
        objective=float(smooth if whole else factor * varying) + correction,
        exact_objective=exact + (correction / float(factor) if is_objectives else 0),
        scale=abs(varying),
        constraints=constraints,
        violation=max((limit.violation for limit in limits), default=0.0),
        details={"limits": [asdict(limit.result) for limit in limits]},
    )
    return evaluation, gradient

"""The Taylor test: is the derivative that of the objective?"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pcbb_fem.optim.lagrangian import Lagrangian
from pcbb_fem.responses.formulation import Terms
from pcbb_fem.run.stages import Stage
from pcbb_fem.run.study import Study
from pcbb_fem.runtime.parallel import anywhere, total

type Function = Callable[[np.ndarray], tuple[float, np.ndarray]]

_STEPS = 1e-2 / 2.0 ** np.arange(5)
_GENTLE = 4.0
_MISMATCH = 1e-5
_NOISE = 1e-11  # of the objective; a remainder below it says nothing about its order


@dataclass
class GradientCheck:
    """The outcome of ``check_gradient``. It is true if the test passed.

    Attributes:
        steps: The step lengths h.
        remainders: |f(x + h d) − f(x) − h ∇f·d| for each.
        orders: The rate at which they fall from step to step: 2 if the derivative is right, 1 if not.
        passed: Whether they fall at second order, or are lost in rounding, and there is no mismatch.
        mismatch: How far the value and the gradient are, relatively, from those of plain DOLFINx assembly.
    """

    steps: np.ndarray
    remainders: np.ndarray
    orders: np.ndarray
    passed: bool
    mismatch: float = 0.0

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        verdict = "passed" if self.passed else "FAILED"
        return (
            f"Taylor test {verdict}: the remainders fall at orders {np.round(self.orders, 2)}; 2 is right. "
            f"Plain DOLFINx assembly differs by {self.mismatch:.1g}."
        )


def taylor_test(study: Study, evaluate: Function, x: Any, seed: int) -> GradientCheck:
    """At ``x``, or a random grey design: the test of the objective, or of the first limit that fails."""
    lower, upper = study.design.bounds
    first, second = (study.mesh.random(2 * seed + stream) for stream in (0, 1))
    # A sharp step bends within a short way, and would make a wider scatter a heap of loose cells.
    stage = study.stages[-1]
    if study.design.making.is_ill_conditioned:  # whose last stage is all corners
        stage = replace(study.stages[-1], sharpness=min(stage.sharpness, _GENTLE))
        evaluate = partial(_merit, study, stage, None)
    narrowing = max(stage.sharpness / 4, 1)
    grey = 0.5 + 0.4 * (first - 0.5) / narrowing
    x = lower + (upper - lower) * grey if x is None else study.mesh.cell_values("x", x)
    # Mostly of one sign, so that an error in the slope does not average out, and never out of bounds.
    direction = (upper - lower) * (0.2 + second) * np.where(x > upper - 2 * _STEPS[0], -1, 1)
    steps, twin = _STEPS / narrowing, study.plain()
    checks = [
        _test(
            study,
            evaluate,
            partial(_merit, twin, stage if study.design.making.is_ill_conditioned else None, None),
            x,
            direction,
            steps,
        )
    ]
    for limit in range(len(study.limits)):
        terms = _active(study, limit)
        merits = [partial(_merit, each, stage, terms) for each in (study, twin)]
        checks.append(_test(study, merits[0], merits[1], x, direction, steps))
    return next((check for check in checks if not check), checks[0])


def _merit(study: Study, stage: Stage | None, terms: Terms | None, x: np.ndarray) -> tuple[float, np.ndarray]:
    score, gradient, _ = study.evaluate(x, stage, terms=terms)
    return score.merit, gradient


def _active(study: Study, limit: int) -> Terms:
    """Terms under which all of one limit counts, and no other."""
    count, lagrangian = len(study.limits), Lagrangian(study.formulation.shares, study.comm)
    lagrangian.multipliers[limit] = 1.0
    lagrangian.record["stiffness"] = [1e-2 if group == limit else 1e-30 for group in range(count)]
    return Terms(lagrangian, [0.0] * count, [0.0] * count)


def _test(
    study: Study,
    evaluate: Function,
    plainly: Function,
    x: np.ndarray,
    direction: np.ndarray,
    steps: np.ndarray,
) -> GradientCheck:
    value, gradient = evaluate(x)
    slope = study.comm.allreduce(gradient @ direction)
    for shorter in (1, 4):  # the third order hides a second that happens to be small
        steps = steps / shorter
        remainders = np.abs([evaluate(x + h * direction)[0] - value - h * slope for h in steps])
        with np.errstate(all="ignore"):
            orders = np.log2(remainders[:-1] / remainders[1:])
        second_order = bool(np.all((orders[-2:] > 1.8) | (remainders[-2:] <= _NOISE * abs(value))))
        if not anywhere(study.comm, not second_order):
            break
    plain, expected = plainly(x)
    error, size = total(study.comm, np.array([np.abs(gradient - expected).sum(), np.abs(expected).sum()]))
    # Where the objective does not depend on the design, both gradients are rounding.
    scales = np.array([abs(plain) + 1e-6 * size, size + 1e-6 * abs(plain)])
    mismatch = float(np.max([abs(value - plain), error] / np.where(scales == 0, 1.0, scales)))
    passed = not anywhere(study.comm, not second_order) and mismatch <= _MISMATCH
    return GradientCheck(steps, remainders, orders, passed, mismatch)

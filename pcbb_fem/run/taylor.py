"""The Taylor test: is the derivative that of the objective?"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pcbb_fem.optim.lagrangian import Constraints
from pcbb_fem.run.continuation import Stage
from pcbb_fem.run.evaluation import evaluate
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


def taylor_test(study: Study, stated: Function, x: Any, seed: int) -> GradientCheck:
    """The test of the objective, ``stated``, or of the first limit that fails it.

    It is taken at ``x``, or else at a random grey design.
    """
    lower, upper = study.design.bounds
    first, second = (study.mesh.random(2 * seed + stream) for stream in (0, 1))
    stage, twin = study.stages[-1], study.plain()
    pairs = [(stated, partial(_merit, twin, None, None))]
    if study.design.making.is_ill_conditioned:  # whose last stage is all corners
        stage = replace(stage, sharpness=min(stage.sharpness, _GENTLE))
        pairs = [(partial(_merit, study, stage, None), partial(_merit, twin, stage, None))]
    # A sharp projection bends within a short way, and would make a wider scatter a heap of loose cells.
    narrowing = max(stage.sharpness / _GENTLE, 1)
    grey = 0.5 + 0.4 * (first - 0.5) / narrowing
    x = lower + (upper - lower) * grey if x is None else study.mesh.cell_values("x", x)
    # Mostly of one sign, so that an error in the slope does not average out, and never out of bounds.
    direction = (upper - lower) * (0.2 + second) * np.where(x > upper - 2 * _STEPS[0], -1, 1)
    if study.limits:
        weight = (evaluate(study, x, stage)[0].scale or 1.0) / 2  # a whole might cancel the objective
        for number in range(len(study.limits)):
            ours, plain = (partial(_merit, each.with_limit(number), stage, weight) for each in (study, twin))
            pairs.append((ours, plain))
    checks = [_test(study, ours, plain, x, direction, _STEPS / narrowing) for ours, plain in pairs]
    return next((check for check in checks if not check), checks[0])


def _merit(
    study: Study, stage: Stage | None, weight: float | None, x: np.ndarray
) -> tuple[float, np.ndarray]:
    """The objective, plus ``weight`` times the constraints; a local one counts by its mean."""
    if weight is None:
        evaluation, gradient = evaluate(study, x, stage)
        return evaluation.objective, gradient

    def weigh(scale: float, constraints: Constraints) -> list[np.ndarray]:
        return [np.full(len(constraints.shared), weight), *[weight * study.shares] * len(constraints.local)]

    evaluation, gradient = evaluate(study, x, stage, weigh=weigh)
    shared, local = evaluation.constraints.shared, evaluation.constraints.local
    return evaluation.objective + weight * (sum(shared) + sum(map(study.mesh.mean, local))), gradient


def _test(
    study: Study,
    function: Function,
    plainly: Function,
    x: np.ndarray,
    direction: np.ndarray,
    steps: np.ndarray,
) -> GradientCheck:
    value, gradient = function(x)
    slope = study.comm.allreduce(gradient @ direction)
    for shorter in (1, 4, 4):  # the third order hides a second that happens to be small
        steps = steps / shorter
        remainders = np.abs([function(x + h * direction)[0] - value - h * slope for h in steps])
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

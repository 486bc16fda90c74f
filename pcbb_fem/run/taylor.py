"""The Taylor test: is the derivative that of the objective?"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbb_fem.run.study import Study
from pcbb_fem.runtime.parallel import anywhere

_STEPS = 1e-2 / 2.0 ** np.arange(5)
_NOISE = 1e-11  # of the objective; a remainder below it says nothing about its order


@dataclass
class GradientCheck:
    """The outcome of ``check_gradient``. It is true if the test passed.

    Attributes:
        steps: The step lengths h.
        remainders: |f(x + h d) − f(x) − h ∇f·d| for each.
        orders: The rate at which they fall from step to step: 2 if the derivative is right, 1 if not.
        passed: Whether they fall at second order, or are lost in rounding.
    """

    steps: np.ndarray
    remainders: np.ndarray
    orders: np.ndarray
    passed: bool

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        verdict = "passed" if self.passed else "FAILED"
        return f"Taylor test {verdict}: the remainders fall at orders {np.round(self.orders, 2)}; 2 is right."


def taylor_test(study: Study, evaluate: Callable[[np.ndarray], Any], x: Any, seed: int) -> GradientCheck:
    """The test at ``x``, or for None at a random grey design. Collective."""
    lower, upper = study.design.bounds
    first, second = (_uniform(study.mesh.cell_ids, 2 * seed + stream) for stream in (0, 1))
    x = lower + (upper - lower) * (0.3 + 0.4 * first) if x is None else study.mesh.cell_values("x", x)
    # Mostly of one sign, so that an error in the slope does not average out, and never out of bounds.
    direction = (upper - lower) * (0.2 + second) * np.where(x > upper - 2 * _STEPS[0], -1, 1)
    value, gradient = evaluate(x)
    slope = study.comm.allreduce(gradient @ direction)
    remainders = np.abs([evaluate(x + h * direction)[0] - value - h * slope for h in _STEPS])
    with np.errstate(all="ignore"):
        orders = np.log2(remainders[:-1] / remainders[1:])
    second_order = bool(np.all((orders[-2:] > 1.8) | (remainders[-2:] <= _NOISE * abs(value))))
    return GradientCheck(_STEPS.copy(), remainders, orders, not anywhere(study.comm, not second_order))


def _uniform(ids: np.ndarray, seed: int) -> np.ndarray:
    """A number in [0, 1) for each id, without drawing those of the other ranks."""
    table = np.random.default_rng(seed).random((4, 256))
    return np.sum([row[(ids >> 8 * place) & 255] for place, row in enumerate(table)], axis=0) % 1

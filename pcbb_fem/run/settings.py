"""What the user asked of a run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pcbb_fem.optim import DEFAULT_MAX_ITER, DEFAULT_TOL, check_settings
from pcbb_fem.runtime import checks


@dataclass
class Settings:
    """The arguments of ``Problem.optimize`` that shape the run, checked and with their defaults."""

    method: str
    options: Mapping[str, Any] | None
    tol: Any
    max_iter: Any
    max_eval: int | None
    warm_up: bool
    save_every: int | None
    verify: bool = False

    def __post_init__(self) -> None:
        check_settings(self.method, self.options, self.tol)
        self.tol = DEFAULT_TOL if self.tol is None else self.tol
        self.max_iter = checks.whole_number(
            "max_iter", DEFAULT_MAX_ITER if self.max_iter is None else self.max_iter, at_least=0
        )
        if self.max_eval is not None:
            self.max_eval = checks.whole_number("max_eval", self.max_eval, at_least=1)
        if self.save_every is not None:
            self.save_every = checks.whole_number("save_every", self.save_every, at_least=1)

"""What a run hands back."""

from dataclasses import dataclass

import numpy as np

from pcbb_fem.optim import Result


@dataclass
class DesignResult(Result):
    """The outcome of ``Problem.optimize``.

    Attributes:
        density: The physical density of ``x``.
    """

    density: np.ndarray

"""Criteria of strength that add up von Mises values, each of a linear combination of load cases."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Criterion:
    """At each place, the values Σₜ |Σₖ factors[i, t, k] sₖ|, where |sₖ| is the von Mises stress of a case.

    Attributes:
        cases: The load cases that enter.
        factors: By value, by term of that value, and by entry of ``cases``.
    """

    cases: Sequence[int]
    factors: np.ndarray

    @classmethod
    def von_mises(cls, cases: Sequence[int]) -> Self:
        """The von Mises stress of each load case by itself."""
        return cls(cases, np.eye(len(cases))[:, None])

    @property
    def is_by_case(self) -> bool:
        """Whether each value is that of one load case."""
        return self.factors.shape[1] == 1

    def apply(self, components: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The values at each place, and the function that carries weights on them back to ``components``.

        ``components`` holds ``Solid.von_mises_components`` by load case and place.
        """
        terms = np.tensordot(self.factors, components, 1)
        lengths = np.linalg.norm(terms, axis=-1)

        def backward(weights: np.ndarray) -> np.ndarray:
            slopes = np.divide(weights[:, None], lengths, out=np.zeros_like(lengths), where=lengths > 1e-150)
            return np.tensordot(self.factors, slopes[..., None] * terms, ((0, 1), (0, 1)))

        return lengths.sum(axis=1), backward

"""What a response is: a description that users hold, and a meter that reads it on one analysis."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcbb_fem.physics.material import Penalties
from pcbb_fem.physics.model import Model
from pcbb_fem.runtime.parallel import total
from pcbb_fem.solve.analysis import Analysis, Partials


@dataclass
class Reading:
    """A response at one design.

    Attributes:
        values: One for each load case, the same on all ranks.
        backward: Adds the partial derivatives of ``weights @ values`` to those given.
    """

    values: np.ndarray
    backward: Callable[[np.ndarray, Partials], None]


class Meter(ABC):
    """A response, compiled for one analysis. Its methods are collective.

    Attributes:
        offset: The part of the last reading's sum that no design changes, such as that owed to 300 K.
        sees_density: Whether it depends on the density other than through the state.
        revised: Whether runs stored in format 1 minimised another function under this name.
    """

    offset = 0.0
    sees_density = revised = False

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis

    @abstractmethod
    def read(self) -> Reading:
        """The response at the analysis' present design and states."""

    def doubts(self) -> list[str]:
        """Why the last reading may not mean what the user thinks."""
        return []


class CaseMeter(Meter):
    """A response of each load case's own state."""

    @abstractmethod
    def of_case(self, case: int, state: np.ndarray) -> tuple[float, np.ndarray | None, np.ndarray | float]:
        """This rank's share of the value, and its derivatives by the own unknowns and by the own cells.

        ``state`` is also in the analysis' ``u``. None stands for a derivative that needs no adjoint.
        """

    def read(self) -> Reading:
        found = [self.of_case(case, self.analysis.select(case)) for case in self.analysis.cases]

        def backward(weights: np.ndarray, partials: Partials) -> None:
            for case, weight, (_, by_state, by_density) in zip(self.analysis.cases, weights, found):
                partials.add(weight, by_density, case, by_state)

        return Reading(total(self.analysis.mesh.comm, np.array([share for share, _, _ in found])), backward)


class Response(ABC):
    """A number that the design decides.

    Attributes:
        name: What the summary calls it.
        takes_penalty: Whether a form of its own declares the penalty.
    """

    name: str
    takes_penalty = False

    @property
    def kind(self) -> str:
        """What a checkpoint calls it."""
        return self.name

    def penalties(self, model: Model) -> Penalties:
        """Those of the model, unless only this takes one."""
        return model.penalties

    @abstractmethod
    def meter(self, analysis: Analysis) -> Meter:
        """Compile it, or raise ``InputError`` if the physics does not have it. Collective."""

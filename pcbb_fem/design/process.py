"""What a manufacturing process is, and the smooth extremes that processes are made of."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pcbb_fem.design.maps import Map, MapParameters
from pcbb_fem.design.passive import Passive
from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.parallel import note

EXACT = MapParameters(sharpness=1e9)
# A kept region may break a rule over this share of itself and of the material, as a small bore does.
_OF_ITSELF, _OF_MATERIAL = 0.1, 0.01


class Process(ABC):
    """A way of making the part, as the user states it."""

    def __init__(self, name: str, directions: list[Any], **more: Any) -> None:
        for direction in directions:
            checks.direction(
                "direction", direction, 2 if checks.is_sequence(direction) and len(direction) == 2 else 3
            )
        self.name, self._directions, self._more = name, directions, more

    def __repr__(self) -> str:
        more = [f"{name}={value!r}" for name, value in self._more.items()]
        return f"{self.name}({', '.join([*map(repr, self._directions), *more])})"

    def directions(self, mesh: Domain) -> list[np.ndarray]:
        """Its directions, as unit vectors."""
        given = [checks.direction(f"direction of {self.name}", each, mesh.dim) for each in self._directions]
        given = [vector / np.abs(vector).max() for vector in given]
        return [vector / np.linalg.norm(vector) for vector in given]

    def record(self, mesh: Domain) -> dict[str, Any]:
        """What the summary and the checkpoint say of it."""
        return {"name": self.name, "directions": [d.tolist() for d in self.directions(mesh)], **self._more}

    @abstractmethod
    def map(self, mesh: Domain) -> Map:
        """The map that gives a design which it can make."""


class Restriction(Map):
    """A process that only adds material, or only removes it.

    Attributes:
        is_penalised: Whether a run has to pay for its ``penalty_term``.
    """

    is_penalised = False

    @abstractmethod
    def settle(self, passive: Passive, material: float) -> None:
        """Keep what follows from the kept cells, or refuse them. ``material`` is the volume fraction."""

    @abstractmethod
    def penalty_term(self, x: np.ndarray, parameters: MapParameters) -> tuple[float, np.ndarray]:
        """The price of what it has to change, in multiples of the objective; and its derivative.

        A cell that it overrules has no say in the objective, so that a run needs this to move it.
        """


def refuse_conflict(
    mesh: Domain, broken: np.ndarray, kept: np.ndarray, material: float, fault: str, cure: str
) -> None:
    """Raise if more than a trifle of some kept cells break a rule, whatever the design. Collective."""
    if not (share := mesh.mean(broken)):
        return
    first = np.flatnonzero(broken)[np.argsort(mesh.cell_ids[broken])[:1]]
    own = [(int(mesh.cell_ids[i]), mesh.centres[i].tolist()) for i in first]
    place = mesh.place(min(found for listed in mesh.comm.allgather(own) for found in listed)[1])
    text = f"{share / mesh.mean(kept):.0%} of the {fault}, as at {place}"
    if share > min(_OF_ITSELF * mesh.mean(kept), _OF_MATERIAL * material):
        raise InputError(f"{text}, so no design can be made. {cure}")
    note(mesh.comm, text)


def capped(values: np.ndarray, caps: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """The values, but never more than ``slack`` above their caps; and the derivative by the caps.

    That by the values is 1 less it. A value below its cap stays as it is, and the join is a parabola.
    """
    excess = np.maximum(values - caps, 0)
    share = np.minimum(excess / (2 * slack), 1)
    return values - share * (excess - slack * share), share


def greatest(rows: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """A smooth maximum over the first axis, at most the true one and exact for equals; and its derivative."""
    power = 1 / slack
    weights = np.exp(np.maximum(power * (rows - rows.max(axis=0)), -50))
    weights /= weights.sum(axis=0)
    mean = (weights * rows).sum(axis=0)
    return mean, weights * (1 + power * (rows - mean))

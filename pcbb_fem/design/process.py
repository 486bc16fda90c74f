"""The interface of a manufacturing process, and the smooth minimum and maximum that processes use."""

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
# A passive region may break a rule over this share of itself and of the material, as a small bore does.
_OF_ITSELF, _OF_MATERIAL = 0.1, 0.01


class Process(ABC):
    """A way of making the part, as the user states it."""

    def __init__(self, name: str, directions: list[Any], **more: Any) -> None:
        for direction in directions:
            checks.direction(
                "direction", direction, 2 if checks.is_sequence(direction) and len(direction) == 2 else 3
            )
        self.name = name
        self._directions = directions
        self._more = more

    def __repr__(self) -> str:
        more = [f"{name}={value!r}" for name, value in self._more.items()]
        return f"{self.name}({', '.join([*map(repr, self._directions), *more])})"

    def directions(self, mesh: Domain) -> list[np.ndarray]:
        """The process's directions, as unit vectors."""
        given = [checks.direction(f"direction of {self.name}", each, mesh.dim) for each in self._directions]
        given = [vector / np.abs(vector).max() for vector in given]
        return [vector / np.linalg.norm(vector) for vector in given]

    def record(self, mesh: Domain) -> dict[str, Any]:
        """The process's name, directions and options, as the summary and the checkpoint record them."""
        return {"name": self.name, "directions": [d.tolist() for d in self.directions(mesh)], **self._more}

    @abstractmethod
    def map(self, mesh: Domain) -> Map:
        """The map from any density to one that this process can make."""


class Restriction(Map):
    """The map of a manufacturing process that only adds material, or only removes it.

    Attributes:
        is_penalised: Whether ``penalty_term`` is to be added to the objective.
    """

    is_penalised = False

    @abstractmethod
    def settle(self, passive: Passive, material: float) -> None:
        """Add the passive cells that the process implies, or raise. ``material`` is the volume fraction."""

    @abstractmethod
    def penalty_term(self, x: np.ndarray, parameters: MapParameters) -> tuple[float, np.ndarray]:
        """The penalty on what the map changes in ``x``, in multiples of the objective; and its gradient.

        The objective is insensitive to a cell that the map overrides, so only this term can move it.
        """


def refuse_conflict(
    mesh: Domain, broken: np.ndarray, kept: np.ndarray, material: float, fault: str, cure: str
) -> None:
    """Raise if more than a trifle of the passive cells ``kept`` are ``broken`` by a rule. Collective."""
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

    The derivative by the values is 1 minus that. Values below their caps stay, and the join is a parabola.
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

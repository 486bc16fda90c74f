"""An analysis on the finished mesh. A node is a pair of vertices: its edge's ends, or a corner twice."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Material:
    """That of some cells."""

    cells: np.ndarray
    young: float
    poisson: float
    density: float | None


@dataclass
class Held:
    """The nodes that are held along an axis, their coordinates, and where they are held.

    ``exact`` is as in ``Forces``.
    """

    axis: int
    nodes: np.ndarray
    points: np.ndarray
    values: np.ndarray
    exact: bool


@dataclass
class Faces:
    """Loads on boundary faces with the same number of corners. Each array has a row for each face.

    Attributes:
        facets: The mesh's own facets that they consist of, each once.
        corners: Their corners' coordinates, in order round each.
        values: At each corner the traction, and then the pressure.
    """

    facets: np.ndarray
    corners: np.ndarray
    values: np.ndarray


@dataclass
class Forces:
    """Forces on nodes, and what stands for them on other elements than the deck's.

    Attributes:
        nodes: Where they act, each once.
        values: The forces.
        exact: Whether the deck's elements are ours, and these are their loads.
        faces: Tractions that do the same work as those on whole faces, on any linear displacement.
        resultant: Those tractions' force, and their moment about the first corner.
        lone: The other vertices.
        lone_values: Their forces.
    """

    nodes: np.ndarray
    values: np.ndarray
    exact: bool
    faces: list[Faces]
    resultant: np.ndarray
    lone: np.ndarray
    lone_values: np.ndarray


@dataclass
class Weight:
    """The force per unit volume ``constant + slope @ x`` on some cells."""

    cells: np.ndarray
    constant: np.ndarray
    slope: np.ndarray


@dataclass
class Case:
    """A load case."""

    name: str
    held: list[Held]
    forces: list[Forces]
    pressures: list[Faces]
    weights: list[Weight]


@dataclass
class Job:
    """All of it. ``warnings`` say why it may not be what the deck means."""

    materials: list[Material]
    thickness: float
    cases: list[Case] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

"""An analysis on the finished mesh. A node is a pair of vertices: its edge's ends, or a corner twice."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Material:
    """The isotropic elastic material of some cells."""

    cells: np.ndarray
    young: float
    poisson: float
    density: float | None


@dataclass
class Held:
    """A Dirichlet condition along one axis: its nodes, their coordinates, and their displacements.

    ``exact`` tells whether the deck's elements have the same nodes as ours.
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
        facets: The mesh's own facets that the faces consist of, each once.
        corners: The coordinates of the corners, in order round each face.
        values: At each corner the traction, and then the pressure.
    """

    facets: np.ndarray
    corners: np.ndarray
    values: np.ndarray


@dataclass
class Forces:
    """Forces on nodes, and what stands for them on other elements than the deck's.

    Attributes:
        nodes: The loaded nodes, each once.
        values: The forces.
        exact: Whether the deck's elements are ours, and these are their loads.
        faces: Tractions that do the same work as the forces on whole faces, on any linear displacement.
        resultant: The tractions' total force, and their moment about the first corner.
        lone: The loaded vertices that are on none of those faces.
        lone_values: The forces on the ``lone`` vertices.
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
    """A deck's load case on the finished mesh: supports, nodal forces, pressures and body forces."""

    name: str
    held: list[Held]
    forces: list[Forces]
    pressures: list[Faces]
    weights: list[Weight]


@dataclass
class Job:
    """A deck's analysis on the finished mesh. ``warnings`` say why it may not be what the deck means."""

    materials: list[Material]
    thickness: float
    cases: list[Case] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    material_names: list[str] = field(default_factory=list)

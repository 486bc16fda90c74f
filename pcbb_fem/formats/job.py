"""An analysis on the finished mesh. A node is a pair of vertices: its edge's ends, or a corner twice."""

from dataclasses import dataclass, field

import numpy as np

from pcbb_fem.formats.frames import GLOBAL, Frame


@dataclass
class Material:
    """The isotropic elastic material of some cells."""

    cells: np.ndarray
    young: float
    poisson: float
    density: float | None
    expansion: float = 0.0
    reference: float = 0.0  # the temperature at which it is free of stress


@dataclass
class Held:
    """A support along one axis of a frame: its nodes, their coordinates, and their displacements.

    ``exact`` tells whether the deck's elements have the same nodes on their edges as ours.
    """

    axis: int
    nodes: np.ndarray
    points: np.ndarray
    values: np.ndarray
    exact: bool
    frame: Frame = GLOBAL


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
class Temperatures:
    """The temperatures of the solid's nodes, which are at some points, less their initial ones."""

    nodes: np.ndarray
    points: np.ndarray
    values: np.ndarray


@dataclass
class Functions:
    """Linear functions of the motions of the joints' nodes, along the global axes.

    Attributes:
        sources: For each function, the card that states it.
        places: For each coefficient its function, and six times its node's row plus its component.
        values: What each function equals; or the stiffness, the mass or the load that acts on it.
        case: The load case that they are for; None for all.
        spread: If any, for each function some forces on the solid, whose work adds to it.
    """

    sources: list[str]
    places: np.ndarray
    coefficients: np.ndarray
    values: np.ndarray
    case: int | None = None
    spread: list[Forces] = field(default_factory=list)


@dataclass
class Rigid:
    """Nodes that follow the rigid motion of the joints' node ``reference``, along some axes of a frame."""

    source: str
    reference: int
    nodes: np.ndarray
    exact: bool
    frame: Frame
    axes: list[int]


@dataclass
class Tie:
    """Nodes, with the facets that they span, which are bonded to ``other`` facets within a ``gap``."""

    source: str
    nodes: np.ndarray
    facets: np.ndarray
    other: np.ndarray
    gap: float | None


@dataclass
class Joints:
    """What joins a deck's nodes to one another, and to reference nodes.

    Attributes:
        nodes: The nodes that the functions are of; -1 for those that are not on the solid.
        points: Their coordinates.
        is_reference: Flags on those that have unknowns of their own: they turn, or are not on the solid.
        names: By name, the row of a reference node.
        vertices: The vertices that are "held" and "loaded" through couplings.
        equated: The boundary facets whose corners are all in the deck's own equations.
        is_serendipity: Whether the deck's cells have nodes on their edges.
    """

    equations: list[Functions] = field(default_factory=list)
    springs: list[Functions] = field(default_factory=list)
    masses: list[Functions] = field(default_factory=list)
    loads: list[Functions] = field(default_factory=list)
    rigid: list[Rigid] = field(default_factory=list)
    ties: list[Tie] = field(default_factory=list)
    nodes: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), dtype=np.int64))
    points: np.ndarray = field(default_factory=lambda: np.zeros(0))
    is_reference: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=bool))
    names: dict[str, int] = field(default_factory=dict)
    vertices: dict[str, list[np.ndarray]] = field(default_factory=lambda: {"held": [], "loaded": []})
    equated: np.ndarray = field(default_factory=lambda: np.zeros(0))
    is_serendipity: bool = False


@dataclass
class Quantity:
    """A response that a deck's design problem minimises, with a ``weight``, or bounds.

    Attributes:
        kind: "compliance", "mass", "volume", "displacement", "stress", or "fraction": of the designed cells.
        case: The name of its load case; None for all.
        node: Of a displacement the node's label, with its ``point``, and a ``direction`` unless it is
            the length.
    """

    kind: str
    case: str | None = None
    node: int = 0
    point: np.ndarray | None = None
    direction: np.ndarray | None = None
    weight: float = 1.0
    lower: float | None = None
    upper: float | None = None


@dataclass
class Design:
    """The topology problem that a deck states for some cells.

    Attributes:
        extrusions: The directions in which the section is constant.
        dies: The directions in which dies are withdrawn, each with whether another goes the opposite way.
        refusal: Why it cannot be solved as it is stated, if it cannot.
    """

    cells: np.ndarray
    objective: list[Quantity] = field(default_factory=list)
    limits: list[Quantity] = field(default_factory=list)
    min_member: float | None = None
    extrusions: list[np.ndarray] = field(default_factory=list)
    dies: list[tuple[np.ndarray, bool]] = field(default_factory=list)
    refusal: str | None = None


@dataclass
class Case:
    """A deck's load case on the finished mesh: supports, nodal forces, pressures, body forces and heat."""

    name: str
    held: list[Held]
    forces: list[Forces]
    pressures: list[Faces]
    weights: list[Weight]
    temperatures: Temperatures | None


@dataclass
class Job:
    """A deck's analysis on the finished mesh. ``warnings`` say why it may not be what the deck means."""

    materials: list[Material]
    thickness: float
    cases: list[Case] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    material_names: list[str] = field(default_factory=list)
    joints: Joints = field(default_factory=Joints)
    inertia_relief: bool = False
    design: Design | None = None

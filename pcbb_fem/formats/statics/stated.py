"""An analysis as a deck states it: on node labels, and on rows of the raw mesh's elements."""

from dataclasses import dataclass, field

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.frames import Frame
from pcbb_fem.formats.job import Design

BYTES_AN_ENTRY = 12  # what a held or loaded component counts towards the size limit

type Dof = tuple[int, int]  # a node's label, and 0 to 2 for a translation or 3 to 5 for a rotation
type Sourced = dict[Dof, tuple[float, str]]


@dataclass
class Section:
    """The material of some elements. ``source`` is the card that says so, and its line."""

    source: str
    elements: np.ndarray
    young: float
    poisson: float
    density: float | None
    thickness: float | None = None
    material: str = ""
    expansion: float = 0.0
    reference: float = 0.0  # the temperature at which it is free of stress, beside the nodes' initial ones


@dataclass
class Pressure:
    """A pressure on one face, by corner. It pushes inwards, unless it has a ``direction``."""

    source: str
    corners: tuple[int, ...]
    values: tuple[float, ...]
    direction: tuple[float, ...] | None = None


@dataclass
class PointMass:
    """A mass on a node, with the offset of its centre and its inertia about that, along the global axes."""

    source: str
    node: int
    mass: float
    offset: np.ndarray = field(default_factory=lambda: np.zeros(3))
    inertia: np.ndarray = field(default_factory=lambda: np.zeros((3, 3)))

    @property
    def can_turn(self) -> bool:
        """Whether the node's rotation moves it."""
        return bool(self.offset.any() or self.inertia.any())


@dataclass
class Linear:
    """A sum of coefficients times components of nodes, with a value: what it equals, a stiffness or a load.

    Each term is a label, a component and a coefficient. Components are in the nodes' own frames if it
    ``is_local``.
    """

    source: str
    terms: list[tuple[int, int, float]]
    value: float = 0.0
    is_local: bool = False


@dataclass
class Acceleration:
    """The force per unit mass ``constant + slope @ x`` on some elements and masses; None stands for all.

    It may be one ``per_volume`` instead.
    """

    source: str
    elements: np.ndarray | None
    constant: np.ndarray
    slope: np.ndarray
    masses: list[PointMass] | None = None
    per_volume: bool = False


@dataclass
class Coupling:
    """A reference node that acts on ``nodes`` by their ``weights``, or on ``faces`` by their areas.

    Attributes:
        balanced: Whether it shares a force out with its moment.
        components: Those that are coupled: of the nodes if it is ``rigid``, and else of the reference node.
        frame: The system that they are in; None for each node's own.
        partial: By position in ``nodes``, the translations that take part, where not all do.
    """

    source: str
    reference: int
    rigid: bool
    nodes: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    faces: list[tuple[int, ...]] = field(default_factory=list)
    balanced: bool = True
    components: set[int] = field(default_factory=lambda: set(range(6)))
    frame: Frame | None = None
    partial: dict[int, list[int]] = field(default_factory=dict)

    def labels(self) -> np.ndarray:
        """The coupled nodes, each once."""
        return np.unique(np.array([*self.nodes, *(n for face in self.faces for n in face)], dtype=np.int64))


@dataclass
class Surface:
    """The labels of a surface's nodes, and the corners of its faces if it has any."""

    nodes: np.ndarray
    faces: list[tuple[int, ...]]


@dataclass
class TiedPair:
    """A surface that is bonded to another within a ``gap``."""

    source: str
    dependent: Surface
    other: Surface
    gap: float | None


@dataclass
class NodalValues:
    """Values by node, and that of all other nodes."""

    values: dict[int, float] = field(default_factory=dict)
    default: float = np.nan

    def of(self, labels: np.ndarray) -> np.ndarray:
        """The values of some nodes."""
        return np.array([self.values.get(label, self.default) for label in labels.tolist()])


@dataclass
class Step:
    """A load case as a deck states it. Prescribed values and nodal forces each come with their source.

    One that ``vibrates`` needs no load. A node with no value in ``temperatures`` keeps its initial one.
    """

    name: str
    held: Sourced
    forces: Sourced
    pressures: list[Pressure]
    accelerations: list[Acceleration]
    vibrates: bool = False
    temperatures: NodalValues | None = None


@dataclass
class Stated:
    """The analysis that a deck states.

    Attributes:
        frames: By node the system of its supports; and of its forces, if it ``has_local_forces``.
        initial: The temperatures at which it is free of stress.
        warnings: Where solvers would read it in different ways.
    """

    sections: list[Section] = field(default_factory=list)
    couplings: list[Coupling] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    equations: list[Linear] = field(default_factory=list)
    springs: list[Linear] = field(default_factory=list)
    masses: list[PointMass] = field(default_factory=list)
    ties: list[TiedPair] = field(default_factory=list)
    frames: dict[int, Frame] = field(default_factory=dict)
    has_local_forces: bool = False
    initial: NodalValues = field(default_factory=lambda: NodalValues(default=0.0))
    inertia_relief: bool = False
    design: Design | None = None
    warnings: list[str] = field(default_factory=list)


def spin(
    source: str, elements: np.ndarray | None, square: float, origin: np.ndarray, axis: np.ndarray
) -> Acceleration:
    """The centrifugal acceleration about ``axis`` through ``origin``, for the squared speed ``square``."""
    if not axis.any():
        raise InputError(f"{source} has no axis. Give its direction.")
    slope = square * (np.eye(3) - np.outer(axis, axis) / (axis @ axis))
    return Acceleration(source, elements, -slope @ origin, slope)


def refusal(source: str, why: str = "would change the answer, and is not supported") -> InputError:
    """The error for a card that cannot be honoured."""
    return InputError(
        f"{source} {why}. Change the deck, or take its mesh with read_mesh and state the rest in Python."
    )

"""An analysis as a deck states it: on node labels, and on rows of the raw mesh's elements."""

from dataclasses import dataclass, field

import numpy as np

from pcbb_fem.errors import InputError

BYTES_AN_ENTRY = 12  # what a held or loaded component counts towards the size limit

type Dof = tuple[int, int]  # a node's label, and 0 to 2 for a translation or 3 to 5 for a rotation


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


@dataclass
class Pressure:
    """A pressure on one face, by corner. It pushes inwards, unless it has a ``direction``."""

    source: str
    corners: tuple[int, ...]
    values: tuple[float, ...]
    direction: tuple[float, ...] | None = None


@dataclass
class Acceleration:
    """The force per unit mass ``constant + slope @ x`` on some elements, or on all."""

    source: str
    elements: np.ndarray | None
    constant: np.ndarray
    slope: np.ndarray


@dataclass
class Coupling:
    """A reference node that acts on ``nodes`` by their ``weights``, or on ``faces`` by their areas.

    A coupling that is not ``balanced`` shares a force out without its moment. ``components`` are those
    of the reference node that are coupled.
    """

    source: str
    reference: int
    rigid: bool
    nodes: list[int] = field(default_factory=list)
    weights: list[float] | None = None
    faces: list[tuple[int, ...]] = field(default_factory=list)
    balanced: bool = True
    components: set[int] = field(default_factory=lambda: set(range(6)))


@dataclass
class Step:
    """A load case as a deck states it. Prescribed values and nodal forces each come with their source.

    One that ``vibrates`` needs no load.
    """

    name: str
    held: dict[Dof, tuple[float, str]]
    forces: dict[Dof, tuple[float, str]]
    pressures: list[Pressure]
    accelerations: list[Acceleration]
    vibrates: bool = False


@dataclass
class Stated:
    """The analysis that a deck states. ``warnings`` are where solvers would read it in different ways."""

    sections: list[Section] = field(default_factory=list)
    couplings: list[Coupling] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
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

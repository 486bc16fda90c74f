"""A mesh file's content as plain arrays."""

from dataclasses import dataclass, field

import numpy as np

from pcbb_fem.formats.job import Job


@dataclass
class Group:
    """A set of mesh entities of one dimension. Groups may overlap and may share a name.

    Attributes:
        name: The name in the file, if it has one.
        number: The number in the file, if it has one.
        dim: 0 for nodes, 1 for edges, 2 for faces or 2D cells, 3 for 3D cells.
        members: For cells, their rows in ``MeshData.cells``, shape (n,). For anything lower,
            each entity's corner nodes in any order, shape (n, corners).
        warning: Why a support on these members may not be what the file means.
    """

    name: str | None
    number: int | None
    dim: int
    members: np.ndarray
    warning: str | None = None


@dataclass
class MeshData:
    """Straight-sided cells of one type, every node in use.

    Attributes:
        points: Coordinates, shape (n, 2) or (n, 3).
        cell_type: "triangle", "quadrilateral", "tetrahedron" or "hexahedron".
        cells: Corner nodes in DOLFINx's (tensor-product) order, in the file's order of cells.
        groups: The file's groups.
        file_cells: Where cells were split: for each one, the position in the file of its origin.
        notes: What was changed or left out, a short clause each.
        aliases: Further groups that tell apart or join those of the file.
        order: 2 if the file's cells have mid-side nodes, else 1.
        job: The analysis that the deck states, if that was asked for.
        plane: What its 2D elements stand for, if not plane stress: "strain" or "axisymmetric".
        bulges: If some of the file's edges are curved: those, as pairs of nodes in rising order; and for each
            the offset of its own node from its middle.
    """

    points: np.ndarray
    cell_type: str
    cells: np.ndarray
    groups: list[Group] = field(default_factory=list)
    file_cells: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)
    aliases: list[Group] = field(default_factory=list)
    order: int = 1
    plane: str | None = None
    job: Job | None = None
    bulges: tuple[np.ndarray, np.ndarray] | None = None

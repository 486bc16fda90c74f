"""Collects the equations, springs, masses and loads that joints state, on nodes and on reference nodes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array, kron, vstack

from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.mesh.regions import Region
from pcbb_fem.physics.joints.motions import rigid_motions


@dataclass
class Statement:
    """Linear functions of the unknowns, a row each, with a value for each.

    Attributes:
        source: What states them, or each of them, as the subject of a sentence.
        values: What the functions equal; or the stiffness, the mass or the load that acts on each.
        case: The load case that it is for; None for all.
        dependent: For equations that give way to supports, the unknown that each one sets.
    """

    source: str | list[str]
    rows: csr_array
    values: Any = 0.0
    case: int | None = None
    dependent: np.ndarray | None = None


@dataclass
class JoinedRegion:
    """A region on which a joint or a support acts.

    Attributes:
        name: What acts there, for reports.
        axes: Flags on the axes along which it restrains every node, so that the stress rises at its rim.
        is_kept: Whether it has to stay whole and in its place, since its equations depend on that.
        is_pointwise: Whether it is as a load's, so that nodes do not stand for the faces between them.
        is_support: Whether it is among the physics' ``supports``.
    """

    name: str
    region: Region
    axes: np.ndarray
    is_kept: bool = True
    is_pointwise: bool = False
    is_support: bool = False


class Linkage:
    """What the joints of a solid state, the same on every rank. All methods are collective.

    Unknowns have their global numbers in ``space``. Those of reference nodes follow them.

    Attributes:
        num_nodal: How many unknowns the mesh has.
        lengths: For each reference unknown 1, or for a rotation a length that makes it a displacement.
        references: By name, the unknowns of a reference node's translations.
        unverifiable: Why the joints cannot be stated on a part, if they cannot.
    """

    def __init__(self, mesh: Domain, space: Any, thickness: float) -> None:
        self.mesh = mesh
        self.space = space
        self.thickness = thickness
        self.num_nodal: int = space.dofmap.index_map.size_global * mesh.dim
        self.lengths = np.zeros(0)
        self.equations: list[Statement] = []
        self.springs: list[Statement] = []
        self.masses: list[Statement] = []
        self.loads: list[Statement] = []
        self.regions: list[JoinedRegion] = []
        self.references: dict[Any, np.ndarray] = {}
        self.unverifiable: str | None = None

    @property
    def size(self) -> int:
        """How many unknowns there are so far."""
        return self.num_nodal + len(self.lengths)

    @property
    def statements(self) -> list[Statement]:
        """All that has been stated."""
        return self.equations + self.springs + self.masses + self.loads

    @property
    def differs_by_case(self) -> bool:
        """Whether anything is stated for a single load case."""
        return any(each.case is not None for each in self.statements)

    def new_references(self, count: int = 1) -> np.ndarray:
        """A row of unknowns for each of some new reference nodes: its translations, then its rotations."""
        dim, first = self.mesh.dim, self.size
        extent = np.linalg.norm(np.subtract(*self.mesh.bounding_box))
        lengths = np.where(np.arange(3 * dim - 3) < dim, 1.0, extent)
        self.lengths = np.append(self.lengths, np.tile(lengths, count))
        return np.arange(first, self.size).reshape(count, len(lengths))

    def nodes_in(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        """The global numbers of a region's nodes, and their coordinates."""
        return self.shared(spaces.nodes_in(self.mesh, self.space, region))

    def shared(self, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The global numbers and the coordinates of the own nodes that any rank lists."""
        layout = self.space.dofmap.index_map
        own = local[local < layout.size_local].astype(np.int64)
        parts = self.mesh.comm.allgather((own + layout.local_range[0], self.points[own]))
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    @cached_property
    def points(self) -> np.ndarray:
        """The coordinates of this rank's nodes."""
        return spaces.node_points(self.mesh, self.space)

    def unknowns(self, nodes: np.ndarray) -> np.ndarray:
        """The unknowns of some nodes, along a new last axis."""
        return self.mesh.dim * nodes[..., None] + np.arange(self.mesh.dim)

    def rows(self, unknowns: np.ndarray, coefficients: Any) -> csr_array:
        """Linear functions, from a row of unknowns and of their coefficients for each."""
        unknowns, coefficients = np.broadcast_arrays(unknowns, np.asarray(coefficients, dtype=float))
        places = np.repeat(np.arange(len(unknowns)), unknowns.shape[1]), unknowns.ravel()
        return coo_array((coefficients.ravel(), places), shape=(len(unknowns), self.size)).tocsr()

    def for_each_axis(self, weights: csr_array) -> csr_array:
        """The functions of each component, from rows of weights of the nodes."""
        rows = csr_array(kron(weights[:, : self.num_nodal // self.mesh.dim], eye_array(self.mesh.dim)))
        rows.resize((rows.shape[0], self.size))
        return rows

    def work_of(self, forces: np.ndarray) -> csr_array:
        """The linear function that is the work of some nodal forces, given on this rank's own unknowns."""
        used, first = np.flatnonzero(forces), self.space.dofmap.index_map.local_range[0] * self.mesh.dim
        unknowns, values = map(np.concatenate, zip(*self.mesh.comm.allgather((used + first, forces[used]))))
        return self.rows(unknowns[None], values[None])

    def rigid_rows(
        self, nodes: np.ndarray, arms: np.ndarray, reference: np.ndarray, directions: np.ndarray
    ) -> csr_array:
        """By how much nodes at some arms depart from a reference node's rigid motion, along directions.

        ``directions`` are rows of unit vectors, for all the nodes or for each.
        """
        directions = np.broadcast_to(directions, (len(nodes), *directions.shape[-2:]))
        unknowns = np.hstack([self.unknowns(nodes), np.tile(reference, (len(nodes), 1))])
        coefficients = np.concatenate([directions, -directions @ rigid_motions(arms)], axis=2)
        return self.rows(
            np.repeat(unknowns, directions.shape[1], 0), coefficients.reshape(-1, unknowns.shape[1])
        )

    def stacked(self, statements: list[Statement]) -> tuple[csr_array, np.ndarray, np.ndarray]:
        """The rows and the values of some statements, and the source of each row."""
        counts = [each.rows.shape[0] for each in statements]
        for each in statements:
            each.rows.resize((each.rows.shape[0], self.size))
        rows = vstack([csr_array((0, self.size)), *(each.rows for each in statements)], "csr")
        rows.eliminate_zeros()
        values = [np.broadcast_to(each.values, count) for each, count in zip(statements, counts)]
        sources = [
            np.broadcast_to(np.array(each.source, dtype=object), count)
            for each, count in zip(statements, counts)
        ]
        return rows, np.concatenate([[], *values]), np.concatenate([[], *sources])

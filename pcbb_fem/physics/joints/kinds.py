"""Supports and joints as engineers state them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions
from pcbb_fem.mesh.facets import Facets
from pcbb_fem.mesh.primitives import Cylinder
from pcbb_fem.mesh.regions import Region, describe
from pcbb_fem.physics.joints import mortar
from pcbb_fem.physics.joints.linkage import JoinedRegion, Linkage, Statement


class Support(ABC):
    """A way to hold a region along other directions than the axes, for the ``supports`` of ``Elasticity``."""

    @abstractmethod
    def directions(
        self, linkage: Linkage, region: Region
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | float]:
        """Nodes, which may repeat; for each a unit vector; and its displacement along that. Collective."""

    def state(self, linkage: Linkage, region: Region, case: int | None) -> None:
        """Add the support's equations for a load case, or for all. Collective."""
        nodes, vectors, values = self.directions(linkage, region)
        source = f"The support on {describe(region)}"
        linkage.equations.append(
            Statement(source, linkage.rows(linkage.unknowns(nodes), vectors), values, case)
        )
        distinct, which = np.unique(nodes, return_inverse=True)
        held = np.zeros((len(distinct), vectors.shape[1], vectors.shape[1]))
        np.add.at(held, which, vectors[:, :, None] * vectors[:, None])
        varies = bool(len(nodes) and np.ptp(held, axis=0).max() > 1e-6)
        axes = (np.einsum("nii->ni", held) > 1 - 1e-6).all(axis=0) | varies
        linkage.regions.append(JoinedRegion(str(self), region, axes, is_kept=varies, is_support=True))


class Joint(ABC):
    """What joins regions of a solid, for the ``joints`` of ``Elasticity``."""

    @abstractmethod
    def state(self, linkage: Linkage) -> None:
        """Add the joint's equations. Collective."""


def pin(*, axial: bool = True) -> Support:
    """A bore on a fixed pin: held radially and along its axis, and free to turn.

    Args:
        axial: Whether it is held along its axis; if not, it may slide too.
    """
    return _Pin(bool(axial))


def sliding() -> Support:
    """A surface that is held along its normal only, as on a plane of symmetry at any angle."""
    return _Sliding()


def rigid(*parts: Region) -> Joint:
    """Regions that move as one rigid body. Supports and loads on any of them act on that body."""
    if not (listed := [each for part in parts for each in regions.as_list(part)]):
        raise InputError("rigid takes at least one region, as in rigid('flange').")
    return _Rigid(tuple(listed))


def tie(region: Region, other: Region) -> Joint:
    """Two surfaces that are bonded where they touch. Their meshes need not match."""
    return _Tie(region, other)


def facets_of(linkage: Linkage, region: Region) -> Facets:
    """The boundary facets of a region. Collective."""
    return Facets(linkage.mesh, linkage.space, regions.select_boundary(linkage.mesh, region))


@dataclass
class _Pin(Support):
    axial: bool

    def __str__(self) -> str:
        return "pin" + ", free along its axis" * (not self.axial)

    def directions(self, linkage: Linkage, region: Region) -> tuple[np.ndarray, np.ndarray, float]:
        facets = facets_of(linkage, region)
        if not isinstance(bore := facets.primitive(), Cylinder):
            raise InputError(
                f"pin() needs the wall of a round bore or shaft, which {describe(region)} is not. Give that "
                "wall alone, and each bore as a region of its own; or use sliding()."
            )
        nodes, first = np.unique(facets.own_nodes, return_index=True)
        radial = bore.heights(np.concatenate(facets.at_nodes()[0])[first])[1]
        if not (self.axial and bore.axis.any()):
            return nodes, radial, 0.0
        return np.tile(nodes, 2), np.vstack([radial, np.broadcast_to(bore.axis, radial.shape)]), 0.0


@dataclass
class _Sliding(Support):
    def __str__(self) -> str:
        return "sliding"

    def directions(self, linkage: Linkage, region: Region) -> tuple[np.ndarray, np.ndarray, float]:
        if not len(facets := facets_of(linkage, region)):  # a part may do without a support
            return np.zeros(0, dtype=np.int64), np.zeros((0, linkage.mesh.dim)), 0.0
        return *facets.smooth_normals(), 0.0


@dataclass
class _Rigid(Joint):
    regions: tuple[Region, ...]

    def __str__(self) -> str:
        return f"rigid({', '.join(map(describe, self.regions))})"

    def state(self, linkage: Linkage) -> None:
        nodes, points = map(np.concatenate, zip(*map(linkage.nodes_in, self.regions)))
        nodes, first = np.unique(nodes, return_index=True)
        (reference,), axes = linkage.new_references(), np.eye(points.shape[1])
        rows = linkage.rigid_rows(nodes, points[first] - points[first].mean(axis=0), reference, axes)
        linkage.equations.append(Statement(f"The joint {self}", rows))
        linkage.regions += [JoinedRegion("rigid joint", region, axes.any(axis=0)) for region in self.regions]


@dataclass
class _Tie(Joint):
    region: Region
    other: Region

    def __str__(self) -> str:
        return f"tie({describe(self.region)}, {describe(self.other)})"

    def state(self, linkage: Linkage) -> None:
        sides = [(region, facets_of(linkage, region)) for region in (self.region, self.other)]
        (finer, facets), (coarser, other) = sorted(sides, key=lambda side: side[1].areas.mean())
        bond(linkage, f"The joint {self}", (finer, coarser), facets, other, None)


def bond(
    linkage: Linkage,
    source: str,
    sides: tuple[Region, Region],
    facets: Facets,
    other: Facets,
    gap: float | None,
) -> None:
    """Tie the nodes of the first of two regions, which span ``facets``, to the second's. Collective."""
    nodes, points = linkage.nodes_in(sides[0])
    dim, count = linkage.mesh.dim, linkage.num_nodal // linkage.mesh.dim
    apart = ~np.isin(nodes, other.own_nodes)
    tied = nodes[:0]
    if apart.any() and len(other):
        tied, weights = mortar.interpolation(nodes[apart], points[apart], facets, other, gap, count)
    if not len(tied):
        raise InputError(
            f"{source} bonds nothing: its surfaces do not touch, or are the same. Give each body's own "
            "surface; where they coincide, name them by their groups."
        )
    dependent = linkage.unknowns(tied).ravel()
    rows = linkage.rows(dependent[:, None], 1) - linkage.for_each_axis(weights)
    linkage.equations.append(Statement(source, rows, dependent=dependent))
    linkage.regions += [JoinedRegion("tie", region, np.ones(dim, dtype=bool)) for region in sides]

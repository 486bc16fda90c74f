"""From what a user calls a region to entities of the mesh. All selections are collective."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from numbers import Integral
from typing import Any, Literal

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain, LocalGroup, Selection
from pcbb_fem.mesh.locate import Point, locate
from pcbb_fem.mesh.neighbourhood import Neighbourhood, neighbourhood_of
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.parallel import anywhere, collective

type Predicate = Callable[[np.ndarray], Any]


@dataclass(frozen=True)
class Where:
    """A region of entities of one kind, chosen by a function of the coordinates."""

    kind: Literal["cells", "faces", "edges"]
    predicate: Predicate

    def __post_init__(self) -> None:
        if not callable(self.predicate):
            raise InputError(
                f"{self.kind} takes a function of the coordinates, not {self.predicate!r}. "
                "A group's name is a region by itself."
            )

    def __repr__(self) -> str:
        return f"{self.kind}({describe(self.predicate)})"


@dataclass(frozen=True, eq=False)
class Listed:
    """A region that a deck lists, as for ``Domain.listed``. ``middles`` are edges whose nodes it has."""

    name: str
    dim: int
    members: np.ndarray
    middles: np.ndarray | None = None

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Near:
    """The region within a distance of other regions."""

    regions: tuple["Region", ...]
    distance: float

    def __repr__(self) -> str:
        return f"near({', '.join(map(describe, self.regions))}, {self.distance:g})"

    def on(self, mesh: Domain) -> tuple[Neighbourhood, np.ndarray]:
        """The places round the other regions, and flags on the own cells that are in those."""
        stated = [_entities(mesh, region) for region in self.regions]
        spanned = [closure_of_nodes(mesh, chosen.members)[1:] for chosen in stated if chosen.dim == 0]
        selections = [chosen for chosen in chain(stated, *spanned) if chosen.count]
        inner = [mesh.touching(chosen) for chosen in selections if chosen.dim == mesh.dim]
        inside = np.any([np.zeros(mesh.num_own, dtype=bool), *inner], axis=0)
        return neighbourhood_of(mesh, selections, self.distance), inside


type Region = str | int | Point | Where | Listed | Near | Predicate


def _inherited(selector: Callable[[Domain, Region], Selection]) -> Callable[[Domain, Region], Selection]:
    """Wrap a selector to select on a part what is left of the origin's region, and no cut surface."""

    @functools.wraps(selector)
    def select_on_any(mesh: Domain, region: Region) -> Selection:
        if mesh.origin is None or isinstance(region, Point):
            return selector(mesh, region)
        return mesh.listed(*mesh.origin.heirs(selector(mesh.origin.mesh, region)))

    return select_on_any


def point(x: float, y: float, z: float | None = None) -> Point:
    """The region that is this one point."""
    given = (x, y) if z is None else (x, y, z)
    return Point(tuple(checks.vector("a point", given, len(given)).tolist()))


def cells(predicate: Predicate) -> Where:
    """The region of the cells at whose midpoint ``predicate(x)`` holds."""
    return Where("cells", predicate)


def faces(predicate: Predicate) -> Where:
    """The region of the boundary facets at all of whose corners ``predicate(x)`` holds."""
    return Where("faces", predicate)


def edges(predicate: Predicate) -> Where:
    """The region of the edges at both of whose ends ``predicate(x)`` holds."""
    return Where("edges", predicate)


def near(region: Region | list[Region], distance: float) -> Near:
    """What lies within a distance of a region, or of any in a list.

    On a design that is the cells whose midpoints do, and those that touch the region. Kept or void, it has
    that very thickness on the part.
    """
    if not as_list(region):
        raise InputError("near takes a region, or a list with at least one, as in near('bore', 5).")
    return Near(tuple(as_list(region)), checks.number("The distance of near", distance, above=0))


def describe(region: Any) -> str:
    """A region as it should appear in a message."""
    code = getattr(region, "__code__", None)
    return f"{region.__name__} (line {code.co_firstlineno})" if code else repr(region)


def built_in_names(dim: int) -> list[str]:
    """The regions that every mesh has."""
    return ["boundary", *(axis + side for axis in "xyz"[:dim] for side in ("min", "max"))]


def labels(mesh: Domain, *, aliases: bool = False) -> list[str | int]:
    """The file's groups, by name or else by number, then the built-in names."""
    own = [group.label for group in mesh.groups if aliases or not group.alias]
    return list(dict.fromkeys([*own, *built_in_names(mesh.dim)]))


def holds(mesh: Domain, predicate: Predicate, points: np.ndarray) -> np.ndarray:
    """The rows of ``points`` at which a user's predicate is true."""
    x = np.zeros((3, len(points)))
    x[: points.shape[1]] = points.T
    with collective(mesh.comm):
        try:
            answer = np.asarray(predicate(x))
        except Exception as error:
            raise InputError(
                f"The region {describe(predicate)} failed ({type(error).__name__}: {error}). It is given "
                "an array of shape (3, n); join conditions with & and |, each in brackets."
            ) from error
        if answer.dtype != bool or answer.shape not in ((), (len(points),)):
            raise InputError(
                f"The region {describe(predicate)} must give one True or False for each point, "
                "as lambda x: x[0] < 0.1 does."
            )
    return np.flatnonzero(np.broadcast_to(answer, len(points))).astype(np.int32)


def select(mesh: Domain, region: Region, prefer: list[int]) -> Selection:
    """The entities of a region as it is stated; a bare function selects nodes.

    ``prefer`` orders the dimensions, for a name or number that stands for groups of several.
    """
    if isinstance(region, Point):
        return Selection(mesh, 0, _nearest_vertex(mesh, region))
    if isinstance(region, Listed):
        return mesh.listed(region.dim, region.members)
    if isinstance(region, Near):
        within = region.on(mesh)[0].holds(mesh.centres) | touched(mesh, list(region.regions))
        return Selection(mesh, mesh.dim, mesh.share(mesh.dim, np.flatnonzero(within)))
    if isinstance(region, Where):
        if region.kind == "cells":
            own = holds(mesh, region.predicate, mesh.centres)
            return Selection(mesh, mesh.dim, mesh.share(mesh.dim, own))
        vertices = holds(mesh, region.predicate, mesh.points)
        if region.kind == "faces":
            return _boundary_spanned(mesh, vertices)
        return Selection(mesh, 1, mesh.spanned(1, vertices))
    if callable(region):
        return Selection(mesh, 0, holds(mesh, region, mesh.points))
    if not isinstance(region, str | Integral):
        raise InputError(
            f"{region!r} is not a region. Give a group's name or number, point(x, y), "
            f"or a function of the coordinates. {_known(mesh)}"
        )
    if groups := _groups(mesh, region):
        dim = min((group.dim for group in groups), key=[*prefer, *range(4)].index)
        return Selection(mesh, dim, np.unique(np.concatenate([g.members for g in groups if g.dim == dim])))
    if region == "boundary":
        return Selection(mesh, mesh.dim - 1, mesh.boundary_facets)
    if isinstance(region, str) and region in built_in_names(mesh.dim):
        return _side(mesh, "xyz".index(region[0]), upper=region.endswith("max"))
    raise InputError(f"Unknown region {region!r}. {_known(mesh)}")


def _groups(mesh: Domain, region: Region) -> list[LocalGroup]:
    named = [group for group in mesh.groups if region in (group.name, group.number)]
    return named or [group for group in mesh.groups if region == str(group.number)]


def warnings(mesh: Domain, region: Region, *, held: bool) -> list[str]:
    """Warnings that a loaded or, if ``held``, supported group may be ambiguous or misread."""
    groups = _groups(mesh, region) if isinstance(region, str | Integral) else []
    lower = {group.dim: group for group in groups if group.dim < mesh.dim}
    # A name that stands for several dimensions was given to one place; a number may be a coincidence.
    if len(lower) > 1 and all(group.name != region for group in groups):
        kinds = [Selection(mesh, dim, lower[dim].members).kind for dim in sorted(lower, reverse=True)]
        return [
            f"The number {region} is ambiguous: the file gives it to {' and to '.join(kinds)}, and the "
            f"{kinds[0]} were taken. Say which is meant, by a name or by its place. {_known(mesh)}"
        ]
    return [group.warning for group in groups if group.warning and held]


@_inherited
def select_cells(mesh: Domain, region: Region) -> Selection:
    """The cells of a region."""
    chosen = select(mesh, cells(region) if callable(region) else region, [mesh.dim])
    if chosen.dim != mesh.dim:
        raise InputError(
            f"The region {describe(region)} holds {chosen.kind}, but cells are needed here. "
            f"Name a group of cells, or give a function of the coordinates. {_known(mesh)}"
        )
    return not_empty(mesh, region, chosen)


@_inherited
def select_boundary(mesh: Domain, region: Region) -> Selection:
    """The boundary facets of a region."""
    chosen = select(mesh, region, [mesh.dim - 1, 0])
    if chosen.dim == 0:
        chosen = _boundary_spanned(mesh, chosen.members)
    if not on_boundary(mesh, chosen):
        raise InputError(
            f"The region {describe(region)} holds {chosen.kind} that are not boundary facets, which are "
            f"needed here. Name a part of the boundary, or use faces(function). {_known(mesh)}"
        )
    return not_empty(mesh, region, chosen)


@_inherited
def select_loaded(mesh: Domain, region: Region) -> Selection:
    """The entities that a force acts on.

    Nodes stand for the boundary facets that they span, else for the edges, else for themselves.
    """
    chosen = not_empty(mesh, region, select(mesh, region, list(range(mesh.dim))[::-1]))
    if chosen.dim > 0 or isinstance(region, Point | Listed):
        return chosen
    nodes = chosen.members
    spans = _boundary_spanned(mesh, nodes)
    if spans.count == 0 and chosen.count > 1:
        spans = Selection(mesh, 1, mesh.spanned(1, nodes))
    reached = mesh.share(0, mesh.connectivity(spans.dim, 0)[spans.members].ravel())
    # A node set that someone listed must not lose a node that stands alone.
    if spans.count and (callable(region) or not anywhere(mesh.comm, len(reached) < len(nodes))):
        chosen = spans
    mesh.note(f"the region {describe(region)} acts on {chosen.count} {chosen.kind}")
    return chosen


def closure(mesh: Domain, region: Region) -> list[Selection]:
    """A region's entities, and for a node set its ``closure_of_nodes``."""
    if mesh.origin is not None:
        return [mesh.listed(*mesh.origin.heirs(chosen)) for chosen in closure(mesh.origin.mesh, region)]
    chosen = select(mesh, region, [mesh.dim - 1, 1, 0])
    return closure_of_nodes(mesh, chosen.members) if chosen.dim == 0 and chosen.count > 1 else [chosen]


def closure_of_nodes(mesh: Domain, vertices: np.ndarray) -> list[Selection]:
    """A node set with what lies between its nodes: boundary edges and facets, and whole cells."""
    outer_edges = mesh.share(1, mesh.connectivity(mesh.dim - 1, 1)[mesh.boundary_facets])
    return [
        Selection(mesh, 0, vertices),
        Selection(mesh, 1, mesh.spanned(1, vertices, outer_edges)),
        _boundary_spanned(mesh, vertices),
        Selection(mesh, mesh.dim, mesh.spanned(mesh.dim, vertices)),
    ]


def on_boundary(mesh: Domain, chosen: Selection) -> bool:
    """Whether a selection consists of boundary facets."""
    return chosen.dim == mesh.dim - 1 and not anywhere(
        mesh.comm, not np.isin(chosen.owned, mesh.boundary_facets).all()
    )


def not_empty(mesh: Domain, region: Region, chosen: Selection) -> Selection:
    """The selection ``chosen``, if there is anything in it; otherwise raise."""
    if chosen.count == 0:
        raise empty_region(mesh, region, chosen.kind)
    return chosen


def empty_region(mesh: Domain, region: Region, kind: str) -> InputError:
    """The error for a region that selects nothing."""
    return InputError(
        f"The region {describe(region)} is empty: it selects no {kind}. {mesh.extent()} {_known(mesh)}"
    )


def _known(mesh: Domain) -> str:
    return f"Known regions: {', '.join(map(repr, labels(mesh, aliases=True)))}."


def _boundary_spanned(mesh: Domain, vertices: np.ndarray) -> Selection:
    return Selection(mesh, mesh.dim - 1, mesh.spanned(mesh.dim - 1, vertices, mesh.boundary_facets))


def _side(mesh: Domain, axis: int, upper: bool) -> Selection:
    """The facets on a side of the bounding box or, where a round part only touches it, the nodes."""
    level = mesh.bounding_box[upper][axis]
    vertices = np.flatnonzero(np.abs(mesh.points[:, axis] - level) <= mesh.tolerance)
    facets = _boundary_spanned(mesh, vertices)
    return facets if facets.count else Selection(mesh, 0, vertices)


def _nearest_vertex(mesh: Domain, region: Point) -> np.ndarray:
    locate(mesh, region)
    distances = np.linalg.norm(mesh.points[:, : mesh.dim] - region.coordinates, axis=1)
    least = min(mesh.comm.allgather(distances.min()))
    # Ties go to the lowest number, so that every number of ranks makes the same choice.
    tied = mesh.point_ids[distances <= least + mesh.tolerance]
    winner = min(mesh.comm.allgather(tied.min(initial=np.iinfo(np.int64).max)))
    if least > mesh.tolerance:
        mesh.note(f"{region} is not a node; the nearest one, {least:.3g} away, stands for it")
    return np.flatnonzero(mesh.point_ids == winner)


def as_list(regions: Region | list[Region] | None) -> list[Region]:
    """No region, one, or several, as a list."""
    if regions is None:
        return []
    return list(regions) if isinstance(regions, list | tuple) else [regions]


def marks(mesh: Domain, regions: Region | list[Region] | None) -> np.ndarray:
    """For each own cell, whether it is in any of some regions of cells."""
    inside = np.zeros(mesh.num_own, dtype=bool)
    for region in as_list(regions):
        inside[select_cells(mesh, region).owned] = True
    return inside


def kept(mesh: Domain, regions: Region | list[Region] | None) -> np.ndarray:
    """Flags on the own cells in some regions. A face, edge or node stands for the cells that touch it."""
    inside = np.zeros(mesh.num_own, dtype=bool)
    for region in as_list(regions):
        inside |= marks(mesh, [region]) if callable(region) else touched(mesh, [region])
    return inside


def touched(mesh: Domain, regions: Region | list[Region] | None) -> np.ndarray:
    """For each own cell, whether it is in one of some regions, or has a corner on one not of cells."""
    if mesh.origin is not None:
        return mesh.origin.on_cells(touched(mesh.origin.mesh, regions))[mesh.cell_ids]
    inside = np.zeros(mesh.num_own, dtype=bool)
    for region in as_list(regions):
        inside |= mesh.touching(_entities(mesh, region))
    return inside


def _entities(mesh: Domain, region: Region) -> Selection:
    """A region's entities of the highest dimension."""
    chosen = select(mesh, cells(region) if callable(region) else region, [mesh.dim, mesh.dim - 1])
    if callable(region) and chosen.count == 0:  # a plane or a line, on which no midpoint lies
        chosen = select(mesh, region, [])
    return chosen if isinstance(region, Listed) else not_empty(mesh, region, chosen)

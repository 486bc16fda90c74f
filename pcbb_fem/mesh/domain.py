"""A mesh as the library sees it: geometry, groups and measures. Cached values are collective on first use."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.errors import InputError
from pcbb_fem.mesh.neighbours import Neighbours
from pcbb_fem.mesh.topology import Topology, midpoints
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.runtime.memory import memory_share
from pcbb_fem.runtime.parallel import Blocks, Comm, anywhere, close_gaps, collective, note

_LEAST_BYTES_A_CELL = 500  # no problem needs less


@dataclass
class LocalGroup:
    """A named or numbered group of mesh entities, as far as this rank sees them."""

    name: str | None
    number: int | None
    dim: int
    members: np.ndarray
    warning: str | None = None
    alias: bool = False

    @property
    def label(self) -> str | int:
        return self.name or self.number or 0


class Selection:
    """Mesh entities of one dimension: the local ``members``, those ``owned``, and the global ``count``."""

    def __init__(self, mesh: Topology, dim: int, members: np.ndarray) -> None:
        self.dim = dim
        self.members = np.asarray(members, dtype=np.int32)
        self.owned = self.members[self.members < mesh.index_map(dim).size_local]
        self.count: int = mesh.comm.allreduce(len(self.owned))
        names = {0: "nodes", 1: "edges", mesh.dim - 1: "facets", mesh.dim: "cells"}
        self.kind = names[dim]


class Domain(Topology):
    """The internal form of a user's ``Mesh``: its topology, geometry, groups and measures.

    Attributes:
        cell_ids: The position of each own cell in the input.
        file_cells: Where cells were split, the file's cell that each came from.
        source: The absolute path of the file that the mesh was read from, if any.
        ancestry: One record for each refinement, the latest first.
        origin: For a part that was cut out of a mesh, the ``Origin`` on which its regions are stated.
        order: The degree of the elements that the mesh was made for.
        plane: What its file's 2D elements stand for, if not plane stress.
        dx: The measure over all cells.
        ds: The measure over the whole boundary.
        domains: The tags in use. DOLFINx wants all integrals of one type in a form to share one list.
    """

    def __init__(self, dolfinx_mesh: Any, comm: Comm) -> None:
        super().__init__(dolfinx_mesh, comm)
        refuse_idle_ranks(comm, self.num_own, self.num_cells)
        self.cell_ids = self._input_order()
        self.file_cells: np.ndarray | None = None
        self.order: int = dolfinx_mesh.geometry.cmaps[0].degree
        self.plane: str | None = None
        self.source: str | None = None
        self.ancestry: list[Any] = []
        self.origin: Any = None
        self._said: set[str] = set()
        self.groups: list[LocalGroup] = []
        self.dx, self.ds = ufl.dx(domain=dolfinx_mesh), ufl.ds(domain=dolfinx_mesh)
        self.domains: dict[str, list[tuple[int, np.ndarray]]] = {"dx": [], "ds": []}
        self._measure_volume()

    def has_moved(self) -> bool:
        """Whether someone has changed this rank's coordinates since they were last taken up."""
        return zlib.crc32(self.dolfinx.geometry.x) != self._checksum

    def follow_nodes(self) -> None:
        """Take up coordinates that someone has changed. Collective."""
        if anywhere(self.comm, self.has_moved()):
            for name in ("cell_volumes", "cell_size", "points", "centres", "bounding_box", "tolerance"):
                vars(self).pop(name, None)
            self._measure_volume()

    def _measure_volume(self) -> None:
        """Compute the volume now, not on first use, so that one rank alone can read it."""
        self._checksum = zlib.crc32(self.dolfinx.geometry.x)
        self.volume = float(self.comm.allreduce(self.cell_volumes.sum()))

    def _input_order(self) -> np.ndarray:
        """The position of each own cell in the input; for a submesh, which has none, its global number."""
        topology = self.dolfinx.topology
        try:
            return np.array(topology.original_cell_index[: self.num_own], dtype=np.int64)
        except RuntimeError:
            return np.arange(*topology.index_map(self.dim).local_range, dtype=np.int64)

    def measure_of(self, chosen: Selection) -> ufl.Measure:
        """The measure over some cells or boundary facets. Collective."""
        if chosen.dim == self.dim:
            return self.measure("dx", chosen.owned)
        return self.measure("ds", np.column_stack(self.in_cells(chosen.dim, chosen.owned)).ravel())

    def measure(self, kind: str, members: np.ndarray) -> ufl.Measure:
        """``"dx"`` or ``"ds"`` over a domain as DOLFINx lists it. Collective."""
        domains = self.domains[kind]
        same = (tag for tag, known in domains if not anywhere(self.comm, not np.array_equal(known, members)))
        tag = next(same, None)
        if tag is None:
            tag = len(domains) + 1
            domains.append((tag, members.astype(np.int32)))
        return ufl.Measure(kind, domain=self.dolfinx, subdomain_data=domains, subdomain_id=tag)

    def listed(self, dim: int, members: np.ndarray) -> Selection:
        """Cells by their positions in the input, or lower entities by rows of its vertices. Collective."""
        if dim == self.dim:
            return Selection(self, dim, self.share(dim, np.flatnonzero(np.isin(self.cell_ids, members))))
        return Selection(self, dim, self.share(dim, self.with_corners(dim, members)))

    def note(self, message: str) -> None:
        """Tell the user something about this mesh, unless it has been said before."""
        if message not in self._said:
            self._said.add(message)
            note(self.comm, message)

    def add_group(self, group: LocalGroup) -> None:
        """Make a region of the entities that any rank lists. Collective."""
        self.groups.append(replace(group, members=self.share(group.dim, group.members)))

    @cached_property
    def cell_space(self) -> Any:
        """DG0, whose degrees of freedom are numbered as the cells are."""
        return dolfinx.fem.functionspace(self.dolfinx, ("DG", 0))

    @cached_property
    def node_space(self) -> Any:
        """The space of the coordinates."""
        return dolfinx.fem.functionspace(self.dolfinx, self.dolfinx.ufl_domain().ufl_coordinate_element())

    @cached_property
    def node_ids(self) -> np.ndarray:
        """The number in the input of each node of ``node_space``, ghosts included."""
        nodes, geometry = self.node_space.dofmap.list, self.dolfinx.geometry
        ids = np.zeros(nodes.max() + 1, dtype=np.int64)
        ids[nodes] = geometry.input_global_indices[geometry.dofmaps[0]]
        return ids

    @cached_property
    def cell_volumes(self) -> np.ndarray:
        form = compile_form(self.comm, ufl.TestFunction(self.cell_space) * self.dx)
        return dolfinx.fem.assemble_vector(form).array[: self.num_own].copy()

    @property
    def cell_sizes(self) -> np.ndarray:
        """For each own cell, the edge length of a regular cell of the same volume."""
        regular = {"triangle": np.sqrt(3) / 4, "tetrahedron": np.sqrt(2) / 12}.get(self.cell_type, 1.0)
        return (self.cell_volumes / regular) ** (1 / self.dim)

    @cached_property
    def cell_size(self) -> float:
        """The size of the cell in which a typical point of the domain lies."""
        return float(self.comm.allreduce(self.cell_sizes @ self.cell_volumes)) / self.volume

    @cached_property
    def points(self) -> np.ndarray:
        """The vertices' coordinates, shape (n, 3)."""
        return self.dolfinx.geometry.x[self.vertex_nodes]

    @cached_property
    def point_ids(self) -> np.ndarray:
        """The vertices' numbers, which do not depend on the number of ranks."""
        return close_gaps(self.comm, self.input_ids)[0]

    @cached_property
    def centres(self) -> np.ndarray:
        return midpoints(self.points[:, : self.dim], self.cell_vertices[: self.num_own])

    @cached_property
    def bounding_box(self) -> tuple[np.ndarray, np.ndarray]:
        points = self.points[:, : self.dim]
        corners = np.array(self.comm.allgather((points.min(axis=0), points.max(axis=0))))
        return corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)

    @cached_property
    def tolerance(self) -> float:
        """The distance below which two points are the same."""
        return 1e-6 * self.cell_size + 1e-14 * float(np.abs(self.bounding_box).max())

    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours(self)

    def area_vectors(self) -> np.ndarray:
        """Each facet's area times a unit normal of either sign."""
        corners = self.connectivity(self.dim - 1, 0)

        def span(start: int, end: int) -> np.ndarray:
            return self.points[corners[:, end]] - self.points[corners[:, start]]

        if self.dim == 2:
            return span(0, 1)[:, [1, 0]] * [1, -1]
        if corners.shape[1] == 3:
            return np.cross(span(0, 1), span(0, 2)) / 2
        return np.cross(span(0, 3), span(1, 2)) / 2

    def beyond_boundary(self) -> np.ndarray:
        """For each boundary facet of an own cell, where the centre of a cell beyond it would be."""
        cells, sides = np.nonzero(self.neighbours.cells < 0)
        corners = self.connectivity(self.dim - 1, 0)[self.neighbours.facets[cells, sides]]
        return 2 * midpoints(self.points[:, : self.dim], corners) - self.centres[cells]

    def place(self, point: Any) -> str:
        """A point as it should appear in a message, to a tenth of a cell."""
        digits = 1 - int(np.floor(np.log10(self.cell_size)))
        return "(" + ", ".join(f"{round(float(x), digits) + 0.0:.12g}" for x in point) + ")"

    def extent(self) -> str:
        """The bounding box, as a sentence."""
        lower, upper = (", ".join(f"{x:g}" for x in corner) for corner in self.bounding_box)
        return f"The mesh spans ({lower}) to ({upper})."

    def cell_values(self, name: str, given: Any) -> np.ndarray:
        """A user's number or array, as a finite value for each own cell. Collective."""
        with collective(self.comm):
            try:
                values = np.asarray(given, dtype=np.float64)
            except (TypeError, ValueError):
                raise InputError(f"{name} must be an array of numbers, not {type(given).__name__}.") from None
            if values.shape not in ((), (self.num_own,)):
                raise InputError(
                    f"{name} must have one value for each of this rank's {self.num_own} cells, "
                    f"but has shape {values.shape}."
                )
            if not np.isfinite(values).all():
                raise InputError(f"{name} holds values that are not finite.")
        return np.broadcast_to(values, self.num_own)

    def gather(self, rows: np.ndarray) -> np.ndarray | None:
        """On rank 0 the rows of all cells, in the input's order; elsewhere None. Collective."""
        blocks = self.comm.gather(Blocks(self.comm, self.cell_ids, self.num_cells).to_block(rows))
        return None if blocks is None else np.concatenate(blocks)

    def gather_points(self, rows: np.ndarray) -> np.ndarray | None:
        """On rank 0 the rows of all vertices, in the order of ``point_ids``; elsewhere None. Collective."""
        blocks = self.comm.gather(
            Blocks(self.comm, self.point_ids, self.index_map(0).size_global).to_block(rows)
        )
        return None if blocks is None else np.concatenate(blocks)

    def touching(self, chosen: Selection) -> np.ndarray:
        """For each own cell, whether it is one of some cells, or has a corner on some lower entities."""
        if chosen.dim == self.dim:
            return np.isin(np.arange(self.num_own), chosen.owned)
        corners = self.share(0, self.connectivity(chosen.dim, 0)[chosen.members].ravel())
        return np.isin(self.cell_vertices[: self.num_own], corners).any(axis=1)

    def around(self, cells: np.ndarray) -> np.ndarray:
        """For each own cell, whether it shares a corner with a flagged one on any rank. Collective."""
        own = self.cell_vertices[: self.num_own]
        return np.isin(own, self.share(0, own[cells].ravel())).any(axis=1)

    def random(self, seed: int) -> np.ndarray:
        """A number in [0, 1) for each own cell, the same on any number of ranks."""
        table = np.random.default_rng(seed).random((4, 256))
        return (
            np.sum([row[(self.cell_ids >> 8 * place) & 255] for place, row in enumerate(table)], axis=0) % 1
        )

    def mean(self, values: np.ndarray) -> float:
        """The mean of cell values over the mesh. Collective."""
        return float(self.comm.allreduce(self.cell_volumes @ values)) / self.volume


def require_room(comm: Comm, cells: int, cause: str) -> None:
    """Raise on every rank if ``cells`` cells will not fit in memory, before any are allocated."""
    if cells >= 2**31 or anywhere(comm, _LEAST_BYTES_A_CELL * cells / comm.size > memory_share(comm)):
        raise InputError(
            f"{cause} would give {cells:.3g} cells, more than fit in memory or than 2^31. "
            "Use fewer cells, or more machines."
        )


def refuse_idle_ranks(comm: Comm, own_cells: int, all_cells: int) -> None:
    """Raise on every rank if one has no cell."""
    if anywhere(comm, own_cells == 0):
        raise InputError(
            f"A mesh of {all_cells} cells cannot feed {comm.size} ranks. Use fewer ranks or a finer mesh."
        )

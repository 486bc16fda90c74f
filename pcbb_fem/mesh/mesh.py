"""The mesh as users see it: a DOLFINx mesh with named regions."""

from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions
from pcbb_fem.mesh.domain import Domain, LocalGroup, require_room
from pcbb_fem.mesh.refine import refine_once
from pcbb_fem.mesh.regions import Region
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.launch import join
from pcbb_fem.runtime.leaving import require_all_ranks
from pcbb_fem.runtime.parallel import Comm


class Mesh:
    """A mesh and its regions.

    Args:
        dolfinx_mesh: A 2D or 3D mesh of triangles, quadrilaterals, tetrahedra or hexahedra.
        cell_tags: DOLFINx ``MeshTags`` whose values become numbered regions.
        facet_tags: DOLFINx ``MeshTags`` on facets, whose values become numbered regions too.
        names: Names for the tags' numbers, as in ``{"wall": 3}``.

    Attributes:
        dolfinx: The DOLFINx mesh.
        comm: The MPI communicator.
        dim: 2 or 3.
        num_cells: The number of cells on all ranks together.
    """

    def __init__(
        self,
        dolfinx_mesh: Any,
        *,
        cell_tags: Any = None,
        facet_tags: Any = None,
        names: Mapping[str, int] | None = None,
    ) -> None:
        self._domain = domain = dolfinx_mesh if isinstance(dolfinx_mesh, Domain) else _adopted(dolfinx_mesh)
        self.dolfinx: Any = domain.dolfinx
        self.comm: Comm = domain.comm
        self.dim: int = domain.dim
        self.num_cells: int = domain.num_cells
        self._add_tags({"cell_tags": cell_tags, "facet_tags": facet_tags}, names or {})

    def __repr__(self) -> str:
        return f"<Mesh of {self.num_cells} {self._domain.cell_type} cells>"

    @property
    def volume(self) -> float:
        """The area or volume of the whole mesh."""
        return (domain_of(self) if self._domain.has_moved() else self._domain).volume

    @property
    def regions(self) -> list[str | int]:
        """The file's groups, by name or else by number, then the built-in names."""
        return regions.labels(self._domain)

    def dx(self, region: Region | None = None) -> ufl.Measure:
        """The UFL measure over the cells of a region, or over all. Collective."""
        domain = self._domain if region is None else domain_of(self)
        return domain.dx if region is None else domain.measure_of(regions.select_cells(domain, region))

    def ds(self, region: Region | None = None) -> ufl.Measure:
        """The UFL measure over the boundary facets of a region, or over all. Collective."""
        domain = self._domain if region is None else domain_of(self)
        return domain.ds if region is None else domain.measure_of(regions.select_boundary(domain, region))

    def refine(self, n: int = 1) -> "Mesh":
        """A new mesh with every edge halved ``n`` times, and the same regions."""
        domain, n = domain_of(self), checks.whole_number("The number of refinements", n, at_least=0)
        require_room(self.comm, self.num_cells * 2 ** (self.dim * min(n, 32)), f"Refining {n} times")
        for _ in range(n):
            domain = refine_once(domain)
        return Mesh(domain) if n else self

    def _add_tags(self, given: Mapping[str, Any], names: Mapping[str, int]) -> None:
        for argument, tags in given.items():
            if tags is None:
                continue
            if not isinstance(tags, dolfinx.mesh.MeshTags):
                raise InputError(f"{argument} must be DOLFINx MeshTags, not {tags!r}.")
            for number in np.unique(np.concatenate(self.comm.allgather(np.unique(tags.values)))).tolist():
                given_names: list[Any] = [name for name in names if names[name] == number]
                for name in given_names or [None]:
                    self._domain.add_group(LocalGroup(name, number, tags.dim, tags.find(number)))
        if unused := [name for name in names if name not in {group.name for group in self._domain.groups}]:
            raise InputError(
                f'names maps a name to a number, as in {{"wall": 3}}, but no tag has that of {unused[0]!r}.'
            )


def _adopted(mesh: Any) -> Domain:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(f"Mesh takes a DOLFINx mesh, not {mesh!r}. For a file, use read_mesh.")
    comm, dim = join(_lasting(mesh.comm)), mesh.topology.dim
    if dim < 2 or mesh.geometry.dim != dim or mesh.geometry.x.dtype != np.float64:
        raise InputError(
            "Shells, curves and single-precision meshes are not supported: use a 2D or solid mesh."
        )
    shapes = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")
    checks.choice("cell type", mesh.topology.cell_name(), shapes)
    return Domain(mesh, comm)


_COMMUNICATORS = [MPI.COMM_WORLD, MPI.COMM_SELF]


def _lasting(comm: Comm) -> Comm:
    """A communicator over the same ranks that is never freed.

    DOLFINx frees its own with the mesh. If mpi4py has used that one, and an exception is on its
    way up at that moment, the process deadlocks.
    """
    known = next((c for c in _COMMUNICATORS if MPI.Comm.Compare(comm, c) == MPI.CONGRUENT), None)
    if known is None:
        _COMMUNICATORS.append(known := comm.Dup())
    return known


def domain_of(mesh: Any) -> Domain:
    """The ``Domain`` behind a user's ``Mesh``, brought up to date with its coordinates. Collective."""
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"Expected a pcbb_fem Mesh, not {mesh!r}. Use read_mesh(path), or Mesh(...) for a DOLFINx mesh."
        )
    domain = mesh._domain  # noqa: SLF001
    require_all_ranks(domain.comm)
    domain.follow_nodes()
    return domain

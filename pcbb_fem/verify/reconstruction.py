"""Makes parts of a design. Rank 0 does the geometry, and all ranks analyse what it makes."""

from collections.abc import Callable
from typing import Any

import basix
import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.data import Group, MeshData
from pcbb_fem.mesh import regions
from pcbb_fem.mesh.domain import Selection
from pcbb_fem.mesh.mesh import Mesh, domain_of
from pcbb_fem.mesh.origin import Origin
from pcbb_fem.mesh.read import distribute
from pcbb_fem.part.background import BackgroundMesh
from pcbb_fem.part.body import Body
from pcbb_fem.part.singularities import singularities_of
from pcbb_fem.part.surface import design_contour
from pcbb_fem.physics.model import Model
from pcbb_fem.runtime.parallel import collective, note
from pcbb_fem.shape.space import Rules, ShapeSpace
from pcbb_fem.verify.marks import marks_of


def require_verifiable(model: Model) -> None:
    """Raise unless the physics can be stated on a part."""
    if model.recipe is None:
        raise InputError(
            "Only Elasticity, Heat and Cooling can be verified: other equations belong to the mesh that "
            "they were written on. Export the design with export_stl instead."
        )
    model.recipe.arguments_on(Mesh(model.mesh))
    model.require_joints_on_parts()


class Reconstruction:
    """The geometry of the parts that can be made of a design. Every method is collective.

    ``density`` has a value for each own cell, and ``solid`` and ``void`` flag those that are kept so.

    Attributes:
        space: On rank 0, the shapes that a part may take.
        first_shape: The design's own, smoothed.
    """

    def __init__(
        self, model: Model, density: np.ndarray, solid: np.ndarray, void: np.ndarray, rules: Rules
    ) -> None:
        self.model = model
        self.rules = rules
        mesh = model.mesh
        points = mesh.gather_points(mesh.points[:, : mesh.dim])
        own = mesh.point_ids[mesh.cell_vertices[: mesh.num_own]]
        cells, sizes, values = (
            mesh.comm.bcast(mesh.gather(rows)) for rows in (own, mesh.cell_sizes, density)
        )
        self._in_design = np.isin(np.arange(mesh.index_map(0).size_global), cells[values > 0.5])
        marks = marks_of(model, solid, void, self._in_design)

        def first_shape() -> np.ndarray:
            assert points is not None
            background = BackgroundMesh(points, cells, mesh.cell_type, sizes, marks)
            contour, level = design_contour(points, cells, mesh.cell_type, values)
            self.space = ShapeSpace(background, rules, contour)
            return self.space.through(contour, values[background.parents] >= level)

        self.first_shape = self.on_first_rank(first_shape)

    def on_first_rank[T](self, work: Callable[[], T]) -> T:
        """On every rank, what some work on rank 0 gives or raises."""
        comm, result = self.model.mesh.comm, None
        with collective(comm):
            if comm.rank == 0:
                result = work()
        return comm.bcast(result)

    def meshed(
        self, shape: np.ndarray, *, coarse: bool = False, tell: bool = False
    ) -> tuple[np.ndarray, Body]:
        """A shape without its loose bits, and its mesh. A free shape's pieces are joined."""
        passable = self._in_design | self.rules.free
        shape, body, dropped = self.on_first_rank(lambda: self.space.meshed(shape, passable, coarse))
        if tell and dropped:
            specks = f"{len(dropped)} loose speck{'s' * (len(dropped) > 1)}"
            note(self.model.mesh.comm, f"dropped {specks}, {sum(dropped):.2%} of the part")
        return shape, body

    def fitted(self, body: Body, shape: np.ndarray) -> Body:
        """A mesh that nearly has a shape, with its nodes put on that shape."""
        return self.on_first_rank(lambda: self.space.fitted(body, shape))

    def refined(self, body: Body, shape: np.ndarray, chosen: np.ndarray) -> tuple[Body, Any]:
        """As ``ShapeSpace.refined``."""
        return self.on_first_rank(lambda: self.space.refined(body, shape, chosen))

    def mesh_of(self, body: Body) -> Mesh:
        """A body's mesh, on which every region means what is left of it from the design's."""
        mesh = self._distributed(body, [])
        domain = domain_of(mesh)
        domain.origin = self._origin(body)
        domain.dx = domain.dx(degree=2)  # as in CalculiX; UFL would take many more points on curved cells
        return mesh

    def plain_mesh_of(self, body: Body) -> Mesh:
        """A body's mesh with the design's groups, but no link to its mesh, as if read from a file."""
        return self._distributed(body, self.groups_of(body))

    def groups_of(self, body: Body) -> list[Group]:
        """The design's groups, cut down to what is left of them on a body."""
        links, origin, groups = self._origin(body), self.model.mesh, []
        for group in origin.groups:
            dim, members = links.heirs(Selection(origin, group.dim, group.members))
            if group.dim == 0:
                facets = regions.closure_of_nodes(origin, group.members)[2]
                members = np.union1d(members, links.heirs(facets)[1])[:, None]
            if len(members):
                groups.append(Group(group.name, group.number, dim, members))
        return groups

    def _origin(self, body: Body) -> Origin:
        outer = body.sources >= 0
        sources, singularities = self.on_first_rank(
            lambda: (
                np.sort(self.space.background.boundary[body.sources[outer]], axis=1),
                singularities_of(body, self.space.background) if self.model.solid else [],
            )
        )
        return Origin(self.model.mesh, body.parents, body.facets[outer], sources, body.twins, singularities)

    def _distributed(self, body: Body, groups: list[Group]) -> Mesh:
        origin = self.model.mesh
        cell_type = "triangle" if origin.dim == 2 else "tetrahedron"
        edges = body.cells[:, basix.topology(basix.CellType[cell_type])[1]]
        middles = body.quadratic.nodes_of(edges.reshape(-1, 2))[:, 2].reshape(edges.shape[:2])
        data = MeshData(body.nodes, cell_type, np.hstack([body.cells, middles]), groups, order=2)
        return distribute(origin.comm, data if origin.comm.rank == 0 else None)

"""Makes parts of a design. Rank 0 does the geometry, and all ranks analyse what it makes."""

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.data import Group, MeshData
from pcbb_fem.mesh import regions
from pcbb_fem.mesh.domain import Domain, Selection
from pcbb_fem.mesh.locate import Point, locate
from pcbb_fem.mesh.mesh import Mesh, domain_of
from pcbb_fem.mesh.origin import Origin, corners_of
from pcbb_fem.mesh.read import distribute
from pcbb_fem.part.background import BackgroundMesh, Marks, labelled
from pcbb_fem.part.body import Body, body_of
from pcbb_fem.part.level_set import LevelSet
from pcbb_fem.physics.model import Model
from pcbb_fem.runtime.parallel import collective


def require_verifiable(model: Model) -> None:
    """Raise unless the physics can be stated on a part."""
    if model.recipe is None:
        raise InputError(
            "Only Elasticity and Heat can be verified: other equations belong to the mesh that they were "
            "written on. Export the design with export_stl instead."
        )
    model.recipe.arguments_on(Mesh(model.mesh))


class Reconstruction:
    """The geometry of a part, reconstructed from a design. Every method is collective.

    ``density`` has a value for each own cell, and ``solid`` and ``void`` flag the passive cells.

    Attributes:
        background: On rank 0, the design's mesh as simplices.
        level_set: On rank 0, the part's present shape.
    """

    def __init__(self, model: Model, density: np.ndarray, solid: np.ndarray, void: np.ndarray) -> None:
        self.model, mesh = model, model.mesh
        points = mesh.gather_points(mesh.points[:, : mesh.dim])
        own = mesh.point_ids[mesh.cell_vertices[: mesh.num_own]]
        cells, sizes, values = (
            mesh.comm.bcast(mesh.gather(rows)) for rows in (own, mesh.cell_sizes, density)
        )
        marks = _marks(model, cells, values, solid, void)
        with collective(mesh.comm):
            if points is not None:
                self.background = BackgroundMesh(points, cells, mesh.cell_type, sizes, marks)
                self.level_set = LevelSet(self.background, values, needs_support=model.solid is not None)

    def body(self) -> Body:
        """Mesh the present shape. For heat the void is meshed too, since heat flows through it."""
        comm, body = self.model.mesh.comm, None
        with collective(comm):
            if comm.rank == 0:
                body = body_of(self.background, self.level_set, with_void=self.model.solid is None)
        return comm.bcast(body)


def mesh_of(body: Body, origin: Domain) -> Mesh:
    """A body's mesh, on which every region means what is left of it from the origin."""
    mesh = _distributed(body, origin, [])
    domain_of(mesh).origin = _origin(body, origin)
    return mesh


def plain_mesh_of(body: Body, origin: Domain) -> Mesh:
    """A body's mesh with the origin's groups, but no link to the origin, as if read from a file."""
    return _distributed(body, origin, groups_of(body, origin))


def groups_of(body: Body, origin: Domain) -> list[Group]:
    """The origin's groups, cut down to what is left of them on a body. Collective."""
    links, groups = _origin(body, origin), []
    for group in origin.groups:
        dim, members = links.heirs(Selection(origin, group.dim, group.members))
        if group.dim == 0:
            facets = regions.closure_of_nodes(origin, group.members)[2]
            members = np.union1d(members, links.heirs(facets)[1])[:, None]
        if len(members):
            groups.append(Group(group.name, group.number, dim, members))
    return groups


def _origin(body: Body, mesh: Domain) -> Origin:
    return Origin(mesh, body.parents, body.facets, body.sources, body.twins)


def _distributed(body: Body, origin: Domain, groups: list[Group]) -> Mesh:
    cell_type = "triangle" if origin.dim == 2 else "tetrahedron"
    data = MeshData(body.points, cell_type, body.cells, groups)
    return distribute(origin.comm, data if origin.comm.rank == 0 else None)


def _marks(
    model: Model, cells: np.ndarray, density: np.ndarray, solid: np.ndarray, void: np.ndarray
) -> Marks:
    mesh, recipe = model.mesh, model.recipe
    kept, barred, held, pinned, is_solid = np.zeros((5, mesh.index_map(0).size_global), dtype=bool)

    def everywhere(flags: np.ndarray) -> np.ndarray:
        return mesh.comm.bcast(mesh.gather(flags))

    def by_dimension(selections: list[Selection]) -> dict[int, np.ndarray]:
        found = {dim: np.zeros((0, dim + 1), dtype=np.int64) for dim in range(mesh.dim)}
        return found | {chosen.dim: corners_of(mesh, chosen) for chosen in selections}

    kept[cells[everywhere(solid)]] = barred[cells[everywhere(void)]] = is_solid[cells[density > 0.5]] = True
    faces = [
        corners_of(mesh, Selection(mesh, g.dim, g.members)) for g in mesh.groups if g.dim == mesh.dim - 1
    ]
    lines = [np.zeros((0, 2), dtype=np.int64)]
    for _, region in recipe.regions("loaded"):
        if isinstance(region, Point):
            entities = by_dimension([Selection(mesh, mesh.dim, locate(mesh, region)[0])])
        else:
            entities = by_dimension([regions.select_loaded(mesh, region)])
        for dim, rows in entities.items():
            kept[rows], pinned[rows] = True, pinned[rows] | (dim < mesh.dim)
        faces.append(entities[mesh.dim - 1])
        lines.append(entities[1])
    for _, region in recipe.regions("held"):
        entities = by_dimension(regions.closure(mesh, region))
        faces.append(entities[mesh.dim - 1])
        vertices = np.concatenate([rows.ravel() for rows in entities.values()])
        # A support on points or lines would be shaved off, and its nodes would be moved.
        lone = np.setdiff1d(vertices, faces[-1])
        held[vertices], pinned[lone], kept[lone[is_solid[lone]]] = True, True, True
        lines.append(entities[1][np.isin(entities[1], lone).any(axis=1)])
    zones = (everywhere(regions.marks(mesh, region)) for _, region in recipe.regions("inside"))
    faces = [rows for rows in faces if len(rows)]
    return Marks(
        kept,
        barred,
        held,
        pinned,
        np.unique(np.concatenate(lines), axis=0),
        faces,
        labelled(len(cells), zones),
    )

"""What a part has to keep of its design's mesh, so that the physics can be stated on it."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from pcbb_fem.mesh import regions
from pcbb_fem.mesh.domain import Domain, Selection
from pcbb_fem.mesh.locate import Point, locate
from pcbb_fem.mesh.neighbourhood import Neighbourhood
from pcbb_fem.mesh.origin import corners_of
from pcbb_fem.part.background import Marks, labelled
from pcbb_fem.physics.joints.kinds import Support
from pcbb_fem.physics.model import Model


def marks_of(model: Model, solid: np.ndarray, void: np.ndarray, in_design: np.ndarray) -> Marks:
    """The marks of a model, the same on all ranks. Collective.

    Args:
        model: The design's physics.
        solid: Flags on the own cells that must be solid.
        void: Flags on the own cells that must be void.
        in_design: Flags on all the vertices that the design has material at.
    """
    mesh, recipe = model.mesh, model.recipe
    points = mesh.comm.bcast(mesh.gather_points(mesh.points[:, : mesh.dim]))
    loaded, pinned, held_alone, loaded_alone = np.zeros((4, len(points)), dtype=bool)
    faces, supports, lines, places = [], [], [np.zeros((0, 2), dtype=np.int64)], []

    def everywhere(flags: np.ndarray) -> np.ndarray:
        return mesh.comm.bcast(mesh.gather(flags))

    joined, bodies = model.linkage.regions if model.linkage else [], []
    held = [
        (region, _fixed_axes(recipe.arguments[name], region, mesh.dim) & bool(model.solid), False)
        for name, region in recipe.regions("held")
    ]
    for region, axes, is_kept in held + [(j.region, j.axes, j.is_kept) for j in joined if not j.is_pointwise]:
        chosen = regions.closure(mesh, region)
        entities = _by_dimension(mesh, chosen)
        faces.append(entities[mesh.dim - 1])
        supports.append(axes)
        # A support on points or lines would be shaved off, and its nodes would be moved.
        vertices = np.concatenate([rows.ravel() for rows in entities.values()])
        lone = np.setdiff1d(vertices, faces[-1])
        if is_kept:
            loaded[vertices] = pinned[vertices] = True
            lone = np.setdiff1d(lone, entities.get(mesh.dim, lone[:0]))
            bodies += [everywhere(mesh.touching(each)) for each in chosen if each.dim == mesh.dim]
        pinned[lone] = True
        held_alone[lone] = in_design[lone]
        lines.append(entities[1][np.isin(entities[1], lone).any(axis=1)])
    for region in [region for _, region in recipe.regions("loaded")] + [
        j.region for j in joined if j.is_pointwise
    ]:
        if isinstance(region, Point):
            entities = _by_dimension(mesh, [Selection(mesh, mesh.dim, locate(mesh, region)[0])])
            places.append(region.coordinates)
        else:
            entities = _by_dimension(mesh, [regions.select_loaded(mesh, region)])
        for dim, rows in entities.items():
            loaded[rows] = True
            pinned[rows] |= dim < mesh.dim
        loaded_alone[entities[0]] = True
        faces.append(entities[mesh.dim - 1])
        lines.append(entities[1] if mesh.dim == 3 else lines[0])
    # A deck lists the nodes of a loaded face beside the face itself.
    for rows in faces[len(supports) :]:
        loaded_alone[rows] = False
    single = held_alone | loaded_alone
    single[np.concatenate(lines)] = False
    faces += [
        corners_of(mesh, Selection(mesh, g.dim, g.members)) for g in mesh.groups if g.dim == mesh.dim - 1
    ]
    zones = (everywhere(regions.marks(mesh, region)) for _, region in recipe.regions("inside"))
    return Marks(
        solid=everywhere(solid),
        void=everywhere(void),
        zones=labelled(mesh.num_cells, chain(zones, bodies)),
        loaded=loaded | held_alone,
        pinned=pinned,
        lines=np.unique(np.concatenate(lines), axis=0),
        faces=faces,
        supports=supports,
        concentrated=np.unique(np.vstack([points[single], *places]), axis=0),
    )


def passive_of(mesh: Domain, stated: list[regions.Region]) -> tuple[np.ndarray, list[Neighbourhood]]:
    """Flags on the own cells that lie wholly in some kept or void regions, and the ``near`` ones as they are.

    Collective.
    """
    cells = regions.kept(mesh, [region for region in stated if not isinstance(region, regions.Near)])
    neighbourhoods = []
    for around, inside in (region.on(mesh) for region in stated if isinstance(region, regions.Near)):
        corners = around.holds(mesh.points[:, : mesh.dim])[mesh.cell_vertices[: mesh.num_own]]
        cells |= inside | corners.all(axis=1) & around.holds(mesh.centres)
        neighbourhoods.append(around)
    return cells, neighbourhoods


def _by_dimension(mesh: Domain, selections: list[Selection]) -> dict[int, np.ndarray]:
    corners = 1, 2, 3 + (mesh.cell_type == "hexahedron")
    found = {dim: np.zeros((0, corners[dim]), dtype=np.int64) for dim in range(mesh.dim)}
    return found | {chosen.dim: corners_of(mesh, chosen) for chosen in selections}


def _fixed_axes(given: Any, region: regions.Region, dim: int) -> np.ndarray:
    """Flags on the components that an argument such as ``supports`` fixes on a region, in any load case."""
    fixed = np.zeros(dim, dtype=bool)
    for case in given if isinstance(given, list | tuple) else [given]:
        if isinstance(case, Mapping) and region in case:
            if isinstance(case[region], Support):  # which states its own
                continue
            named = case[region] if isinstance(case[region], str | Mapping) else range(dim)
            fixed[["xyz".index(key) if isinstance(key, str) else key for key in named]] = True
    return fixed

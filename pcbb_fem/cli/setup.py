"""The page on which a problem is set up: a mesh's surface, with the regions that can be picked on it."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.cli import info
from pcbb_fem.errors import InputError
from pcbb_fem.formats.reading import EXTENSIONS
from pcbb_fem.mesh import regions
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.mesh.mesh import Mesh, domain_of
from pcbb_fem.report.markup import document, packed, surface_data
from pcbb_fem.report.units import FORCES, LENGTHS, MASSES, units_of
from pcbb_fem.runtime.files import explained, publish

_TRIANGLES = {3: [[0, 1, 2]], 4: [[0, 1, 3], [0, 3, 2]]}  # of a facet or a 2D cell, by its number of corners
_RIBBON = 0.008  # half the width at which the edges of a 2D mesh are drawn, over the mesh's size
_SYSTEMS = "mm N t", "m N kg", "in lbf slinch"


def page_path(given: str) -> Path:
    """Where the page is to go. Its extension keeps a slip from overwriting the mesh."""
    path = Path(os.path.expanduser(given))
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"Cannot write the page to {given}. Give a name that ends in .html.")
    return path


def write_page(path: Path, given: Mesh, size: float | None, name: str | None) -> None:
    """Write the page for a mesh that one rank has read, with that ``size`` and ``name``."""
    mesh = domain_of(given)
    source = Path(mesh.source or "")
    points, triangles, facets, cells = _surface(mesh)
    found = _regions(mesh, facets, cells)
    owners = np.full(len(triangles), -1)
    # A click picks the smallest region there, and a face before a solid.
    for index in sorted(range(len(found)), key=lambda i: (found[i]["isSolid"], len(found[i]["triangles"])))[
        ::-1
    ]:
        owners[found[index]["triangles"]] = index
    # The script gets users' names only as the Python literals that are made here.
    data = {
        "surface": surface_data(points, triangles),
        "owners": packed(owners, "<i4"),
        "regions": [region | {"triangles": packed(region["triangles"], "<u4")} for region in found],
        "source": [repr(str(source)), *[f"name={name!r}"] * (name is not None)],
        "elements": ["degree=2"] * (mesh.order > 1) + ['plane="strain"'] * (mesh.plane == "strain"),
        "stem": source.stem,
        "isCad": EXTENSIONS.get(source.suffix.lower(), ("", ""))[1] == "STEP",
        "size": size,
        "cellSize": mesh.cell_size,
        "systems": {system: _system(system) for system in _SYSTEMS},
    }
    extent = " × ".join(f"{side:.4g}" for side in np.subtract(*mesh.bounding_box[::-1]))
    content = document(source.name, "setup.html", ["statement.js", "setup.js"], data, extent=extent)
    with explained(path, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        publish({path: content})


def _surface(mesh: Domain) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points and triangles to draw, and for each triangle its boundary facet or -1, and its cell."""
    points, facets = mesh.points[:, : mesh.dim], mesh.boundary_facets
    corners = mesh.connectivity(mesh.dim - 1, 0)[facets]
    cells = mesh.in_cells(mesh.dim - 1, facets)[0]
    polygons = [(corners, facets, cells)]
    if (
        mesh.dim == 2
    ):  # an edge has no area to click, so it is drawn as a ribbon, which comes before the cells
        ends = points[corners]
        across = (ends[:, 1] - ends[:, 0])[:, ::-1] * [1, -1]
        across *= _RIBBON * np.ptp(points, axis=0).max() / np.linalg.norm(across, axis=1, keepdims=True)
        ribbons = np.hstack([ends - across[:, None], ends + across[:, None]]).reshape(-1, 2)
        polygons = [
            (len(points) + np.arange(len(ribbons)).reshape(-1, 4), facets, cells),
            (mesh.cell_vertices, np.full(mesh.num_own, -1), np.arange(mesh.num_own)),
        ]
        points = np.vstack([points, ribbons])
    pieces = []
    for rows, *owners in polygons:
        split = _TRIANGLES[rows.shape[1]]
        pieces.append([rows[:, split].reshape(-1, 3), *(np.repeat(each, len(split)) for each in owners)])
    triangles, facets, cells = map(np.concatenate, zip(*pieces))
    used, triangles = np.unique(triangles, return_inverse=True)
    return points[used], triangles.reshape(-1, 3), facets, cells


def _regions(mesh: Domain, facets: np.ndarray, cells: np.ndarray) -> list[dict[str, Any]]:
    """The regions that have a name and show on the surface, but for the whole mesh and its whole boundary."""
    found = []
    for label in regions.labels(mesh):
        chosen = regions.select(mesh, label, [mesh.dim - 1, 0])
        if chosen.dim == 0:
            chosen = regions.closure_of_nodes(mesh, chosen.members)[2]
        if is_solid := chosen.dim == mesh.dim:
            shown = np.isin(cells, chosen.members) & (chosen.count < mesh.num_cells)
        else:
            shown = (
                np.isin(facets, chosen.members) & regions.on_boundary(mesh, chosen) & (label != "boundary")
            )
        if shown.any():
            words = info.whereabouts(mesh, chosen).removeprefix(", ")
            region = {"name": str(label), "literal": repr(label), "words": words, "isSolid": is_solid}
            found.append(region | {"triangles": np.flatnonzero(shown)})
    return found


def _system(names: str) -> dict[str, Any]:
    """The labels of a system of units, and the sizes in SI of its units of stress and density."""
    units = units_of(names)
    length = LENGTHS[units.length]
    quantities = "length", "force", "moment", "stress", "density", "frequency"
    return {
        "labels": {quantity: units.of(quantity).name for quantity in quantities},
        "stress": FORCES[units.force] / length**2,
        "density": MASSES[units.mass] / length**3,
    }

"""Runs Mmg as a program of its own, between two ``.npz`` files in the folder that it is given.

Mmg takes over the handlers of signals, and a crash in it would end the run. This imports nothing of ours.
"""

import sys
from pathlib import Path
from typing import Any

import mmgpy
import numpy as np


def main(folder: Path) -> None:
    """Remesh what ``given.npz`` holds, and write ``found.npz``."""
    given = dict(np.load(folder / "given.npz"))
    points, cells, walls = given["points"], given["cells"], given["walls"]
    is_solid = points.shape[1] == 3
    mesh: Any = mmgpy.MmgMesh3D() if is_solid else mmgpy.MmgMesh2D()
    cell_name, wall_name = ("tetrahedra", "triangles") if is_solid else ("triangles", "edges")
    counts = {wall_name: len(walls)} | ({"edges": len(given["edges"])} if is_solid else {})
    mesh.set_mesh_size(len(points), len(cells), **counts)
    mesh.set_vertices(points)
    for name, rows, labels in (cell_name, cells, given["labels"]), (wall_name, walls, given["patches"]):
        getattr(mesh, f"set_{name}")(rows.astype(np.int32), labels.astype(np.int64))
    marked = {
        f"required_{wall_name}": "fixed_walls",
        "corners": "corners",
        "required_vertices": "fixed_vertices",
    }
    if is_solid:
        marked = {"edges": "edges", "ridge_edges": "ridges", "required_edges": "fixed_edges"} | marked
    for name, key in marked.items():
        getattr(mesh, f"set_{name}")(given[key].astype(np.int32))
    mesh["metric"] = given["sizes"][:, None]
    options = {name: given[name].item() for name in ("hmin", "hausd", "noswap")}
    mesh.remesh(hgrad=1.5, angle=0, verbose=-1, **options)
    (cells, labels), (walls, patches) = (
        getattr(mesh, f"get_{name}_with_refs")() for name in (cell_name, wall_name)
    )
    np.savez(
        folder / "found.npz",
        points=mesh.get_vertices(),
        cells=cells,
        labels=labels,
        walls=walls,
        patches=patches,
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))

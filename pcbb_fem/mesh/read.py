"""Reads a mesh file on one rank and deals it out."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from pcbb_fem.formats import read_file
from pcbb_fem.formats.data import MeshData
from pcbb_fem.mesh.build import build_mesh
from pcbb_fem.mesh.curved import with_curved_cells
from pcbb_fem.mesh.domain import LocalGroup
from pcbb_fem.mesh.mesh import Mesh
from pcbb_fem.mesh.topology import midpoints
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.launch import join
from pcbb_fem.runtime.parallel import Comm, Exchange, collective, note


def read_mesh(
    path: str | os.PathLike[str],
    *,
    size: float | None = None,
    name: str | None = None,
    curved: bool = False,
    comm: Comm | None = None,
) -> Mesh:
    """Read a mesh, or mesh a STEP file. Its groups become regions.

    Args:
        path: The file, whose extension gives its format.
        size: For STEP, the length of the cells' edges, in mm. The default gives some 50,000 cells.
        name: For a MED file with several meshes, which one.
        curved: Whether quadratic cells keep their curved edges, as they should for ``degree=2``.
        comm: The MPI communicator.

    Raises:
        InputError: On every rank, if the file cannot be used.
    """
    size = None if size is None else checks.number("size", size, above=0)
    return distribute(
        comm := join(comm), on_first_rank(comm, path, curved=curved, size=size, name=name), path
    )


def on_first_rank(
    comm: Comm, path: str | os.PathLike[str], *, curved: bool = False, **options: Any
) -> MeshData | None:
    """A file's content on rank 0, and None elsewhere. Collective."""
    checks.path("The mesh", path)
    data = None
    with collective(comm):
        if comm.rank == 0:
            data = read_file(path, **options)
            if data.bulges and curved and data.file_cells is None:
                data = with_curved_cells(data)
            elif data.bulges:
                cure = "" if curved else ", which read_model and curved=True keep for degree=2"
                data.notes.append(f"straightened {len(data.bulges[0])} curved edges{cure}")
    if data is not None and data.notes:
        note(comm, f"{os.path.basename(path)}: {'; '.join(data.notes)}")
    return data


def distribute(comm: Comm, data: MeshData | None, source: str | os.PathLike[str] | None = None) -> Mesh:
    """Partition the mesh that rank 0 holds as arrays among all ranks. Collective."""
    split = None if data is None or data.file_cells is None else data.file_cells[:0]
    outline = data and replace(
        data, points=data.points[:0], cells=data.cells[:0], file_cells=split, job=None, bulges=None
    )
    outline = comm.bcast(outline)
    data = data or outline
    assert data is not None
    exchange = Exchange(comm, _bisect(midpoints(data.points, data.cells), comm.size))
    ids = exchange.send(np.arange(len(data.cells)))
    mesh = build_mesh(comm, data.cell_type, exchange.send(data.cells), ids, data.points)
    mesh.order, mesh.plane = data.order, data.plane
    if mesh.dolfinx.geometry.cmaps[0].degree > 1:
        mesh.dx = mesh.dx(degree=4)  # UFL would take many more points on curved cells
    mesh.source = None if source is None else os.path.realpath(os.path.expanduser(source))
    if data.file_cells is not None:
        mesh.file_cells = exchange.send(data.file_cells)[np.searchsorted(ids, mesh.cell_ids)]
    for index, group in enumerate(data.groups + data.aliases):
        members, alias = mesh.listed(group.dim, group.members).members, index >= len(data.groups)
        mesh.groups.append(LocalGroup(group.name, group.number, group.dim, members, group.warning, alias))
    return Mesh(mesh)


def _bisect(centres: np.ndarray, ranks: int) -> np.ndarray:
    """A rank for each cell, by coordinate bisection: even, repeatable, and compact in space."""
    owners = np.zeros(len(centres), dtype=np.int64)
    if ranks > 1 and len(centres):
        lower = ranks // 2
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        first, second = np.split(order, [len(order) * lower // ranks])
        owners[first] = _bisect(centres[first], lower)
        owners[second] = lower + _bisect(centres[second], ranks - lower)
    return owners

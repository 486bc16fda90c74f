"""Small meshes, and measures computed independently of the readers."""

from pathlib import Path

import meshio
import numpy as np
import pytest

import pcbb_fem.runtime.hdf5  # noqa: F401  (before meshio asks for h5py)
from pcbb_fem import InputError
from pcbb_fem.formats import read_file

EXPORTS = Path(__file__).parent / "exports"
ROOT = Path(__file__).parents[2]

SQUARE = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
HALVES = [[0, 1, 2], [0, 2, 3]]
CUBE = np.vstack([SQUARE, SQUARE + [0, 0, 1]])


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def save(path, points, cells, options=None, **data):
    meshio.write(path, meshio.Mesh(np.array(points, float), cells, **data), **(options or {}))
    return path


def gmsh22(path, points, elements, names=()):
    """Write elements given as (Gmsh's type, physical group, rows of their nodes)."""
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$PhysicalNames", len(names), *names]
    lines += ["$EndPhysicalNames", "$Nodes", len(points)]
    lines += [" ".join(map(str, [row + 1, *point])) for row, point in enumerate(np.array(points).tolist())]
    lines += ["$EndNodes", "$Elements", len(elements)]
    for row, (kind, group, nodes) in enumerate(elements):
        lines.append(" ".join(map(str, [row + 1, kind, 2, group, 1, *(node + 1 for node in nodes)])))
    return write(path, "\n".join(map(str, [*lines, "$EndElements", ""])))


def refusal(path):
    """The message with which a file is refused. It has to be one line that names the file."""
    with pytest.raises(InputError) as caught:
        read_file(path)
    message = str(caught.value)
    assert message.startswith(f"{path}: ") and "\n" not in message
    return message.removeprefix(f"{path}: ")


def cell_measures(mesh):
    """Signed areas or volumes. Tensor-product cells are integrated by Gauss's rule."""
    x, dim = mesh.points[mesh.cells], mesh.points.shape[1]
    x = x - x[:, :1]
    if mesh.cell_type in ("triangle", "tetrahedron"):
        return np.linalg.det(x[:, 1:]) / (2 if dim == 2 else 6)
    bits = (np.arange(2**dim)[:, None] >> np.arange(dim)) & 1
    total = 0
    for point in 0.5 + (bits - 0.5) / np.sqrt(3):
        factors = np.where(bits, point, 1 - point)
        gradients = (2 * bits - 1) * factors.prod(axis=1, keepdims=True) / factors
        total += np.linalg.det(np.einsum("cni,nj->cij", x, gradients)) / 2**dim
    return total


def group_measure(mesh, group):
    """A group's number of nodes, length, area or volume. Faces have to be triangles or rectangles."""
    if group.dim == mesh.points.shape[1]:
        return cell_measures(mesh)[group.members].sum()
    if group.dim == 0:
        return len(group.members)
    edges = mesh.points[group.members[:, 1:]] - mesh.points[group.members[:, :1]]
    if group.dim == 1:
        return np.linalg.norm(edges[:, 0], axis=1).sum()
    return np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1).sum() * (edges.shape[1] - 1) / 2


def measures(mesh):
    """Each group's measure, by its name or number and its dimension."""
    return {(group.name or group.number, group.dim): group_measure(mesh, group) for group in mesh.groups}

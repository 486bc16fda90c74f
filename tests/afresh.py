"""Judges a part's STEP file by code that did not make it: Gmsh reads and meshes it, and CalculiX solves it.

The supports and loads come from the part's own deck, and are carried over by position.
"""

import json
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import basix
import numpy as np
import pytest
from calculix import solved, table, von_mises
from launching import excused
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

# Prints what a STEP file holds. Given a size, it meshes the solids, or for 2D their faces at z = 0.
GMSH = """
import json, sys, gmsh, numpy as np
EDGES = np.array([[4, 0, 1], [5, 1, 2], [6, 2, 0], [7, 3, 0], [8, 3, 2], [9, 3, 1]])
gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
model, (path, size, dim) = gmsh.model, json.loads(sys.argv[1])
model.occ.importShapes(path)
model.occ.synchronize()
faces = [(model.getType(*e), model.occ.getMass(*e)) for e in model.getEntities(2)]
found = {"volumes": [model.occ.getMass(*e) for e in model.getEntities(3)], "faces": faces}
found["closed"] = all(len(model.getAdjacencies(*e)[0]) == 1 for e in model.getEntities(2))
if size:
    if dim == 2:
        model.removeEntities(model.getEntities(3))
        model.removeEntities([e for e in model.getEntities(2) if model.getBoundingBox(*e)[5] > 1e-5], True)
    sizes = {"Max": size, "Min": size / 2, "FromCurvature": 12, "ExtendFromBoundary": 0}
    for name, value in sizes.items():
        gmsh.option.setNumber(f"Mesh.MeshSize{name}", value)
    model.mesh.generate(dim)
    model.mesh.setOrder(2)
    kind = {2: 9, 3: 11}[dim]
    edges = EDGES if dim == 3 else EDGES[:3] - (1, 0, 0)
    for _ in range(20):  # where the curved surface crushes a cell, its edges are straightened
        tags, cells = model.mesh.getElementsByType(kind)
        crushed = cells.reshape(len(tags), -1)[model.mesh.getElementQualities(tags, "minSJ") < 0.2]
        for middle, *ends in crushed[:, edges].reshape(-1, 3):
            places = [model.mesh.getNode(node)[0] for node in (middle, *ends)]
            model.mesh.setNode(middle, np.average(places, axis=0, weights=(10, 1, 1)), [])
        if not len(crushed):
            break
    labels, points, _ = model.mesh.getNodes()
    used, cells = np.unique(model.mesh.getElementsByType(kind)[1], return_inverse=True)
    order = np.argsort(labels)
    found["nodes"] = points.reshape(-1, 3)[order[np.searchsorted(labels[order], used)], :dim].tolist()
    found["cells"] = cells.reshape(-1, 4 * dim - 2).tolist()
print(json.dumps(found))
"""
# The nodes of each facet of CalculiX's quadratic triangle and tetrahedron, in Basix's order.
FACETS = {
    2: [[0, 1, 3], [1, 2, 4], [2, 0, 5]],
    3: [[0, 1, 2, 5, 6, 4], [0, 1, 3, 8, 7, 4], [1, 2, 3, 9, 8, 5], [0, 2, 3, 9, 7, 6]],
}


@cache
def has_gmsh():
    return subprocess.run([sys.executable, "-c", "import gmsh"], capture_output=True).returncode == 0


needs_gmsh = pytest.mark.skipif(excused(has_gmsh()), reason="needs Gmsh and its libraries")


def read(path, size=0.0, dim=3):
    """The ``volumes`` of a file's solids, the kind and area of its ``faces``, and with a size its mesh."""
    command = [sys.executable, "-c", GMSH, json.dumps([str(path), size, dim])]
    done = subprocess.run(command, capture_output=True, text=True, timeout=1200, check=False)
    assert done.returncode == 0, done.stderr[-500:]
    return json.loads(done.stdout.splitlines()[-1])


@dataclass
class Quadratic:
    """A mesh of quadratic simplices, with quadrature points on its boundary."""

    nodes: np.ndarray
    cells: np.ndarray

    def __post_init__(self):
        self.dim = dim = self.nodes.shape[1]
        facets = self.cells[:, FACETS[dim]].reshape(-1, 3 * dim - 3)
        _, rows, counts = np.unique(np.sort(facets), axis=0, return_index=True, return_counts=True)
        self.facets = facets[rows[counts == 1]]
        cell = basix.CellType.triangle if dim == 3 else basix.CellType.interval
        places, weights = basix.make_quadrature(cell, 10)
        element = basix.create_element(basix.ElementFamily.P, cell, 2)
        self.basis, *slopes = element.tabulate(1, places)[..., 0]
        self.points = self.basis @ self.nodes[self.facets]
        tangents = np.stack([slope @ self.nodes[self.facets] for slope in slopes], axis=2)
        self.weights = weights * np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(2, 3)))

    @classmethod
    def of_deck(cls, deck):
        return cls(table(deck, "NODE")[0][:, 1:], table(deck, "ELEMENT")[0][:, 1:].astype(int) - 1)

    def remeshed(self, step, fineness=1.0):
        """Gmsh's mesh of a STEP file, with facets about as large as this mesh's; and what ``read`` gives."""
        size = np.median(np.linalg.norm(np.subtract(*self.nodes[self.facets.T[:2]]), axis=1))
        found = read(step, size / fineness, self.dim)
        nodes, cells = np.array(found["nodes"]), np.array(found["cells"])
        if self.dim == 3:
            return Quadratic(nodes, cells[:, [*range(8), 9, 8]]), found
        is_upright = np.linalg.det(nodes[cells[:, 1:3]] - nodes[cells[:, :1]]) > 0
        return Quadratic(nodes, np.where(is_upright[:, None], cells, cells[:, [0, 2, 1, 5, 4, 3]])), found

    def tractions(self, forces, loaded):
        """At the quadrature points of the ``loaded`` facets, the tractions that give these nodal forces."""
        nodes, facets = np.unique(self.facets[loaded], return_inverse=True)
        facets = facets.reshape(loaded.sum(), -1)
        blocks = np.einsum("fq,qi,qj->fij", self.weights[loaded], self.basis, self.basis)
        rows, columns = np.broadcast_arrays(facets[:, :, None], facets[:, None])
        mass = coo_array((blocks.ravel(), (rows.ravel(), columns.ravel()))).tocsc()
        return self.basis @ spsolve(mass, forces[nodes])[facets]


def carried_over(deck, old, new):
    """The text of a deck with the same material, supports and loads on faces, on the ``new`` mesh."""
    text, dim = deck.read_text(), old.dim
    nearest = KDTree(np.vstack(old.points)).query(new.points)[1] // old.points.shape[1]

    def alike(flags):
        return flags[nearest].mean(axis=1) > 0.5

    def rows(*columns):
        return [", ".join(f"{value:.12g}" for value in row) for row in np.column_stack(columns)]

    def numbered(values):
        return rows(np.arange(len(values)) + 1, values)

    element = re.search(r"^\*ELEMENT, TYPE=\w+", text, re.MULTILINE)[0]
    lines = ["*NODE", *numbered(new.nodes), f"{element}, ELSET=MATERIAL_1", *numbered(new.cells + 1)]
    lines.append(re.search(r"^\*MATERIAL.*?^\*SOLID SECTION[^*]*(?=\n)", text, re.MULTILINE | re.DOTALL)[0])
    for held, loads in zip(table(deck, "BOUNDARY"), table(deck, "CLOAD"), strict=True):
        lines += ["*STEP", "*STATIC", "*BOUNDARY, OP=NEW"]
        for axis in range(1, dim + 1):
            is_held = np.isin(old.facets + 1, held[held[:, 1] == axis, 0]).all(axis=1)
            lines += [f"{node + 1}, {axis}, {axis}" for node in np.unique(new.facets[alike(is_held)])]
        forces = np.zeros_like(old.nodes)
        forces[tuple(loads[:, :2].T.astype(int) - 1)] = loads[:, 2]
        loaded = forces[old.facets[:, dim:]].any(axis=2).all(axis=1)
        chosen = alike(loaded)
        sources = KDTree(np.vstack(old.points[loaded])).query(new.points[chosen])[1]
        tractions = np.vstack(old.tractions(forces, loaded))[sources]
        forces = np.zeros_like(new.nodes)
        np.add.at(forces, new.facets[chosen], new.basis.T @ (new.weights[chosen, :, None] * tractions))
        nodes, axes = np.nonzero(forces)
        lines += ["*CLOAD, OP=NEW", *rows(nodes + 1, axes + 1, forces[nodes, axes])]
        lines += ["*NODE FILE", "U", "*EL FILE", "S", "*END STEP"]
    return "\n".join(lines) + "\n"


def response(text, exempt):
    """By CalculiX, each load case's compliance; and the peak stress, but at the ``exempt`` nodes."""
    with tempfile.TemporaryDirectory() as folder:
        (deck := Path(folder, "part.inp")).write_text(text)
        fields, cases = solved(deck), table(deck, "CLOAD")
    works = [
        sum(moves[int(node)][int(axis) - 1] * force for node, axis, force in loads)
        for moves, loads in zip(fields["DISP"], cases, strict=True)
    ]
    stresses = [[step[node + 1] for node in np.flatnonzero(~exempt)] for step in fields["STRESS"]]
    return np.array(works), von_mises(np.vstack(stresses)).max()


def ratios(deck, old, new):
    """On the ``new`` mesh, each compliance and the peak stress over those of the part's own deck."""
    listed = [node - 1 for rows in table(deck, "NSET, NSET=EXEMPT") for node in rows.ravel()]
    exempt = np.isin(np.arange(len(old.nodes)), listed)
    works, peak = response(deck.read_text(), exempt)
    new_works, new_peak = response(
        carried_over(deck, old, new), exempt[KDTree(old.nodes).query(new.nodes)[1]]
    )
    return new_works / works, new_peak / peak

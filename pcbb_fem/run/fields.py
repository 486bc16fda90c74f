"""The mesh and the fields as the output wants them: plain arrays on own cells and vertices."""

from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.solve.analysis import Analysis
from pcbb_fem.solve.forms import VectorForm
from pcbb_fem.store.records import Grid
from pcbb_fem.store.xdmf import id_bytes

type Arrays = dict[str, np.ndarray]


def grid_of(mesh: Domain) -> Grid:
    """This rank's share of the mesh."""
    vertices, ids = mesh.index_map(0), mesh.point_ids
    return Grid(
        comm=mesh.comm,
        cell_type=mesh.cell_type,
        cell_ids=mesh.cell_ids,
        cells=ids.astype(f"i{id_bytes(vertices.size_global)}")[mesh.cell_vertices[: mesh.num_own]],
        point_ids=ids[: vertices.size_local],
        points=mesh.points[: vertices.size_local, : mesh.dim],
        num_cells=mesh.num_cells,
        num_points=vertices.size_global,
        file_cells=mesh.file_cells,
    )


class Fields:
    """The density, the state, what derives from it, and modes. Load case 2 adds ``_2`` to names."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._mesh = analysis, analysis.mesh
        test = ufl.TestFunction(self._mesh.cell_space)
        self._derived = {
            name: VectorForm(
                self._mesh.comm,
                value(analysis.u, analysis.rho, analysis.penalty) * test * self._mesh.dx(degree=1),
                self._mesh.cell_space,
            )
            for name, value in analysis.model.cell_outputs.items()
        }

    def collect(self) -> tuple[Arrays, Arrays]:
        """The cell fields and the point fields of the last evaluation."""
        analysis, mesh, model = self._analysis, self._mesh, self._analysis.model
        on_cells, on_points = {"density": analysis.rho.x.array[: mesh.num_own].copy()}, {}
        for case in analysis.cases:
            suffix = f"_{case + 1}" if case else ""
            state = analysis.select(case)
            for name, (space, dofs) in zip(model.names, model.leaves):
                if spaces.is_lagrange(space) and not space.ufl_element().discontinuous:
                    on_points[name + suffix] = self._at_vertices(space, state[dofs])
                else:
                    on_cells[name + suffix] = self._at_centres(space, state[dofs])
            for name, form in self._derived.items():
                on_cells[name + suffix] = form.once() / mesh.cell_volumes
        for name, pencil in analysis.pencils.items():
            modes = pencil.spectrum.modes if pencil.solved == analysis.version else ()
            for number, mode in enumerate(modes[: pencil.wanted + 1], 1):
                largest = max(mesh.comm.allgather(np.abs(mode).max()))
                on_points[f"{name}_{number}"] = self._at_vertices(
                    model.space, analysis.with_ghosts(mode / largest)
                )
        return on_cells, on_points

    def _at_vertices(self, space: Any, values: np.ndarray) -> np.ndarray:
        nodes = np.zeros(len(self._mesh.points), dtype=np.int32)
        corners = self._mesh.cell_vertices
        nodes[corners] = space.dofmap.list[:, : corners.shape[1]]  # a cell's vertex nodes come first
        return _rows(values, space)[nodes[: self._mesh.index_map(0).size_local]]

    def _at_centres(self, space: Any, values: np.ndarray) -> np.ndarray:
        target = dolfinx.fem.functionspace(self._mesh.dolfinx, ("DG", 0, tuple(space.value_shape)))
        source, result = dolfinx.fem.Function(space), dolfinx.fem.Function(target)
        source.x.array[:] = values
        result.interpolate(source)
        return _rows(result.x.array, target)[: self._mesh.num_own].copy()


def _rows(values: np.ndarray, space: Any) -> np.ndarray:
    return values.reshape(-1, space.dofmap.bs) if space.value_shape else values

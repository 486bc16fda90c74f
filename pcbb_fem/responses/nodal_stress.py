"""The von Mises stress at the nodes of a part, as CalculiX and Abaqus report it.

Each cell's stress is extrapolated linearly from its quadrature points (Hinton and Campbell 1974), and a node
takes the mean of its cells' tensors.
"""

import math

import basix
import dolfinx
import numpy as np
import ufl
from scipy.sparse import csr_array

from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.topology import accumulate
from pcbb_fem.physics import symbolic
from pcbb_fem.responses.criterion import Criterion
from pcbb_fem.responses.evaluator import P_NORM_EXPONENT, Evaluator, ResponseValue, cases_of, p_norm
from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.solve.analysis import Analysis, Partials
from pcbb_fem.solve.forms import VectorForm, over_some_cells


class NodalStress(Evaluator):
    """The largest stress at a node of the ``counted`` cells, outside the zones round singularities.

    Its ``cells`` are by own node. Within a zone they are the stress over the rise that the singularity
    explains, so that an optimiser gains nothing from a neck there.

    Args:
        analysis: That of a part.
        case: A load case, None for all, or a criterion whose values take the place of the cases' stresses.
        counted: Flags on the own cells.

    Attributes:
        cases: The load case of each value; empty if a value combines several.
        judged: Flags on the own nodes at which the peak is looked for.
        amplification: For each own node, a factor on its entry in ``cells``.
        latest: The stress at each own node, by load case, as it was last read.
    """

    is_smooth_sum, has_cells = False, True

    def __init__(self, analysis: Analysis, case: int | Criterion | None, counted: np.ndarray) -> None:
        super().__init__(analysis)
        mesh, u = analysis.mesh, analysis.u
        self._criterion = (
            case if isinstance(case, Criterion) else Criterion.von_mises(cases_of(analysis, case))
        )
        self.cases = self._criterion.cases if self._criterion.is_by_case else []
        components = analysis.model.require_solid("stress()").von_mises_components(u)
        space = dolfinx.fem.functionspace(mesh.dolfinx, ("DG", 1, components.ufl_shape))
        on_reference_cell = components / abs(ufl.JacobianDeterminant(mesh.dolfinx))
        self._weight = dolfinx.fem.Function(space)
        moments = ufl.dot(on_reference_cell, ufl.TestFunction(space)) * mesh.dx(degree=2)
        weighted = ufl.dot(on_reference_cell, self._weight) * over_some_cells(mesh, 2)
        self._moments = VectorForm(mesh.comm, moments, space)
        by_state = symbolic.derivative(weighted, u, ufl.TestFunction(u.function_space))
        self._by_state = VectorForm(mesh.comm, by_state, u.function_space, lazy=True)
        self._by_control = analysis.equation.control.derivative(weighted)
        self._corners = space.dofmap.list[: mesh.num_own]
        self._nodes = mesh.node_space.dofmap.list[: mesh.num_own]
        self._own = mesh.node_space.dofmap.index_map.size_local
        self._extrapolation = _extrapolation(mesh.cell_type, mesh.dim)
        layout = mesh.node_space.dofmap.index_map
        entries = np.ones(self._nodes.size), (self._nodes.ravel(), np.arange(self._nodes.size))
        self._incidence = csr_array(entries, (self._own + layout.num_ghosts, self._nodes.size))
        self._counts = self._sum_at_nodes(np.ones((*self._nodes.shape, 1)))

        self.points = spaces.node_points(mesh, mesh.node_space)[: self._own]
        touched = self._sum_at_nodes(counted[:, None, None] * np.ones((*self._nodes.shape, 1)))
        self._relief = 1.0 * (touched[: self._own, 0] > 0)
        self.judged = self._relief > 0
        for singularity in mesh.origin.singularities:
            distances = singularity.distances(self.points)
            self._relief = np.minimum(self._relief, singularity.relief(distances))
            self.judged &= distances == 1
        self.amplification = np.ones(self._own)

    def read(self, exponent: float = P_NORM_EXPONENT) -> ResponseValue:
        analysis, comm = self.analysis, self.analysis.mesh.comm
        cases = self._criterion.cases
        stresses, to_tensors = self._criterion.apply(np.array([self._tensors(case) for case in cases]))
        self.latest = stresses
        factors = self._relief * self.amplification

        def backward(weights: np.ndarray, partials: Partials) -> None:
            for case, by_tensor in zip(cases, to_tensors(weights * factors)):
                if anywhere(comm, by_tensor.any()):
                    analysis.select(case)
                    cells = self._set_weight(by_tensor)
                    partials.add(1.0, self._by_control.once(cells), case, self._by_state.once(cells))

        each = ResponseValue(factors * stresses, backward, stresses)
        norms, shares = zip(*(p_norm(comm, row, exponent) for row in each.values))
        exact = np.max(comm.allgather(stresses.max(axis=1, initial=0, where=self.judged)), axis=0)
        return ResponseValue(
            np.array(norms), lambda w, into: backward(w[:, None] * shares, into), exact, each
        )

    def peak(self, among: np.ndarray | None = None) -> tuple[float, tuple[float, ...]]:
        """The largest stress that was last read at the judged nodes, or ``among`` others; and its place."""
        stresses = np.where(self.judged if among is None else among, self.latest.max(axis=0), 0)
        own = [(float(stresses[i]), tuple(self.points[i].tolist())) for i in np.argsort(stresses)[-1:]]
        return max(found for listed in self.analysis.mesh.comm.allgather(own) for found in listed)

    def place(self) -> tuple[float, ...]:
        return self.peak()[1]

    def hint(self) -> str:
        return f" The peak is at {self.analysis.mesh.place(self.place())}."

    def _tensors(self, case: int) -> np.ndarray:
        self.analysis.select(case)
        moments = self._moments.once().reshape(self._corners.size, -1)[self._corners]
        return (self._sum_at_nodes(self._extrapolation @ moments) / self._counts)[: self._own]

    def _set_weight(self, at_nodes: np.ndarray) -> np.ndarray:
        """The transpose of ``_tensors``, from weights at the own nodes. Returns the cells that get any."""
        padded = np.pad(at_nodes, ((0, len(self._counts) - self._own), (0, 0)))
        shared = accumulate(self.analysis.mesh.node_space.dofmap.index_map, padded) / self._counts
        weights = self._weight.x.array.reshape(-1, at_nodes.shape[1])
        cells = np.flatnonzero(shared.any(axis=1)[self._nodes].any(axis=1))
        weights[self._corners[cells]] = self._extrapolation.T @ shared[self._nodes[cells]]
        return cells

    def _sum_at_nodes(self, rows: np.ndarray) -> np.ndarray:
        """At each node, ghosts included, the sum of what the cells on all ranks give it."""
        layout = self.analysis.mesh.node_space.dofmap.index_map
        return accumulate(layout, self._incidence @ rows.reshape(self._nodes.size, -1))


def _extrapolation(cell_type: str, dim: int) -> np.ndarray:
    """The matrix from a linear function's moments on the reference cell to its values at quadratic nodes."""
    corners = np.eye(dim + 1)
    edges = basix.topology(basix.CellType[cell_type])[1]
    mass = (corners + 1) / math.factorial(dim + 2)
    return np.vstack([corners, corners[edges].mean(axis=1)]) @ np.linalg.inv(mass)

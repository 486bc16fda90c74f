"""The displacements that supports, joints and inertia relief admit, and the projections onto them.

Conjugate gradients stay among those by a projected preconditioner (Gould, Hribar and Nocedal 2001). What
that projects is an approximate inverse of the matrix with the constraints as springs, as stiff as the cells
that they join. By the fictitious space lemma (Nepomnyaschikh 1991) it is about as good as without joints.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, hstack, vstack

from pcbb_fem.physics.joints.multipoint import MultiPoint, Projection, WeightedRows
from pcbb_fem.solve.bordered import BorderedTerm
from pcbb_fem.solve.krylov import Action
from pcbb_fem.solve.operators import Operator
from pcbb_fem.solve.relief import InertiaRelief

_LEAST_STIFFNESS = 1e-9  # of the stiffest joined node's, so that no equation is taken for a redundant one
_LONG = 300  # entries in a row, from which its outer product is not formed


class Subspace:
    """The admissible departures from a load case's lift. Every method is collective.

    Vectors are a rank's own parts, and may be several interleaved ones.

    Attributes:
        is_plain: Whether the operator's fixed unknowns are all that there is to it.
    """

    def __init__(
        self, operator: Operator, multipoint: MultiPoint | None = None, relief: InertiaRelief | None = None
    ) -> None:
        self.operator = operator
        self.multipoint = multipoint if multipoint and multipoint.restrains else None
        self.relief = relief
        self.is_plain = not (self.multipoint or relief)

    def refresh(self) -> None:
        """Take up the operator's present values, when they are next needed."""
        for name in ("_metric", "_projection"):
            vars(self).pop(name, None)
        if self.relief:
            self.relief.refresh()

    def dimension(self) -> int:
        """How many independent displacements there are, at least."""
        joints, operator = self.multipoint, self.operator
        count = operator.comm.allreduce(operator.own - len(operator.own_fixed))
        return count - (np.subtract(*joints.on_references.shape) if joints else 0) - 6 * bool(self.relief)

    def project(self, x: np.ndarray) -> np.ndarray:
        """Make displacements admissible, in place, and return them."""
        columns = x.reshape(self.operator.own, -1)
        columns[self.operator.own_fixed] = 0
        if self.multipoint and self._projection:
            nodes = self.multipoint.nodes
            nodes.add_own(self._projection.change(nodes.gather(columns))[nodes.own], columns)
        if self.relief:
            self.relief.project(columns)
        return x

    def project_load(self, b: np.ndarray) -> np.ndarray:
        """Take out of loads what supports, joints and inertia bear, in place, and return them."""
        columns = b.reshape(self.operator.own, -1)
        columns[self.operator.own_fixed] = 0
        if self.relief:
            self.relief.project_load(columns)
        if self.multipoint and self._projection:
            nodes = self.multipoint.nodes
            nodes.add_own(self._projection.reactions(nodes.gather(columns))[nodes.own], columns)
        return b

    def restricted(self, matrix: Any) -> Any:
        """A product with the operator's matrix, as it acts on admissible displacements."""
        return matrix if self.is_plain else _Restricted(self, matrix)

    def preconditioner(self, approximate_inverse: Action) -> Action:
        """An approximate inverse of the matrix with ``penalty``, as one on admissible displacements."""

        def projected(b: np.ndarray, result: np.ndarray) -> None:
            approximate_inverse(self.project_load(b.copy()), result)
            self.project(result)

        return approximate_inverse if self.is_plain else projected

    def penalty(self, firmness: float) -> BorderedTerm | None:
        """The springs, and the constraints as springs that are ``firmness`` times as stiff as their nodes."""
        if not (joints := self.multipoint):
            return None
        springs, count = self._springs, joints.on_references.shape[1]
        nodal = vstack([joints.on_nodes, springs.rows], "csr")
        weights = firmness / np.maximum(nodal.power(2) @ (1 / self._metric), 1e-300)
        long, sprung = np.diff(nodal.indptr) > _LONG, slice(joints.on_nodes.shape[0], None)
        # A stiff spring on many nodes would keep the smoother from moving any of them.
        weights[sprung] = np.minimum(springs.weights, np.where(long[sprung], weights[sprung], np.inf))
        referred = vstack([joints.on_references, csr_array((len(springs.weights), count))])
        rows = csr_array(hstack([nodal, referred]))
        short = rows[~long].T @ diags_array(weights[~long]) @ rows[~long]
        matrix = block_array([[short, rows[long].T], [rows[long], diags_array(-1 / weights[long])]])
        return BorderedTerm(joints.nodes, csr_array(matrix), np.append(np.zeros(count), weights[long]))

    @cached_property
    def _springs(self) -> WeightedRows:
        """The springs on the unknowns that are not fixed."""
        assert self.multipoint
        springs = self.multipoint.springs
        return WeightedRows(csr_array(springs.rows * ~self.multipoint.fixed), springs.weights)

    @cached_property
    def _metric(self) -> np.ndarray:
        """The stiffness of each joined unknown. In this norm no error passes from void into solid."""
        assert self.multipoint
        bounds = self.multipoint.nodes.gather(self.operator.row_bounds()) * ~self.multipoint.fixed
        return np.maximum(bounds, _LEAST_STIFFNESS * bounds.max() or 1)

    @cached_property
    def _projection(self) -> Projection | None:
        joints = self.multipoint
        if not joints or not joints.on_nodes.shape[0]:
            return None
        return Projection(joints.on_nodes, joints.on_references, self._metric)

    def add_springs(self, x: np.ndarray, y: np.ndarray) -> None:
        """Add the forces of the joints' springs at the displacements ``x`` to ``y``."""
        if self.multipoint:
            self._springs.add_product(
                self.multipoint.nodes, *(v.reshape(self.operator.own, -1) for v in (x, y))
            )


class _Restricted:
    """The product with a matrix and the joints' springs, less what the constraints bear."""

    def __init__(self, subspace: Subspace, matrix: Any) -> None:
        self._subspace = subspace
        self._matrix = matrix
        self.comm = matrix.comm

    def multiply(self, x: np.ndarray, result: np.ndarray) -> np.ndarray:
        self._subspace.add_springs(x, self._matrix.multiply(x, result))
        return self._subspace.project_load(result)

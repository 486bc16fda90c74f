"""Multi-point constraints, springs and masses on the few nodes that they involve, held by every rank."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array

from pcbb_fem.mesh.neighbours import components
from pcbb_fem.runtime.parallel import Comm, total

_REGULARISATION = 1e-14  # which lets constraints be redundant


class SharedNodes:
    """Some nodes of a layout, by their sorted global ``numbers``, whose values every rank gets to see.

    Their values have a row for each unknown, and a column for each of several interleaved vectors.

    Attributes:
        size: How many unknowns the nodes have.
        own: The rows of the unknowns that this rank owns.
        local: This rank's own numbers of its nodes among them.
    """

    def __init__(self, comm: Comm, layout: Any, block: int, numbers: np.ndarray) -> None:
        self.comm = comm
        self.block = block
        self.numbers = numbers
        self.size = block * len(numbers)
        first, last = np.searchsorted(numbers, layout.local_range)
        self.own = slice(block * first, block * last)
        self.local = numbers[first:last] - layout.local_range[0]
        self._unknowns = (block * self.local[:, None] + np.arange(block)).ravel()

    def gather(self, x: np.ndarray) -> np.ndarray:
        """The nodes' rows of an array that has one for each local unknown. Collective."""
        values = np.zeros((self.size, *x.shape[1:]))
        values[self.own] = x[self._unknowns]
        return total(self.comm, values)

    def labels(self, own: np.ndarray) -> np.ndarray:
        """The nodes' integers, from one for each of this rank's own nodes. Collective."""
        return np.concatenate(self.comm.allgather(own[self.local]))

    def put(self, values: np.ndarray, x: np.ndarray) -> None:
        """Write the nodes' values into the own rows of such an array."""
        x[self._unknowns] = values[self.own]

    def add_own(self, values: np.ndarray, x: np.ndarray) -> None:
        """Add values for the rows ``own`` to such an array."""
        x[self._unknowns] += values


@dataclass
class WeightedRows:
    """The matrix ``rowsᵀ diag(weights) rows``: springs on, or masses at, linear functions of the unknowns."""

    rows: csr_array
    weights: np.ndarray

    def add_product(self, nodes: SharedNodes, x: np.ndarray, y: np.ndarray) -> None:
        """Add the product with a vector of local unknowns, or with columns of them, to ``y``. Collective."""
        if len(self.weights):
            forces = (self.weights * (self.rows @ nodes.gather(x)).T).T
            nodes.add_own((forces.T @ self.rows).T[nodes.own], y)


@dataclass
class MultiPoint:
    """What joins the unknowns u of some nodes in a load case, beyond holding single ones.

    The departures from the load case's lift are those for which ``on_nodes @ u + on_references @ q = 0``
    with some q. These q are independent motions of reference nodes, so that a rigid body takes as many
    entries as it has nodes.

    Attributes:
        points: The nodes' coordinates.
        fixed: Flags on the nodes' unknowns that are held singly, and so are not in ``on_nodes``.
        motion: With ``shift``, the stated reference unknowns as ``motion @ u + shift``.
        work: The part of the compliance that reference nodes do on springs or supports alone.
        sprung_mass: The name of a mass that hangs on springs, whose own vibration is not among the modes.
    """

    nodes: SharedNodes
    points: np.ndarray
    fixed: np.ndarray
    on_nodes: csr_array
    on_references: csr_array
    springs: WeightedRows
    masses: WeightedRows
    motion: csr_array
    shift: np.ndarray
    work: float = 0.0
    sprung_mass: str | None = None

    @property
    def restrains(self) -> bool:
        """Whether it changes the stiffness, and does more than pass on loads and masses."""
        return bool(self.on_nodes.shape[0] or len(self.springs.weights))

    @cached_property
    def bodies(self) -> np.ndarray:
        """For each node a label, which it shares with those that follow the same reference nodes."""
        count, block = len(self.points), self.nodes.block
        links = (abs(self.on_nodes).T @ abs(self.on_references)).tocoo()
        return components(count + links.shape[1], links.row // block, count + links.col)[1][:count]

    def matrices(self) -> list[csr_array]:
        """The matrices that tell it from one that needs another solver."""
        return [
            self.on_nodes,
            self.on_references,
            *(diags_array(each.weights) @ each.rows for each in (self.springs, self.masses)),
        ]


def alike(first: MultiPoint | None, second: MultiPoint | None) -> bool:
    """Whether two load cases are joined in the same way, if perhaps at other values."""
    if first is None or second is None:
        return first is second
    return all(a.shape == b.shape and not (a != b).nnz for a, b in zip(first.matrices(), second.matrices()))


class Projection:
    """The least change of u, in the norm of a diagonal ``metric``, that makes it meet some constraints."""

    def __init__(self, on_nodes: csr_array, on_references: csr_array, metric: np.ndarray) -> None:
        from scipy.sparse.linalg import splu

        self._inverse = 1 / metric[:, None]
        self._scales = (on_nodes.power(2) @ self._inverse) ** -0.5
        self._rows = csr_array(on_nodes * self._scales)
        self._columns = csr_array(self._rows.T)
        border = csr_array(on_references * self._scales)
        border = border @ diags_array(border.power(2).sum(axis=0) ** -0.5)
        gram = self._rows @ (self._columns * self._inverse) + _REGULARISATION * eye_array(len(self._scales))
        saddle = block_array([[gram, border], [border.T, None]]) if border.shape[1] else gram
        self._factors = splu(saddle.tocsc(), "COLAMD", 0.01, options={"SymmetricMode": True})

    def change(self, u: np.ndarray) -> np.ndarray:
        """What to add to some columns of displacements to make them admissible."""
        return -self._inverse * self._forces(self._rows @ u)

    def reactions(self, loads: np.ndarray) -> np.ndarray:
        """What to add to some columns of loads to take out their part that the constraints bear."""
        return -self._forces(self._rows @ (self._inverse * loads))

    def least(self, values: np.ndarray) -> np.ndarray:
        """The least displacement at which the constraints' left sides have these values."""
        return (self._inverse * self._forces(self._scales * values[:, None])).ravel()

    def _forces(self, gaps: np.ndarray) -> np.ndarray:
        padded = np.zeros((self._factors.shape[0], gaps.shape[1]))
        padded[: len(gaps)] = gaps
        return self._columns @ self._factors.solve(padded)[: len(gaps)]

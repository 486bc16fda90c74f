"""From what joints state to the simplest form for one load case.

Equations on reference nodes alone are solved. Those on a single node become orthonormal, and where they
hold an axis they join the fixed unknowns. The motion of every reference node is then a linear function of
the mesh's, by the equations or by static condensation (Guyan 1965), which passes its loads and masses on.
"""

import numpy as np
from scipy.sparse import bsr_array, coo_array, csr_array, diags_array, eye_array, hstack, vstack

from pcbb_fem.errors import InputError
from pcbb_fem.physics.joints.blocks import BlockSpectrum
from pcbb_fem.physics.joints.linkage import Linkage, Statement
from pcbb_fem.physics.joints.multipoint import MultiPoint, Projection, SharedNodes, WeightedRows

_ROUNDING = 1e-12  # of a row's largest coefficient; and of the largest eigenvalue of a Gram matrix
_PARALLEL = 1e-3  # radians between two directions at a node that are meant to be one
_CONTRADICTION = 1e-4  # of the largest prescribed value
_HUB = 100  # equations on one unknown, from which it is treated as a reference node's


class Reduction:
    """A linkage in one load case. Making one is collective.

    ``fixed`` and ``lift`` are the load case's on this rank's unknowns, without the joints.

    Attributes:
        multipoint: The constraints, springs and masses.
        lift: At its nodes, a displacement that meets all supports and equations.
        loads: At its nodes, the forces that reference nodes and prestrained springs pass on.
    """

    def __init__(self, linkage: Linkage, case: int, fixed: np.ndarray, lift: np.ndarray) -> None:
        self._linkage = linkage
        self._case = case
        self._dim = dim = linkage.mesh.dim
        used = np.concatenate([linkage.stacked(linkage.statements)[0].indices, *linkage.references.values()])
        numbers = np.unique(used[used < linkage.num_nodal] // dim).astype(np.int64)
        self._nodes = nodes = SharedNodes(linkage.mesh.comm, linkage.space.dofmap.index_map, dim, numbers)
        self._fixed = nodes.gather(fixed) > 0
        self.lift = nodes.gather(lift) * self._fixed
        # The reference unknowns are `_shift + _motion @ u + _basis @ q`, where q are those still unknown.
        self._basis = csr_array(diags_array(1 / linkage.lengths))
        self._shift = np.zeros(len(linkage.lengths))
        self._motion = csr_array((len(linkage.lengths), nodes.size))

        self._take_equations()
        while self._solve_references() | self._merge_on_nodes():
            pass
        self._follow_equations()
        on_nodes, on_references = self._constraints()
        masses, sprung_mass = self._of_case(linkage.masses), self._sprung_mass()
        springs, self.loads, work = self._condense()
        rows, weights, _ = self._rows(masses)
        self.multipoint = MultiPoint(
            nodes,
            nodes.gather(linkage.points.ravel()).reshape(-1, dim),
            self._fixed,
            on_nodes,
            on_references,
            springs,
            WeightedRows(_tidy(self._on_nodes(rows)[0]), weights),
            self._motion,
            self._shift,
            work,
            sprung_mass,
        )

    def _of_case(self, statements: list[Statement]) -> list[Statement]:
        return [each for each in statements if each.case in (None, self._case)]

    def _rows(self, statements: list[Statement]) -> tuple[csr_array, np.ndarray, np.ndarray]:
        """As ``Linkage.stacked``, with columns for the shared nodes' unknowns and then the references'."""
        rows, values, sources = self._linkage.stacked(statements)
        shape = rows.shape[0], self._nodes.size + len(self._shift)
        return csr_array((rows.data, self._columns(rows.indices), rows.indptr), shape), values, sources

    def _columns(self, unknowns: np.ndarray) -> np.ndarray:
        nodes, beyond = self._nodes, unknowns - self._linkage.num_nodal
        nodal = self._dim * np.searchsorted(nodes.numbers, unknowns // self._dim) + unknowns % self._dim
        return np.where(beyond < 0, nodal, nodes.size + beyond)

    def _on_nodes(self, rows: csr_array) -> tuple[csr_array, csr_array, np.ndarray]:
        """Stated rows as functions of u and of the unknown q, and their constant parts."""
        nodal, others = rows[:, : self._nodes.size], rows[:, self._nodes.size :]
        return csr_array(nodal + others @ self._motion), csr_array(others @ self._basis), others @ self._shift

    def _take_equations(self) -> None:
        """Set the equations ``_nodal @ u + _referred @ q = _values``, with coefficients up to 1."""
        statements = self._of_case(self._linkage.equations)
        rows, values, self._sources = self._rows(statements)
        nodal, referred, _ = self._on_nodes(rows)
        scales = 1 / _sizes(hstack([nodal, referred]))[:, None]
        self._nodal, self._referred = _tidy(nodal * scales), _tidy(referred * scales)
        self._values = values * scales[:, 0]
        self._largest = np.abs(np.append(self._values, self.lift)).max(initial=0)
        dependent = [
            np.full(each.rows.shape[0], -1) if each.dependent is None else self._columns(each.dependent)
            for each in statements
        ]
        self._give_way(np.concatenate([np.zeros(0, dtype=np.int64), *dependent]), scales[:, 0])

    def _give_way(self, dependent: np.ndarray, scales: np.ndarray) -> None:
        """Free the dependent nodes from their equations in the directions in which supports hold them."""
        if not len(rows := np.flatnonzero(dependent >= 0)):
            return
        free = np.eye(self._dim) * ~self._fixed.reshape(-1, 1, self._dim)
        nodes, held, *_ = self._node_bases(self._on_one_node() & (dependent < 0))
        free[nodes] -= held @ held.swapaxes(1, 2)
        nodes = dependent[rows[:: self._dim]] // self._dim  # each has a row for every axis
        mixing = bsr_array((free[nodes], np.arange(len(nodes)), np.arange(len(nodes) + 1)))
        mixed = _tidy(diags_array(scales[rows]) @ mixing @ diags_array(1 / scales[rows]) @ self._nodal[rows])
        self._replace(dependent >= 0, mixed, np.zeros(len(rows)), self._sources[rows])

    def _replace(self, old: np.ndarray, nodal: csr_array, values: np.ndarray, sources: np.ndarray) -> None:
        """Take out the flagged equations, and add some on nodes alone."""
        self._nodal = vstack([self._nodal[~old], nodal], "csr")
        self._referred = vstack([self._referred[~old], csr_array((len(values), self._basis.shape[1]))], "csr")
        self._values = np.append(self._values[~old], values)
        self._sources = np.append(self._sources[~old], sources)

    def _free_part(self) -> tuple[csr_array, np.ndarray]:
        """The equations' coefficients on the free unknowns, and what is left of their values."""
        return _tidy(self._nodal * ~self._fixed), self._values - self._nodal @ (self.lift * self._fixed)

    def _require_met(self, rows: np.ndarray, misses: np.ndarray) -> None:
        if np.abs(misses).max(initial=0) > _CONTRADICTION * self._largest:
            source = self._sources[rows][np.abs(misses).argmax()]
            raise InputError(
                f"{source} contradicts a support or another joint, so that no displacement meets both. "
                "Take the nodes that they share out of one of them, or let their values agree."
            )

    def _solve_references(self) -> bool:
        """Solve the equations that have no free unknown of the mesh. Returns whether there were any."""
        free, values = self._free_part()
        if not (alone := _sizes(free, 0.0) <= _ROUNDING**0.5).any():
            return False
        referred = self._referred[alone]
        spectrum = BlockSpectrum(referred.T @ referred)
        null = spectrum.is_null(_ROUNDING, 1)
        solution = spectrum.inverse(~null) @ (referred.T @ values[alone])
        self._require_met(alone, referred @ solution - values[alone])
        self._shift += self._basis @ solution
        self._values -= self._referred @ solution
        self._basis = self._basis @ spectrum.vectors[:, null]
        self._referred = _tidy(self._referred @ spectrum.vectors[:, null])
        self._replace(alone, self._nodal[:0], values[:0], self._sources[:0])
        return True

    def _on_one_node(self) -> np.ndarray:
        """Flags on the equations whose free unknowns are all of one node."""
        free = self._free_part()[0]
        nodes = coo_array((np.ones(free.nnz), (free.tocoo().row, free.indices // self._dim)), free.shape)
        return (np.diff(nodes.tocsr().indptr) == 1) & (np.diff(self._referred.indptr) == 0)

    def _node_bases(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Of some equations on single nodes: the nodes, the directions held, a solution, and a row of each.

        The directions are orthonormal columns, padded with zeros.
        """
        free, values = self._free_part()
        entries, dim = free[chosen].tocoo(), self._dim
        directions, owners = np.zeros((entries.shape[0], dim)), np.zeros(entries.shape[0], dtype=np.int64)
        directions[entries.row, entries.col % dim], owners[entries.row] = entries.data, entries.col // dim
        nodes, first, which = np.unique(owners, return_index=True, return_inverse=True)
        grams, sums = np.zeros((len(nodes), dim, dim)), np.zeros((len(nodes), dim))
        np.add.at(grams, which, directions[:, :, None] * directions[:, None])
        np.add.at(sums, which, directions * values[chosen, None])
        squares, vectors = np.linalg.eigh(grams)
        held = vectors * (squares > _PARALLEL**2)[:, None]
        solution = np.einsum("nik,njk,nj->ni", held / np.maximum(squares, _PARALLEL**2)[:, None], held, sums)
        self._require_met(chosen, _PARALLEL**0.5 * (np.sum(directions * solution[which], 1) - values[chosen]))
        return nodes, held, solution, np.flatnonzero(chosen)[first]

    def _merge_on_nodes(self) -> bool:
        """Make each node's own equations orthonormal. Returns whether they fixed further unknowns."""
        nodes, held, solution, examples = self._node_bases(chosen := self._on_one_node())
        unknowns = self._dim * nodes[:, None] + np.arange(self._dim)
        on_axis = np.sum(held**2, axis=2) > 1 - _ROUNDING
        self._fixed[unknowns[on_axis]], self.lift[unknowns[on_axis]] = True, solution[on_axis]
        node, column = np.nonzero(held.any(axis=1))
        directions = held[node, :, column]
        places = np.repeat(np.arange(len(node)), self._dim), unknowns[node].ravel()
        rows = coo_array((directions.ravel(), places), shape=(len(node), self._nodes.size))
        values = np.sum(directions * solution[node], axis=1)
        self._replace(chosen, _tidy(rows), values, self._sources[examples[node]])
        return bool(on_axis.any())

    def _follow_equations(self) -> None:
        """Let the reference unknowns follow the nodes, as far as the equations determine them."""
        referred = self._referred
        spectrum = BlockSpectrum(referred.T @ referred)
        null = spectrum.is_null(_ROUNDING, 1)
        fit = csr_array(spectrum.inverse(~null) @ referred.T)
        self._shift += self._basis @ (fit @ self._values)
        self._motion = csr_array(-self._basis @ (fit @ self._nodal))
        self._basis = _tidy(self._basis @ spectrum.vectors[:, null], 0.0)
        # An equation that only defines a reference unknown restrains nothing.
        idle = referred.multiply(fit.T).sum(axis=1) > 1 - _ROUNDING**0.5
        self._nodal, self._referred = self._nodal[~idle], referred[~idle]
        self._values, self._sources = self._values[~idle], self._sources[~idle]

    def _constraints(self) -> tuple[csr_array, csr_array]:
        """The equations' two matrices, of which the second has independent columns. It completes ``lift``."""
        free, values = self._free_part()
        spectrum = BlockSpectrum(self._referred.T @ self._referred)
        determined = ~spectrum.is_null(_ROUNDING, 1)
        referred = _tidy(self._referred @ spectrum.vectors[:, determined])
        on_nodes, on_references = _without_hubs(free, referred)
        if values.any():
            padded = np.pad(values, (0, on_nodes.shape[0] - len(values)))
            least = Projection(on_nodes, on_references, np.ones(self._nodes.size)).least(padded)
            misses = values - free @ least
            misses -= referred @ (referred.T @ misses / spectrum.values[determined])
            self._require_met(np.arange(len(values)), misses)
            self.lift += least
        return on_nodes, on_references

    def _sprung_mass(self) -> str | None:
        masses = self._of_case(self._linkage.masses)
        rows, _, sources = self._rows(masses)
        sprung = self._on_nodes(rows)[1] @ self._on_nodes(self._rows(self._linkage.springs)[0])[1].T
        return next(iter(sources[_sizes(sprung, 0.0) > _ROUNDING]), None)

    def _condense(self) -> tuple[WeightedRows, np.ndarray, float]:
        """Let the other reference unknowns follow their springs. Gives those, the loads and the work."""
        rows, stiffness, _ = self._rows(self._of_case(self._linkage.springs))
        nodal, referred, stretch = self._on_nodes(rows)
        sizes = _sizes(hstack([nodal, referred]))[:, None]
        spectrum = BlockSpectrum((referred / sizes).T @ (referred / sizes))
        loose = spectrum.is_null(_ROUNDING, 1)
        loads = self._of_case(self._linkage.loads)
        loaded, amounts, sources = self._rows(loads)
        pushes = self._on_nodes(loaded)[1].T * amounts
        lost = np.abs(spectrum.vectors[:, loose].T @ pushes.sum(axis=1))
        reach = np.abs(amounts) * _sizes(hstack(self._on_nodes(loaded)[:2]), 0.0)
        if lost.max(initial=0) > _ROUNDING**0.5 * reach.sum():
            motion = spectrum.vectors[:, loose][:, [lost.argmax()]]
            raise InputError(
                f"{sources[abs(motion.T @ pushes).argmax()]} acts along a motion that nothing "
                "joins to the solid. Couple or hold that component of its node."
            )
        sprung = spectrum.vectors[:, ~loose]
        weighted = (referred @ sprung).T * stiffness
        flexibility = sprung @ BlockSpectrum(weighted @ referred @ sprung).inverse()
        self._motion = csr_array(self._motion - self._basis @ flexibility @ (weighted @ nodal))
        self._shift += self._basis @ (flexibility @ (sprung.T @ pushes.sum(axis=1) - weighted @ stretch))

        nodal, _, stretch = self._on_nodes(rows)
        nodal = _tidy(nodal / sizes, _ROUNDING**0.75)
        stiffness, stretch = stiffness * sizes[:, 0] ** 2, stretch / sizes[:, 0]
        passed, _, moves = self._on_nodes(loaded)
        acts = (np.diff(nodal.indptr) > 0) & (stiffness > 0)
        forces = amounts @ passed - (stiffness * stretch) @ nodal
        return (
            WeightedRows(nodal[acts], stiffness[acts]),
            forces,
            2 * amounts @ moves - stiffness @ stretch**2,
        )


def _without_hubs(nodal: csr_array, referred: csr_array) -> tuple[csr_array, csr_array]:
    """The same equations, with a reference unknown for each unknown that many share, to keep them sparse."""
    is_hub = np.bincount(nodal.indices, minlength=nodal.shape[1]) > _HUB
    rest = _tidy(nodal * ~is_hub)
    moved = (np.diff(rest.indptr) > 0)[:, None]
    hubs = eye_array(len(is_hub), format="csr")[is_hub]
    count = hubs.shape[0]
    on_hubs = hstack([csr_array((count, referred.shape[1])), -eye_array(count)])
    return (
        _tidy(vstack([rest + nodal * ~moved, hubs])),
        _tidy(vstack([hstack([referred, nodal[:, is_hub] * moved]), on_hubs])),
    )


def _tidy(matrix: csr_array, least: float = _ROUNDING) -> csr_array:
    """A matrix without the entries that rounding left."""
    matrix = csr_array(matrix)
    matrix.data[np.abs(matrix.data) <= least] = 0
    matrix.eliminate_zeros()
    return matrix


def _sizes(matrix: csr_array, empty: float = 1.0) -> np.ndarray:
    """The largest magnitude in each row, or ``empty``."""
    entries, sizes = coo_array(matrix), np.zeros(matrix.shape[0])
    np.maximum.at(sizes, entries.row, np.abs(entries.data))
    return np.where(sizes > 0, sizes, empty)

"""Turns a user's value (a number, a function of the coordinates, or UFL) into UFL or nodal values."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from pcbb_fem.errors import InputError
from pcbb_fem.mesh import regions, spaces
from pcbb_fem.mesh.domain import Domain, Selection
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.jit import compile_expression
from pcbb_fem.runtime.parallel import anywhere, collective


def constant(mesh: Domain, value: Any) -> Any:
    """A UFL constant. Unlike a literal it leaves the compiled form the same for every value."""
    return dolfinx.fem.Constant(mesh.dolfinx, np.asarray(value, dtype=np.float64))


def is_ufl(value: Any) -> bool:
    """Whether a value is a UFL expression."""
    return isinstance(value, ufl.core.expr.Expr)


def as_ufl(
    mesh: Domain, name: str, value: Any, degree: int, on: Selection | None = None, **limits: float
) -> Any:
    """A scalar value for use in a form, on some cells or facets, or else on all cells.

    A function for cells is sampled inside them, so that it may jump from one to the next.
    """
    if is_ufl(value) and not ufl.domain.extract_domains(value):
        value = float(_with_shape(name, value, ()))  # UFL makes a literal of 0 * x[0]
    if is_ufl(value) and not limits:
        return _with_shape(name, value, ())
    if not callable(value):
        return constant(mesh, checks.number(name, value, **limits))
    inside = on is None or on.dim == mesh.dim
    variant = basix.LagrangeVariant.gl_centroid if inside else basix.LagrangeVariant.unset
    element = basix.ufl.element("Lagrange", mesh.cell_type, degree, variant, discontinuous=inside)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.dolfinx, element))
    interpolate(mesh, name, value, function)
    nodal = function.x.array
    used = nodal if on is None else nodal[mesh.nodes_of(function.function_space, on.dim, on.members)]
    with collective(mesh.comm):
        for extreme in (used.min(), used.max()) if len(used) else ():
            checks.number(f"Every value of {name}", float(extreme), **limits)
    nodal[~np.isfinite(nodal)] = 0  # outside the region, where it is multiplied by zero
    return value if is_ufl(value) else function


class NodalField(ABC):
    """A scalar that a file gives at its nodes."""

    @abstractmethod
    def on(self, mesh: Domain) -> Any:
        """The scalar as UFL on the file's mesh, or on a part of it. Collective."""


def material(mesh: Domain, name: str, value: Any, elsewhere: float = np.nan, **limits: Any) -> Any:
    """A scalar with one value in each cell, for use in a form.

    It may be given by region. Those have to cover the mesh, unless there is a value for ``elsewhere``.
    """
    if not isinstance(value, Mapping):
        return as_ufl(mesh, name, value, 0, **limits)
    result, own = dolfinx.fem.Function(mesh.cell_space), dolfinx.fem.Function(mesh.cell_space)
    result.x.array[:] = elsewhere
    for region, part in value.items():
        cells, title = regions.select_cells(mesh, region), f"{name} in {regions.describe(region)}"
        interpolate(
            mesh,
            title,
            as_ufl(mesh, title, part, 0, cells, **limits)
            if callable(part)
            else checks.number(title, part, **limits),
            own,
        )
        result.x.array[cells.members] = own.x.array[cells.members]
    bare = mesh.centres[np.isnan(result.x.array[: mesh.num_own])]
    if places := [place for some in mesh.comm.allgather(bare[:1].tolist()) for place in some]:
        raise InputError(
            f"{name} is given by region, but none of those holds the cell at {mesh.place(min(places))}. "
            "Give every cell a value; where regions overlap, the later one holds."
        )
    return result


def vector_in_ufl(mesh: Domain, name: str, value: Any) -> Any:
    """A vector for use in a form, if it is given in UFL, whole or by component; otherwise None."""
    if isinstance(value, tuple | list) and any(map(is_ufl, value)):
        value = ufl.as_vector(checks.items(name, value, mesh.dim))
    if not is_ufl(value):
        return None
    value = _with_shape(name, value, (mesh.dim,))
    return value if ufl.domain.extract_domains(value) else value + constant(mesh, np.zeros(mesh.dim))


def vectors_at(mesh: Domain, name: str, value: Any, points: np.ndarray) -> np.ndarray:
    """A vector, or a function of the coordinates that gives one, at points of any shape. Collective."""
    if not callable(value):
        return np.broadcast_to(checks.vector(name, value, mesh.dim), points.shape)
    with collective(mesh.comm):
        x = np.pad(points.reshape(-1, mesh.dim), ((0, 0), (0, 3 - mesh.dim))).T
        found = _sample(name, value, x, mesh.dim).T.reshape(points.shape) if x.size else points
    if anywhere(mesh.comm, not np.isfinite(found).all()):
        raise InputError(f"Not all of {name} is finite. Check the function that gives it.")
    return found


def interpolate(mesh: Domain, name: str, value: Any, function: Any) -> None:
    """Fill a DOLFINx function with a value. A single number stands for every component."""
    space = function.function_space
    shape = tuple(space.value_shape)
    size = int(np.prod(shape))
    if isinstance(value, tuple | list) and any(map(is_ufl, value)):
        value = ufl.as_vector(checks.items(name, value, size))
    if is_ufl(value) and not ufl.domain.extract_domains(value):
        value = _with_shape(name, value, shape) + constant(mesh, np.zeros(shape))  # FFCx wants a mesh
    if is_ufl(value):
        points = space.element.interpolation_points
        function.interpolate(compile_expression(mesh.comm, _with_shape(name, value, shape), points))
    elif callable(value) and spaces.is_lagrange(space) and space.dofmap.bs == size:
        x = np.pad(spaces.node_points(mesh, space), ((0, 0), (0, 3 - mesh.dim))).T
        with collective(mesh.comm):
            function.x.array[:] = _sample(name, value, x, size).T.ravel()
    elif callable(value):
        with collective(mesh.comm):
            function.interpolate(lambda x: _sample(name, value, x, size))
    else:
        numbers = (
            checks.vector(name, value, size) if checks.is_sequence(value) else checks.number(name, value)
        )
        column = np.broadcast_to(numbers, size)[:, None]
        if space.element.interpolation_ident and space.dofmap.bs == size:
            function.x.array.reshape(-1, size)[:] = column.T
        else:
            function.interpolate(lambda x: np.repeat(column, x.shape[1], axis=1))
    function.x.scatter_forward()


class Reading:
    """A snapshot of the DOLFINx constants and functions in a user's value, to tell when they change."""

    def __init__(self, value: Any) -> None:
        parts = [part for part in (value if checks.is_sequence(value) else [value]) if is_ufl(part)]
        kinds = (dolfinx.fem.Constant, dolfinx.fem.Function)
        self._sources = [t for part in parts for t in traverse_unique_terminals(part) if isinstance(t, kinds)]
        self._saved = [array.copy() for array in self._arrays()]
        self.can_change = bool(self._sources)

    def _arrays(self) -> list[np.ndarray]:
        return [s.value if isinstance(s, dolfinx.fem.Constant) else s.x.array for s in self._sources]

    def changed(self) -> bool:
        """Whether any of the constants and functions has changed since the snapshot, on this rank."""
        return any(now.tobytes() != saved.tobytes() for now, saved in zip(self._arrays(), self._saved))


def _sample(name: str, function: Any, x: np.ndarray, size: int) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):  # only the values that are used must be finite
            answer = function(x)
        rows = [answer] if size == 1 and np.ndim(answer) < 2 else list(answer)
        values = np.array([np.broadcast_to(row, x.shape[1]) for row in rows], dtype=np.float64)
    except Exception as error:
        raise InputError(
            f"The function for {name} failed ({type(error).__name__}: {error}). It is given an array of "
            f"shape (3, n), and must return {size} component(s) of n values each."
        ) from error
    if len(values) != size:
        raise InputError(f"The function for {name} must return {size} component(s), not {len(values)}.")
    return values


def _with_shape(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    if value.ufl_shape != shape:
        raise InputError(f"The UFL for {name} must have shape {shape}, not {value.ufl_shape}.")
    return value

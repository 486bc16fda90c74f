"""Forms assembled by DOLFINx, with their derivatives by the density or the shape."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.physics.symbolic import derivative, shape_derivative
from pcbb_fem.physics.values import constant
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.runtime.memory import thin_zeros
from pcbb_fem.runtime.parallel import Comm, anywhere

_SOME = 1  # the tag of the cells in over_some_cells


class Snapshot:
    """The values of a form's constants and coefficients, to tell when something made from it is stale."""

    def __init__(self, comm: Comm, form: ufl.Form) -> None:
        self._comm = comm
        self._owners = (form.constants(), form.coefficients())
        # Curved cells may be those of a part, whose nodes move.
        curved = [domain for domain in form.ufl_domains() if domain.ufl_coordinate_element().degree > 1]
        self._meshes = [domain.ufl_cargo() for domain in curved]
        self._saved = [array.copy() for array in self._arrays()]

    def _arrays(self) -> list[np.ndarray]:
        constants, functions = self._owners
        nodes = [mesh.geometry.x for mesh in self._meshes]
        return [c.value for c in constants] + [f.x.array for f in functions] + nodes

    def changed(self) -> bool:
        """Whether any constant or coefficient has changed since the snapshot, on any rank."""
        return anywhere(self._comm, not all(map(np.array_equal, self._arrays(), self._saved)))


class VectorForm:
    """A linear form, which may be empty. It is assembled again only when its data change.

    A ``lazy`` one is compiled when it is first assembled.
    """

    def __init__(self, comm: Comm, form: ufl.Form | None, space: Any, *, lazy: bool = False) -> None:
        self._comm, self._space = comm, space
        self.form = ufl.Form([]) if form is None else form
        self._compiled = None if self.form.empty() or lazy else compile_form(comm, self.form)
        self._data: Snapshot | None = None
        self._values = thin_zeros(spaces.num_owned(space))

    def assemble(self) -> np.ndarray:
        """The assembled vector on this rank's own degrees of freedom; cached, so not to be changed."""
        if not self.form.empty() and (self._data is None or self._data.changed()):
            self._values, self._data = self.once(), Snapshot(self._comm, self.form)
        return self._values

    def once(self, cells: np.ndarray | None = None) -> np.ndarray:
        """Assemble the vector on this rank's own degrees of freedom, without caching it.

        A form that is stated ``over_some_cells`` needs those ``cells``.
        """
        if self.form.empty():
            return self._values
        self._compiled = self._compiled or compile_form(self._comm, self.form)
        vector = dolfinx.fem.assemble_vector(self._compiled if cells is None else self._over(cells))
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: len(self._values)].copy()

    def _over(self, cells: np.ndarray) -> Any:
        form, bound = self.form, self._compiled
        assert bound
        return dolfinx.fem.create_form(
            dolfinx.fem.forms.CompiledForm(form, bound.ufcx_form, bound.module, bound.code, bound.dtype),
            [self._space],
            self._space.mesh,
            {dolfinx.fem.IntegralType.cell: [(_SOME, cells.astype(np.int32))]},
            *({each: each for each in data} for data in (form.coefficients(), form.constants())),
        )


def over_some_cells(mesh: Domain, degree: int) -> ufl.Measure:
    """The measure over cells that are named at each assembly, such as the few that have a weight."""
    return mesh.dx(_SOME, degree=degree, subdomain_data=[(_SOME, np.zeros(0, dtype=np.int32))])


class Control:
    """What sensitivities are taken by: the density of each cell or, on a part, the coordinates of each node.

    Attributes:
        is_shape: Whether it is the coordinates.
        space: The function space of the sensitivities.
    """

    def __init__(self, mesh: Domain, rho: Any) -> None:
        self._mesh = mesh
        self._rho = rho
        self.is_shape = mesh.origin is not None
        self.space = mesh.node_space if self.is_shape else mesh.cell_space

    def enters(self, form: ufl.Form) -> bool:
        """Whether a form depends on the control."""
        return not form.empty() if self.is_shape else self._rho in form.coefficients()

    def derivative(self, functional: ufl.Form) -> VectorForm:
        """The derivative of a functional by the control."""
        test = ufl.TestFunction(self.space)
        if self.is_shape:
            form = shape_derivative(functional, test, constant(self._mesh, np.zeros((len(test),) * 2)))
        else:
            form = derivative(functional, self._rho, test)
        return VectorForm(self._mesh.comm, form, self.space, lazy=self.is_shape)


class DesignForm(VectorForm):
    """A linear form that may depend on the control."""

    def __init__(self, comm: Comm, form: ufl.Form | None, space: Any, control: Control) -> None:
        super().__init__(comm, form, space)
        self._control = control

    @cached_property
    def _by_control(self) -> tuple[Any, VectorForm]:
        weight = dolfinx.fem.Function(self._space)
        weighted = ufl.replace(self.form, {self.form.arguments()[0]: weight})
        return weight, self._control.derivative(weighted)

    def sensitivity(self, weights: np.ndarray) -> np.ndarray | float:
        """The derivative of ``weights · form`` by the control."""
        if not self._control.enters(self.form):
            return 0.0
        weight, form = self._by_control
        weight.x.array[:] = weights
        return form.assemble()

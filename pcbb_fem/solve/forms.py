"""Forms assembled by DOLFINx, with their derivatives by the density."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl

from pcbb_fem.mesh import spaces
from pcbb_fem.physics.symbolic import derivative
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.runtime.memory import thin_zeros
from pcbb_fem.runtime.parallel import Comm, anywhere


class Snapshot:
    """The values of a form's constants and coefficients, to tell when something made from it is stale."""

    def __init__(self, comm: Comm, form: ufl.Form) -> None:
        self._comm = comm
        self._owners = (form.constants(), form.coefficients())
        self._saved = [array.copy() for array in self._arrays()]

    def _arrays(self) -> list[np.ndarray]:
        return [c.value for c in self._owners[0]] + [f.x.array for f in self._owners[1]]

    def changed(self) -> bool:
        """Whether any constant or coefficient has changed since the snapshot, on any rank."""
        return anywhere(self._comm, not all(map(np.array_equal, self._arrays(), self._saved)))


class VectorForm:
    """A linear form, which may be empty. It is assembled again only when its data change."""

    def __init__(self, comm: Comm, form: ufl.Form | None, space: Any) -> None:
        self._comm, self._space = comm, space
        self.form = ufl.Form([]) if form is None else form
        self._compiled = None if self.form.empty() else compile_form(comm, self.form)
        self._data: Snapshot | None = None
        self._values = thin_zeros(spaces.num_owned(space))

    def assemble(self) -> np.ndarray:
        """The assembled vector on this rank's own degrees of freedom; cached, so not to be changed."""
        if self._compiled is not None and (self._data is None or self._data.changed()):
            self._values, self._data = self.once(), Snapshot(self._comm, self.form)
        return self._values

    def once(self) -> np.ndarray:
        """Assemble the vector on this rank's own degrees of freedom, without caching it."""
        if self._compiled is None:
            return self._values
        vector = dolfinx.fem.assemble_vector(self._compiled)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: len(self._values)].copy()


class DesignForm(VectorForm):
    """A linear form that may depend on the density."""

    def __init__(self, comm: Comm, form: ufl.Form | None, space: Any, rho: Any) -> None:
        super().__init__(comm, form, space)
        self._rho = rho

    @cached_property
    def _by_density(self) -> tuple[Any, VectorForm]:
        weight = dolfinx.fem.Function(self._space)
        weighted = ufl.replace(self.form, {self.form.arguments()[0]: weight})
        return weight, by_density(self._comm, weighted, self._rho)

    def sensitivity(self, weights: np.ndarray) -> np.ndarray | float:
        """The derivative of ``weights · form`` by the density of each own cell."""
        if self._rho not in self.form.coefficients():
            return 0.0
        weight, form = self._by_density
        weight.x.array[:] = weights
        return form.assemble()


def by_density(comm: Comm, functional: ufl.Form, rho: Any) -> VectorForm:
    """The derivative of a functional by the density of each cell."""
    return VectorForm(
        comm, derivative(functional, rho, ufl.TestFunction(rho.function_space)), rho.function_space
    )

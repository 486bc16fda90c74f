"""The uniform state from which a model's prescribed values depart, such as 293 K or a rigid shift."""

from typing import Any

import dolfinx
import numpy as np

from pcbb_fem.physics import values
from pcbb_fem.physics.model import Model
from pcbb_fem.runtime.jit import compile_form
from pcbb_fem.runtime.memory import thin_zeros
from pcbb_fem.runtime.parallel import anywhere, total


class ReferenceState:
    """A uniform state: in each component, the midrange of one load case's Dirichlet and ambient values.

    Making one is collective. Several load cases may share a ``constant``, which holds the last one updated.

    Attributes:
        constant: The reference state, as UFL of the state's shape.
        array: The reference state on the local degrees of freedom; or just 0.
        moved: The Dirichlet values less the reference state, and 0 on the free degrees of freedom.
        matters: Whether the reference state is not zero.
    """

    def __init__(self, model: Model, case: int = 0, constant: Any = None) -> None:
        self._model = model
        self._comm = model.mesh.comm
        self._dirichlet = model.dirichlet_of(case)
        self._levels = np.zeros(model.space.value_shape)
        self.constant = values.constant(model.mesh, self._levels.copy()) if constant is None else constant
        one = values.constant(model.mesh, 1)
        self._means = [
            [compile_form(self._comm, robin.integral(value)) for value in (robin.value, one)]
            for robin in model.robin_conditions
        ]
        self.array: Any = 0.0
        self.moved, self.matters = thin_zeros(len(model.fixed)), False
        if (joints := self._dirichlet.multipoint) and joints.restrains:  # which a shift may not meet
            self.moved = self._dirichlet.lift
        elif model.robin_conditions or anywhere(self._comm, self._dirichlet.lift.any()):
            self._find()

    def update(self) -> None:
        """Take up the Robin conditions' ambient values, which may be constants that the user changes."""
        if self._model.robin_conditions:
            self._find()
        self.constant.value[...] = self._levels

    def _find(self) -> None:
        model, fixed, lift = self._model, self._dirichlet.fixed, self._dirichlet.lift
        sums = total(
            self._comm, np.array([[dolfinx.fem.assemble_scalar(f) for f in pair] for pair in self._means])
        )
        ambients = [integral / size for integral, size in sums if size]
        self.array, levels = np.zeros(len(model.fixed)), []
        for space, dofs in model.leaves:
            width = space.dofmap.bs
            if width != int(np.prod(space.value_shape)):  # a flux space has no components
                levels += [0.0] * int(np.prod(space.value_shape))
                continue
            unit = dolfinx.fem.Function(space)
            values.interpolate(model.mesh, "one", 1.0, unit)
            for own, ones in zip(dofs.reshape(-1, width).T, unit.x.array.reshape(-1, width).T):
                prescribed = fixed[own] & (np.abs(ones) > 1e-9)
                known = lift[own[prescribed]] / ones[prescribed]
                ends = np.concatenate(
                    [*self._comm.allgather([known.min(), known.max()] if len(known) else []), ambients]
                )
                levels.append((ends.min() + ends.max()) / 2 if len(ends) else 0.0)
                self.array[own] = levels[-1] * ones
        self.constant.value[...] = self._levels = np.reshape(levels, self.constant.value.shape)
        moved = np.where(fixed, lift - self.array, 0.0)
        self.moved, self.matters = moved * (np.abs(moved) > 1e-14 * np.abs(self.array)), any(levels)

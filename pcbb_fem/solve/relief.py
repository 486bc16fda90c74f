"""Inertia relief (Barnett, Widrick and Ludwiczak 1995): a free part's own inertia balances its loads.

With R the free rigid motions, the state solves K u + M R a = f with Rᵀ M u = 0. So ``a`` is the part's
acceleration, and u is measured from axes that move with its mass.
"""

from functools import cached_property

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.mesh import spaces
from pcbb_fem.physics.joints.motions import rigid_motions
from pcbb_fem.physics.model import DirichletCondition, Model
from pcbb_fem.runtime.parallel import total
from pcbb_fem.solve.inertia import MassMatrix


class InertiaRelief:
    """The projections for the motions that a ``condition`` leaves free. Every method is collective."""

    def __init__(self, model: Model, condition: DirichletCondition, mass: MassMatrix) -> None:
        assert condition.free is not None
        self._model = model
        self._fixed = condition.fixed
        self._free = condition.free
        self._mass = mass
        self._own = spaces.num_owned(model.space)

    def refresh(self) -> None:
        """Take up the present density and nodes, when they are next needed."""
        vars(self).pop("_inertia", None)
        if self._model.mesh.origin:  # only a part's nodes move
            vars(self).pop("_motions", None)

    def project(self, x: np.ndarray) -> None:
        """Take the mean rigid motion out of some columns of displacements."""
        momenta, inverse = self._inertia
        x -= self._motions[:, : self._own].T @ (inverse @ total(self._model.mesh.comm, momenta @ x))

    def project_load(self, b: np.ndarray) -> None:
        """Add to some columns of loads the inertial forces that balance them."""
        b -= self._inertia[0].T @ self._acceleration(b)

    def sensitivity(self, load: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The derivative of ``x' M R a`` by the control, where ``load`` gives a. ``x`` has its ghosts."""
        mesh, acceleration = self._model.mesh, self._acceleration(load)
        result = self._mass.sensitivity(acceleration @ self._motions, x)
        if mesh.origin is None:
            return result
        # On a part R is a function of the nodes, which are those of the state.
        at_corners = rigid_motions(np.eye(mesh.dim + 1, mesh.dim)) @ self._free @ acceleration
        slopes = at_corners[:-1] - at_corners[-1]
        return result + (self._mass.times(x[: self._own]).reshape(-1, mesh.dim) @ slopes.T).ravel()

    def _acceleration(self, b: np.ndarray) -> np.ndarray:
        return self._inertia[1] @ total(self._model.mesh.comm, self._motions[:, : self._own] @ b)

    @cached_property
    def _motions(self) -> np.ndarray:
        """Rᵀ, with its ghosts."""
        motions = rigid_motions(spaces.node_points(self._model.mesh, self._model.space))
        return np.ascontiguousarray(self._free.T @ motions.reshape(len(self._fixed), -1).T * ~self._fixed)

    @cached_property
    def _inertia(self) -> tuple[np.ndarray, np.ndarray]:
        """Rᵀ M, and the inverse of Rᵀ M R."""
        motions = self._motions[:, : self._own]
        self._mass.refresh()
        momenta = np.array([self._mass.times(motion) for motion in motions])
        inertia = total(self._model.mesh.comm, momenta @ motions.T)
        if not np.isfinite(inertia).all() or not np.all(inertia.diagonal() > 0):
            raise SolverError("The design has no mass to balance its loads. Give it some material.")
        return momenta, np.linalg.pinv(inertia, 1e-14, hermitian=True)

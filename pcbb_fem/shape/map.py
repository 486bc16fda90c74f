"""The shapes near one shape, as design variables that move the nodes of its mesh."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcbb_fem.part.body import Body
from pcbb_fem.part.curving import harmless
from pcbb_fem.part.quadratic import jacobians
from pcbb_fem.shape.making import MakingPenalty
from pcbb_fem.shape.motion import MeshMotion
from pcbb_fem.shape.space import ShapeSpace

_STRICTNESS = 0.5  # less than in curving the mesh, or the cells that stopped that would stop any move
# Of the filter's Gaussians, in spacings. The wide one moves a whole member or hole as one: without it, the
# hole under stresses of 2 : 1 stalls 11% above its optimum.
_WIDTHS = 1.0, 3.0
_NORM = 1.6  # their sum for variables of 1, which lie only near the surface


@dataclass
class MovedShape:
    """A shape and its mesh at some design variables.

    Attributes:
        shape: The shape's coefficients.
        nodes: The coordinates of the mesh's nodes.
        regularisation: The penalty on what breaks the rules for making it, in multiples of the objective.
        backward: The derivative by the variables, from those by ``nodes`` and by ``regularisation``.
    """

    shape: np.ndarray
    nodes: np.ndarray
    regularisation: float
    backward: Callable[[np.ndarray, float], np.ndarray]


class ShapeMap:
    """From variables between -1 and 1 to a shape that is at most ``reach`` from this one, and its mesh.

    The variables lie on the spline's grid near the surface, and are filtered by two Gaussians. ``reach`` is
    in spacings, and ``pressure`` weighs the penalty on broken rules.

    Attributes:
        variables: The flat index of each variable on the grid.
    """

    def __init__(
        self,
        space: ShapeSpace,
        shape: np.ndarray,
        body: Body,
        reach: float,
        pressure: float,
    ) -> None:
        from scipy.ndimage import binary_dilation

        self._space, self._shape, self._body = space, shape, body
        self._reach = reach
        self._pressure = pressure
        self._level_set = space.level_set(shape)
        self._motion = MeshMotion(body, space.background, self._level_set)
        self._band = binary_dilation(self._motion.reached())
        self._band.flat[0] = True  # the optimiser needs a variable, even if the part fills its design space
        self.variables = np.flatnonzero(self._band)
        self._jacobians = jacobians(body.nodes, body.quadratic.elements)
        volume = self._jacobians[body.solid].mean(axis=1).sum() / (2 if body.nodes.shape[1] == 2 else 6)
        self._making = MakingPenalty(space, body, self._level_set, volume)

    def __call__(self, x: np.ndarray) -> MovedShape:
        """The shape at some variables."""
        space, body, change = self._space, self._body, np.zeros(self._shape.shape)
        change[self._band] = x
        shape = self._shape + self._filtered(change)
        coefficients = space.level_set(shape).coefficients
        moves = self._motion.moves(coefficients - self._level_set.coefficients).reshape(body.nodes.shape)
        # Where a few cells would be crushed, as in a hole that closes, the mesh lags behind the shape.
        shares = harmless(body, moves, _STRICTNESS)
        penalty, by_penalty = self._making(coefficients)

        def backward(by_nodes: np.ndarray, by_regularisation: float) -> np.ndarray:
            by_coefficients = (
                self._motion.backward(shares * by_nodes) + by_regularisation * self._pressure * by_penalty
            )
            return self._filtered(space.slopes(shape) * by_coefficients)[self._band]

        return MovedShape(shape, body.nodes + shares * moves, self._pressure * penalty, backward)

    def _filtered(self, values: np.ndarray) -> np.ndarray:
        from scipy.ndimage import gaussian_filter

        blurred = np.add(*(gaussian_filter(values, width, mode="constant") for width in _WIDTHS))
        return self._reach / _NORM * blurred

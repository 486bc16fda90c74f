"""The shapes near one shape, as design variables that move the nodes of its mesh."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcbb_fem.part.body import FREE, Body
from pcbb_fem.part.curving import harmless, heights_over_walls
from pcbb_fem.part.simplices import signed_volumes
from pcbb_fem.shape.making import MakingPenalty
from pcbb_fem.shape.motion import MeshMotion
from pcbb_fem.shape.space import ShapeSpace
from pcbb_fem.store.shapes import area_vectors

_STRICTNESS = 0.5  # less than in curving the mesh, or the cells that stopped that would stop any move
# Of the filter's Gaussians, in spacings. The wide one moves a whole member or hole as one: without it, the
# hole under stresses of 2 : 1 stalls 11% above its optimum.
_WIDTHS = 1.0, 3.0
_NORM = 1.6  # their sum for variables of 1, which lie only near the surface


@dataclass(frozen=True)
class Restraint:
    """What holds a change of shape back.

    Attributes:
        reach: How far the surface may move, in spacings.
        pressure: The weight of the penalty on broken rules.
        damping: The weight of a proximal term (Rockafellar 1976). Idle material moves by the reach over this.
    """

    reach: float
    pressure: float
    damping: float = 0.0


@dataclass
class MovedShape:
    """A shape and its mesh at some design variables.

    Attributes:
        shape: The shape's coefficients.
        nodes: The coordinates of the mesh's nodes.
        regularisation: The penalties on the move and on broken rules, in multiples of the objective.
        backward: The derivative by the variables, from those by ``nodes`` and by ``regularisation``.
    """

    shape: np.ndarray
    nodes: np.ndarray
    regularisation: float
    backward: Callable[[np.ndarray, float], np.ndarray]


class ShapeMap:
    """From variables between -1 and 1 to a shape within a restraint's reach of this one, and its mesh.

    The variables lie on the spline's grid near the surface, and are filtered by two Gaussians.

    Attributes:
        variables: The flat index of each variable on the grid.
    """

    def __init__(self, space: ShapeSpace, shape: np.ndarray, body: Body, restraint: Restraint) -> None:
        from scipy.ndimage import binary_dilation

        self._space, self._shape, self._body = space, shape, body
        self._reach = restraint.reach
        self._pressure = restraint.pressure
        self._level_set = space.level_set(shape)
        self._motion = MeshMotion(body, space.background, self._level_set)
        self._loose, self._heights, self._normals = heights_over_walls(body, space.background)
        self._band = binary_dilation(self._motion.reached())
        self._band.flat[0] = True  # the optimiser needs a variable, even if the part fills its design space
        self.variables = np.flatnonzero(self._band)
        volume = signed_volumes(body.points, body.cells[body.solid]).sum()
        area = np.linalg.norm(area_vectors(body.points, body.facets[body.patches == FREE]), axis=1).sum()
        swept = area * restraint.reach * space.grid.spacing / volume  # if every variable is 1
        self._proximal_weight = restraint.damping * swept / len(self.variables)
        self._making = MakingPenalty(space, body, self._level_set, volume)

    def __call__(self, x: np.ndarray) -> MovedShape:
        """The shape at some variables."""
        space, body, change = self._space, self._body, np.zeros(self._shape.shape)
        change[self._band] = x
        shape = self._shape + self._filtered(change)
        coefficients = space.level_set(shape).coefficients
        moves = self._motion.moves(coefficients - self._level_set.coefficients).reshape(body.nodes.shape)
        beyond = np.minimum(self._heights, 0) + np.sum(moves[self._loose] * self._normals, axis=1)
        stopped, normals = self._loose[beyond > 0], self._normals[beyond > 0]
        moves[stopped] -= beyond[beyond > 0, None] * normals
        # Where a few cells would be crushed, as in a hole that closes, the mesh lags behind the shape.
        shares = harmless(body, moves, _STRICTNESS)
        penalty, by_penalty = self._making(coefficients)

        def backward(by_nodes: np.ndarray, by_regularisation: float) -> np.ndarray:
            by_moves = shares * by_nodes
            by_moves[stopped] -= np.sum(by_moves[stopped] * normals, axis=1, keepdims=True) * normals
            by_coefficients = (
                self._motion.backward(by_moves) + by_regularisation * self._pressure * by_penalty
            )
            by_variables = self._filtered(space.slopes(shape) * by_coefficients)[self._band]
            return by_variables + by_regularisation * self._proximal_weight * x

        regularisation = self._pressure * penalty + self._proximal_weight * (x @ x) / 2
        return MovedShape(shape, body.nodes + shares * moves, regularisation, backward)

    def _filtered(self, values: np.ndarray) -> np.ndarray:
        from scipy.ndimage import gaussian_filter

        blurred = np.add(*(gaussian_filter(values, width, mode="constant") for width in _WIDTHS))
        return self._reach / _NORM * blurred

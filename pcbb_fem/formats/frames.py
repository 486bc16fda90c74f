"""Rectangular, cylindrical and spherical coordinate systems."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Frame:
    """A coordinate system of ``kind`` "R", "C" or "S", with its rectangular unit ``axes`` as rows.

    Cylindrical coordinates are the radius, the angle and z. Spherical ones are the radius, the angle from z,
    and that round z.
    """

    kind: str
    origin: np.ndarray
    axes: np.ndarray

    @classmethod
    def through(cls, kind: str, origin: np.ndarray, along_z: np.ndarray, towards_x: np.ndarray) -> Self:
        """The system with a z axis, and a vector in its xz plane. Raises ValueError if they span no plane."""
        y = np.cross(along_z, towards_x)
        if not np.linalg.norm(y) > 1e-10 * np.linalg.norm(along_z) * np.linalg.norm(towards_x):
            raise ValueError(y)
        axes = np.array([np.cross(y, along_z), y, along_z])
        return cls(kind, origin, axes / np.linalg.norm(axes, axis=1)[:, None])

    @property
    def is_global(self) -> bool:
        """Whether its directions are the global axes everywhere."""
        return self.kind == "R" and np.array_equal(self.axes, np.eye(3))

    def place(self, coordinates: np.ndarray) -> np.ndarray:
        """The global coordinates of rows of its own, whose angles are in degrees."""
        radius, first, second = coordinates[:, 0], *np.radians(coordinates[:, 1:].T)
        if self.kind == "C":
            coordinates = np.column_stack([radius * np.cos(first), radius * np.sin(first), coordinates[:, 2]])
        elif self.kind == "S":
            across = radius * np.sin(first)
            coordinates = np.column_stack(
                [across * np.cos(second), across * np.sin(second), radius * np.cos(first)]
            )
        return self.origin + coordinates @ self.axes

    def at(self, points: np.ndarray) -> np.ndarray:
        """For each point in 2D or 3D, the three unit vectors there as rows."""
        x, y, z = self.axes @ (in_space(points) - self.origin).T
        angle, up = np.arctan2(y, x) * (self.kind != "R"), np.broadcast_to([0.0, 0.0, 1.0], (len(x), 3))
        radial = np.column_stack([np.cos(angle), np.sin(angle), 0 * x])
        vectors = [radial, np.cross(up, radial), up]
        if self.kind == "S":
            polar = np.arctan2(np.hypot(x, y), z)[:, None]
            outwards = np.sin(polar) * radial + np.cos(polar) * up
            vectors = [outwards, np.cross(vectors[1], outwards), vectors[1]]
        return np.stack(vectors, axis=1) @ self.axes


GLOBAL = Frame("R", np.zeros(3), np.eye(3))


def in_space(vectors: np.ndarray) -> np.ndarray:
    """The vectors, padded with zeros to three components."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def following(arms: np.ndarray) -> np.ndarray:
    """For each arm the matrix from a node's translation and rotation to the displacement at the arm's end."""
    turns = np.cross(np.eye(3), in_space(arms)[:, None]).swapaxes(1, 2)
    return np.concatenate([np.broadcast_to(np.eye(3), turns.shape), turns], axis=2)

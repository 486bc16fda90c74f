"""The boundary representation of solids: faces that are trimmed by the edges which they share."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcbb_fem.mesh.primitives import Primitive
from pcbb_fem.part.step.curves import Curve
from pcbb_fem.part.step.height_field import HeightField


@dataclass(frozen=True, eq=False)
class Edge:
    """A curve from one numbered vertex to another. ``count`` straight segments follow it closely."""

    start: int
    end: int
    curve: Curve
    count: int

    @cached_property
    def points(self) -> np.ndarray:
        """The ends of those segments."""
        return self.curve(np.linspace(0, 1, self.count + 1))

    def sampled(self, spacing: float) -> np.ndarray:
        """Those points, or more if they would be farther apart than ``spacing``."""
        length = np.linalg.norm(np.diff(self.points, axis=0), axis=1).sum()
        return self.curve(np.linspace(0, 1, max(self.count, int(length / spacing)) + 1))


@dataclass(frozen=True)
class Extrusion:
    """The surface that a curve sweeps along z. It faces to the curve's right."""

    curve: Curve


type Fitted = Primitive | HeightField
type Surface = Fitted | Extrusion
type Use = tuple[Edge, bool]  # an edge, and whether it is followed from its start


@dataclass(eq=False)
class Face[S: Surface]:
    """The connected part of an outward-facing surface that lies to the left of its edges."""

    surface: S
    uses: list[Use]

    def loops(self) -> list[list[Use]]:
        """The edges in closed loops, none of which passes a vertex twice."""
        leaving = defaultdict(list)
        for edge, forward in self.uses:
            leaving[edge.start if forward else edge.end].append((edge, forward))
        loops = []
        for first in list(leaving):
            path: list[Use] = []
            passed = [first]
            while leaving[passed[-1]]:
                path.append(leaving[passed[-1]].pop())
                edge, forward = path[-1]
                passed.append(edge.end if forward else edge.start)
                if (again := passed.index(passed[-1])) < len(path):
                    loops.append(path[again:])
                    del path[again:], passed[again + 1 :]
        return loops

    def outlines(self) -> list[np.ndarray]:
        """The points round each loop. The last leads back to the first."""
        return [
            np.vstack([edge.points[:-1] if forward else edge.points[:0:-1] for edge, forward in loop])
            for loop in self.loops()
        ]


@dataclass
class Solid:
    """The faces of one solid: those of its outer shell, and those round each closed void."""

    outer: list[Face]
    voids: list[list[Face]]

    @property
    def faces(self) -> list[Face]:
        """The faces of all its shells."""
        return [face for shell in (self.outer, *self.voids) for face in shell]

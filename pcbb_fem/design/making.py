"""The manufacturing constraints on a design, and the passive cells that follow from them."""

from typing import Any

import numpy as np

from pcbb_fem.design.maps import Average, Chain
from pcbb_fem.design.members import Members
from pcbb_fem.design.passive import Passive
from pcbb_fem.design.printing import Overhang
from pcbb_fem.design.process import Process, Restriction, refuse_conflict
from pcbb_fem.design.symmetry import Symmetry, symmetries_of
from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain

_MOST_KEPT = 0.4  # the share of the material that loaded cells may make passive
_PASSES = 3  # a design can be printable both ways up, but each of the two maps undoes a little of the other


class Making(Chain):
    """The chain from a filtered design to one that follows the processes and the symmetries.

    Attributes:
        members: The minimum member size, if there is one.
        averages: The linear maps: extrusions and symmetries.
        sections: The extrusion maps.
        restrictions: The nonlinear maps: printing, casting and milling.
        overhangs: The overhang filters for printing.
        settings: The constraints, as the summary and the checkpoint record them.
    """

    def __init__(self, mesh: Domain, passive: Passive, symmetry: Any, member: Any, process: Any) -> None:
        self._mesh = mesh
        self._passive = passive
        processes = _processes(process)
        self.members = None if member is None else Members(mesh, member, passive.void)
        self._symmetries = symmetries_of(mesh, symmetry)
        maps = [each.map(mesh) for each in processes]
        passes = 1
        for each, link in zip(processes, maps):
            broken = _broken(self._symmetries, each.directions(mesh), either_way=isinstance(link, Average))
            if broken and not isinstance(link, Overhang):
                raise InputError(
                    f"{each!r} is not symmetric {broken.name}. Work along the axis or within the plane, add "
                    "the sides that are missing, as with split=True, or leave out the symmetry."
                )
            passes = _PASSES if broken else passes
        self.sections = [each for each in maps if isinstance(each, Average)]
        self.overhangs = [each for each in maps if isinstance(each, Overhang)]
        # What a tool cannot reach is filled last, as that overhangs no more than what casts the shadow.
        filling = [each for each in maps if isinstance(each, Restriction) and each not in self.overhangs]
        self.restrictions: list[Restriction] = [*self.overhangs, *filling]
        for restriction in filling:
            restriction.is_penalised = bool(self.members)
        self.averages = [*self.sections, *self._symmetries]
        super().__init__([passive, *self.restrictions, *self.averages] * passes)
        stated = {
            "cyclic": next((each.record for each in self._symmetries if each.record), None),
            "min_member": self.members and self.members.width,
            "process": [each.record(mesh) for each in processes],
        }
        listed = symmetry if isinstance(symmetry, list | tuple) else [symmetry]
        self.settings: dict[str, Any] = {
            "symmetry": "".join(axes for axes in listed if isinstance(axes, str)) or None
        }
        self.settings |= {name: value for name, value in stated.items() if value}

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether a manufacturing constraint gives the objective far more curvature in some cells."""
        return bool(self.members or self.restrictions)

    def settle(self, loaded: np.ndarray | None, material: float) -> None:
        """Add the passive cells that the constraints imply, and ``loaded`` cells if the volume allows."""
        mesh, passive = self._mesh, self._passive
        # Mirrors alone leave the passive cells as they are.
        spreading = self.averages if len(self.settings) > 1 else []
        for average in spreading:
            solid, void = (average.spread(mesh, cells) for cells in (passive.solid, passive.void))
            fault = "void regions would have to be like solid ones"
            cure = "Give both the form that the extrusion or the symmetry asks for."
            refuse_conflict(mesh, solid & passive.void, passive.void, material, fault, cure)
            passive.keep(solid & ~void)
            passive.bar(void & ~solid)
        if loaded is not None:
            for cells in ([self.members.grown(loaded & ~passive.solid)] if self.members else []) + [loaded]:
                for average in spreading:
                    cells = average.spread(mesh, cells)
                if mesh.mean(cells | passive.solid) <= _MOST_KEPT * material:
                    passive.keep(cells)
        for restriction in self.restrictions:
            restriction.settle(passive, material)


def _processes(given: Any) -> list[Process]:
    listed = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    if not all(isinstance(each, Process) for each in listed):
        raise InputError(
            f'process must be printing("z"), casting, milling or extrusion, or a list of them, not {given!r}.'
        )
    return listed


def _broken(symmetries: list[Symmetry], directions: list[np.ndarray], *, either_way: bool) -> Symmetry | None:
    """The first symmetry that does not take each of the directions to one of them."""
    sides = np.array(directions)
    for symmetry in symmetries:
        cosines = sides @ symmetry.turns[0].T @ sides.T
        if (np.abs(cosines) if either_way else cosines).max(axis=1).min() < 1 - 1e-9:
            return symmetry
    return None

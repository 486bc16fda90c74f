"""The supports and the loads of a part's load cases, with their resultants."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcbb_fem.mesh import spaces
from pcbb_fem.mesh.locate import Point
from pcbb_fem.mesh.regions import Region
from pcbb_fem.part.deck import Step
from pcbb_fem.physics.joints.kinds import Support
from pcbb_fem.physics.loads import Pressure, Site, as_loads
from pcbb_fem.verify.export import deck_of
from pcbb_fem.verify.naming import region_name, sets_of
from pcbb_fem.verify.trial import Trial

FORCES = "loads", "pressure"  # the arguments of a physics that put forces on regions
_NOISE = 1e-4  # of the forces that go into a resultant, which the linear solver's tolerance leaves


@dataclass
class Condition:
    """A support or a load, in one load case.

    Attributes:
        argument: The physics' argument that states it, such as ``"supports"``.
        name: Its region, as the input calls it.
        value: What the input gives for that region.
        nodes: Flags on the part's nodes that it acts on.
        centre: The middle of the box round those nodes.
        force: The sum of the forces that it puts on the part, or the heat; None if that is not known.
        moment: Their moment about ``centre``; in 2D about z, and for heat empty.
    """

    argument: str
    name: str
    value: Any
    nodes: np.ndarray
    centre: np.ndarray
    force: np.ndarray | None = None
    moment: np.ndarray = field(default_factory=lambda: np.zeros(0))


@dataclass
class LoadCase:
    """The conditions of a load case, and flags on the part's nodes that have a fixed value in it."""

    name: str
    conditions: list[Condition]
    fixed: np.ndarray


def _in_case(given: Any, case: int) -> Any:
    """What an argument of a physics gives for one load case."""
    return (given[case] if given else None) if isinstance(given, list | tuple) else given


def stated(trial: Trial, argument: str, case: int) -> list[tuple[str, Region, Any]]:
    """An argument's regions in a load case, each between its name and its value. Collective.

    A deck lists its supports by axis. Here they are by its sets again, each with all its axes.
    """
    mesh, found = trial.design.mesh, dict[Region, tuple[str, Region, Any]]()
    for region, value in (_in_case(trial.design.recipe.arguments[argument], case) or {}).items():
        sets = sets_of(mesh, region) if isinstance(value, Mapping) else []
        for name, piece in sets or [(region_name(mesh, region), region)]:
            found[piece] = name, piece, {**found[piece][2], **value} if piece in found else value
    return list(found.values())


def load_cases_of(trial: Trial) -> list[LoadCase]:
    """Each load case's supports with their reactions, and its loads with their resultants. Collective."""
    if trial.failure:
        return []
    return [_load_case(trial, case, step) for case, step in enumerate(deck_of(trial, []).steps)]


def _load_case(trial: Trial, case: int, step: Step) -> LoadCase:
    points, conditions, joints = trial.body.nodes, [], trial.model.dirichlet_of(case).multipoint
    state, springs = trial.analysis.select(case), np.zeros(spaces.num_owned(trial.model.space))
    unclaimed, is_held = step.fixed.copy(), step.fixed.any(axis=1)
    if joints:
        joints.springs.add_product(joints.nodes, state, springs)
        unclaimed[joints.nodes.labels(trial.own_nodes)] = True
    # What supports and joints put on the part, the loads of reference nodes included.
    reactions = (
        _by_node(trial, trial.analysis.equation.reactions(case) - springs) + step.applied - step.inertial
    )
    loads = []
    for condition, region in _conditions(trial, "loaded", case):
        if condition.argument in FORCES:
            forces = _nodal_forces(trial, condition.argument, region, case)
            if not forces.any():  # such as a deck's nodes, for which its faces stand
                continue
            _add_up(condition, points, forces)
            reactions -= forces
        loads.append(condition)
    held = sorted(
        (each for each, _ in _conditions(trial, "held", case)), key=lambda c: isinstance(c.value, Support)
    )
    for condition in held + list(_joints(trial)):  # a node that two of them share counts for the first
        claimed = unclaimed & condition.nodes[:, None] & _axes(condition.value, unclaimed.shape[1])
        if claimed.any():
            _add_up(condition, points, reactions * claimed)
        unclaimed &= ~claimed
        if condition.argument != "joints":
            is_held |= condition.nodes & isinstance(condition.value, Support)
        conditions += [condition] * bool(condition.argument != "joints" or claimed.any())
    if (nodes := (unclaimed & step.fixed).any(axis=1)).any():  # as between two of a deck's sets
        conditions.append(Condition("supports", "other held nodes", "", nodes, _middle(points[nodes])))
        _add_up(conditions[-1], points, reactions * unclaimed)
    conditions += loads
    if isinstance(step.inertial, np.ndarray):
        conditions.append(
            Condition("inertia", "the part", None, np.zeros(len(points), dtype=bool), _middle(points))
        )
        _add_up(conditions[-1], points, step.inertial)
    if step.spread.any():
        shares = step.spread @ step.spread.sum(axis=0)
        centre = shares @ points / shares.sum() if shares.sum() else _middle(points)
        argument = "weight" if trial.design.solid else "sources and fluxes"
        conditions.append(Condition(argument, "the part", None, np.zeros(len(points), dtype=bool), centre))
        _add_up(conditions[-1], points, step.spread)
    return LoadCase(step.name, conditions, is_held)


def _conditions(trial: Trial, role: str, case: int) -> Iterator[tuple[Condition, Region]]:
    """What is ``"held"`` or ``"loaded"`` in a load case, but for supports that the part does without."""
    points = trial.body.nodes
    for argument in dict.fromkeys(name for name, _ in trial.design.recipe.regions(role)):
        for name, region, value in stated(trial, argument, case):
            if isinstance(region, Point) and role == "loaded":  # which need not be at a node
                nodes = np.zeros(len(points), dtype=bool)
                yield Condition(argument, name, value, nodes, np.array(region.coordinates)), region
            elif (nodes := nodes_of(trial, region)).any():
                yield Condition(argument, name, value, nodes, _middle(points[nodes])), region


def _joints(trial: Trial) -> Iterator[Condition]:
    """The regions on which joints act. Each has its ``JoinedRegion`` for its value."""
    linkage = trial.design.linkage
    for each in linkage.regions if linkage else ():
        if not each.is_support and (nodes := nodes_of(trial, each.region)).any():
            name = region_name(trial.design.mesh, each.region)
            yield Condition("joints", name, each, nodes, _middle(trial.body.nodes[nodes]))


def _middle(points: np.ndarray) -> np.ndarray:
    return (points.min(axis=0) + points.max(axis=0)) / 2


def nodes_of(trial: Trial, region: Region) -> np.ndarray:
    """On every rank, flags on the part's nodes that are in a region. Collective."""
    nodes = spaces.nodes_in(trial.mesh, trial.model.space, region)
    return trial.at_all_nodes(np.isin(np.arange(len(trial.own_nodes)), nodes)) > 0


def without_noise(vector: np.ndarray, size: float) -> np.ndarray:
    """The vector with zeros for components that are negligible beside ``size``."""
    return np.where(np.abs(vector) > _NOISE * size, vector, 0.0)


def _axes(value: Any, count: int) -> np.ndarray:
    """Flags on the components that a support's value fixes."""
    if not isinstance(value, str | Mapping):
        return np.ones(count, dtype=bool)
    return np.array([axis in list(value) or "xyz"[axis] in list(value) for axis in range(count)])


def _nodal_forces(trial: Trial, argument: str, region: Region, case: int) -> np.ndarray:
    value = _in_case(trial.model.recipe.arguments[argument], case)[region]  # with its UFL on the part's mesh
    site = Site(trial.mesh, trial.model.space, trial.thickness, region)
    loads = [Pressure(value)] if argument == "pressure" else as_loads(value)
    return _by_node(trial, np.sum([load.nodal(site) for load in loads], axis=0))


def _by_node(trial: Trial, own: np.ndarray) -> np.ndarray:
    return trial.at_all_nodes(own.reshape(len(trial.own_nodes), trial.model.space.dofmap.bs))


def _add_up(condition: Condition, points: np.ndarray, forces: np.ndarray) -> None:
    """Give a condition the resultant of some nodal forces."""
    size = np.linalg.norm(forces, axis=1).sum()
    condition.force = without_noise(forces.sum(axis=0), size)
    if forces.shape[1] > 1:
        padding = (0, 0), (0, 3 - points.shape[1])
        arms = points - condition.centre
        moment = np.cross(np.pad(arms, padding), np.pad(forces, padding)).sum(axis=0)
        reach = np.ptp(points, axis=0).max()
        condition.moment = without_noise(moment, size * reach)[2 * (points.shape[1] == 2) :]

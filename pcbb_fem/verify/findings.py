"""Everything that is checked of a part, and what was found."""

from dataclasses import dataclass, field

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.responses.buckling import rough_factors
from pcbb_fem.responses.limits import Constraint, LimitResult
from pcbb_fem.runtime.parallel import anywhere
from pcbb_fem.verify.convergence import Convergence
from pcbb_fem.verify.geometry import judge_surface
from pcbb_fem.verify.trial import Trial

_FAR_FROM_BUCKLING = 100.0  # a factor beyond which none is looked for
_NOMINAL_STRAIN = 0.1  # a mean strain from which loads and modulus are no physical values, as when both are 1


@dataclass(frozen=True)
class PartLimit(LimitResult):
    """How a limit stands on a part. It is met only if it holds in full, on finer meshes too.

    Attributes:
        case: The load case, from 0, that comes nearest to missing it; None if it is of no one case.
        margin: How far ``value`` lies inside the limit, relatively; negative if it lies beyond.
        place: The coordinates of a peak.
        refined: The value on the finer meshes; None if none was needed.
    """

    case: int | None = None
    margin: float = np.nan
    place: tuple[float, ...] | None = None
    refined: float | None = None


@dataclass(frozen=True)
class ExemptZone:
    """The surroundings of a place at which the stress has no finite peak, or what the limits leave out.

    Attributes:
        name: What is there, such as the rim of a support.
        radius: The distance from it within which no limit on stress applies; 0 for what is left out.
        stress: The largest stress at a node within that distance.
        place: The coordinates of that node.
    """

    name: str
    radius: float
    stress: float
    place: tuple[float, ...]

    def __str__(self) -> str:
        place = ", ".join(f"{x:.4g}" for x in self.place)
        within = f"within {self.radius:g} of " * bool(self.radius)
        return f"{within}{self.name}: stress {self.stress:.4g} at ({place})"


@dataclass
class Findings:
    """What was found of a part.

    Attributes:
        constraints: How each of the trial's limits stands.
        exempt: The zones in which no limit on stress applies.
        making: How far it breaks each rule for making it.
        buckling: The lowest buckling factor of any load case; infinite above 100, None if not sought.
        faults: Why the part must not be used, each with its cure.
    """

    constraints: list[PartLimit] = field(default_factory=list)
    exempt: list[ExemptZone] = field(default_factory=list)
    making: dict[str, float] = field(default_factory=dict)
    buckling: float | None = None
    faults: list[str] = field(default_factory=list)


def geometry_of(trial: Trial) -> tuple[dict[str, float], list[str]]:
    """The figures of the rules for making a part, and what is wrong with its geometry. Collective."""
    source, mesh = trial.source, trial.design.mesh
    material, _ = trial.material()

    def judged() -> tuple[dict[str, float], list[str]]:
        background = source.space.background
        figures, faults = judge_surface(trial.body, background, source.space.grid.spacing, source.rules, mesh)
        pieces, bodies = material.pieces(), len(np.unique(background.bodies[background.edges]))
        if pieces > bodies and not (trial.design.is_flow and mesh.dim == 2):  # whose walls stand on a plate
            faults.append(
                f"The part is in {pieces} pieces. Use a finer mesh, a wider filter or more material."
            )
        return figures, faults

    _ = mesh.cell_size  # which a place in a message needs, and is collective
    return source.on_first_rank(judged)


def findings_of(trial: Trial, convergence: Convergence | None) -> Findings:
    """Check a part. Without ``convergence``, its long checks are not made, and it fails. Collective."""
    found = Findings()
    found.making, geometry = geometry_of(trial)
    if trial.failure:
        found.constraints = [
            PartLimit(each.response.name, np.nan, each.bound, False) for each in trial.limits
        ]
        found.faults = [
            f"The part could not be analysed. {trial.failure} Its members may be too thin for a solid: "
            "use a finer mesh, a wider filter or more material.",
            *geometry,
        ]
        return found
    trial.solve()
    for index, constraint in enumerate(trial.constraints):
        _judge_limit(found, index, constraint, convergence)
    if convergence is None:
        found.faults += ["The part's check was cut short. Resume to complete it."] * (not found.faults)
    elif convergence.failure:
        found.faults.append(f"The part could not be analysed on a finer mesh. {convergence.failure}")
    elif convergence.rising:
        place, values = convergence.rising
        series = ", ".join(f"{value:.4g}" for value in values)
        found.faults.append(
            f"The stress at {place} keeps rising as the cells are halved: {series}. "
            "That is a sharp inner corner: round it in the design space, keep less round it, or use "
            "stress(exclude=...)."
        )
    found.faults += geometry
    if trial.design.solid:
        found.exempt = _exempt_zones(trial)
    if trial.design.solid and convergence:
        _judge_buckling(found, trial)
    return found


def has_nominal_loads(trial: Trial) -> bool:
    """Whether a solid's strain is too large for its loads to be physical ones. Collective."""
    stress = trial.at_all_nodes(trial.nodal_stress().latest.max(axis=0)).mean()
    return bool(stress > _NOMINAL_STRAIN * trial.on_cells(trial.model.require_solid("verify").young).mean())


def _judge_limit(
    found: Findings, index: int, constraint: Constraint, convergence: Convergence | None
) -> None:
    value, evaluator, limit = constraint.read(), constraint.evaluator, constraint.limit
    refined, violation, hint = None, value.violation, ""
    if convergence and convergence.cells:
        refined, violation, hint = convergence.limits[index][1], *convergence.limits[index][::2]
    if value.violation > 0:
        found.faults.append(
            f"The part misses the limit {limit!r}: it has {value.value:.6g}.{evaluator.hint()}"
        )
    elif violation > 0:
        found.faults.append(
            f"On a finer mesh the part misses the limit {limit!r}: it has {refined:.6g}.{hint}"
        )
    cases = getattr(evaluator, "cases", None)
    found.constraints.append(
        PartLimit(
            name=limit.response.name,
            value=value.value,
            limit=limit.bound,
            met=bool(max(value.violation, violation) <= 0),
            case=cases[int(value.exact.argmax())] if cases else None,
            margin=-value.violation,
            place=evaluator.place(),
            refined=refined,
        )
    )


def _exempt_zones(trial: Trial) -> list[ExemptZone]:
    stresses, left_out = trial.nodal_stress(), trial.left_out()
    zones = [
        ExemptZone(each.name, each.radius, *stresses.peak(each.distances(stresses.points) < 1))
        for each in trial.mesh.origin.singularities
    ]
    if anywhere(trial.mesh.comm, left_out.any()):
        zones.append(ExemptZone("what the limits on stress leave out", 0.0, *stresses.peak(left_out)))
    return zones


def _judge_buckling(found: Findings, trial: Trial) -> None:
    if has_nominal_loads(trial):
        trial.design.mesh.note(
            f"the part's mean strain is over {_NOMINAL_STRAIN:.0%}, so its loads are taken for nominal ones, "
            "and it is not checked for buckling"
        )
        return
    try:
        by_case = rough_factors(trial.analysis, _FAR_FROM_BUCKLING)
    except SolverError as error:
        found.faults.append(f"The part's buckling factor could not be found. {error}")
        return
    found.buckling = float(by_case.min())
    if found.buckling < 1:
        found.faults.append(
            f"The part buckles at {found.buckling:.3g} times the loads of "
            f"{trial.case_names[by_case.argmin()]}. Add a limit such as buckling() >= 2."
        )

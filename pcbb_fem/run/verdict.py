"""The verdict on a run: the only place that decides its success, its message and its warnings."""

from typing import TypedDict

from pcbb_fem.optim import Status
from pcbb_fem.run.assessment import Assessment
from pcbb_fem.run.study import Study

INTERRUPTED = "Interrupted by a signal."
_SLACK = 0.02  # by which the lightest design may stay inside all its limits, and count as converged


class Verdict(TypedDict):
    """The fields of a result, and of its summary, that say whether it can be trusted."""

    success: bool
    message: str
    warnings: list[str]


def unfinished(study: Study, message: str = "Running.") -> Verdict:
    """The verdict on a run that has not ended, and whose design has not been examined."""
    return Verdict(success=False, message=message, warnings=list(study.warnings))


def part_verdict(study: Study, faults: list[str], remarks: list[str]) -> Verdict:
    """The verdict on a part that was shaped by itself. Only ``faults`` fail it."""
    warnings = [*faults, *study.warnings, *remarks]
    return Verdict(success=not faults, message=_part_message(faults), warnings=warnings)


def _part_message(faults: list[str]) -> str:
    return f"Failed. {' '.join(faults)}" if faults else "The part is verified."


def verdict(
    study: Study, ending: Status, design: Assessment, part: list[str] | None, remarks: list[str]
) -> Verdict:
    """The verdict on a run that has ended.

    A run succeeds if its search came to an end of its own, its loads have paths, it keeps its limits and its
    rules, and it is not far worse once cut. If it has a part, the part's check has the last word.

    Args:
        study: The problem.
        ending: Why the search ended.
        design: What was found of the design.
        part: The faults of its part; None if it was not verified.
        remarks: Further warnings on that part.
    """
    shortfalls = design.unmet + design.faults + design.broken_rules
    faults = shortfalls if part is None else part
    if not study.feasible:
        faults = ["The design does not carry its load. See the warnings."]
    if ending is Status.INFEASIBLE:  # the search keeps a narrower tolerance than the limits do
        ending = Status.SETTLED
    if not ending.success:
        message = ending.message
    elif faults:
        message = _part_message(faults)
    elif shortfalls:
        message = "The part is verified, though the design that it came from fell short."
    else:
        slack = (
            f"Settled: every limit is slack, the nearest by {design.slack:.0%}, but no gradual change of "
            "these cells saves mass. A finer mesh may."
        )
        message = slack if design.slack > _SLACK and part is None else ending.message
        if part is not None:
            message += f" {_part_message(part)}"
    of_design = ["Of the design: " * (part is not None) + each for each in shortfalls + design.doubts]
    warnings = [*(part or ()), *study.warnings, *of_design, *remarks]
    return Verdict(success=ending.success and not faults, message=message, warnings=warnings)

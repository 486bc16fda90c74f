"""One call of ``Problem.optimize``: the search, with its output, progress, callback and signals."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from pcbb_fem.optim import Status
from pcbb_fem.report.progress import Progress
from pcbb_fem.responses.limits import LimitResult
from pcbb_fem.run.outcome import assess
from pcbb_fem.run.recorder import Recorder
from pcbb_fem.run.result import DesignResult
from pcbb_fem.run.search import Search
from pcbb_fem.run.settings import Settings
from pcbb_fem.run.study import Study
from pcbb_fem.run.verification import confirm
from pcbb_fem.runtime.parallel import Comm, UsersCode, anywhere
from pcbb_fem.runtime.signals import Interruption

type Callback = Callable[[DesignResult], Any]

_INTERRUPTED = "Interrupted by a signal."


def run(
    study: Study,
    settings: Settings,
    *,
    x0: Any,
    output: str | os.PathLike[str] | None,
    resume: bool,
    callback: Callback | None,
    show: bool,
    verify: bool,
) -> DesignResult:
    """Run to the end."""
    with ExitStack() as stack:
        interruption = stack.enter_context(Interruption(study.comm))
        recorder = None
        if output is not None:
            recorder = Recorder(study, settings, output, resume)
            stack.enter_context(recorder.folder)
        search = Search(study, settings, x0, recorder.folder.checkpoint if recorder else None)
        progress = stack.enter_context(Progress(study.comm, show))
        if recorder and not verify and search.ending() and (summary := recorder.folder.summary):
            result = search.result()
            result.fun, result.success, result.message = (
                summary[key] for key in ("objective", "success", "message")
            )
            result.warnings = summary.get("warnings", study.warnings)
            result.making = summary.get("making", {})
            result.constraints = [LimitResult(**row) for row in summary.get("constraints", ())]
        else:
            ending = _iterate(study.comm, search, recorder, progress, callback, interruption)

            def say(line: str) -> bool:
                progress.finish(line)
                return not anywhere(study.comm, interruption.requested)

            result = _conclude(study, search, recorder, ending, say if verify else None)
        progress.finish(f"{result.message} Objective {result.fun:.6g} after {result.nfev} evaluations.")
        return result


def _iterate(
    comm: Comm,
    search: Search,
    recorder: Recorder | None,
    progress: Progress,
    callback: Callback | None,
    interruption: Interruption,
) -> Status | None:
    """Returns why the run ended; None after a signal."""
    while not (ending := search.ending()):
        if not (row := search.advance()):
            continue
        progress.update(row | {"volume": row["volume_fraction"]})
        if recorder:
            recorder.record(row, search.checkpoint)
        stop = callback and row["iteration"] > 0 and _call(comm, callback, search.result(), interruption)
        if anywhere(comm, interruption.requested) and not search.ending():
            return None
        if stop:
            return Status.STOPPED
    return ending


def _call(comm: Comm, callback: Callback, result: DesignResult, interruption: Interruption) -> bool:
    """Returns whether the callback asked to stop, on any rank."""
    stop = False
    with UsersCode(comm):
        try:
            callback(result)
        except StopIteration:
            stop = True
        except KeyboardInterrupt:
            interruption.requested = True
    return anywhere(comm, stop)


def _conclude(
    study: Study,
    search: Search,
    recorder: Recorder | None,
    ending: Status | None,
    say: Callable[[str], bool] | None,
) -> DesignResult:
    """Solve the stated problem accurately for the best design, whatever stage the run ended in.

    With ``say``, as for ``confirm``, verify it too.
    """
    checkpoint = search.checkpoint()  # before that solve changes the warm starts
    result = search.result()
    score, _, result.density = study.evaluate(result.x, tolerance=1e-8)
    result.fun = score.objective
    result.constraints = [constraint.verdict() for constraint in study.formulation.constraints]
    result.success = bool(ending and ending.success)
    result.message = ending.message if ending else _INTERRUPTED + (" Resume to carry on." if recorder else "")
    if recorder:
        checkpoint.cell_arrays["x"] = result.x
        recorder.save_result(result, checkpoint)
    if ending:
        figures = assess(study, result, ending, search.solver_iterations)
        if say:
            figures |= confirm(study, result, ending, recorder.folder.path if recorder else None, say)
        if recorder:
            recorder.finish(result, figures, search.timings, search.started)
    return result

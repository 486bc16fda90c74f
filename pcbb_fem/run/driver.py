"""One call of ``Problem.optimize``: the search, with its output, progress, callback and signals."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from pcbb_fem.design.maps import MapParameters
from pcbb_fem.optim import Status
from pcbb_fem.optim.constrained import Evaluation
from pcbb_fem.report.progress import Progress
from pcbb_fem.responses.limits import LimitResult
from pcbb_fem.run.assessment import assess
from pcbb_fem.run.evaluation import evaluate
from pcbb_fem.run.recorder import Recorder
from pcbb_fem.run.result import DesignResult
from pcbb_fem.run.search import Search
from pcbb_fem.run.settings import Settings
from pcbb_fem.run.study import Study
from pcbb_fem.run.verdict import Verdict, unfinished, verdict
from pcbb_fem.run.verification import publish_part, verified_part
from pcbb_fem.runtime.parallel import Comm, UsersCode, anywhere, warn
from pcbb_fem.runtime.signals import Interruption

type Callback = Callable[[DesignResult], Any]

_SHAPELESS = 10  # iterations, before which a design that has not converged is not judged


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
    """Run to the end. The arguments are those of ``Problem.optimize``. Collective."""
    with ExitStack() as stack:
        interruption = stack.enter_context(Interruption(study.comm))
        recorder = None
        if output is not None:
            recorder = Recorder(study, settings, output, resume=resume, verify=verify)
            stack.enter_context(recorder.folder)
        search = Search(study, settings, x0, recorder.folder.checkpoint if recorder else None)
        progress = stack.enter_context(Progress(study.comm, show))
        summary = recorder and recorder.folder.summary
        if summary and summary["format"] < 3:
            search.adopt(summary)

        def say(line: str) -> bool:
            progress.finish(line)
            return not anywhere(study.comm, interruption.requested)

        if summary and search.ending() and not verify:
            result = _stored_result(study, search, summary)
        else:
            solver_iterations = study.analysis.solver_iterations
            ending = _iterate(study, search, recorder, progress, callback, interruption)
            solver_iterations = study.analysis.solver_iterations - solver_iterations
            result = _conclude(study, search, recorder, ending, solver_iterations, say if verify else None)
        progress.finish(f"{result.message} Objective {result.fun:.6g} after {result.nfev} evaluations.")
        return result


def _iterate(
    study: Study,
    search: Search,
    recorder: Recorder | None,
    progress: Progress,
    callback: Callback | None,
    interruption: Interruption,
) -> Status | None:
    """Advance the search until it ends. Returns why it did; None after a signal."""
    while not (ending := search.ending()):
        if not (row := search.advance()):
            continue
        progress.update(row | {"volume": row["volume_fraction"]})
        if recorder:
            recorder.record(row, search.checkpoint)
        stop = False
        if callback and row["iteration"] > 0:
            stop = _call(study.comm, callback, _result(study, search, search.best), interruption)
        if anywhere(study.comm, interruption.requested) and not search.ending():
            return None
        if stop:
            return Status.STOPPED
    return ending


def _call(comm: Comm, callback: Callback, result: DesignResult, interruption: Interruption) -> bool:
    """Call the user's callback. Returns whether it asked to stop, on any rank."""
    stop = False
    with UsersCode(comm):
        try:
            callback(result)
        except StopIteration:
            stop = True
        except KeyboardInterrupt:
            interruption.requested = True
    return anywhere(comm, stop)


def _result(study: Study, search: Search, evaluation: Evaluation) -> DesignResult:
    """The result so far, with the figures of an evaluation at the best design."""
    state = search.state.optimiser
    return DesignResult(
        x=state.best_x.copy(),
        fun=evaluation.exact_objective,
        nit=search.history.iterations,
        nfev=state.evaluations,
        history=search.history.columns(),
        density=evaluation.details["density"].copy(),
        constraints=[LimitResult(**limit) for limit in evaluation.details["limits"]],
        residuals=search.optimiser.best_residuals() if study.is_constrained else None,
        mesh=study.mesh,
        **unfinished(study),
    )


def _stored_result(study: Study, search: Search, summary: dict[str, Any]) -> DesignResult:
    """The result of a run that had ended when it was stored, as its summary gives it."""
    stored: Any = {"warnings": study.warnings, "making": {}} | summary
    sharpness = summary["settings"]["sharpness"]  # formats 1 and 2 spelt "auto" out, and ended elsewhere
    parameters = MapParameters(study.stages[-1].sharpness if sharpness == "auto" else sharpness[-1])
    density, _ = study.design.apply(search.state.optimiser.best_x, parameters)
    details = {"density": density, "limits": summary.get("constraints", ())}
    result = _result(study, search, Evaluation(0.0, summary["objective"], 0.0, details=details))
    return replace(
        result, mesh=study.mesh, **{key: stored[key] for key in (*Verdict.__annotations__, "making")}
    )


def _conclude(
    study: Study,
    search: Search,
    recorder: Recorder | None,
    ending: Status | None,
    solver_iterations: int,
    say: Callable[[str], bool] | None,
) -> DesignResult:
    """Solve the stated problem accurately for the best design, whatever stage the run ended in, and judge it.

    With ``say``, as for ``verified_part``, verify it too.
    """
    checkpoint = search.checkpoint()  # before that solve changes the warm starts
    result = _result(study, search, evaluate(study, search.state.optimiser.best_x, tolerance=1e-8)[0])
    result.constraints = [constraint.result() for constraint in study.formulation.constraints]
    if recorder:
        checkpoint.cell_arrays["x"] = result.x
        recorder.save_result(result, checkpoint)
    if not ending:
        return replace(
            result,
            mesh=study.mesh,
            **unfinished(study, "Interrupted by a signal." + " Resume to carry on." * bool(recorder)),
        )
    design = assess(study, result, solver_iterations, has_shape=ending.success or result.nit >= _SHAPELESS)
    trial, faults = verified_part(study, result, say) if say else (None, None)
    result = replace(result, mesh=study.mesh, making=design.making, **verdict(study, ending, design, faults))
    for warning in result.warnings:
        if warning not in study.warnings:  # which were given at the start
            warn(study.comm, warning)
    figures = design.figures
    if say:
        figures["part"] = trial and publish_part(
            study, result, trial, recorder.folder.path if recorder else None
        )
    if recorder:
        recorder.finish(result, figures, search.state.timings, search.started)
    return result

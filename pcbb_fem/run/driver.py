"""One call of ``Problem.optimize``: the search, with its output, progress, callback and signals."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.design.maps import MapParameters
from pcbb_fem.errors import InputError, SolverError
from pcbb_fem.optim import Status
from pcbb_fem.optim.constrained import Evaluation
from pcbb_fem.report.progress import Progress
from pcbb_fem.responses.limits import LimitResult
from pcbb_fem.run.assessment import assess
from pcbb_fem.run.evaluation import evaluate
from pcbb_fem.run.identity import identity_of
from pcbb_fem.run.recorder import Recorder
from pcbb_fem.run.reporting import Reporter
from pcbb_fem.run.result import DesignResult
from pcbb_fem.run.search import Search
from pcbb_fem.run.settings import Settings
from pcbb_fem.run.shaping import DEFAULT_MAX_ITER
from pcbb_fem.run.study import Study
from pcbb_fem.run.verdict import INTERRUPTED, Verdict, part_verdict, unfinished, verdict
from pcbb_fem.run.verification import PartMaker
from pcbb_fem.runtime.files import explained
from pcbb_fem.runtime.parallel import Comm, UsersCode, anywhere, collective, warn
from pcbb_fem.runtime.signals import Interruption
from pcbb_fem.store.claim import claim
from pcbb_fem.verify.part import Part

type Callback = Callable[[DesignResult], Any]

_SHAPELESS = 10  # iterations, before which a design that has not converged is not judged


@dataclass
class _Shaping:
    """How the shape stage is to run; the last three are as for ``PartMaker.shaped``."""

    resume: bool
    max_iter: int
    show: Callable[[str], None]
    go_on: Callable[[], bool]


def run(
    reporter: Reporter,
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
    study, last_words = reporter.study, None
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

        def go_on() -> bool:
            return not anywhere(study.comm, interruption.requested)

        if summary and search.ending() and not verify:
            result = _stored_result(study, search, summary)
        else:
            solver_iterations = study.analysis.solver_iterations
            ending = _iterate(reporter, search, recorder, progress, callback, interruption)
            progress.end_stage()
            solver_iterations = study.analysis.solver_iterations - solver_iterations
            max_iter = min(settings.max_iter, DEFAULT_MAX_ITER)
            shaping = _Shaping(resume, max_iter, progress.show, go_on) if verify else None
            result, last_words = _conclude(reporter, search, recorder, ending, solver_iterations, shaping)
        progress.finish(
            last_words or reporter.design_summary(result.message, result.fun, result.nfev, result.constraints)
        )
        return result


def run_shape(
    reporter: Reporter,
    density: np.ndarray,
    *,
    output: str | os.PathLike[str] | None,
    resume: bool,
    max_iter: int,
    show: bool,
) -> Part:
    """The shape stage and the check alone, as in ``Problem.optimize_shape``. Collective."""
    study, comm = reporter.study, reporter.study.comm
    folder = None if output is None else Path(os.path.expanduser(output)).absolute()
    with ExitStack() as stack:
        interruption = stack.enter_context(Interruption(comm))
        if folder:
            with collective(comm), explained(folder, InputError):
                if comm.rank == 0:
                    stack.enter_context(claim(folder, study.mesh.source, writes_part=True))
        progress = stack.enter_context(Progress(comm, show))
        maker = PartMaker(reporter, density, folder, folder and identity_of(study), resume)
        part = maker.shaped(max_iter, progress.show, lambda: not anywhere(comm, interruption.requested))
        for warning in *part.warnings, *maker.remarks:
            warn(comm, warning)
        outcome = part_verdict(study, part.warnings, maker.remarks)
        if folder:
            maker.publish(part, outcome)
        progress.finish(reporter.summary(maker.checked, outcome).text())
        return part


def _iterate(
    reporter: Reporter,
    search: Search,
    recorder: Recorder | None,
    progress: Progress,
    callback: Callback | None,
    interruption: Interruption,
) -> Status | None:
    """Advance the search until it ends. Returns why it did; None after a signal."""
    study = reporter.study
    while not (ending := search.ending()):
        if not (row := search.advance()):
            continue
        progress.show(reporter.layout_line(row))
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
    reporter: Reporter,
    search: Search,
    recorder: Recorder | None,
    ending: Status | None,
    solver_iterations: int,
    shaping: _Shaping | None,
) -> tuple[DesignResult, str | None]:
    """Solve the stated problem accurately for the best design, whatever stage the run ended in, and judge it.

    With ``shaping``, make its part too. Returns the result, and the summary of its part if it has one.
    """
    study = reporter.study
    checkpoint = search.checkpoint()  # before that solve changes the warm starts
    result = _result(study, search, evaluate(study, search.state.optimiser.best_x, tolerance=1e-8)[0])
    result.constraints = [constraint.result() for constraint in study.formulation.constraints]
    maker = None
    if shaping and ending:
        folder, identity = (recorder.folder.path, recorder.identity) if recorder else (None, None)
        maker = PartMaker(reporter, result.density, folder, identity, shaping.resume)
    if recorder and not (maker and maker.stored):  # a save withdraws the part of an earlier design
        checkpoint.cell_arrays["x"] = result.x
        recorder.save_result(result, checkpoint)
    interrupted = unfinished(study, INTERRUPTED + " Resume to carry on." * bool(recorder))
    if not ending:
        return replace(result, mesh=study.mesh, **interrupted), None
    design = assess(study, result, solver_iterations, has_shape=ending.success or result.nit >= _SHAPELESS)
    faults, remarks = None, []
    if shaping and maker:
        try:
            has_layout = (ending.success or ending is Status.INFEASIBLE) and study.feasible
            if not has_layout:
                shaping.show("check  of the design as it is")
            result.part = (
                maker.shaped(shaping.max_iter, shaping.show, shaping.go_on)
                if has_layout
                else maker.as_it_is()
            )
            faults = result.part.warnings
            remarks = maker.doubts(result.part, result.fun) + maker.remarks
        except SolverError as error:
            faults = [f"No part could be made. {error}"]
        if not shaping.go_on():
            return replace(result, mesh=study.mesh, **interrupted), None
    outcome = verdict(study, ending, design, faults, remarks)
    result = replace(result, mesh=study.mesh, making=design.making, **outcome)
    for warning in result.warnings:
        if warning not in study.warnings:  # which were given at the start
            warn(study.comm, warning)
    figures, summary = design.figures, None
    if maker:
        figures["part"] = result.part and maker.publish(result.part, outcome, result.history)
        summary = reporter.summary(maker.checked, outcome).text() if result.part else None
    if recorder:
        recorder.finish(
            result, figures | {"units": str(reporter.units) or None}, search.state.timings, search.started
        )
    return result, summary

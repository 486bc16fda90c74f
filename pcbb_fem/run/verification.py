"""From a design to its verified part: the shape stage, with its progress and what it saves, and the check."""

import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError, PcbbError, SolverError
from pcbb_fem.part.body import Body
from pcbb_fem.report.units import LENGTHS
from pcbb_fem.responses.mass import volume_fraction
from pcbb_fem.responses.response import Limit
from pcbb_fem.run.offsetting import at_its_limits
from pcbb_fem.run.reporting import CheckedPart, Reporter
from pcbb_fem.run.shaping import ShapeStage, ShapeState
from pcbb_fem.run.study import Study
from pcbb_fem.run.verdict import Verdict
from pcbb_fem.runtime.files import publish, writing
from pcbb_fem.runtime.parallel import anywhere, collective, note
from pcbb_fem.shape.space import Rules
from pcbb_fem.solve.accuracy import Accuracy
from pcbb_fem.soundness.after import FAR, relative_change
from pcbb_fem.store.housekeeping import part_files
from pcbb_fem.store.identity import differences
from pcbb_fem.store.jsontext import plain
from pcbb_fem.store.manifest import PART_DECK, PART_STEP, PART_SURFACE, REPORT, SHAPE_STATE
from pcbb_fem.store.packing import pack, unpack
from pcbb_fem.store.shape_state import encode_state, read_state
from pcbb_fem.verify.convergence import converged
from pcbb_fem.verify.findings import findings_of
from pcbb_fem.verify.marks import passive_of
from pcbb_fem.verify.part import Part, deck_file, step_file, surface_file
from pcbb_fem.verify.presenting import figures_of
from pcbb_fem.verify.reconstruction import Reconstruction
from pcbb_fem.verify.trial import ROUGH, Trial

_SHORTFALL = 0.02  # by which a part may have less material than a fixed volume fraction


class PartMaker:
    """Makes the part of one design. All methods are collective.

    Args:
        reporter: The problem, with the words for it.
        density: The design, on the own cells.
        folder: Where the part's files go, if anywhere. The caller has claimed it.
        identity: With a folder, the description of the problem that a stored state has to share.
        resume: Whether to carry on from the state that the folder holds of this design and problem.

    Attributes:
        stored: That state, if there is one.
        checked: The part that was made, once there is one.
        remarks: Why that part gets no STEP file in the folder, although it is verified.
    """

    def __init__(
        self,
        reporter: Reporter,
        density: np.ndarray,
        folder: Path | None = None,
        identity: Any = None,
        resume: bool = False,
    ) -> None:
        self._reporter = reporter
        self._study = study = reporter.study
        self._density = density
        self._folder = folder
        self._limits = [*study.limits, *_volume_limits(study)]
        self._identity = plain(identity)
        self._whole_density: Any = study.mesh.gather(density)
        self.stored = self._stored() if resume and folder else None
        self._latest_files: tuple[Body | None, dict[str, bytes]] = None, {}
        self._step_file: dict[str, bytes] = {}
        self.remarks: list[str] = []
        self._figures: dict[str, int] = {}
        self._history = {"objective": np.zeros(0)}

    def as_it_is(self) -> Part:
        """The design as a smooth solid, checked."""
        trial = self._unshaped()
        return self._checked(trial, converged(trial))

    def shaped(self, max_iter: int, show: Callable[[str], None], go_on: Callable[[], bool]) -> Part:
        """The part after the shape stage, checked. Once ``go_on`` says no, finer meshes are left out."""
        study = self._study
        if study.model.is_flow:  # which has no shape derivative here
            trial = at_its_limits(self._unshaped(), study.objective, show, go_on)
            return self._checked(trial, converged(trial))
        try:
            stage = ShapeStage(
                self._source(free=True), study.objective, self._limits, study.options, self.stored
            )
        except InputError as error:  # an objective that belongs to the design's mesh
            note(study.comm, f"the part keeps the design's shape: {error}")
            return self.as_it_is()
        state, saved = stage.state, self.stored and self.stored.best
        while True:
            self._save(state, stage.trial if state.best is not saved else None)
            show(self._line(stage))
            saved = state.best
            if state.finished or state.descent.iterations >= max_iter or not go_on():
                break
            try:
                stage.advance(max_iter, go_on)
            except (InputError, SolverError) as error:  # the first, for a form without a shape derivative
                note(study.comm, f"the part is shaped no further: {error}")
                break
        self._figures = {"iterations": state.descent.iterations, "evaluations": state.descent.evaluations}
        self._history = {"objective": np.array(state.objectives)}
        show("check  of the best part")
        trial = stage.best()
        return self._checked(trial, state.best.convergence or (converged(trial) if go_on() else None))

    def doubts(self, part: Part, designed: float) -> list[str]:
        """A sentence if the part's objective is far worse than the design's, which is ``designed``."""
        study = self._study
        try:
            value = part.measure(study.objective)
        except PcbbError:  # the part has failed, or the objective belongs to the design's mesh
            return []
        if relative_change(designed, value, study.formulation.objective.offset) <= FAR:
            return []
        return [
            f"The part's objective is {value:.4g}, far worse than the design's {designed:.4g}. The design "
            'relies on grey or stiff cells. Use a finer mesh, sharpness="auto" or degree=2.'
        ]

    def publish(self, part: Part, verdict: Verdict, history: Any = None) -> dict[str, Any]:
        """Write the files of the part that was made, if there is a folder. Returns its figures.

        The report shows ``history``, or else that of the shape stage.
        """
        study, trial, folder = self._study, self.checked.trial, self._folder
        figures = figures_of(trial, study.analysis, study.objective, self._density, study.stages[-1].penalty)
        if folder:
            report = self._reporter.report(
                folder.name, self.checked, verdict, figures, history or self._history
            )
            # The report comes first, since it marks the others as ours.
            files = {REPORT: report} | self._files(trial) | self._step_file
            with writing(study.comm, folder):
                if study.comm.rank == 0:
                    publish({folder / name: content for name, content in files.items()})
        return {
            **{name: getattr(part, name) for name in ("success", "mass", "pieces", "making", "buckling")},
            **self._figures,
            "cells": part.mesh.num_cells,
            "constraints": list(map(asdict, part.constraints)),
            "exempt": list(map(asdict, part.exempt)),
            "figures": {figure.key: figure.part for figure in figures},
        }

    def _unshaped(self) -> Trial:
        study, source, near = self._study, self._source(free=False), None
        if study.model.is_flow:  # which takes several times as long from rest
            near = study.analysis
            near.solve(self._density, study.stages[-1].penalty, Accuracy(ROUGH))
        meshed = source.meshed(source.first_shape, coarse=study.model.is_flow, tell=True)
        return Trial(source, *meshed, self._limits, study.options, near=near)

    def _source(self, *, free: bool) -> Reconstruction:
        study = self._study
        (solid, kept_near), (void, void_near) = (
            passive_of(study.mesh, regions) for regions in study.design.passive.stated
        )
        solid = solid | (study.model.crossings != 0) & ~void  # a wall across an inlet would change the flow
        terms = [term for evaluator in study.formulation.evaluators for term in evaluator.terms()]
        # Nothing limits the stress in an excluded place, so it would be thinned to nothing.
        excluded = (sum(term.excluded for term in terms) > 0) & (self._density > 0.5) & ~void & free
        rounds_corners = free and any(term.is_notch_sensitive for term in terms)
        rules = Rules(study.settings, study.model.solid is None, rounds_corners, free, kept_near, void_near)
        return Reconstruction(study.model, self._density, solid | excluded, void, rules)

    def _checked(self, trial: Trial, convergence: Any) -> Part:
        self.checked = CheckedPart(trial, convergence, findings_of(trial, convergence))
        millimetres = LENGTHS.get(self._reporter.units.length, 1e-3) / 1e-3
        if self._folder and not self.checked.findings.faults:
            self._fit_step(trial, self._folder / PART_STEP, millimetres)
        return Part(trial, self.checked.findings, len(self._study.limits), millimetres)

    def _fit_step(self, trial: Trial, path: Path, millimetres: float) -> None:
        comm = self._study.comm
        if anywhere(
            comm, comm.rank == 0 and os.path.lexists(path) and PART_STEP not in part_files(path.parent)
        ):
            self.remarks = [
                f"The part has no STEP file, since {path} is a file of yours. Use part.write() with another "
                "name, or choose another folder."
            ]
            return
        content, failure = step_file(trial, millimetres)
        self.remarks, self._step_file = ([failure], {}) if failure else ([], {PART_STEP: content})
        if not failure and self._reporter.units.length not in LENGTHS:
            note(
                comm,
                f"{PART_STEP} takes the mesh's lengths for millimetres. If they are not, state the units",
            )

    def _line(self, stage: ShapeStage) -> str:
        trial, state = stage.trial, stage.state
        standing = self._reporter.standing(
            state.present.objective,
            trial.volume / self._study.mesh.volume,
            [each.value for each in trial.values],
        )
        return f"shape {state.descent.iterations:4}  {standing}  part of {len(trial.body.cells)} cells"

    def _files(self, trial: Trial) -> dict[str, bytes]:
        """The part's surface and deck. Those of the best part serve again when it is published."""
        if trial.body is not self._latest_files[0]:
            deck = {} if trial.failure or trial.design.is_flow else {PART_DECK: deck_file(trial)}
            self._latest_files = trial.body, {PART_SURFACE: surface_file(trial)} | deck
        return self._latest_files[1]

    def _save(self, state: ShapeState, best: Trial | None) -> None:
        """Save the stage's state and, if it is given, a new best part."""
        if folder := self._folder:
            files = self._files(best) if best else {}
            with writing(self._study.comm, folder):
                if self._study.comm.rank == 0:
                    data, arrays = pack({"state": state, "density": self._whole_density})
                    # The state comes first, since it marks the others as ours.
                    files = {SHAPE_STATE: encode_state(data | {"identity": self._identity}, arrays)} | files
                    stale = [REPORT, *{PART_STEP} & {*part_files(folder)}]
                    stale += [PART_DECK] * bool(best and best.failure)
                    contents = {folder / name: content for name, content in files.items()}
                    publish(contents, withdraw=tuple(folder / name for name in stale))

    def _stored(self) -> ShapeState | None:
        comm, state = self._study.comm, None
        with collective(comm):
            if comm.rank == 0 and self._folder and (found := read_state(self._folder / SHAPE_STATE)):
                data, arrays = found
                density = unpack(Any, data["density"], arrays)
                same = np.shape(density) == np.shape(self._whole_density) and not differences(
                    data["identity"], self._identity
                )
                if same and np.allclose(density, self._whole_density, atol=1e-3):
                    state = unpack(ShapeState, data["state"], arrays)
                else:
                    note(comm, "the stored part is of another design or problem, so it is shaped anew")
        return comm.bcast(state)


def _volume_limits(study: Study) -> list[Limit]:
    """The study's volume fraction, as limits."""
    given = study.settings["volume_fraction"]
    if given is None:
        return []
    lowest, highest = given if isinstance(given, list) else ((1 - _SHORTFALL) * given, given)
    return [volume_fraction() <= highest] * (highest < 1) + [volume_fraction() >= lowest] * (lowest > 0)

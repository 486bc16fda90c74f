"""From a design to its verified part: the shape stage, with its progress and what it saves, and the check."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError, PcbbError, SolverError
from pcbb_fem.report.page import page
from pcbb_fem.responses.mass import volume_fraction
from pcbb_fem.responses.response import Limit
from pcbb_fem.run.shaping import ShapeStage, ShapeState
from pcbb_fem.run.study import Study
from pcbb_fem.runtime.files import publish, writing
from pcbb_fem.runtime.parallel import collective, note
from pcbb_fem.shape.space import Rules
from pcbb_fem.soundness.after import FAR, relative_change
from pcbb_fem.store.identity import differences
from pcbb_fem.store.jsontext import plain
from pcbb_fem.store.manifest import PART_DECK, PART_SURFACE, REPORT, SHAPE_STATE
from pcbb_fem.store.packing import pack, unpack
from pcbb_fem.store.shape_state import encode_state, read_state
from pcbb_fem.verify.convergence import converged
from pcbb_fem.verify.findings import findings_of
from pcbb_fem.verify.marks import passive_of
from pcbb_fem.verify.part import Part, deck_file, surface_file
from pcbb_fem.verify.presenting import rows_of, view_of
from pcbb_fem.verify.reconstruction import Reconstruction
from pcbb_fem.verify.trial import Trial

_SHORTFALL = 0.02  # by which a part may have less material than a fixed volume fraction


class PartMaker:
    """Makes the part of one design. All methods are collective.

    Args:
        study: The problem.
        density: The design, on the own cells.
        folder: Where the part's files go, if anywhere. The caller has claimed it.
        identity: With a folder, the description of the problem that a stored state has to share.
        resume: Whether to carry on from the state that the folder holds of this design and problem.

    Attributes:
        stored: That state, if there is one.
    """

    def __init__(
        self,
        study: Study,
        density: np.ndarray,
        folder: Path | None = None,
        identity: Any = None,
        resume: bool = False,
    ) -> None:
        self._study = study
        self._density = density
        self._folder = folder
        self._limits = [*study.limits, *_volume_limits(study)]
        self._identity = plain(identity)
        self._whole_density: Any = study.mesh.gather(density)
        self.stored = self._stored() if resume and folder else None
        self._figures: dict[str, int] = {}
        self._history = {"objective": np.zeros(0)}

    def as_it_is(self) -> Part:
        """The design as a smooth solid, checked."""
        source = self._source(free=False)
        trial = Trial(
            source, *source.meshed(source.first_shape, tell=True), self._limits, self._study.options
        )
        return self._checked(trial, converged(trial))

    def shaped(self, max_iter: int, show: Callable[[str], None], go_on: Callable[[], bool]) -> Part:
        """The part after the shape stage, checked. Once ``go_on`` says no, finer meshes are left out."""
        study = self._study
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

    def publish(self, part: Part, message: str, warnings: list[str], history: Any = None) -> dict[str, Any]:
        """Write the files of the part that was made, if there is a folder. Returns its figures.

        The report shows ``history``, or else that of the shape stage.
        """
        study, trial, folder = self._study, self._trial, self._folder
        penalty = study.stages[-1].penalty
        rows = rows_of(trial, part.constraints, study.analysis, study.objective, self._density, penalty)
        if folder:
            view, files = view_of(trial, part.exempt), _files(trial)
            with writing(study.comm, folder):  # the report comes first, since it marks the others as ours
                if study.comm.rank == 0:
                    files = {
                        REPORT: page(folder.name, message, warnings, rows, view, history or self._history)
                    } | files
                    publish({folder / name: content for name, content in files.items()})
        return {
            **{name: getattr(part, name) for name in ("success", "mass", "pieces", "making", "buckling")},
            **self._figures,
            "cells": part.mesh.num_cells,
            "constraints": list(map(asdict, part.constraints)),
            "exempt": list(map(asdict, part.exempt)),
            "figures": {row.name: row.verified for row in rows},
        }

    def _source(self, *, free: bool) -> Reconstruction:
        study = self._study
        (solid, kept_near), (void, void_near) = (
            passive_of(study.mesh, regions) for regions in study.design.passive.stated
        )
        terms = [term for evaluator in study.formulation.evaluators for term in evaluator.terms()]
        # Nothing limits the stress in an excluded place, so it would be thinned to nothing.
        excluded = (sum(term.excluded for term in terms) > 0) & (self._density > 0.5) & ~void & free
        rounds_corners = free and any(term.is_notch_sensitive for term in terms)
        rules = Rules(study.settings, study.model.solid is None, rounds_corners, free, kept_near, void_near)
        return Reconstruction(study.model, self._density, solid | excluded, void, rules)

    def _checked(self, trial: Trial, convergence: Any) -> Part:
        self._trial = trial
        return Part(trial, findings_of(trial, convergence), len(self._study.limits))

    def _line(self, stage: ShapeStage) -> str:
        trial, state = stage.trial, stage.state
        limits = "".join(
            f"  {limit!r}: {value.value:.5g}" for limit, value in zip(self._study.limits, trial.values)
        )
        return (
            f"shape {state.descent.iterations:4}  part of {len(trial.body.cells)} cells  objective "
            f"{state.present.objective:.6e}  volume {trial.volume / self._study.mesh.volume:.4f}{limits}"
        )

    def _save(self, state: ShapeState, best: Trial | None) -> None:
        """Save the stage's state and, if it is given, a new best part."""
        if folder := self._folder:
            files = _files(best) if best else {}
            with writing(
                self._study.comm, folder
            ):  # the state comes first, since it marks the others as ours
                if self._study.comm.rank == 0:
                    data, arrays = pack({"state": state, "density": self._whole_density})
                    files = {SHAPE_STATE: encode_state(data | {"identity": self._identity}, arrays)} | files
                    stale = folder / REPORT, *[folder / PART_DECK] * bool(best and best.failure)
                    publish({folder / name: content for name, content in files.items()}, withdraw=stale)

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


def _files(trial: Trial) -> dict[str, bytes]:
    return {PART_SURFACE: surface_file(trial)} | ({} if trial.failure else {PART_DECK: deck_file(trial)})


def _volume_limits(study: Study) -> list[Limit]:
    """The study's volume fraction, as limits."""
    given = study.settings["volume_fraction"]
    if given is None:
        return []
    lowest, highest = given if isinstance(given, list) else ((1 - _SHORTFALL) * given, given)
    return [volume_fraction() <= highest] * (highest < 1) + [volume_fraction() >= lowest] * (lowest > 0)

"""What people are told of a run: its progress, its summary, and the content of its report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcbb_fem.design.chain import DesignRules
from pcbb_fem.mesh.regions import Region, as_list, kept
from pcbb_fem.report.markup import Table
from pcbb_fem.report.page import page
from pcbb_fem.report.summary import Summary
from pcbb_fem.report.units import Units
from pcbb_fem.responses.limits import MET, LimitResult
from pcbb_fem.responses.response import Response
from pcbb_fem.run.study import Study
from pcbb_fem.run.verdict import Verdict
from pcbb_fem.verify import assumptions
from pcbb_fem.verify.conditions import load_cases_of
from pcbb_fem.verify.convergence import Convergence
from pcbb_fem.verify.findings import Findings
from pcbb_fem.verify.naming import region_name, response_name, unit_of
from pcbb_fem.verify.picturing import view_of
from pcbb_fem.verify.presenting import Figure, checks_of, figures_table, mass_sentence
from pcbb_fem.verify.trial import Trial


@dataclass
class CheckedPart:
    """A part's analysis, its check on finer meshes if that was made, and what was found."""

    trial: Trial
    convergence: Convergence | None
    findings: Findings


@dataclass
class Reporter:
    """Puts the figures of a study into words, under the user's own names and units.

    Attributes:
        study: The problem.
        rules: Its arguments, as the user gave them.
        units: What labels the figures.
    """

    study: Study
    rules: DesignRules
    units: Units

    def standing(self, objective: float, fraction: float, limits: Sequence[float]) -> str:
        """The objective, the volume fraction and the value of each limit, for a line of progress."""
        study = self.study
        parts = [f"objective {self._value(study.objective, objective)}", f"volume {fraction:.1%}"]
        parts += [f"{limit!r}: {value:.5g}" for limit, value in zip(study.limits, limits)]
        return "  ".join(parts)

    def layout_line(self, row: Mapping[str, float]) -> str:
        """A row of the history, as a line of progress."""
        limits = [row[column] for column in self.study.columns]
        standing = self.standing(row["objective"], row["volume_fraction"], limits)
        return f"layout {row['iteration']:3}  {standing}"

    def design_summary(
        self, message: str, objective: float, count: int, limits: Sequence[LimitResult]
    ) -> str:
        """The last lines of a run that made no part, after ``count`` evaluations."""
        study = self.study
        lines = [
            f"{message} Objective {self._value(study.objective, objective, 6)} after {count} evaluations."
        ]
        for limit, found in zip(study.limits, limits):
            value, bound = (self._value(limit.response, each, 6) for each in (found.value, found.limit))
            outcome = f"met, to {MET:.1%}" if found.met else "MISSED"
            lines.append(f"The design's {found.name} is {value}, with a limit of {bound}: {outcome}.")
        return "\n".join(lines)

    def summary(self, part: CheckedPart, verdict: Verdict) -> Summary:
        """The verdict on a part, with its mass and its limits. Collective."""
        checks = checks_of(part.trial, part.findings, part.convergence, self.units)
        return Summary(verdict["success"], verdict["message"], mass_sentence(part.trial, self.units), checks)

    def report(
        self,
        title: str,
        part: CheckedPart,
        verdict: Verdict,
        figures: Sequence[Figure],
        history: Mapping[str, np.ndarray],
    ) -> bytes:
        """On rank 0, the content of ``report.html``. Collective."""
        trial, units = part.trial, self.units
        cases = [] if trial.design.is_flow else load_cases_of(trial)
        exempt = [assumptions.exempt_table(trial, self.study.objective, part.findings.exempt, units)]
        chapters = {
            "Material and supports": [assumptions.model_table(trial, units)],
            "Loads and reactions": [assumptions.balance_table(trial, case, units) for case in cases],
            "Rules": [self._rules_table(part.findings.making)],
            "Exempt places": exempt if trial.design.solid and cases else [],
            "Mesh": [assumptions.mesh_table(trial, part.convergence, units)],
            "Solid, design and part": [figures_table(trial, figures, units)],
            "Input and version": [assumptions.origin_table(trial, units)],
        }
        summary = self.summary(part, verdict)
        view = view_of(trial, self.study.objective, cases, units)
        if self.study.comm.rank:
            return b""
        return page(title, summary, verdict["warnings"], view, chapters, history)

    def _value(self, response: Response, value: float, digits: int = 5) -> str:
        return unit_of(response, self.study.model, self.units, value).text(value, digits)

    def _rules_table(self, making: Mapping[str, float]) -> Table:
        mesh, rules, length = self.study.mesh, self.rules, self.units.of("length")
        solid, void = self.study.design.passive.stated
        stated: dict[str, Any] = {
            "minimised": response_name(mesh, self.study.objective),
            "volume fraction": self.study.settings["volume_fraction"],
            f"kept {self.study.model.phases[1]}": self._passive(solid),
            f"kept {self.study.model.phases[0]}": self._passive(void),
            "symmetry": ", ".join(map(str, as_list(rules.symmetry))),
            "thinnest member": rules.min_member and length.text(rules.min_member, 8),
            "process": ", ".join(map(repr, as_list(rules.process))),
            "filter radius": length.text(self.study.settings["filter_radius"], 3),
        }
        rows = [[name, str(value)] for name, value in stated.items() if value]
        for name, value in making.items():
            figure = f"{value:g}" if name == "icicles" else f"{value:.2%} of its volume"
            rows.append([f"found on the part: {name.replace('_', ' ')}", figure])
        note = "Where a load acts, the part is always solid." * bool(self.study.model.solid)
        return Table("", ["", ""], rows, note)

    def _passive(self, regions: list[Region]) -> str:
        mesh = self.study.mesh
        share = mesh.mean(kept(mesh, regions))
        return f"{region_name(mesh, regions)}: {share:.1%} of the design space" * bool(share)

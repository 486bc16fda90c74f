"""A trade-off curve by the ε-constraint method (Haimes, Lasdon and Wismer 1971), with warm starts."""

import csv
import io
import math
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError, PcbbError, SolverError
from pcbb_fem.report.curve import Axis, CurvePoint, curve_figure
from pcbb_fem.report.pictures import design_png, figure_png, oriented_design
from pcbb_fem.report.units import Unit
from pcbb_fem.run.reporting import Reporter
from pcbb_fem.run.result import DesignResult, design_of, mesh_of
from pcbb_fem.run.start import is_of_same_part
from pcbb_fem.run.study import Study
from pcbb_fem.run.verdict import INTERRUPTED, unfinished
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.files import publish, writing
from pcbb_fem.runtime.parallel import Comm, note, warn
from pcbb_fem.verify.naming import unit_of

# From a value to its problem, and that problem's ``optimize``.
type Build = Callable[[float], tuple[Reporter, Callable[..., DesignResult]]]


class TradeOff(list[DesignResult]):
    """The results of ``trade_off``, in the order of its values."""

    def __init__(self) -> None:
        super().__init__()
        self._points: list[CurvePoint] = []
        self._names: list[list[Axis]] = []
        self._objective = Axis("", Unit())
        self._rank = 0

    def plot(self) -> Any:
        """A new pyplot figure of the curve and its designs; None on ranks other than 0."""
        from matplotlib import pyplot

        return None if self._rank else self._figure(pyplot.figure)

    def _add(self, reporter: Reporter, value: float, result: DesignResult) -> None:
        study, objective = reporter.study, result.fun
        if result.part:
            objective = math.nan
            with suppress(PcbbError):  # the part has failed, or the objective belongs to the design's mesh
                objective = result.part.measure(study.objective)
        design = design_of(result) if result.nfev else None
        picture = design and design_png(*oriented_design(*design))
        self.append(result)
        self._points.append(CurvePoint(value, objective, result.success, picture))
        self._names.append(_stated_as(reporter, value))
        name = study.objective.name + " of the part" * bool(result.part)
        size = min((abs(p.objective) for p in self._points if math.isfinite(p.objective)), default=0.0)
        self._objective = Axis(name, unit_of(study.objective, study.model, reporter.units, size))
        self._rank = study.comm.rank

    def _figure(self, new_figure: Callable[..., Any]) -> Any:
        common = (
            axis for axis in self._names[0] if all(axis.name in [a.name for a in n] for n in self._names)
        )
        return curve_figure(new_figure, self._points, next(common, Axis("value", Unit())), self._objective)

    def _write(self, comm: Comm, folder: Path) -> None:
        from matplotlib.figure import Figure

        with writing(comm, folder):
            if comm.rank == 0:
                table = csv.writer(text := io.StringIO(), lineterminator="\n")
                table.writerow(["value", "objective", "success", "evaluations", "folder", "message"])
                table.writerows(
                    [p.value, p.objective, int(p.success), result.nfev, _folder_name(p.value), result.message]
                    for p, result in zip(self._points, self)
                )
                files = {"csv": text.getvalue().encode(), "png": figure_png(self._figure(Figure))}
                publish({folder / f"trade_off.{kind}": content for kind, content in files.items()})


def sweep(
    build: Build, values: Iterable[float], output: str | os.PathLike[str] | None, options: dict[str, Any]
) -> TradeOff:
    """Optimise for each value, from the last design that succeeded. The arguments are ``trade_off``'s."""
    folder = None if output is None else Path(os.path.expanduser(checks.path("output", output))).absolute()
    curve = TradeOff()
    latest: DesignResult | None = None
    for value in _checked(values):
        reporter, optimize = build(value)
        study = reporter.study
        if options.get("progress", True) and study.comm.rank == 0:
            print(f"trade-off at {value:g}", flush=True)
        start = (
            {"x0": latest}
            if latest and is_of_same_part(study.mesh, np.array(mesh_of(latest).bounding_box))
            else {}
        )
        arguments = options | {"output": folder and folder / _folder_name(value)}
        try:
            result = optimize(**arguments | start)
            skipped_stages = result.history["sharpness"][0] > study.stages[0].sharpness
            if skipped_stages and result.message.startswith("Failed"):  # perhaps only for its layout
                note(study.comm, f"the design before does not suit {value:g}, so that point starts afresh")
                result = optimize(**arguments | {"resume": False, "x0": None})
        except SolverError as error:
            result = _without_design(study, f"Failed. {error}")
        if result.message.startswith(INTERRUPTED):
            warn(
                study.comm, f"The trade-off was interrupted at {value:g}, and lacks the points from there on."
            )
            break
        if result.success:
            latest = result
        else:
            warn(study.comm, f"The trade-off's point at {value:g} did not succeed. {result.message}")
        curve._add(reporter, value, result)  # noqa: SLF001
        if folder:
            curve._write(study.comm, folder)  # noqa: SLF001
    return curve


def _checked(values: Any) -> list[Any]:
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not listed:
        raise InputError(f"values must list the numbers to build for, as in [100, 150, 200], not {values!r}.")
    names = [_folder_name(checks.number("Each of values", value)) for value in listed]
    if len(set(names)) < len(names):
        raise InputError(f"values lists a number twice: {listed}. Give each once.")
    return listed


def _folder_name(value: float) -> str:
    return f"value_{value:.12g}"


def _stated_as(reporter: Reporter, value: float) -> list[Axis]:
    """What a value may be in a problem: the bound of a limit, or the volume fraction."""
    study = reporter.study
    return [
        Axis(f"limit on {limit.response.name}", unit_of(limit.response, study.model, reporter.units, value))
        for limit in study.limits
        if limit.bound == value
    ] + [Axis("volume fraction", Unit())] * (study.most_material == value)


def _without_design(study: Study, message: str) -> DesignResult:
    """The result of a run whose solver failed."""
    x = np.full(study.mesh.num_own, math.nan)
    history = dict.fromkeys(["objective", "volume_fraction", "seconds"], np.array([math.nan]))
    return DesignResult(
        x=x,
        fun=math.nan,
        nit=0,
        nfev=0,
        history=history,
        density=x,
        mesh=study.mesh,
        **unfinished(study, message),
    )

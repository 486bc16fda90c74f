"""The chart of a trade-off: the objective against the value that varies, above a picture of each design."""

import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pcbb_fem.report.units import Unit

_COLUMNS = 4
_FAILED = "firebrick"


@dataclass(frozen=True)
class Axis:
    """What is plotted along an axis, and the unit that it is shown in."""

    name: str
    unit: Unit

    @property
    def label(self) -> str:
        """The name with the unit."""
        return self.name + f", {self.unit.name}" * bool(self.unit.name)


@dataclass(frozen=True)
class CurvePoint:
    """One run of a trade-off. ``picture`` is its design as a PNG file, if it has one."""

    value: float
    objective: float
    success: bool
    picture: bytes | None


def curve_figure(new_figure: Callable[..., Any], points: Sequence[CurvePoint], x: Axis, y: Axis) -> Any:
    """A matplotlib figure of the points, numbered by rising value. A failed one is a cross off the curve."""
    from matplotlib.image import imread

    from pcbb_fem.report.chart import CURVE

    points = sorted(points, key=lambda point: point.value)
    rows = math.ceil(len(points) / _COLUMNS)
    figure = new_figure(figsize=(12, 4.2 + 2.4 * rows), dpi=100, layout="constrained")
    above, below = figure.subfigures(2, height_ratios=[4.2, 2.4 * rows])
    chart = above.subplots()
    for success, style, colour in (True, "o-", CURVE), (False, "x", _FAILED):
        if chosen := [point for point in points if point.success == success]:
            places = [(point.value * x.unit.factor, point.objective * y.unit.factor) for point in chosen]
            chart.plot(*zip(*places), style, color=colour, ms=8, mew=2, label=None if success else "failed")
    if not all(point.success for point in points):
        chart.legend()
    chart.set_xlabel(x.label, parse_math=False)
    chart.set_ylabel(y.label, parse_math=False)
    chart.grid(color="0.9")
    chart.margins(y=0.12)
    for number, point in enumerate(points, 1):
        colour = "black" if point.success else _FAILED
        place = point.value * x.unit.factor, point.objective * y.unit.factor
        chart.annotate(str(number), place, (6, 6), textcoords="offset points", color=colour)
        panel = below.add_subplot(rows, math.ceil(len(points) / rows), number)
        title = f"{number}. {x.unit.text(point.value, 6)}: {y.unit.text(point.objective)}"
        panel.set_title(
            title + ", FAILED" * (not point.success), color=colour, size="medium", parse_math=False
        )
        panel.set_axis_off()
        if point.picture:
            panel.imshow(imread(io.BytesIO(point.picture)))
    return figure

"""The report on a part: one HTML file that needs nothing else."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pcbb_fem.report.markup import Table, document, elements, packed, surface_data
from pcbb_fem.report.pictures import history_png
from pcbb_fem.report.summary import Summary

# The flags that a picture has for each point; as in results.js.
HELD, LOADED, UNJUDGED = 1, 2, 4


@dataclass
class Label:
    """A text at a place of the part, with arrows for a force and a moment that are not zero."""

    text: str
    at: Sequence[float]
    force: Sequence[float] = ()
    moment: Sequence[float] = ()


@dataclass
class Scale:
    """The range of the values that were judged, their limit, and the digits that tell them apart."""

    unit: str
    low: float
    high: float
    limit: float | None
    digits: int


@dataclass
class Picture:
    """One result of one load case, on the part's surface.

    Attributes:
        title: The result and the load case.
        values: For each point, in the scale's unit.
        marks: For each point, the sum of ``HELD``, ``LOADED`` and ``UNJUDGED`` as they apply.
        scale: That of all load cases.
        peak: The highest value that was judged, which may lie below the surface; None if none was.
        labels: The supports and the loads.
        severity: The peak as a share of the scale. The page opens on the highest.
    """

    title: str
    values: np.ndarray
    marks: np.ndarray
    scale: Scale
    peak: Label | None
    labels: list[Label]
    severity: float


@dataclass
class View:
    """The part's surface, or in 2D its cells, with flags on the triangles that are void; and its pictures."""

    points: np.ndarray
    triangles: np.ndarray
    void: np.ndarray
    length_unit: str
    pictures: list[Picture]
    void_name: str = "void"


def digits_for(low: float, high: float) -> int:
    """The significant digits of a scale between two values: more for a small rise in kelvin."""
    return 4 + int(np.log10(np.clip(abs(high) / (high - low or 1), 1, 1e3)))


def page(
    title: str,
    summary: Summary,
    warnings: Sequence[str],
    view: View,
    chapters: Mapping[str, Sequence[Table]],
    history: Mapping[str, np.ndarray],
) -> bytes:
    """The report as an HTML file. ``chapters`` are the tables that follow the picture, by their headings."""
    further = [warning for warning in warnings if warning not in summary.message]
    data = {
        "surface": surface_data(view.points, view.triangles),
        "void": packed(view.void, "u1"),
        "voidName": view.void_name,
        "length": view.length_unit,
        "pictures": list(map(_picture_data, view.pictures)),
    }
    return document(
        title,
        "page.html",
        ["results.js", "page.js"],
        data,
        summary=summary.html(),
        warnings=f'<div id="warnings"><h3>Warnings</h3><ul>{elements("li", further)}</ul></div>'
        * bool(further),
        chapters="".join(
            elements("h2", [heading]) + "".join(table.html() for table in tables)
            for heading, tables in chapters.items()
            if tables
        ),
        history=_chart(history),
    )


def _picture_data(picture: Picture) -> dict[str, Any]:
    return asdict(picture) | {"values": packed(picture.values, "<f4"), "marks": packed(picture.marks, "u1")}


def _chart(history: Mapping[str, np.ndarray]) -> str:
    if not len(history["objective"]):
        return ""
    stage = "layout, on the design's cells" if "stage" in history else "shape, by round"
    return (
        f"<section><h2>History</h2><p>The search for the {stage}, in the input's own numbers.</p>"
        '<img alt="The objective, the limits and the volume by iteration" '
        f'src="data:image/png;base64,{base64.b64encode(history_png(history)).decode()}"></section>'
    )

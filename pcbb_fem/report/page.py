"""The report on a part: one HTML file that needs nothing else."""

import base64
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from pcbb_fem.report.pictures import history_png


@dataclass
class Row:
    """A response of the solid mesh, of the design and of the part; its bound, if any, and if that is met."""

    name: str
    solid: float
    optimised: float
    verified: float
    bound: float | None = None
    upper: bool = True
    met: bool = False


@dataclass
class View:
    """The part's surface, with the results and loads that the report shows on it.

    Attributes:
        quantity: The name of the result that the colours show.
        cases: For each load case its name, the result at each point, a mark at each point (1 if supported,
            plus 2 if loaded), and the load arrows.
        places: The supported and the loaded regions, in words.
    """

    points: np.ndarray
    triangles: np.ndarray
    quantity: str
    cases: list[tuple[str, np.ndarray, np.ndarray, Any]]
    places: list[str]
    is_flat: bool


def page(
    title: str,
    verdict: str,
    warnings: list[str],
    rows: list[Row],
    view: View,
    history: Mapping[str, np.ndarray],
) -> bytes:
    """The report as an HTML file."""
    folder, centre = files(__package__), (view.points.min(axis=0) + view.points.max(axis=0)) / 2
    data = {
        "points": _packed(view.points - centre, "<f4"),
        "triangles": _packed(view.triangles, "<u4"),
        "centre": centre.tolist(),
        "flat": view.is_flat,
        "cases": [
            {"values": _packed(values, "<f4"), "marks": _packed(marks, "u1"), "arrows": arrows}
            for _, values, marks, arrows in view.cases
        ],
    }
    text = Template(folder.joinpath("page.html").read_text("utf-8")).substitute(
        title=escape(title),
        warnings=f"<section id=warnings><h2>Warnings</h2><ul>{_each('li', warnings)}</ul></section>"
        * bool(warnings),
        verdict=escape(verdict),
        quantity=escape(view.quantity),
        cases=_each("option", [name for name, *_ in view.cases]),
        places=_each("li", view.places),
        rows="\n".join(_row(row) for row in rows),
        history=base64.b64encode(history_png(history)).decode(),
        data=json.dumps(data),  # numbers and base64 only, so nothing in it can end the script
        script=folder.joinpath("page.js").read_text("utf-8"),
    )
    return text.encode("utf-8", "backslashreplace")


def _row(row: Row) -> str:
    figures = [
        f"{value:.5g}" if math.isfinite(value) else "–" for value in (row.solid, row.optimised, row.verified)
    ]
    limit, state = "", ""
    if row.bound is not None:
        limit, state = f"{'≤' if row.upper else '≥'} {row.bound:g}", "met" if row.met else "missed"
    return f"<tr class='{state}'><th>{escape(row.name)}</th>{_each('td', [*figures, limit, state])}</tr>"


def _each(tag: str, texts: list[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _packed(array: np.ndarray, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(array, dtype=kind).tobytes()).decode()

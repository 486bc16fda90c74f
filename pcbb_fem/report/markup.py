"""Tables and whole pages as HTML. Every text that goes in is escaped here."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np


@dataclass
class Table:
    """Rows of text under a head. Columns that have nothing in them are left out.

    Attributes:
        title: Its heading.
        head: The names of the columns.
        rows: The cells; the first of each row names it.
        note: A remark that follows it.
        styles: The CSS classes of some rows, by their numbers.
    """

    title: str
    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    styles: dict[int, str] = field(default_factory=dict)

    def html(self) -> str:
        """The table as a section of a page."""
        head, *rows = self._filled()
        lines = [f"<thead><tr>{elements('th', head)}</tr></thead>"] * any(head)
        for index, (name, *cells) in enumerate(rows):
            # On a phone each cell stands under the last, and so needs its column's name.
            cells = [f'<td data-name="{escape(a)}">{escape(b)}</td>' for a, b in zip(head[1:], cells)]
            lines.append(
                f'<tr class="{self.styles.get(index, "")}">{elements("th", [name])}{"".join(cells)}</tr>'
            )
        table = "<table>\n" + "\n".join(lines) + "\n</table>" if rows else ""
        return f"<section>{elements('h3', [self.title])}{table}{elements('p', [self.note])}</section>\n"

    def text(self) -> str:
        """The head and the rows in aligned columns."""
        rows = self._filled()
        widths = [max(map(len, column)) for column in zip(*rows)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def _filled(self) -> list[list[str]]:
        used = [index for index, column in enumerate(zip(*self.rows)) if any(column)]
        return [[row[index] for index in used] for row in (self.head, *self.rows)]


def elements(tag: str, texts: Sequence[str]) -> str:
    """An element for each text."""
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def packed(array: np.ndarray, kind: str) -> str:
    """An array of some NumPy type, as the text that ``unpack`` in viewer.js reads."""
    return base64.b64encode(np.ascontiguousarray(array, dtype=kind).tobytes()).decode()


def surface_data(points: np.ndarray, triangles: np.ndarray) -> dict[str, Any]:
    """A surface as viewer.js takes it. Single precision serves, since the points are moved to the origin."""
    flat = points.shape[1] == 2
    points = np.pad(points, ((0, 0), (0, int(flat))))
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    return {
        "points": packed(points - centre, "<f4"),
        "triangles": packed(triangles, "<u4"),
        "centre": centre.tolist(),
        "flat": flat,
    }


def document(title: str, body: str, scripts: Sequence[str], data: Any, **markup: str) -> bytes:
    """One HTML file that needs no other, with the viewer in it.

    Args:
        title: Plain text.
        body: The name of the template of its content.
        scripts: The names of the scripts that follow the viewer's.
        data: What the scripts find under the name ``data``.
        markup: HTML for the template's other placeholders.
    """

    def source(name: str) -> str:
        return files(__package__).joinpath(name).read_text("utf-8")

    title = escape(title)
    text = Template(source("frame.html")).substitute(
        title=title,
        style=source("style.css"),
        body=Template(source(body)).substitute(markup, title=title, viewer=source("viewer.html")),
        data=json.dumps(data).replace("<", r"\u003c"),  # so that no name can end the script
        script="\n".join(map(source, ["raster.js", "viewer.js", "gestures.js", *scripts])),
    )
    return text.encode("utf-8", "backslashreplace")

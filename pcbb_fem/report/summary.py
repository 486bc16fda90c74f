"""The outcome of a run in a few lines: the report's first screen, and the last that the terminal shows."""

import math
from dataclasses import dataclass

from pcbb_fem.report.markup import Table, elements
from pcbb_fem.report.units import Unit, number


@dataclass
class Check:
    """How one limit stands, as the verdict found it.

    Attributes:
        name: What is limited.
        unit: That of the values and the bound.
        value: The value in the worst load case.
        bound: The limit.
        upper: Whether that is an upper limit.
        met: Whether it holds.
        margin: How far the worse of the two values lies inside the limit, relatively.
        refined: The value on finer meshes, if any were made.
        where: The worst load case, and the place of a peak.
    """

    name: str
    unit: Unit
    value: float
    bound: float
    upper: bool
    met: bool
    margin: float = math.nan
    refined: float | None = None
    where: str = ""

    def cells(self) -> list[str]:
        """The check as a row of the summary."""
        return [
            self.name,
            "far above" if self.value == math.inf and self.met else self._figure(self.value),
            "" if self.refined is None else self._figure(self.refined),
            f"{'≤' if self.upper else '≥'} {self.unit.text(self.bound, 12)}",
            f"{'+' * (self.margin > 0)}{number(100 * self.margin, 2)}%" * math.isfinite(self.margin),
            "met" if self.met else "MISSED",
            self.where,
        ]

    def _figure(self, value: float) -> str:
        """A value with the digits that it takes to tell it from the bound, and on which side it lies."""

        def side(digits: int) -> float:
            return (float(f"{value:.{digits}g}") - self.bound) * (value - self.bound)

        return self.unit.text(value, next((digits for digits in range(4, 12) if side(digits) > 0), 4))


@dataclass
class Summary:
    """The verdict on a part, its mass against the solid's in a sentence, and each of its limits."""

    success: bool
    message: str
    mass: str
    checks: list[Check]

    def text(self) -> str:
        """The summary for a terminal."""
        return "\n".join([self._headline(), self.message, self.mass, self._table().text()]).rstrip()

    def html(self) -> str:
        """The summary for a page."""
        verdict = elements("h2", [self._headline()]) + elements("p", [self.message])
        return (
            f'<div id="verdict" class="{"met" if self.success else "missed"}">{verdict}</div>\n'
            f'<div id="mass">{elements("p", [self.mass])}</div>\n'
            f'<div id="checks">{self._table().html()}</div>'
        )

    def _headline(self) -> str:
        return "VERIFIED" if self.success else "NOT VERIFIED"

    def _table(self) -> Table:
        return Table(
            "",
            ["Check", "Part", "Finer mesh", "Limit", "Margin", "Result", "Worst on the part"],
            [check.cells() for check in self.checks],
            styles={index: "met" if check.met else "missed" for index, check in enumerate(self.checks)},
        )

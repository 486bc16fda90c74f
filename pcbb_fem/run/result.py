"""What a run hands back, and how it shows itself."""

import base64
import html
from dataclasses import InitVar, dataclass, field
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.mesh.domain import Domain
from pcbb_fem.optim import Result
from pcbb_fem.optim.constrained import Residuals
from pcbb_fem.report.pictures import figure_png, result_figure
from pcbb_fem.responses.limits import LimitResult
from pcbb_fem.runtime.leaving import require_all_ranks
from pcbb_fem.verify.part import Part


@dataclass(repr=False)
class DesignResult(Result):
    """The outcome of ``Problem.optimize``.

    Attributes:
        density: The physical density of ``x``, on this rank's own cells in the order of ``problem.centres``.
        warnings: Why the result should not be trusted, each with its cure; empty for a sound one.
        constraints: How each limit stands, in the order given.
        part: After ``verify=True``, the part that was verified.
        making: How far the black-and-white design breaks each rule for making it.
        residuals: Under limits or for a peak, how far the design is from the optimality conditions.
    """

    density: np.ndarray
    warnings: list[str] = field(default_factory=list)
    constraints: list[LimitResult] = field(default_factory=list)
    part: Part | None = None
    making: dict[str, float] = field(default_factory=dict)
    mesh: InitVar[Domain | None] = None
    residuals: Residuals | None = None

    def __post_init__(self, mesh: Domain | None) -> None:
        self._mesh = mesh

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_mesh": None, "part": None}  # DOLFINx's objects cannot be pickled

    def __repr__(self) -> str:
        best = -1 - np.abs(self.history["objective"][::-1] - self.fun).argmin()  # not always the last row
        lines = [
            self.message,
            f"Objective {self.fun:.6g} at volume fraction {self.history['volume_fraction'][best]:.4g}, after "
            f"{self.nit} iterations, {self.nfev} evaluations and {self.history['seconds'][-1]:.3g} s.",
        ]
        lines += [
            f"{c.name} {c.value:.6g}, with a limit of {c.limit:g}: {'met' if c.met else 'NOT MET'}."
            for c in self.constraints
        ]
        if self.residuals:
            lines.append(f"Residuals: {', '.join(f'{k} {v:.1g}' for k, v in vars(self.residuals).items())}.")
        lines += [f"{'Verified' if self.part.success else 'Not verified'}: {self.part}"] if self.part else []
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def plot(self) -> Any:
        """A new pyplot figure of the design and the history; None on ranks other than 0. Collective."""
        design = design_of(self)
        if design is None:
            return None
        from matplotlib import pyplot

        return result_figure(pyplot.figure, design, self.history)

    def _repr_html_(self) -> str:
        text = f"<pre style='white-space: pre-wrap'>{html.escape(repr(self))}</pre>"
        if self._mesh is None or self._mesh.comm.size > 1 or (design := design_of(self)) is None:
            return text
        from matplotlib.figure import Figure

        picture = base64.b64encode(figure_png(result_figure(Figure, design, self.history))).decode()
        return f"{text}<img alt='The design and its history' src='data:image/png;base64,{picture}'>"


def mesh_of(result: DesignResult) -> Domain:
    """The mesh that a result's arrays belong to."""
    if (mesh := result._mesh) is None:  # noqa: SLF001
        raise InputError(
            "A copy of a result has no mesh to draw or to start from. Use the original, or use write_picture "
            "or x0 with its folder."
        )
    require_all_ranks(mesh.comm)
    return mesh


def design_of(result: DesignResult) -> tuple[np.ndarray, np.ndarray, str, np.ndarray] | None:
    """On rank 0 a result's points, cells, cell type and density; elsewhere None. Collective."""
    mesh = mesh_of(result)
    points = mesh.gather_points(mesh.points[:, : mesh.dim])
    cells, density = map(mesh.gather, (mesh.point_ids[mesh.cell_vertices[: mesh.num_own]], result.density))
    if points is None or cells is None or density is None:
        return None
    return points, cells, mesh.cell_type, density

"""The report's pictures of a flow: its temperatures, its speed and its pressure."""

import dolfinx
import numpy as np

from pcbb_fem.report.page import Label, Picture, Scale, digits_for
from pcbb_fem.report.units import Unit, Units
from pcbb_fem.verify.trial import Trial


def flow_pictures(trial: Trial, units: Units, shown: np.ndarray) -> list[Picture]:
    """A picture of each field on the ``shown`` nodes, the last field first. Collective."""
    if trial.failure:
        return []
    trial.solve()
    trial.analysis.select(0)
    mesh, body, pictures = trial.mesh, trial.body, []
    wet = np.isin(np.arange(len(body.nodes)), body.quadratic.elements[body.solid])
    scalars = dolfinx.fem.functionspace(mesh.dolfinx, ("Lagrange", 2))
    for index, name in enumerate(trial.model.names):
        function = dolfinx.fem.Function(scalars if index else mesh.node_space)
        function.interpolate(trial.analysis.u.sub(index))
        rows = function.x.array.reshape(-1, function.function_space.dofmap.bs)[: len(trial.own_nodes)]
        values = trial.at_all_nodes(rows[:, 0] if index else np.linalg.norm(rows, axis=1))
        counts = wet if name == "pressure" else np.ones(len(wet), dtype=bool)
        low, high = float(values[counts].min()), float(values[counts].max())
        unit = units.of("stress", high) if name == "pressure" else Unit()
        digits = digits_for(low, high)
        at = body.nodes[np.where(counts, values, -np.inf).argmax()]
        pictures.append(
            Picture(
                title=name.replace("_", " ") if index else "speed",
                values=np.where(counts, values, low)[shown] * unit.factor,
                marks=np.zeros(len(shown)),
                scale=Scale(unit.name, low * unit.factor, high * unit.factor, None, digits),
                peak=Label(f"peak {unit.text(high, digits)}", at.tolist()),
                labels=[],
                severity=float(name == "temperature"),
            )
        )
    return pictures[::-1]

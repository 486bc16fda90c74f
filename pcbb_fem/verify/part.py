"""The verified part, as users see it, and the iterations that make it meet its limits."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError, PcbbError, SolverError
from pcbb_fem.mesh.mesh import Mesh
from pcbb_fem.part.simplices import skin
from pcbb_fem.part.stl import encoded
from pcbb_fem.part.surface import Surface, extruded
from pcbb_fem.responses.formulation import Objective, as_response
from pcbb_fem.responses.limits import LimitResult
from pcbb_fem.responses.response import Limit
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.files import explained, publish
from pcbb_fem.runtime.leaving import require_all_ranks
from pcbb_fem.runtime.parallel import collective, note
from pcbb_fem.verify.export import deck_of, thickness_of
from pcbb_fem.verify.growth import grow
from pcbb_fem.verify.reconstruction import Reconstruction, groups_of, plain_mesh_of
from pcbb_fem.verify.trial import MET, Trial

_STEPS, _PATIENCE = 30, 8  # growth iterations in all, and in a row without a smaller violation


class Part:
    """A design as a smooth solid, analysed on a mesh of its own with quadratic elements.

    Attributes:
        mesh: The part's mesh, with what is left of the design's groups.
        mass: The part's mass, as the response ``mass()`` defines it.
        pieces: How many separate solids the part consists of.
        constraints: Each limit's value and bound. A limit that holds to 2% is met.
        warnings: Reasons why the part should not be trusted.
    """

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        design = trial.design
        solid = trial.body.without_void()
        self.mesh: Mesh = plain_mesh_of(solid, design.mesh)
        self.pieces: int = solid.pieces()
        self.constraints: list[LimitResult] = trial.results()
        self.mass: float = trial.volume
        if design.solid:
            masses = design.solid.cell_masses() / design.mesh.cell_volumes
            self.mass = trial.mesh.volume * trial.mesh.mean(
                trial.mesh.origin.on_cells(masses)[trial.mesh.cell_ids]
            )
        self.warnings: list[str] = [
            f"The part misses the limit {constraint.limit!r}: it has {constraint_value.value:.6g}."
            f"{constraint.evaluator.hint()}"
            for constraint, constraint_value in zip(trial.constraints, trial.constraint_values)
            if constraint_value.violation > MET
        ]
        if trial.failure:
            self.warnings.append(
                f"The part could not be analysed. {trial.failure} Its members may be too thin for a solid: "
                "use a finer mesh, a wider filter or more material."
            )

    def __repr__(self) -> str:
        limits = "".join(f", {c.name} {c.value:.6g}{' (NOT MET)' * (not c.met)}" for c in self.constraints)
        pieces = f"{self.pieces} piece{'s' * (self.pieces > 1)}"
        return f"<Part in {pieces} and {self.mesh.num_cells} cells: mass {self.mass:.6g}{limits}>"

    def measure(self, response: Objective) -> float:
        """A response's true value on the part. Regions mean what they do on the design's mesh. Collective."""
        evaluator = as_response(response).overall(self._analysed().analysis)
        self._trial.solve()
        return float(evaluator.read().exact[0])

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the part's surface as ``.stl``, or its analysis as ``.inp`` for CalculiX. Collective."""
        checks.path("The part's file", path)
        target, comm = Path(os.path.expanduser(path)), self.mesh.comm
        if target.suffix.lower() not in (".stl", ".inp"):
            raise InputError(f"Cannot write the part to {target}. Give a name that ends in .stl or .inp.")
        require_all_ranks(comm)
        trial = self._trial
        deck = (
            deck_of(self._analysed(), groups_of(trial.body, trial.design.mesh))
            if target.suffix.lower() == ".inp"
            else None
        )
        with collective(comm), explained(target, InputError):
            if comm.rank == 0:
                target.parent.mkdir(parents=True, exist_ok=True)
                publish({target: deck.encode() if deck else encoded(surface_of(trial))})

    def _analysed(self) -> Trial:
        require_all_ranks(self.mesh.comm)
        if self._trial.failure:
            raise PcbbError(self.warnings[-1])
        return self._trial


def surface_of(trial: Trial) -> Surface:
    """The closed surface of a trial's solid; in 2D, that of the plate extruded from it."""
    body = trial.body.without_void()
    if trial.mesh.dim == 2:
        return extruded(body.points, body.cells, thickness_of(trial))
    used, triangles = np.unique(skin(body.cells)[0], return_inverse=True)
    return Surface(body.points[used], triangles.reshape(-1, 3), 0)


def first_trial(reconstruction: Reconstruction, limits: Sequence[Limit], options: Any) -> Trial:
    """Mesh and analyse the reconstructed design before any growth. Collective."""
    trial = Trial(reconstruction.model, reconstruction.body(), limits, options)
    if (comm := trial.mesh.comm).rank == 0 and (specks := reconstruction.level_set.specks)[0]:
        count, share = specks[0], specks[1] / trial.volume
        note(comm, f"dropped {count} loose speck{'s' * (count > 1)}, {share:.2%} of the part")
    return trial


def best_trial(
    reconstruction: Reconstruction,
    limits: Sequence[Limit],
    options: Any,
    most: float,
    go_on: Callable[[Trial], bool],
) -> Trial:
    """Grow the part until it meets the limits; failing that, return the nearest trial. Collective.

    ``most`` is the largest volume allowed. ``go_on`` sees each trial, and returns False to stop the growth.
    """
    best = trial = first_trial(reconstruction, limits, options)
    idle = 0
    for step in range(_STEPS):
        if not go_on(trial) or best.violation <= MET or idle == _PATIENCE or step == _STEPS - 1:
            break
        try:
            grow(reconstruction, trial, most)
            trial = Trial(reconstruction.model, reconstruction.body(), limits, options)
        except SolverError as error:
            note(trial.mesh.comm, f"the part grows no further: {error}")
            break
        # What gains next to nothing is not worth its weight.
        nearer = trial.violation < max(best.violation - 0.01, MET)
        best, idle = (trial, 0) if nearer else (best, idle + 1)
    return best

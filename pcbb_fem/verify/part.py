"""The verified part, as users see it."""

import os
from pathlib import Path

from pcbb_fem.errors import InputError, PcbbError
from pcbb_fem.mesh.mesh import Mesh
from pcbb_fem.part.step.checks import FitError
from pcbb_fem.part.step.model import step_of
from pcbb_fem.part.stl import encoded
from pcbb_fem.part.tessellation import on_base, tessellated
from pcbb_fem.responses.formulation import Objective, as_response
from pcbb_fem.runtime import checks
from pcbb_fem.runtime.files import explained, publish
from pcbb_fem.runtime.leaving import require_all_ranks
from pcbb_fem.runtime.parallel import collective
from pcbb_fem.verify.export import deck_of
from pcbb_fem.verify.findings import ExemptZone, Findings, PartLimit
from pcbb_fem.verify.trial import Trial


class Part:
    """A design as a smooth solid, analysed on a mesh of its own with curved quadratic cells.

    Attributes:
        success: Whether it meets every limit, rule and volume fraction in full, on finer meshes too.
        warnings: Why it does not, each with its cure.
        mesh: The part's mesh, with what is left of the design's groups.
        mass: The part's mass, as the response ``mass()`` defines it.
        pieces: How many separate solids the part consists of.
        constraints: How each limit stands, in the order given.
        exempt: The zones round the rims of clamps and round point loads, and what the limits on stress
            leave out, each with its stress.
        making: How far its surface breaks each rule for making it.
        buckling: The lowest buckling factor of any load case; infinite above 100. None if it was not sought.
    """

    def __init__(self, trial: Trial, findings: Findings, stated: int, millimetres: float = 1.0) -> None:
        self._trial = trial
        self._millimetres = millimetres
        solid = trial.material()[0].without_void()
        self.success: bool = not findings.faults
        self.warnings: list[str] = findings.faults
        self.mesh: Mesh = trial.source.plain_mesh_of(solid)
        self.mass: float = trial.mass
        self.pieces: int = 1 if trial.base else solid.pieces()
        self.constraints: list[PartLimit] = findings.constraints[:stated]
        self.exempt: list[ExemptZone] = findings.exempt
        self.making: dict[str, float] = findings.making
        self.buckling: float | None = findings.buckling

    def __repr__(self) -> str:
        limits = "".join(f", {c.name} {c.value:.6g}{' (NOT MET)' * (not c.met)}" for c in self.constraints)
        pieces = f"{self.pieces} piece{'s' * (self.pieces > 1)}"
        return f"<Part in {pieces} and {self.mesh.num_cells} cells: mass {self.mass:.6g}{limits}>"

    def __str__(self) -> str:
        return "\n".join([repr(self), *(f"Exempt {zone}" for zone in self.exempt)])

    def measure(self, response: Objective) -> float:
        """A response's true value on the part. Regions mean what they do on the design's mesh. Collective."""
        evaluator = as_response(response).overall(self._analysed().analysis)
        self._trial.solve()
        return float(evaluator.read().exact[0])

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the solid as ``.step``, its surface as ``.stl``, or its analysis as ``.inp``. Collective.

        Raises:
            PcbbError: If no STEP solid that passes its checks can be fitted to the part.
        """
        checks.path("The part's file", path)
        target, comm = Path(os.path.expanduser(path)), self.mesh.comm
        kind = target.suffix.lower()
        if kind not in (".step", ".stp", ".stl", ".inp"):
            raise InputError(
                f"Cannot write the part to {target}. Give a name that ends in .step, .stp, .stl or .inp."
            )
        require_all_ranks(comm)
        if os.path.realpath(target) == self._trial.design.mesh.source:
            raise InputError(f"{target} is the file that the design was read from. Give another name.")
        if kind == ".inp" and self._trial.design.is_flow:
            raise InputError("A flow has no CalculiX deck. Write the part as .step or .stl.")
        if kind == ".inp":
            content = deck_file(self._analysed())
        elif kind == ".stl":
            content = surface_file(self._trial)
        else:
            content, failure = step_file(self._trial, self._millimetres)
            if failure:
                raise PcbbError(failure)
        with collective(comm), explained(target, InputError):
            if comm.rank == 0:
                target.parent.mkdir(parents=True, exist_ok=True)
                publish({target: content})

    def _analysed(self) -> Trial:
        require_all_ranks(self.mesh.comm)
        if self._trial.failure:
            raise PcbbError(self.warnings[0])
        return self._trial


def surface_file(trial: Trial) -> bytes:
    """On rank 0, the content of the part's STL file. Collective."""
    body, volume = trial.material()
    if trial.mesh.comm.rank:
        return b""
    if trial.base:
        return encoded(on_base(body, trial.thickness, trial.base))
    return encoded(tessellated(body, volume, trial.thickness))


def step_file(trial: Trial, millimetres: float = 1.0) -> tuple[bytes, str]:
    """On rank 0, the content of the part's STEP file; and on all ranks why there is none, or "". Collective.

    ``millimetres`` is the length of the mesh's unit.
    """
    body, volume = trial.material()
    content, failure = b"", ""
    with collective(comm := trial.mesh.comm):
        if comm.rank == 0:
            walls = trial.source.space.background.surfaces
            try:
                content = step_of(body, walls, volume, trial.thickness, millimetres, trial.base)
            except (FitError, ValueError) as error:  # the second from SciPy, for a degenerate face
                failure = (
                    f"The part has no STEP file, since the solid fitted to it fails a check: {error}. "
                    "Use its STL file, or run again with a finer mesh or a larger min_member."
                )
    return content, comm.bcast(failure)


def deck_file(trial: Trial) -> bytes:
    """On rank 0, the content of the part's CalculiX deck. Collective."""
    deck = deck_of(trial, trial.source.groups_of(trial.body))
    return b"" if trial.mesh.comm.rank else deck.encode()

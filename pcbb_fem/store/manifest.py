"""The names in an output folder, and the one file that says which data make up its run.

A save takes effect at the moment when the manifest is renamed into place.
"""

import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pcbb_fem.errors import InputError

FORMAT = 3

MANIFEST = "pcbb_fem.json"
INDEX = "design.xdmf"
HISTORY = "history.csv"
SUMMARY = "summary.json"
DESIGN_PICTURE = "design.png"
HISTORY_PICTURE = "history.png"
PART_SURFACE, PART_DECK, REPORT, SHAPE_STATE = "part.stl", "part.inp", "report.html", "pcbb-shape.npz"
PART_STEP = "part.step"
PART_FILES = (PART_STEP, PART_SURFACE, PART_DECK, REPORT, SHAPE_STATE)
VISIBLE_FILES = (INDEX, SUMMARY, HISTORY, DESIGN_PICTURE, HISTORY_PICTURE)

# How our STEP files begin. That tells them from a user's, which may well be called part.step too.
STEP_HEADER = (
    b"ISO-10303-21;\nHEADER;\nFILE_DESCRIPTION(('An optimised part'),'2;1');\n"
    b"FILE_NAME('part','',(''),(''),'pcbb_fem','pcbb_fem','');\n"
)

DATA_FOLDER = re.compile(r"pcbb-data-[0-9a-f]{8}")
DATA_FILE = re.compile(r"(mesh|step|checkpoint)-\d{6,}\.h5")


class NewerFormatError(InputError):
    """The folder was written by a later release."""


@dataclass
class Step:
    """One saved iterate. Its fields map names to their number of components, 0 for a scalar."""

    number: int
    mesh_number: int
    iteration: int
    time: float
    cell_fields: dict[str, int]
    point_fields: dict[str, int]


@dataclass
class Manifest:
    """A run: its mesh's size, its data folder, and its steps, of which the last has a checkpoint."""

    cell_type: str
    dim: int
    num_cells: int
    num_points: int
    data: str = field(default_factory=lambda: f"pcbb-data-{os.urandom(4).hex()}")
    steps: list[Step] = field(default_factory=list)
    set_aside: bool = False

    def file(self, kind: str, number: int) -> str:
        """The path within the folder of a ``"mesh"``, ``"step"`` or ``"checkpoint"`` file."""
        return f"{self.data}/{kind}-{number:06d}.h5"

    def files(self) -> set[str]:
        """Every data file that the run needs."""
        return (
            {self.file("step", step.number) for step in self.steps}
            | {self.file("mesh", step.mesh_number) for step in self.steps}
            | {self.file("checkpoint", step.number) for step in self.steps[-1:]}
        )

    def encode(self) -> bytes:
        """The content of the manifest's file."""
        return json.dumps({"format": FORMAT, **vars(self)}, default=vars).encode() + b"\n"

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """The folder's manifest, or None if it has none."""
        content = _read_versioned(folder / MANIFEST)
        if content is None:
            return None
        try:
            del content["format"]
            manifest = cls(**{**content, "steps": [Step(**step) for step in content["steps"]]})
            if not DATA_FOLDER.fullmatch(manifest.data):
                raise ValueError(f"{manifest.data!r} is not a data folder")
            manifest.files()
        except (KeyError, TypeError, ValueError) as error:
            raise _damaged(folder / MANIFEST, error) from error
        return manifest


def read_summary(folder: Path) -> dict[str, Any] | None:
    """The folder's summary, or None if its run is unfinished."""
    return _read_versioned(folder / SUMMARY)


def _read_versioned(path: Path) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_bytes())
        newer = content["format"] > FORMAT
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise _damaged(path, error) from error
    if newer:
        raise NewerFormatError(
            f"{path} has format {content['format']}, newer than this release's format {FORMAT}. "
            "Upgrade pcbb_fem, or use another folder."
        )
    return content


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} is damaged or unreadable ({error}). Restore it from a copy, or run again without resuming."
    )

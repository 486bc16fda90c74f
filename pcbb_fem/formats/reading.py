"""Choose a file's reader, and turn every failure into one message that names the file."""

import importlib
import inspect
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.assemble import assemble
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.data import MeshData

# Extension: the reader's module, and the format's name.
EXTENSIONS = {
    ".msh": ("gmsh.reader", "Gmsh"),
    ".inp": ("abaqus.reader", "Abaqus"),
    ".bdf": ("nastran.reader", "Nastran"),
    ".nas": ("nastran.reader", "Nastran"),
    ".fem": ("nastran.reader", "Nastran"),
    ".dat": ("nastran.reader", "Nastran"),
    ".mesh": ("medit", "Medit"),
    ".vtk": ("vtk.legacy", "VTK"),
    ".vtu": ("vtk.vtu", "VTU"),
    ".xdmf": ("xdmf.reader", "XDMF"),
    ".xmf": ("xdmf.reader", "XDMF"),
    ".med": ("med", "MED"),
    ".unv": ("unv", "universal"),
    **dict.fromkeys([".exo", ".e", ".ex2", ".g", ".gen"], ("exodus", "Exodus")),
    ".cdb": ("ansys", "Ansys"),
    **dict.fromkeys([".step", ".stp"], ("cad.reader", "STEP")),
}
# What only some readers take, and what the others answer.
_OPTIONS = {
    "analysis": "only Abaqus, CalculiX and Nastran decks state loads. Use read_mesh, and add them in Python.",
    "size": "it is a mesh already, and size is for STEP files. Leave it out, or use refine.",
    "name": "name chooses among the meshes of a MED file. Leave it out.",
}
_GEOMETRY = {".geo", ".iges", ".igs", ".brep", ".stl", ".obj", ".ply"}


def read_file(
    path: str | os.PathLike[str],
    *,
    size: float | None = None,
    name: str | None = None,
    analysis: bool = False,
) -> MeshData:
    """Read a mesh file, whose extension gives its format.

    Args:
        path: The file.
        size: The size of the cells, for a CAD file.
        name: Which mesh, for a file that holds several.
        analysis: Whether to read a deck's materials, supports and loads too, as ``job``.

    Returns:
        Its positively oriented cells, its groups, and notes on whatever was changed.

    Raises:
        InputError: The file is missing, damaged or too large, or its mesh cannot be used.
    """
    options = {"size": size, "name": name, "analysis": analysis or None}
    try:
        return _read(Path(os.path.expanduser(path)), {k: v for k, v in options.items() if v is not None})
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__


def _read(path: Path, options: dict[str, Any]) -> MeshData:
    module, label = _format_of(path)
    reader = importlib.import_module(f"{__package__}.{module}")
    for option in options.keys() - inspect.signature(reader.read).parameters.keys():
        raise InputError(_OPTIONS[option])
    try:
        _refuse_placeholder(path)
        with np.errstate(all="ignore"):
            return assemble(reader.read(path, Budget(), **options))
    except InputError:
        raise
    except MemoryError:
        raise InputError("there is not enough memory to read it. Use a coarser mesh.") from None
    except (Exception, SystemExit) as error:  # meshio and h5py fail in many ways on a damaged file
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"it is damaged, truncated or not in {label} format ({detail}). Export the mesh again."
        ) from error


def _format_of(path: Path) -> tuple[str, str]:
    if os.path.isdir(path):
        raise InputError("this is a directory. Give the path of a mesh file.")
    if not os.path.exists(path):
        raise InputError("no such file. Check the path.")
    if not os.path.isfile(path):
        raise InputError("this is a pipe or a device. Save the mesh to a file first.")
    if not os.access(path, os.R_OK):
        raise InputError("there is no permission to read it. Check the file's permissions.")
    extension = path.suffix.lower()
    if extension in _GEOMETRY:
        raise InputError(
            f"a {extension} file describes a shape or its surface, not the cells inside it. "
            "Mesh it first, for example with Gmsh, and give the .msh file."
        )
    if extension not in EXTENSIONS:
        raise InputError(f"unknown extension {extension!r}. Save the mesh as one of {', '.join(EXTENSIONS)}.")
    if extension == ".dat":  # Ansys Workbench calls its decks so too
        with path.open("rb") as file:
            return EXTENSIONS[".cdb" if re.search(rb"(?i)\nnblock,", file.read(2**16)) else ".dat"]
    return EXTENSIONS[extension]


def _refuse_placeholder(path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(100)
    if not head:
        raise InputError("it is empty. Copy or export the mesh again.")
    if head.startswith(b"version ") and b"git-lfs" in head:
        raise InputError("it is a Git LFS pointer, not the mesh. Fetch the mesh with `git lfs pull`.")

"""STEP files. Gmsh runs as a program of its own, since a bad shape can crash it."""

import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from pcbb_fem.errors import InputError
from pcbb_fem.formats.common.arrays import positions_by_value
from pcbb_fem.formats.common.limits import Budget
from pcbb_fem.formats.common.raw import Elements, RawMesh, Selection
from pcbb_fem.formats.common.shapes import Shape
from pcbb_fem.formats.common.text import load, truncated

_BYTES_A_CELL = 50  # as in a text file
_SIMPLICES = {2: Shape.LINE, 3: Shape.TRIANGLE, 4: Shape.TETRAHEDRON}
_WORDS = {Shape.LINE: "edge", Shape.TRIANGLE: "face", Shape.TETRAHEDRON: "solid"}


def read(path: Path, budget: Budget, *, size: float | None = None) -> RawMesh:
    """Mesh a STEP file's solids with tetrahedra of edge length ``size``, or its flat faces with triangles."""
    if importlib.util.find_spec("gmsh") is None:
        in_conda = Path(sys.prefix, "conda-meta").is_dir()
        install = "conda install -c conda-forge python-gmsh" if in_conda else "pip install gmsh"
        raise InputError(f"CAD files need Gmsh. Install it: {install}")
    text = load(path, budget).strip()
    if not text.startswith(b"ISO-10303-21") or b"END-ISO-10303-21" not in text[-200:]:
        raise truncated("it does not run from ISO-10303-21 to END-ISO-10303-21")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "part.step").write_bytes(text + b"\n")
        script, most = Path(__file__).with_name("mesher.py"), budget.left // _BYTES_A_CELL
        command = [sys.executable, "-P", str(script), folder, str(size or 0), str(most)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
        if done.returncode:
            last = done.stderr.strip().rpartition("\n")[2]
            raise InputError(last or "Gmsh crashed on it. Heal the shape in CAD, or try another size.")
        with np.load(Path(folder, "mesh.npz")) as stored:
            found = dict(stored)
    blocks = [Elements.block(_SIMPLICES[found[key].shape[1]], found[key]) for key in ("cells", "facets")]
    raw = RawMesh(found["points"], Elements.join(blocks), found["labels"], notes=found["notes"].tolist())
    for key, offset in ("cells", 0), ("facets", len(blocks[0])):
        members = {number: rows + offset for number, rows in positions_by_value(found[f"owners of {key}"])}
        for row, name in positions_by_value(found[f"name of {key}"]):
            rows = [members[number] for number in found[f"named {key}"][name].tolist() if number in members]
            if rows:
                raw.element_sets.append(Selection(str(found["names"][row]), None, np.concatenate(rows)))
        word = _WORDS[_SIMPLICES[found[key].shape[1]]]
        raw.element_sets += [Selection(f"{word} {number}", number, rows) for number, rows in members.items()]
    return raw

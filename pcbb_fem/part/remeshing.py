"""Remeshing for cells of good quality, by Mmg (Dapogny, Dobrzynski and Frey 2014)."""

import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pcbb_fem.errors import SolverError
from pcbb_fem.part.simplices import find_rows, oriented

_SHORTEST = 0.4  # edge, over the size
_STRAY = {2: 0.025, 3: 0.06}  # by dimension, how far a straight facet may stray from the surface, likewise
_SECONDS = 60  # for ten thousand cells, after which Mmg is taken to hang; it needs about one
_FIRST_PATCH = 2  # is added to a patch's label, since Mmg gives 0 to facets that it is not told of


@dataclass
class Labelled:
    """Simplices with a label each, and the facets that bound each label's cells, with their patches."""

    points: np.ndarray
    cells: np.ndarray
    labels: np.ndarray
    walls: np.ndarray
    patches: np.ndarray


@dataclass
class Features:
    """The ridges and corners that remeshing keeps sharp, and the entities that it leaves unchanged.

    Edges are rows of vertices, and ``fixed_walls`` are positions in ``Labelled.walls``.
    """

    ridges: np.ndarray
    corners: np.ndarray
    fixed_vertices: np.ndarray
    fixed_edges: np.ndarray
    fixed_walls: np.ndarray


def remeshed(given: Labelled, features: Features, sizes: np.ndarray, *, swap: bool) -> Labelled:
    """A new mesh of the same shape and labels, by Mmg. ``sizes`` are the longest edges, by vertex."""
    size, ridges = float(sizes.min()), features.ridges
    arrays: dict[str, Any] = (
        vars(given) | vars(features) | {"patches": given.patches + _FIRST_PATCH, "sizes": sizes}
    )
    if (dim := given.points.shape[1]) == 3:
        edges = np.vstack([ridges, features.fixed_edges[find_rows(features.fixed_edges, ridges) < 0]])
        arrays |= {
            "edges": edges,
            "ridges": np.arange(len(ridges)),
            "fixed_edges": find_rows(features.fixed_edges, edges),
        }
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            Path(folder, "given.npz"),
            hmin=_SHORTEST * size,
            hausd=_STRAY[dim] * size,
            noswap=int(not swap),
            **arrays,
        )
        command = [sys.executable, "-P", str(Path(__file__).with_name("mmg.py")), folder]
        try:
            subprocess.run(
                command,
                capture_output=True,
                text=True,
                check=True,
                timeout=_SECONDS * (1 + len(given.cells) / 1e4),
            )
        except subprocess.SubprocessError as error:
            cause = str(getattr(error, "stderr", "") or "").strip().rpartition("\n")[2] or "it did not finish"
            raise SolverError(f"Mmg could not mesh the part ({cause}). Use a finer mesh.") from None
        with np.load(Path(folder, "found.npz")) as found:
            points, known = found["points"], found["patches"] > 0
            cells, walls = (found[name].astype(np.int64) for name in ("cells", "walls"))
            return Labelled(
                points,
                oriented(points, cells),
                found["labels"],
                walls[known],
                found["patches"][known] - _FIRST_PATCH,
            )

"""Time and peak memory of reading each mesh format, at the usual size and at ten times that.

Run as ``python benchmarks/reading.py [--cells N]``. Linear growth shows as ratios near 10.
"""

import argparse
import itertools
import tempfile
import time
import tracemalloc
from pathlib import Path

import meshio
import numpy as np

import pcbb_fem.runtime.hdf5  # noqa: F401  (before meshio asks for h5py)
from pcbb_fem.formats import read_file

# Label: extension, and the options of meshio's writer.
FORMATS = {
    "Gmsh 4.1 text": (".msh", {"file_format": "gmsh", "binary": False}),
    "Gmsh 4.1 binary": (".msh", {"file_format": "gmsh"}),
    "Gmsh 2.2 text": (".msh", {"file_format": "gmsh22", "binary": False}),
    "Gmsh 2.2 binary": (".msh", {"file_format": "gmsh22"}),
    "Abaqus": (".inp", {}),
    "Nastran": (".bdf", {}),
    "Medit": (".mesh", {}),
    "VTK binary": (".vtk", {"file_format": "vtk42"}),
    "VTU zlib": (".vtu", {}),
    "XDMF gzip": (".xdmf", {}),
    "MED": (".med", {}),
}
REPEATS = 3


def tetrahedra(count: int, layers: int) -> meshio.Mesh:
    """A stack of ``layers`` cubes of about ``count`` tetrahedra each."""
    n = round((count / 6) ** (1 / 3))
    shape = (layers * n + 1, n + 1, n + 1)
    points = np.indices(shape, float).reshape(3, -1).T
    origins = np.arange(len(points)).reshape(shape)[:-1, :-1, :-1].ravel()
    paths = [np.cumsum([0, *steps]) for steps in itertools.permutations([1, n + 1, (n + 1) ** 2])]
    cells = (origins[:, None, None] + np.array(paths)).reshape(-1, 4)
    return meshio.Mesh(points, [("tetra", cells)])


def measure(mesh: meshio.Mesh, path: Path, options: dict) -> tuple[float, int]:
    """The best time in seconds, and the peak of allocated bytes."""
    tags = [np.ones(len(mesh.cells[0]), np.int32)]
    mesh.cell_data = {"gmsh:physical": tags, "gmsh:geometrical": tags} if path.suffix == ".msh" else {}
    meshio.write(path, mesh, **options)
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        cells = read_file(path).cells
        seconds.append(time.process_time() - start)
    assert len(cells) == len(mesh.cells[0])
    tracemalloc.start()
    read_file(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=100_000, help="the usual size")
    cells = parser.parse_args().cells
    usual, large = tetrahedra(cells, 1), tetrahedra(cells, 10)
    print(f"{len(usual.cells[0]):,} and {len(large.cells[0]):,} tetrahedra; processor time\n")
    print("| Format | Seconds | At 10× | Ratio | Peak MB | At 10× | Ratio |")
    print("| --- |" + " ---: |" * 6)
    with tempfile.TemporaryDirectory() as folder:
        for label, (extension, options) in FORMATS.items():
            path = Path(folder) / f"mesh{extension}"
            (t1, m1), (t10, m10) = measure(usual, path, options), measure(large, path, options)
            times = f"{t1:.2f} | {t10:.2f} | {t10 / t1:.1f}"
            print(f"| {label} | {times} | {m1 / 1e6:.0f} | {m10 / 1e6:.0f} | {m10 / m1:.1f} |", flush=True)


if __name__ == "__main__":
    main()

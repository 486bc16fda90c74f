"""Mesh files to plain arrays: serial, silent, and free of DOLFINx and MPI.

Each format's module turns a file into a ``RawMesh``, and ``assemble`` makes a checked
``MeshData`` of that.
"""

from pcbb_fem.formats.reading import EXTENSIONS, read_file

__all__ = ["EXTENSIONS", "read_file"]

"""A released import path: a mesh file as plain arrays, without DOLFINx or MPI."""

from pcbb_fem.formats import read_file

__all__ = ["read_file"]
